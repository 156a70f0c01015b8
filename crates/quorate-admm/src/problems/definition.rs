//! What a verb knows of its problem before the first round of a method.

use quorate_core::linalg::{Symmetric, dependent_columns};
use quorate_core::{Separable, Term};

/// Minimize Σ fᵢ + h.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Definition {
    /// h.
    pub regularizer: Separable,
    /// The first point.
    pub start: Vec<f64>,
    /// The relative distance from the optimal value that counts as converged.
    pub tolerance: f64,
    /// Whether the Hessian is the same everywhere.
    pub quadratic: bool,
    /// An objective below this proves that no finite point is optimal.
    pub unbounded_below: Option<f64>,
}

impl Definition {
    /// The coordinates that h leaves alone.
    pub(crate) fn free(&self) -> Vec<usize> {
        (0..self.start.len())
            .filter(|&k| self.regularizer.terms[k] == Term::FREE)
            .collect()
    }

    /// Holds at zero, and lists, those of the `free` coordinates that earlier ones already span.
    pub(crate) fn hold_dependent(&mut self, free: &[usize], gram: &Symmetric) -> Vec<usize> {
        let dependent = dependent_columns(gram).into_iter().map(|i| free[i]);
        let held = Vec::from_iter(dependent.filter(|&k| self.start[k] == 0.0));
        held.iter()
            .for_each(|&k| self.regularizer.terms[k] = Term::ZERO);
        held
    }
}
