use statrs::function::gamma::ln_gamma;

use super::{Derivatives, Loss, exp};

/// e^η − yη, for y ≥ 0.
pub struct Poisson;

impl Loss for Poisson {
    #[inline(always)]
    fn at(&self, y: f64, eta: f64) -> Derivatives {
        let mean = exp(eta);
        Derivatives {
            value: mean - y * eta,
            slope: mean - y,
            curvature: mean,
        }
    }

    fn link(&self, mean: f64) -> f64 {
        mean.ln()
    }

    fn least(&self, y: f64) -> f64 {
        if y > 0.0 { y - y * y.ln() } else { 0.0 }
    }

    fn normalizer(&self, y: f64, precision: f64) -> Option<f64> {
        Some(-precision * ln_gamma(y + 1.0))
    }
}
