//! One row of a table, and the checks on it.

use super::{CaseError, Flaw};

pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<f64>,
}

impl Row {
    pub fn fail<T>(&self, fault: CaseError) -> Result<T, Flaw> {
        Err(Flaw::new(self.line, "", fault))
    }

    pub fn require(&self, holds: bool, otherwise: &'static str) -> Result<(), Flaw> {
        if holds {
            Ok(())
        } else {
            self.fail(CaseError::Invalid(otherwise))
        }
    }

    /// The first `needed` cells, of which those at `finite` must be finite.
    pub fn first(&self, needed: usize, finite: &[usize]) -> Result<&[f64], Flaw> {
        let found = self.cells.len();
        if found < needed {
            return self.fail(CaseError::Width { found, needed });
        }
        self.require(
            finite.iter().all(|&k| self.cells[k].is_finite()),
            "a number is infinite",
        )?;
        Ok(&self.cells[..needed])
    }
}
