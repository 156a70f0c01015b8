//! A quadratic loss from its value, gradient and Hessian at zero, with no pass over the rows.

use super::Glm;
use crate::linalg::{Symmetric, axpy, dot};
use crate::solvers::NARROW;
use crate::{Curved, Smooth};

/// The summary is not used where its terms are this many times the value that they add up to.
const MOST_CANCELLATION: f64 = 256.0;

pub(super) struct Summary {
    value: f64,
    gradient: Vec<f64>,
    hessian: Symmetric,
    /// The roots of the Hessian's diagonal.
    norms: Vec<f64>,
}

impl Summary {
    /// `None` unless the loss is quadratic, and its Hessian is smaller than the rows.
    pub(super) fn of(glm: &mut Glm) -> Option<Self> {
        let (width, entries) = (glm.data.design().width(), glm.data.design().entries());
        (glm.loss.is_quadratic() && width <= NARROW && width * width < entries).then(|| {
            let (origin, mut gradient) = (vec![0.0; width], vec![0.0; width]);
            let value = glm.evaluate(&origin, &mut gradient);
            let hessian = glm.hessian(&origin, &Vec::from_iter(0..width));
            let norms = hessian.diagonal().into_iter().map(f64::sqrt).collect();
            Self {
                value,
                gradient,
                hessian,
                norms,
            }
        })
    }

    /// The value and the gradient at `x`, unless they would lose too many digits.
    pub(super) fn at(&self, x: &[f64]) -> Option<(f64, Vec<f64>)> {
        let mut gradient = self.hessian.apply(x);
        let value = self.value + dot(&self.gradient, x) + dot(&gradient, x) / 2.0;
        axpy(1.0, &self.gradient, &mut gradient);
        let reach: f64 = x
            .iter()
            .zip(&self.norms)
            .map(|(x, norm)| x.abs() * norm)
            .sum();
        let terms = self.value + reach * reach / 2.0;
        (terms <= MOST_CANCELLATION * value).then_some((value, gradient))
    }
}
