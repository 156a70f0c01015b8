//! Accelerated proximal gradient steps on the orthonormal matrices (Huang and Wei 2022).
//!
//! A step from V gives W, which has exact zeros. Its length bounds both the stationarity residual
//! and, squared, how far W is from orthonormal, so it is the measure.

use super::tangent::Tangent;
use super::{Unexplained, breach};
use crate::linalg::{axpy, distance, norm};
use crate::prox::{Orthonormal, Proximal};
use crate::solvers::Momentum;
use crate::subproblem::composite::Smooth;

/// A step of a unit vector that is no longer than this is rounding.
const ROUNDING: f64 = 1e-14;
/// A step's prox is found to this share of the last stride's square,
const PROX_ACCURACY: f64 = 1e-3;
/// but no finer than rounding allows,
const FINEST_PROX: f64 = 1e-15;
/// and never so coarsely that a loading is lost.
const COARSEST_PROX: f64 = 1e-10;

/// Where the steps ended.
pub struct Polished {
    /// V.
    pub loadings: Vec<f64>,
    /// The objective there.
    pub objective: f64,
    /// The worst stationarity residual of a component, over the size of its terms, or |VᵀV − I| if that is more.
    pub error: f64,
    /// The steps taken.
    pub steps: u64,
}

/// Steps from `start` until the error is at most `tolerance`, or `limit` steps are taken.
pub fn polish(
    mut loss: Unexplained,
    l1: f64,
    start: Vec<f64>,
    tolerance: f64,
    limit: u64,
) -> Polished {
    let (rows, stiffness) = (loss.covariance.size(), loss.largest + l1);
    let (mut ahead, mut last, mut gradient) = (start.clone(), start.clone(), start);
    let (mut multiplier, mut orthonormal) = (
        vec![0.0; (ahead.len() / rows).pow(2)],
        Orthonormal::new(rows),
    );
    let (mut momentum, mut steps, mut stride) = (Momentum::default(), 0, 0.0_f64);
    loop {
        orthonormal.prox(1.0, &mut ahead);
        loss.gradient(&ahead, &mut gradient);
        let mut target = ahead.clone();
        axpy(-1.0 / stiffness, &gradient, &mut target);
        let tangent = Tangent {
            at: &ahead,
            rows,
            target: &target,
            cut: l1 / stiffness,
        };
        let next = tangent.prox(
            &mut multiplier,
            (PROX_ACCURACY * stride * stride).clamp(FINEST_PROX, COARSEST_PROX),
        );
        let components = next
            .chunks(rows)
            .zip(ahead.chunks(rows))
            .zip(gradient.chunks(rows));
        let residuals = components.map(|((w, v), slope)| {
            stiffness * (distance(w, v) - ROUNDING) / (norm(slope) + l1).max(f64::MIN_POSITIVE)
        });
        let error = residuals.fold(breach(&next, rows), f64::max);
        (stride, steps) = (distance(&next, &ahead), steps + 1);
        if error <= tolerance || steps >= limit || stride.is_nan() {
            let objective = loss.gradient(&next, &mut gradient)
                + l1 * next.iter().map(|x| x.abs()).sum::<f64>();
            return Polished {
                loadings: next,
                objective,
                error,
                steps,
            };
        }
        momentum.advance(&mut last, &next, &mut ahead);
    }
}
