//! Queries about a smooth function. They change nothing that a later answer depends on.

use quorate_core::linalg::Symmetric;

use super::{Disclosure, Maxima, Query, zeros, zeros_if};
use crate::layout;
use crate::wire::{
    BoundCurvature, DescribeFunction, Evaluate, EvaluateAlong, EvaluateBatch, MultiplyHessian,
};

/// The answer to [`Evaluate`].
pub struct Derivatives {
    /// f.
    pub value: f64,
    /// ∇f.
    pub gradient: Vec<f64>,
    /// The Hessian's diagonal, if it was asked for.
    pub diagonal: Vec<f64>,
    /// The Hessian on the columns that were asked for, packed.
    pub hessian: Vec<f64>,
}
layout!(Derivatives: value, gradient, diagonal, hessian);

impl Query for Evaluate {
    type Reply = Derivatives;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Derivatives {
        Derivatives {
            value: 0.0,
            gradient: zeros(self.point.len()),
            diagonal: zeros_if(self.diagonal, self.point.len()),
            hessian: zeros(Symmetric::packed_length(self.columns.len())),
        }
    }
}

impl Query for EvaluateAlong {
    type Reply = Vec<f64>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Vec<f64> {
        zeros(self.steps.len())
    }
}

impl Query for MultiplyHessian {
    type Reply = Vec<f64>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Vec<f64> {
        zeros(self.vector.len())
    }
}

impl Query for EvaluateBatch {
    type Reply = Vec<f64>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Vec<f64> {
        zeros(self.point.len())
    }
}

impl Query for BoundCurvature {
    type Reply = Maxima;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Moments;

    fn blank(&self, (): ()) -> Maxima {
        Maxima(zeros(1))
    }
}

/// The answer to [`DescribeFunction`].
#[derive(Default)]
pub struct Sampling {
    /// An upper bound on the curvature.
    pub lipschitz: f64,
    /// How many rows can be sampled.
    pub rows: f64,
    /// The greatest curvature of one row, rounded up to a power of two.
    pub steepest: f64,
}
layout!(Sampling: lipschitz, rows, steepest);

impl Query for DescribeFunction {
    type Reply = Sampling;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Moments;

    fn blank(&self, (): ()) -> Sampling {
        Sampling::default()
    }
}
