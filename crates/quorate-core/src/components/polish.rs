//! Accelerated proximal gradient steps on the orthonormal matrices (Huang and Wei 2022).
//!
//! A step from V gives W, which has exact zeros. Its length bounds both the stationarity residual
//! and, squared, how far W is from orthonormal, so it is the measure.

use super::tangent::Tangent;
use super::{Unexplained, breach};
use crate::composite::{Proximal, Smooth};
use crate::linalg::{axpy, distance, norm};
use crate::prox::Orthonormal;

/// Where the steps ended.
pub struct Polished {
    /// V.
    pub loadings: Vec<f64>,
    /// The objective there.
    pub objective: f64,
    /// The stationarity residual over the size of its terms, or |VᵀV − I| if that is more.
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
    let (mut run, mut steps, mut error) = (0.0, 0, 1.0_f64);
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
        let next = tangent.prox(&mut multiplier, (1e-3 * error * error).clamp(1e-14, 1e-8));
        let residual = stiffness * distance(&next, &ahead) / (norm(&gradient) + l1);
        (error, steps) = (residual.max(breach(&next, rows)), steps + 1);
        if error <= tolerance || steps >= limit || error.is_nan() {
            let objective = loss.gradient(&next, &mut gradient)
                + l1 * next.iter().map(|x| x.abs()).sum::<f64>();
            return Polished {
                loadings: next,
                objective,
                error,
                steps,
            };
        }
        let uphill: f64 = (0..next.len())
            .map(|k| (ahead[k] - next[k]) * (next[k] - last[k]))
            .sum();
        run = if uphill > 0.0 { 0.0 } else { run + 1.0 };
        for k in 0..next.len() {
            ahead[k] = next[k] + run / (run + 3.0) * (next[k] - last[k]);
        }
        last = next;
    }
}
