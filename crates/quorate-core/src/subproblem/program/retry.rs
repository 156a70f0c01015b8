//! What a block tries when a local solve fails, or gives an answer that its own check does not pass:
//! other units, and less regularization.

use super::ProgramBlock;
use super::candidate::share;
use super::units::Units;
use crate::subproblem::{PortTerm, ProofRequest, Provable, SolveError};

#[derive(Clone, Copy)]
enum Scaling {
    Present,
    /// Fitted to the best point so far.
    Around,
    Written,
}

/// Each has the regularization that goes with it.
const ATTEMPTS: [(Scaling, f64); 6] = [
    (Scaling::Present, 1e-12),
    (Scaling::Around, 1e-8),
    (Scaling::Written, 1e-8),
    (Scaling::Written, 1e-12),
    (Scaling::Around, 1e-12),
    (Scaling::Written, 1e-15),
];
/// An answer with this error is not worth another attempt.
const GOOD_ENOUGH: f64 = 1e-9;
/// Rows and columns with a greater error are rounded before it is measured.
const ROUNDED: f64 = 1e-6;

impl ProgramBlock {
    /// The block as the next attempt makes it, and how its solve went. Each attempt is made once.
    fn attempt(&mut self, terms: &[PortTerm]) -> Option<(Self, Result<(), SolveError>)> {
        let &(scaling, regularization) = ATTEMPTS.get(self.attempts)?;
        self.attempts += 1;
        let units = match scaling {
            Scaling::Present => self.units.clone(),
            Scaling::Around => self.units.around(&self.program, &self.values()),
            Scaling::Written => Units::written(&self.program),
        };
        let mut other = Self::in_units(self.program.clone(), self.ports.clone(), units);
        (other.unbreached, other.attempts, other.regularization) =
            (self.unbreached.clone(), self.attempts, regularization);
        let outcome = other.solve(&other.form.additions(&other.ports, terms));
        Some((other, outcome))
    }

    /// Goes on after a solve has ended with `error`, until one does not.
    pub(super) fn retry(
        &mut self,
        terms: &[PortTerm],
        error: SolveError,
    ) -> Result<(), SolveError> {
        while let (SolveError::Numerical(_), Some((other, outcome))) = (&error, self.attempt(terms))
        {
            if !matches!(outcome, Err(SolveError::Numerical(_))) {
                *self = other;
                return outcome;
            }
        }
        Err(error)
    }

    /// A block with no ports is solved again only because its answer was not good enough.
    pub(super) fn improve(&mut self) {
        let mut least = self.error();
        while least > GOOD_ENOUGH
            && let Some((other, _)) = self.attempt(&[])
        {
            if other.error() < least {
                (least, *self) = (other.error(), other);
            }
        }
    }

    /// The worst relative error in the proof that its point is optimal.
    fn error(&self) -> f64 {
        let request = ProofRequest {
            point: Vec::new(),
            vanishing: Vec::new(),
            negligible: 0.0,
            tolerance: ROUNDED,
        };
        let (evidence, _) = self.examine(&request);
        evidence.primal + evidence.dual + share(evidence.gap, evidence.value_terms + evidence.gap)
    }
}
