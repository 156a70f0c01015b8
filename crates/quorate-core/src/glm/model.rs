//! What a statistician may ask of a site's fᵢ, beyond minimizing it.

use super::Cox;
use crate::Function;
use crate::linalg::Symmetric;
use crate::saved::Nested;

/// A site's part of a statistical model.
pub trait Model: Function {
    /// f(x).
    fn value(&mut self, x: &[f64]) -> f64;

    /// Lets values and gradients lose up to three digits, if that spares passes over the rows.
    fn summarize(&mut self) {}

    /// What methods have left in it, if they leave anything but caches.
    fn save(&self) -> Option<Nested> {
        None
    }

    /// Takes that state up. `None` if it does not fit.
    fn load(&mut self, _state: &Nested) -> Option<()> {
        None
    }

    /// The sums behind standard errors, if the model has them.
    fn evidence(&mut self, _x: &[f64], _sandwich: bool) -> Option<Evidence> {
        None
    }

    /// The survival model that this is, if it is one.
    fn survival(&mut self) -> Option<&mut Cox> {
        None
    }

    /// The log-likelihood with all its constants, if the model has one.
    fn log_likelihood(&mut self, _x: &[f64], _dispersion: f64) -> Option<f64> {
        None
    }
}

/// Weighted sums over a site's rows. None is divided by Σw.
pub struct Evidence {
    /// Twice the loss in excess of a perfect fit's.
    pub deviance: f64,
    /// Pearson's χ².
    pub pearson: f64,
    /// The expected Hessian, or for a sandwich the observed one.
    pub information: Symmetric,
    /// For a sandwich: the sum of the outer products of the rows' gradients, or of the clusters'.
    pub scores: Option<Symmetric>,
}
