use statrs::function::gamma::ln_gamma;

use super::{Derivatives, Loss, exp};

/// A term below this share of the largest does not change the sum.
const NEGLIGIBLE_TERM: f64 = 1e-17;

/// −y·e^((1−p)η)/(1−p) + e^((2−p)η)/(2−p), for y ≥ 0. It is convex for these p only.
pub struct Tweedie {
    /// p, between 1 and 2.
    pub power: f64,
}

impl Loss for Tweedie {
    #[inline(always)]
    fn at(&self, y: f64, eta: f64) -> Derivatives {
        let (down, up) = (self.power - 1.0, 2.0 - self.power);
        let falling = y * exp(-down * eta);
        let rising = exp(up * eta);
        Derivatives {
            value: falling / down + rising / up,
            slope: rising - falling,
            curvature: down * falling + up * rising,
        }
    }

    fn link(&self, mean: f64) -> f64 {
        mean.ln()
    }

    fn information(&self, _: f64, eta: f64) -> f64 {
        exp((2.0 - self.power) * eta)
    }

    fn least(&self, y: f64) -> f64 {
        y.powf(2.0 - self.power) / ((self.power - 1.0) * (2.0 - self.power))
    }

    /// The series of Dunn and Smyth (2005), summed outwards from its largest term.
    fn normalizer(&self, y: f64, precision: f64) -> Option<f64> {
        if y == 0.0 {
            return Some(0.0);
        }
        let (down, up) = (self.power - 1.0, 2.0 - self.power);
        let shape = up / down;
        let log_z = shape * (y / down).ln() + (1.0 + shape) * precision.ln() - up.ln();
        let log_term = |j: f64| j * log_z - ln_gamma(j + 1.0) - ln_gamma(shape * j);
        let peak = (precision * y.powf(up) / up).round().max(1.0);
        // The terms of a wide peak are smooth enough to be sampled.
        let stride = ((peak * down).sqrt() / 4.0).floor().max(1.0);
        let top = log_term(peak);
        let side = |sign: f64| {
            let indices = (1..1000).map(|k| peak + sign * stride * f64::from(k));
            let terms = indices
                .take_while(|&j| j >= 1.0)
                .map(|j| (log_term(j) - top).exp());
            terms
                .take_while(|&term| term > NEGLIGIBLE_TERM)
                .sum::<f64>()
        };
        Some(top + (stride * (1.0 + side(1.0) + side(-1.0)) / y).ln())
    }
}
