//! How the curvature will change along a Newton step.
//!
//! A step lands best if its model has the mean curvature along it, not that at its start. Losses such
//! as the logistic flatten as they fit, so plain steps fall short again and again.

use quorate_core::linalg::{Symmetric, dot};

/// A guess changes the curvature by at most e to this power.
const BOLDEST: f64 = 0.5;
/// The share of the discriminant's stretch that a first step takes. Skewed columns need less than all.
const DISCRIMINANT_SHARE: f64 = 0.7;

/// The mean curvature along `step`, as a multiple of that at its start.
///
/// On the `last` move, the Hessian went from `before` to `now`. Its logarithm is taken to go on at that
/// rate, for as far as the step follows that move.
pub(super) fn ahead(before: &Symmetric, now: &Symmetric, last: &[f64], step: &[f64]) -> f64 {
    let image = now.apply(step);
    let follows = dot(last, &image) / dot(last, &now.apply(last));
    let change = (dot(step, &image) / dot(step, &before.apply(step))).ln();
    match follows * change / 2.0 {
        exponent if exponent.is_finite() => exponent.clamp(-BOLDEST, BOLDEST).exp(),
        _ => 1.0,
    }
}

/// The same for a logistic loss's first step, whose model falls by `decrease`.
///
/// That step is a least-squares fit with R² = 2·decrease. If each class is normal, the optimum's slopes
/// are those over 1 − R², as in Fisher's discriminant.
pub(super) fn of_first_logistic_step(decrease: f64) -> f64 {
    1.0 - DISCRIMINANT_SHARE * (2.0 * decrease).clamp(0.0, 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exponential_gets_its_curvature_at_the_middle_of_the_step() {
        let at = |x: f64| Symmetric::from_fn(1, |_, _| (-x).exp());
        for step in [0.6, -0.2] {
            let factor = ahead(&at(0.0), &at(2.0), &[2.0], &[step]);
            assert!((factor - (-step / 2.0_f64).exp()).abs() < 1e-14);
        }
        assert_eq!(ahead(&at(0.0), &at(2.0), &[2.0], &[50.0]), (-BOLDEST).exp());
        assert_eq!(ahead(&at(2.0), &at(2.0), &[0.0], &[1.0]), 1.0);
    }
}
