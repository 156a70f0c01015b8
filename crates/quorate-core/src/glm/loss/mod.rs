//! Losses of one row, as functions of its target y and its linear predictor η.

mod logistic;
mod squared;

pub use logistic::Logistic;
pub use squared::Squared;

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

/// A smooth convex loss.
pub trait Loss: Sync {
    /// The loss of one row.
    fn at(&self, y: f64, eta: f64) -> Derivatives;

    /// The η with the least loss on rows whose targets have this mean.
    fn link(&self, mean: f64) -> f64;

    /// The greatest curvature for any y and η.
    fn curvature_bound(&self) -> f64;

    /// Whether the curvature is the same for all y and η.
    fn is_quadratic(&self) -> bool {
        false
    }

    /// A summed loss below this proves that scaling η up lowers it for ever.
    fn separation_bound(&self) -> Option<f64> {
        None
    }

    /// The summed loss of many rows. Replaces each η by its slope, and writes the curvatures.
    fn rows(&self, y: &[f64], eta: &mut [f64], curvature: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for ((&y, eta), curvature) in y.iter().zip(eta).zip(curvature) {
            let row = self.at(y, *eta);
            total += row.value;
            (*eta, *curvature) = (row.slope, row.curvature);
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_match_finite_differences() {
        for loss in [&Squared as &dyn Loss, &Logistic] {
            for (y, eta) in [(0.0, -3.0), (1.0, -0.2), (0.0, 0.7), (1.0, 9.0)] {
                let [below, at, above] = [-1e-5, 0.0, 1e-5].map(|h| loss.at(y, eta + h));
                assert!(((above.value - below.value) / 2e-5 - at.slope).abs() < 1e-8);
                assert!(((above.slope - below.slope) / 2e-5 - at.curvature).abs() < 1e-8);
                assert!(at.curvature <= loss.curvature_bound());
            }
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
