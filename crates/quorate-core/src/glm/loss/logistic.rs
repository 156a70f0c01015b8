use super::elementary::ln_1p;
use super::{Derivatives, Loss, exp};

/// log(1 + e^η) − yη, for y in {0, 1}.
pub struct Logistic;

impl Loss for Logistic {
    #[inline(always)]
    fn at(&self, y: f64, eta: f64) -> Derivatives {
        // In terms of the margin m = ±η the loss is log(1 + e^−m), and nothing cancels.
        let sign = 2.0 * y - 1.0;
        let margin = sign * eta;
        let small = exp(-margin.abs());
        let likelier = 1.0 / (1.0 + small);
        let wrong = if margin > 0.0 { small } else { 1.0 } * likelier;
        Derivatives {
            value: ln_1p(small) - margin.min(0.0),
            slope: -sign * wrong,
            curvature: small * likelier * likelier,
        }
    }

    fn link(&self, mean: f64) -> f64 {
        (mean / (1.0 - mean)).ln()
    }

    fn curvature_bound(&self) -> f64 {
        0.25
    }

    fn normalizer(&self, _: f64, _: f64) -> Option<f64> {
        Some(0.0)
    }
}
