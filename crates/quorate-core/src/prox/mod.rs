//! Functions with an easy proximal operator. None allocates after its first call.

mod concave;
mod counting;
mod matrices;
mod norms;
mod polar;
mod sets;
mod shape;
#[cfg(test)]
mod tests;

pub use concave::{Concave, Folded};
pub use counting::TopK;
pub use matrices::{Nuclear, Orthonormal};
pub use norms::{ElasticNet, GroupL2};
pub use sets::{Affine, Ball, Bounds, Simplex};
pub(crate) use shape::Shape;

/// A function h with a proximal operator. Any closure with the signature of [`Proximal::prox`] is one.
pub trait Proximal {
    /// Moves `point` to argmin h(x) + weight·‖x − point‖²/2, and returns h there. A NaN ends the
    /// run with an error.
    fn prox(&mut self, weight: f64, point: &mut [f64]) -> f64;

    /// Whether [`Proximal::prox_each`] takes a weight for each variable. Methods can then give
    /// each one a penalty that suits its unit.
    fn takes_weights(&self) -> bool {
        false
    }

    /// The prox for h(x) + Σ weightsₖ·(xₖ − pointₖ)²/2. Unless h
    /// [takes weights](Proximal::takes_weights), they are all the same.
    fn prox_each(&mut self, weights: &[f64], point: &mut [f64]) -> f64 {
        self.prox(weights[0], point)
    }

    #[doc(hidden)]
    fn shape(&self) -> Shape<'_> {
        Shape::Opaque
    }

    /// Whether h is convex.
    fn is_convex(&self) -> bool {
        true
    }

    /// Whether h is well formed, and defined on vectors of this length.
    fn accepts(&self, _dimension: usize) -> bool {
        true
    }
}

impl<F: FnMut(f64, &mut [f64]) -> f64> Proximal for F {
    fn prox(&mut self, weight: f64, point: &mut [f64]) -> f64 {
        self(weight, point)
    }
}

fn is_weight(weight: f64) -> bool {
    (0.0..f64::INFINITY).contains(&weight)
}

/// Moves x towards 0 by `cut`. `max` would turn NaN into 0 and hide a diverged run.
#[inline(always)]
pub(crate) fn shrink(x: f64, cut: f64) -> f64 {
    let above = if x < -cut { -cut } else { x };
    x - if above > cut { cut } else { above }
}
