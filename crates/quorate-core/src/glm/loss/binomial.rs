use statrs::function::gamma::ln_gamma;

use super::{Derivatives, Logistic, Loss};

/// log(1 + e^η) − yη, for a proportion y of as many trials as the row's weight.
pub struct Binomial;

impl Loss for Binomial {
    #[inline(always)]
    fn at(&self, y: f64, eta: f64) -> Derivatives {
        let (failure, success) = (Logistic.at(0.0, eta), Logistic.at(1.0, eta));
        Derivatives {
            value: (1.0 - y) * failure.value + y * success.value,
            slope: (1.0 - y) * failure.slope + y * success.slope,
            curvature: success.curvature,
        }
    }

    fn link(&self, mean: f64) -> f64 {
        Logistic.link(mean)
    }

    fn curvature_bound(&self) -> f64 {
        Logistic.curvature_bound()
    }

    fn least(&self, y: f64) -> f64 {
        let entropy = |p: f64| if p > 0.0 { -p * p.ln() } else { 0.0 };
        entropy(y) + entropy(1.0 - y)
    }

    fn normalizer(&self, y: f64, trials: f64) -> Option<f64> {
        let ln_factorial = |share: f64| ln_gamma(share * trials + 1.0);
        Some(ln_factorial(1.0) - ln_factorial(y) - ln_factorial(1.0 - y))
    }
}
