//! A site's part of a generalized linear model: fᵢ(θ) = Σ loss(y, xᵀθ)/N over its own rows,
//! where N counts the rows of all sites.

mod design;
mod gram;
mod lanes;
pub mod loss;
#[cfg(test)]
mod tests;

pub use design::{Design, SparseRows};

use crate::linalg::{Symmetric, largest_eigenvalue};
use crate::{Curved, Function, Smooth};
use lanes::BLOCK;
use loss::Loss;

/// A site's rows and their loss.
pub struct Glm {
    design: Design,
    targets: Vec<f64>,
    loss: Box<dyn Loss>,
    /// 1/N.
    row_weight: f64,
    /// Each row's ∂²loss/∂η² at `curvature_at`.
    curvature: Vec<f64>,
    curvature_at: Option<Vec<f64>>,
    /// A quadratic loss has one Hessian, so the last columns asked for are remembered.
    constant_hessian: Option<(Vec<usize>, Symmetric)>,
    lipschitz: Option<f64>,
}

impl Glm {
    /// One target per row of `design`; `pooled_rows` is N.
    pub fn new(design: Design, targets: Vec<f64>, loss: Box<dyn Loss>, pooled_rows: f64) -> Self {
        assert_eq!(targets.len(), design.rows(), "one target per row");
        Self {
            curvature: vec![0.0; targets.len()],
            design,
            targets,
            loss,
            row_weight: 1.0 / pooled_rows,
            curvature_at: None,
            constant_hessian: None,
            lipschitz: None,
        }
    }

    fn find_curvature(&mut self, x: &[f64]) {
        let known = self.curvature_at.as_deref();
        if !known.is_some_and(|at| self.loss.is_quadratic() || at == x) {
            self.evaluate(x, &mut vec![0.0; x.len()]);
        }
    }

    /// Xᵀ·W·X·v/N, where a row's entry of W is `weight` of its curvature.
    fn product(&mut self, v: &[f64], weight: impl Fn(f64) -> f64 + Sync) -> Vec<f64> {
        let (design, row_weight) = (&self.design, self.row_weight);
        lanes::sum(
            design,
            &mut self.curvature,
            v.len(),
            |lane, weights, out| {
                for (rows, curvature) in lanes::blocks(lane, weights) {
                    let image = &mut [0.0; BLOCK][..rows.len()];
                    design.multiply(rows.clone(), v, image);
                    for (image, &curvature) in image.iter_mut().zip(&*curvature) {
                        *image *= row_weight * weight(curvature);
                    }
                    design.add_transposed(rows, image, out);
                }
            },
        )
    }
}

impl Function for Glm {
    fn dimension(&self) -> usize {
        self.design.width()
    }

    fn share(&self) -> f64 {
        self.design.rows() as f64 * self.row_weight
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
        let (design, loss, targets) = (&self.design, &*self.loss, &self.targets);
        let add = |lane, curvature: &mut [f64], sums: &mut [f64]| {
            let (value, gradient) = sums.split_at_mut(1);
            for (rows, curvature) in lanes::blocks(lane, curvature) {
                let eta = &mut [0.0; BLOCK][..rows.len()];
                design.multiply(rows.clone(), x, eta);
                value[0] += loss.rows(&targets[rows.clone()], eta, curvature);
                design.add_transposed(rows, eta, gradient);
            }
        };
        let sums = lanes::sum(design, &mut self.curvature, 1 + x.len(), add);
        x.clone_into(self.curvature_at.get_or_insert_default());
        for (gradient, sum) in gradient.iter_mut().zip(&sums[1..]) {
            *gradient = self.row_weight * sum;
        }
        self.row_weight * sums[0]
    }

    fn lipschitz(&mut self) -> f64 {
        // Power iteration approaches from below, hence the margin.
        let (width, bound) = (self.design.width(), 1.02 * self.loss.curvature_bound());
        let known = self.lipschitz;
        let found =
            known.unwrap_or_else(|| largest_eigenvalue(width, |v| self.product(v, |_| bound)));
        *self.lipschitz.insert(found)
    }

    fn values_along(&mut self, x: &[f64], direction: &[f64], steps: &[f64]) -> Vec<f64> {
        let (design, loss, targets) = (&self.design, &*self.loss, &self.targets);
        let add = |lane, unused: &mut [f64], values: &mut [f64]| {
            for (rows, _) in lanes::blocks(lane, unused) {
                let (mut eta, mut change) = ([0.0; BLOCK], [0.0; BLOCK]);
                design.multiply(rows.clone(), x, &mut eta);
                design.multiply(rows.clone(), direction, &mut change);
                for (value, step) in values.iter_mut().zip(steps) {
                    let moved = targets[rows.clone()].iter().enumerate();
                    let losses = moved.map(|(r, &y)| loss.at(y, eta[r] + step * change[r]).value);
                    *value += losses.sum::<f64>();
                }
            }
        };
        let sums = lanes::sum(design, &mut self.curvature, steps.len(), add);
        sums.iter().map(|sum| self.row_weight * sum).collect()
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
        let mut hessian = gram::gram(&self.design, &mut self.curvature, columns);
        hessian.scale(self.row_weight);
        if self.loss.is_quadratic() {
            self.constant_hessian = Some((columns.to_vec(), hessian.clone()));
        }
        hessian
    }

    fn hessian_diagonal(&mut self, x: &[f64]) -> Vec<f64> {
        self.find_curvature(x);
        let design = &self.design;
        let sums = lanes::sum(
            design,
            &mut self.curvature,
            x.len(),
            |lane, weights, out| {
                design.add_squares(lane, weights, out);
            },
        );
        sums.iter().map(|sum| self.row_weight * sum).collect()
    }

    fn hessian_product(&mut self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.find_curvature(x);
        self.product(v, |curvature| curvature)
    }

    fn is_quadratic(&self) -> bool {
        self.loss.is_quadratic()
    }
}
