use super::{Derivatives, Loss};

/// (y − η)²/2.
pub struct Squared;

impl Loss for Squared {
    #[inline(always)]
    fn at(&self, y: f64, eta: f64) -> Derivatives {
        let residual = eta - y;
        Derivatives {
            value: residual * residual / 2.0,
            slope: residual,
            curvature: 1.0,
        }
    }

    fn link(&self, mean: f64) -> f64 {
        mean
    }

    fn curvature_bound(&self) -> f64 {
        1.0
    }

    fn normalizer(&self, _: f64, precision: f64) -> Option<f64> {
        Some((precision / std::f64::consts::TAU).ln() / 2.0)
    }

    fn is_quadratic(&self) -> bool {
        true
    }
}
