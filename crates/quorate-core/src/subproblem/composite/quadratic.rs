//! A dense quadratic function.

use std::sync::OnceLock;

use super::{RAY_TOLERANCE, Smooth};
use crate::linalg::{Symmetric, Tiled, dot, sum_over};

/// Past this many variables, the eigenvalues are left to be estimated.
const MOST_DECOMPOSED: usize = 2000;
/// An eigenvalue below this share of the greatest is rounding, and counts as 0.
const NULL_EIGENVALUE: f64 = 1e-13;

/// xᵀQx/2 + cᵀx + a constant.
#[derive(Clone, Debug)]
pub struct Quadratic {
    /// (Q + Qᵀ)/2.
    matrix: Option<Tiled>,
    linear: Vec<f64>,
    constant: f64,
    is_square: bool,
    /// The least and the greatest eigenvalue, once they are asked for.
    extremes: OnceLock<Option<(f64, f64)>>,
}

impl Quadratic {
    /// `matrix` is Q row by row, or empty for 0. `linear` is c.
    pub fn new(matrix: &[f64], linear: Vec<f64>) -> Self {
        let size = linear.len();
        let entry = |i: usize, j: usize| (matrix[i * size + j] + matrix[j * size + i]) / 2.0;
        let is_given = matrix.len() == size * size;
        Self {
            matrix: is_given.then(|| Tiled::new(size, entry)),
            linear,
            constant: 0.0,
            extremes: OnceLock::new(),
            is_square: is_given || matrix.is_empty(),
        }
    }

    /// Sets the constant, which is 0 at first.
    pub fn plus(self, constant: f64) -> Self {
        Self { constant, ..self }
    }

    fn extremes(&self) -> Option<(f64, f64)> {
        let Some(matrix) = &self.matrix else {
            return Some((0.0, 0.0));
        };
        *self.extremes.get_or_init(|| {
            let size = Some(self.linear.len()).filter(|&size| size <= MOST_DECOMPOSED)?;
            let values = Symmetric::from_fn(size, |i, j| matrix.entry(i, j)).eigenvalues();
            let (least, greatest) = (*values.first()?, *values.last()?);
            Some((
                if least.abs() < NULL_EIGENVALUE * greatest {
                    0.0
                } else {
                    least
                },
                greatest,
            ))
        })
    }
}

impl Smooth for Quadratic {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let Some(matrix) = &mut self.matrix else {
            gradient.copy_from_slice(&self.linear);
            return dot(gradient, x) + self.constant;
        };
        let product = matrix.apply(x);
        (gradient.iter_mut().zip(product).zip(&self.linear)).for_each(|((g, qx), c)| *g = qx + c);
        (dot(gradient, x) + dot(&self.linear, x)) / 2.0 + self.constant
    }

    fn lipschitz(&self) -> Option<f64> {
        self.extremes()
            .map(|(least, greatest)| greatest.max(-least))
    }

    fn convexity(&self) -> Option<f64> {
        self.extremes().map(|(least, _)| least)
    }

    fn constant_diagonal(&self, diagonal: &mut [f64]) -> bool {
        for (k, entry) in diagonal.iter_mut().enumerate() {
            *entry = self.matrix.as_ref().map_or(0.0, |q| q.entry(k, k).abs());
        }
        true
    }

    fn slope_along(&self, d: &[f64]) -> Option<[f64; 2]> {
        let is_flat = |q: &Tiled, i: usize| {
            let terms = d
                .iter()
                .enumerate()
                .map(|(j, d)| q.entry(i.max(j), i.min(j)) * d);
            let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), t| (sum + t, size + t.abs()));
            f64::abs(sum) <= RAY_TOLERANCE * size
        };
        (self
            .matrix
            .iter()
            .all(|q| (0..d.len()).all(|i| is_flat(q, i))))
        .then(|| {
            [
                dot(&self.linear, d),
                sum_over(&self.linear, d, |c, d| (c * d).abs()),
            ]
        })
    }

    fn separations(&self, dimension: usize) -> Option<Vec<f64>> {
        let matrix = self.matrix.as_ref()?;
        let square = |i: usize, j: usize| {
            1.0 - matrix.entry(i, j).powi(2) / (matrix.entry(i, i) * matrix.entry(j, j))
        };
        let sine = |i: usize| {
            (0..dimension)
                .map(|j| square(i, j))
                .filter(|&square| square > 4.0 * f64::EPSILON)
                .fold(1.0, f64::min)
                .sqrt()
        };
        Some((0..dimension).map(sine).collect())
    }

    fn accepts(&self, dimension: usize) -> bool {
        let is_finite = self
            .linear
            .iter()
            .chain([&self.constant])
            .all(|x| x.is_finite());
        self.is_square
            && self.linear.len() == dimension
            && is_finite
            && self.matrix.iter().all(Tiled::is_finite)
    }
}
