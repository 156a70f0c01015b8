//! A site's part of a linear model: fᵢ(θ) = Σ w·loss(y, xᵀθ + offset)/W over its own rows,
//! where W is Σw over all sites.

mod batch;
mod cox;
mod design;
mod gram;
mod inference;
mod lanes;
pub mod loss;
mod mixed;
mod model;
mod multinomial;
mod negative_binomial;
mod observations;
mod piecewise;
mod spread;
mod summary;
#[cfg(test)]
mod tests;

pub use cox::{Cox, FollowUp, RiskSets};
pub use design::{Design, SparseRows};
pub use mixed::RandomIntercept;
pub use model::{Evidence, Model};
pub use multinomial::{Multinomial, softmax};
pub use negative_binomial::NegativeBinomial;
pub use observations::{Observations, Weighted, area_under_curve};
pub use piecewise::PiecewiseGlm;
pub use spread::{Spread, WithSpread};

use crate::linalg::{Symmetric, axpy, largest_eigenvalue};
use crate::{Curved, Function, Smooth};
use lanes::BLOCK;
use loss::Loss;
use summary::Summary;

/// Where curvature has no bound, gradient methods allow for this many times that at the start.
const HEADROOM: f64 = 3.0;

/// A site's rows under a smooth loss of one η.
pub struct Glm {
    data: Weighted,
    loss: Box<dyn Loss>,
    /// Each row's w·∂²loss/∂η² at `curvature_at`.
    curvature: Vec<f64>,
    curvature_at: Option<Vec<f64>>,
    /// A quadratic loss has one Hessian, so the last columns asked for are remembered.
    constant_hessian: Option<(Vec<usize>, Symmetric)>,
    lipschitz: Option<f64>,
    summary: Option<Summary>,
}

impl Glm {
    /// The model of these rows.
    pub fn new(data: Weighted, loss: Box<dyn Loss>) -> Self {
        Self {
            curvature: vec![0.0; data.count()],
            data,
            loss,
            curvature_at: None,
            constant_hessian: None,
            lipschitz: None,
            summary: None,
        }
    }

    fn find_curvature(&mut self, x: &[f64]) {
        let known = self.curvature_at.as_deref();
        if !known.is_some_and(|at| self.loss.is_quadratic() || at == x) {
            self.evaluate(x, &mut vec![0.0; x.len()]);
        }
    }

    /// Xᵀ·W·X·v over the pooled weight, where W's entry is `weight` of a row and its curvature.
    fn product(
        &mut self,
        v: &[f64],
        weight: impl Fn(&Weighted, usize, f64) -> f64 + Sync,
    ) -> Vec<f64> {
        let (data, design) = (&self.data, self.data.design());
        lanes::sum(
            design,
            &mut self.curvature,
            v.len(),
            |lane, weights, out| {
                for (rows, curvature) in lanes::blocks(lane, weights) {
                    let image = &mut [0.0; BLOCK][..rows.len()];
                    design.multiply(rows.clone(), v, image);
                    for ((row, image), &curvature) in rows.clone().zip(&mut *image).zip(&*curvature)
                    {
                        *image *= data.unit * weight(data, row, curvature);
                    }
                    design.add_transposed(rows, image, out);
                }
            },
        )
    }
}

impl Function for Glm {
    fn dimension(&self) -> usize {
        self.data.design().width()
    }

    fn share(&self) -> f64 {
        self.data.share()
    }

    fn sampled(&mut self) -> Option<&mut dyn crate::Sampled> {
        Some(self)
    }

    fn smooth(&mut self) -> Option<&mut dyn Smooth> {
        Some(self)
    }

    fn curved(&mut self) -> Option<&mut dyn Curved> {
        Some(self)
    }
}

impl Smooth for Glm {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        if let Some((value, slopes)) = self.summary.as_ref().and_then(|summary| summary.at(x)) {
            gradient.copy_from_slice(&slopes);
            return value;
        }
        let (data, design, loss) = (&self.data, self.data.design(), &*self.loss);
        let add = |lane, curvature: &mut [f64], sums: &mut [f64]| {
            let (value, gradient) = sums.split_at_mut(1);
            for (rows, curvature) in lanes::blocks(lane, curvature) {
                let eta = &mut [0.0; BLOCK][..rows.len()];
                data.predict(rows.clone(), x, eta);
                let (targets, weights) =
                    (&data.rows.targets[rows.clone()], data.weights(rows.clone()));
                value[0] += loss.rows(targets, weights, eta, curvature);
                design.add_transposed(rows, eta, gradient);
            }
        };
        let sums = lanes::sum(design, &mut self.curvature, 1 + x.len(), add);
        x.clone_into(self.curvature_at.get_or_insert_default());
        for (gradient, sum) in gradient.iter_mut().zip(&sums[1..]) {
            *gradient = self.data.unit * sum;
        }
        self.data.unit * sums[0]
    }

    fn lipschitz(&mut self) -> f64 {
        // Power iteration approaches from below, hence the margin.
        let (width, bound) = (
            self.data.design().width(),
            1.02 * self.loss.curvature_bound(),
        );
        let known = self.lipschitz;
        let weight = |data: &Weighted, row, curvature| match bound.is_finite() {
            true => bound * data.weight(row),
            false => HEADROOM * curvature,
        };
        let found = known.unwrap_or_else(|| largest_eigenvalue(width, |v| self.product(v, weight)));
        *self.lipschitz.insert(found)
    }

    fn values_along(&mut self, x: &[f64], direction: &[f64], steps: &[f64]) -> Vec<f64> {
        let (data, design, loss) = (&self.data, self.data.design(), &*self.loss);
        let add = |lane, unused: &mut [f64], values: &mut [f64]| {
            for (rows, _) in lanes::blocks(lane, unused) {
                let (mut eta, mut change) = ([0.0; BLOCK], [0.0; BLOCK]);
                data.predict(rows.clone(), x, &mut eta);
                if !direction.is_empty() {
                    design.multiply(rows.clone(), direction, &mut change);
                }
                let (targets, weights) = (&data.rows.targets[rows.clone()], data.weights(rows));
                for (value, &step) in values.iter_mut().zip(steps) {
                    let mut moved = eta;
                    axpy(step, &change, &mut moved);
                    *value += loss.rows(targets, weights, &mut moved, &mut [0.0; BLOCK]);
                }
            }
        };
        let sums = lanes::sum(design, &mut self.curvature, steps.len(), add);
        sums.iter().map(|sum| self.data.unit * sum).collect()
    }
}

impl Curved for Glm {
    fn hessian(&mut self, x: &[f64], columns: &[usize]) -> Symmetric {
        if let Some((known, hessian)) = &self.constant_hessian
            && known == columns
        {
            return hessian.clone();
        }
        self.find_curvature(x);
        let mut hessian = gram::gram(self.data.design(), &mut self.curvature, columns);
        hessian.scale(self.data.unit);
        if self.loss.is_quadratic() {
            self.constant_hessian = Some((columns.to_vec(), hessian.clone()));
        }
        hessian
    }

    fn hessian_diagonal(&mut self, x: &[f64]) -> Vec<f64> {
        self.find_curvature(x);
        let design = self.data.design();
        let sums = lanes::sum(
            design,
            &mut self.curvature,
            x.len(),
            |lane, weights, out| {
                design.add_squares(lane, weights, out);
            },
        );
        sums.iter().map(|sum| self.data.unit * sum).collect()
    }

    fn hessian_product(&mut self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.find_curvature(x);
        self.product(v, |_, _, curvature| curvature)
    }

    fn is_quadratic(&self) -> bool {
        self.loss.is_quadratic()
    }
}
