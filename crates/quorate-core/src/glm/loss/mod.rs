//! Losses of one row, as functions of its target y and its linear predictor η.

mod binomial;
mod elementary;
mod gamma;
mod hinge;
mod huber;
mod logistic;
mod poisson;
mod quantile;
mod sigmoid;
mod squared;
mod tweedie;

pub use binomial::Binomial;
pub use gamma::Gamma;
pub use hinge::Hinge;
pub use huber::Huber;
pub use logistic::Logistic;
pub use poisson::Poisson;
pub use quantile::Quantile;
pub use sigmoid::Sigmoid;
pub use squared::Squared;
pub use tweedie::Tweedie;

use super::lanes::BLOCK;
use crate::linalg::dot;
use crate::linalg::wide;
use elementary::exp;

/// The loss max a·r − softness·a²/2 over below ≤ a ≤ above, where r = η − at.
#[derive(Clone, Copy, Debug)]
pub struct Kink {
    /// The η at which the loss is 0 and its slope jumps.
    pub at: f64,
    /// The slope before the kink: 0 or less.
    pub below: f64,
    /// The slope after it: 0 or more.
    pub above: f64,
    /// 0 for a true kink. Otherwise a parabola joins the two pieces.
    pub softness: f64,
}

impl Kink {
    /// The linear function under the loss with this slope, at r.
    pub(super) fn tangent(self, slope: f64, r: f64) -> f64 {
        slope * (r - self.softness * slope / 2.0)
    }

    /// The loss's slope at r.
    pub(super) fn slope(self, r: f64) -> f64 {
        (r / self.softness.max(f64::MIN_POSITIVE)).clamp(self.below, self.above)
    }
}

/// A convex loss of two linear pieces.
pub trait KinkedLoss: Sync {
    /// The loss of one row.
    fn kink(&self, y: f64) -> Kink;
}

/// A loss and its first two derivatives in η.
#[derive(Clone, Copy, Debug)]
pub struct Derivatives {
    /// loss(y, η).
    pub value: f64,
    /// ∂loss/∂η.
    pub slope: f64,
    /// ∂²loss/∂η².
    pub curvature: f64,
}

/// A smooth loss.
pub trait Loss: Sync {
    /// The loss of one row. Inlined and free of branches, it makes [`Loss::rows`] vector code.
    fn at(&self, y: f64, eta: f64) -> Derivatives;

    /// The η with the least loss on rows whose targets have this mean.
    fn link(&self, mean: f64) -> f64;

    /// The greatest curvature for any y and η.
    fn curvature_bound(&self) -> f64 {
        f64::INFINITY
    }

    /// The curvature's expectation over y.
    fn information(&self, y: f64, eta: f64) -> f64 {
        self.at(y, eta).curvature
    }

    /// The least loss that any η gives this y.
    fn least(&self, _y: f64) -> f64 {
        0.0
    }

    /// The c in log density = c − precision·loss, where precision is the row's weight over the
    /// dispersion. `None` if the loss is not a likelihood.
    fn normalizer(&self, _y: f64, _precision: f64) -> Option<f64> {
        None
    }

    /// Whether the curvature is the same for all y and η.
    fn is_quadratic(&self) -> bool {
        false
    }

    /// The weighted loss of many rows. Replaces each η by its weighted slope, and writes the
    /// weighted curvatures.
    fn rows(
        &self,
        y: &[f64],
        weights: Option<&[f64]>,
        eta: &mut [f64],
        curvature: &mut [f64],
    ) -> f64 {
        let (mut total, mut values, ones) = (0.0, [0.0; BLOCK], [1.0; BLOCK]);
        for first in (0..y.len()).step_by(BLOCK) {
            let rows = first..y.len().min(first + BLOCK);
            let weights = weights.map_or(&ones[..rows.len()], |all| &all[rows.clone()]);
            let values = &mut values[..rows.len()];
            let inputs = y[rows.clone()].iter().zip(weights);
            let outputs = eta[rows.clone()].iter_mut().zip(&mut curvature[rows]);
            let each = inputs.zip(outputs).zip(&mut *values);
            wide(
                #[inline(always)]
                || {
                    for (((&y, &weight), (eta, curvature)), value) in each {
                        // A row that does not count may have any η, and 0·∞ is not 0.
                        let row = self.at(y, if weight == 0.0 { 0.0 } else { *eta });
                        *value = row.value;
                        (*eta, *curvature) = (weight * row.slope, weight * row.curvature);
                    }
                },
            );
            total += dot(values, weights);
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_match_finite_differences() {
        let (tweedie, huber) = (Tweedie { power: 1.3 }, Huber { delta: 1.5 });
        for loss in [
            &Squared as &dyn Loss,
            &Logistic,
            &Binomial,
            &Poisson,
            &Gamma,
            &tweedie,
            &huber,
        ] {
            for (y, eta) in [(0.0, -3.0), (1.0, -0.2), (0.0, 0.7), (1.0, 3.0)] {
                let [below, at, above] = [-1e-5, 0.0, 1e-5].map(|h| loss.at(y, eta + h));
                assert!(((above.value - below.value) / 2e-5 - at.slope).abs() < 1e-8);
                let miss = (above.slope - below.slope) / 2e-5 - at.curvature;
                assert!(miss.abs() < 1e-8 || at.curvature < huber::TRACE && miss == -at.curvature);
                assert!(at.curvature <= loss.curvature_bound() && at.value >= loss.least(y));
            }
        }
    }

    #[test]
    fn densities_integrate_to_one() {
        let tweedies = [1.2, 1.4].map(|power| Tweedie { power });
        let cases = [
            (&Gamma as &dyn Loss, 3.0),
            (&tweedies[0], 1.0),
            (&tweedies[1], 90.0),
        ];
        for (loss, precision) in cases {
            let density = |y: f64| {
                (loss.normalizer(y, precision).unwrap() - precision * loss.at(y, 0.5).value).exp()
            };
            let mass: f64 = (1..4000).map(|k| 0.01 * density(0.01 * f64::from(k))).sum();
            let atom = Some(density(0.0)).filter(|atom| atom.is_finite());
            assert!((mass + atom.unwrap_or(0.0) - 1.0).abs() < 1e-7, "{mass}");
        }
    }

    #[test]
    fn logistic_keeps_its_digits_far_from_zero() {
        let right = Logistic.at(1.0, 50.0);
        assert!((right.value / (-50.0_f64).exp() - 1.0).abs() < 1e-12);
        assert!((right.slope / (-50.0_f64).exp() + 1.0).abs() < 1e-12);
        assert_eq!(Logistic.at(0.0, 1000.0).value, 1000.0);
    }
}
