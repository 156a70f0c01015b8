use statrs::function::gamma::ln_gamma;

use super::{Derivatives, Loss, exp};

/// y·e^−η + η, for y > 0.
pub struct Gamma;

impl Loss for Gamma {
    #[inline(always)]
    fn at(&self, y: f64, eta: f64) -> Derivatives {
        let ratio = y * exp(-eta);
        Derivatives {
            value: ratio + eta,
            slope: 1.0 - ratio,
            curvature: ratio,
        }
    }

    fn link(&self, mean: f64) -> f64 {
        mean.ln()
    }

    fn information(&self, _: f64, _: f64) -> f64 {
        1.0
    }

    fn least(&self, y: f64) -> f64 {
        1.0 + y.ln()
    }

    fn normalizer(&self, y: f64, shape: f64) -> Option<f64> {
        Some(shape * (shape * y).ln() - y.ln() - ln_gamma(shape))
    }
}
