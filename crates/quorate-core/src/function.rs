//! What a method may ask of a worker's private function fᵢ.

use crate::linalg::{Symmetric, axpy};
use crate::piecewise::PiecewiseLinear;
use crate::{Metric, Separable};

/// A local computation that failed. The text must not quote private data.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct FunctionError(pub String);

/// A worker's fᵢ, with the capabilities that it has.
pub trait Function {
    /// The length of x.
    fn dimension(&self) -> usize;

    /// This worker's part of the whole. The shares of all workers add up to 1.
    fn share(&self) -> f64;

    /// Its part of each coordinate, if that differs between them. It is 0 where f is constant.
    fn coordinate_shares(&self) -> Option<&[f64]> {
        None
    }

    /// Minus a subgradient at its present point, if it has one from an earlier method.
    fn multiplier(&self) -> Option<Vec<f64>> {
        None
    }

    /// Values and gradients.
    fn smooth(&mut self) -> Option<&mut dyn Smooth> {
        None
    }

    /// Second derivatives. A function that has them needs no prox of its own.
    fn curved(&mut self) -> Option<&mut dyn Curved> {
        None
    }

    /// The structure of a sum of losses that each have two linear pieces.
    fn piecewise(&mut self) -> Option<&mut dyn PiecewiseLinear> {
        None
    }

    /// Gradients of single rows.
    fn sampled(&mut self) -> Option<&mut dyn Sampled> {
        None
    }

    /// A proximal operator.
    fn prox(&mut self) -> Option<&mut dyn Prox> {
        None
    }
}

/// A differentiable function.
pub trait Smooth {
    /// Returns f(x) and writes ∇f(x).
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64;

    /// An upper bound L on the curvature: anywhere if there is one, and otherwise near the start.
    fn lipschitz(&mut self) -> f64;

    /// f(x + t·direction) for each t in `steps`.
    fn values_along(&mut self, x: &[f64], direction: &[f64], steps: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; x.len()];
        let value_at = |&step: &f64| {
            let mut trial = x.to_vec();
            axpy(step, direction, &mut trial);
            self.evaluate(&trial, &mut gradient)
        };
        steps.iter().map(value_at).collect()
    }
}

/// A sum over rows, which stochastic methods may draw from.
pub trait Sampled {
    /// How many rows there are.
    fn count(&self) -> usize;

    /// The greatest curvature of a batch of one row.
    fn steepest(&self) -> f64;

    /// Adds `sign` times the estimate of ∇f(x) that these draws give.
    fn add_batch(&mut self, x: &[f64], rows: &[usize], sign: f64, gradient: &mut [f64]);
}

/// A twice differentiable convex function.
pub trait Curved: Smooth {
    /// The rows and columns `columns` (ascending) of ∇²f(x).
    fn hessian(&mut self, x: &[f64], columns: &[usize]) -> Symmetric;

    /// The diagonal of ∇²f(x).
    fn hessian_diagonal(&mut self, x: &[f64]) -> Vec<f64>;

    /// ∇²f(x)·v.
    fn hessian_product(&mut self, x: &[f64], v: &[f64]) -> Vec<f64>;

    /// Whether ∇²f is the same everywhere.
    fn is_quadratic(&self) -> bool;
}

/// A function that can be minimized together with a quadratic.
pub trait Prox {
    /// Fixes M and `extra` for the calls to [`Prox::prox`] that follow, so that
    /// factorizations can be kept between them.
    fn set_metric(
        &mut self,
        metric: &Metric,
        extra: Option<&Separable>,
    ) -> Result<(), FunctionError>;

    /// Moves x to argmin f(x) + extra(x) + xᵀMx/2 − pullᵀx. With pull = Mv this is the prox at v.
    fn prox(&mut self, pull: &[f64], x: &mut [f64]) -> Result<(), FunctionError>;
}
