//! Estimates a function's L and μ from its gradients.

use super::Smooth;
use super::diagonal::Diagonal;
use crate::linalg::{Symmetric, axpy, distance, largest_eigenvalue, norm};

/// Up to this many variables, the whole Hessian is measured.
const MOST_MEASURED: usize = 300;
/// Differences give an eigenvalue to about this share of the greatest.
const NOISE: f64 = 1e-7;
/// A relative move below this says little of the curvature.
const MEASURABLE_MOVE: f64 = 1e-6;
/// This share of a gradient may be rounding.
const ROUNDING: f64 = 1e-12;
/// The relative step of a central difference, near the cube root of the precision.
const DIFFERENCE_STEP: f64 = 1e-5;

/// A smooth function with its constants.
pub(super) struct Measured {
    pub(super) f: Box<dyn Smooth>,
    pub(super) lipschitz: f64,
    pub(super) convexity: f64,
    /// The largest entry of the gradient at the start, in size.
    pub(super) first_slope: f64,
    /// Empty for an inequality, which has no use for it.
    pub(super) diagonal: Diagonal,
    /// The last point and gradient, unless L was given.
    pub(super) last: Option<[Vec<f64>; 2]>,
}

impl Measured {
    pub(super) fn new(mut f: Box<dyn Smooth>, start: &[f64]) -> Self {
        let given = f.lipschitz();
        let mut gradient = vec![0.0; start.len()];
        f.gradient(start, &mut gradient);
        let (least, greatest) = match (f.convexity(), given) {
            (Some(mu), Some(lipschitz)) => (mu, lipschitz),
            _ => extremes(&mut *f, start),
        };
        let lipschitz = given.unwrap_or(1.01 * greatest.max(-least));
        let is_noise = least.abs() < NOISE * lipschitz;
        Self {
            convexity: f.convexity().unwrap_or(if is_noise { 0.0 } else { least }),
            first_slope: gradient.iter().fold(0.0, |most, g| g.abs().max(most)),
            last: given.is_none().then(|| [start.to_vec(), gradient]),
            diagonal: Diagonal::default(),
            lipschitz,
            f,
        }
    }

    pub(super) fn with_diagonal(mut self, start: &[f64]) -> Self {
        self.diagonal = Diagonal::new(&mut *self.f, start);
        self
    }

    pub(super) fn is_convex(&self) -> bool {
        self.convexity >= 0.0 && self.f.is_convex()
    }

    pub(super) fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let value = self.f.gradient(x, gradient);
        if let Some([point, slope]) = &mut self.last {
            let moved = distance(x, point);
            if moved > MEASURABLE_MOVE * norm(x) {
                let turned = distance(gradient, slope) - ROUNDING * norm(gradient);
                self.lipschitz = self.lipschitz.max(turned / moved);
                point.copy_from_slice(x);
                slope.copy_from_slice(gradient);
            }
        }
        value
    }
}

/// The least and the greatest eigenvalue of the Hessian at x, by central differences.
fn extremes(f: &mut dyn Smooth, x: &[f64]) -> (f64, f64) {
    let (size, reach) = (x.len(), DIFFERENCE_STEP * norm(x).max(1.0));
    let mut product = |v: &[f64]| {
        let (mut total, mut gradient) = (vec![0.0; size], vec![0.0; size]);
        for step in [reach, -reach] {
            let mut point = x.to_vec();
            axpy(step, v, &mut point);
            f.gradient(&point, &mut gradient);
            axpy(0.5 / step, &gradient, &mut total);
        }
        total
    };
    if size <= MOST_MEASURED {
        let axis = |k| Vec::from_iter((0..size).map(|i| f64::from(i == k)));
        let columns = Vec::from_iter((0..size).map(|k| product(&axis(k))));
        let values =
            Symmetric::from_fn(size, |i, j| (columns[i][j] + columns[j][i]) / 2.0).eigenvalues();
        let end = |value: Option<&f64>| value.copied().unwrap_or(f64::NAN);
        return (end(values.first()), end(values.last()));
    }
    let greatest = largest_eigenvalue(size, &mut product);
    let spread = largest_eigenvalue(size, |v| {
        let mut shifted = product(v);
        axpy(-greatest, v, &mut shifted);
        shifted
    });
    (greatest - spread, greatest)
}
