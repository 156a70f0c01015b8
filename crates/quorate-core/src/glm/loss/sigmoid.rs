use super::{Derivatives, Logistic, Loss};

/// 1/(1 + e^m) for the margin m = ±η: a smooth count of mistakes, which outliers cannot dominate.
/// It is not convex.
pub struct Sigmoid;

impl Loss for Sigmoid {
    /// The curvature is raised to a tenth of the slope's size, so that Newton steps descend.
    fn at(&self, y: f64, eta: f64) -> Derivatives {
        let (sign, logistic) = (2.0 * y - 1.0, Logistic.at(y, eta));
        let value = logistic.slope.abs();
        Derivatives {
            value,
            slope: -sign * logistic.curvature,
            curvature: logistic.curvature * (1.0 - 2.0 * value).max(0.1),
        }
    }

    fn link(&self, mean: f64) -> f64 {
        Logistic.link(mean)
    }

    fn curvature_bound(&self) -> f64 {
        1.0 / (6.0 * 3.0_f64.sqrt())
    }
}
