//! A block's whole system [Q + D, Aᵀ; A, −E], for steps in which its ports move too. Shared rows can
//! fill the factors, so it is solved as the coordinator's is.

use super::standard::Standard;
use crate::linalg::SparseSystem;

pub(super) struct WholeSystem {
    system: SparseSystem,
    slots: Vec<usize>,
    /// D followed by −E, as last filled in.
    diagonal: Vec<f64>,
}

impl WholeSystem {
    /// `None` if it is too large.
    pub fn new(form: &Standard) -> Option<Self> {
        let (system, slots) = SparseSystem::new(
            form.size(),
            &Vec::from_iter(form.triangle().map(|(a, b, _)| [a, b])),
        )?;
        Some(Self {
            system,
            slots,
            diagonal: Vec::new(),
        })
    }

    /// The system with this diagonal. The factors stay if that was the last one.
    pub fn with(&mut self, form: &Standard, diagonal: &[f64]) -> &mut SparseSystem {
        if self.diagonal != diagonal {
            self.diagonal = diagonal.to_vec();
            let terms = diagonal
                .iter()
                .copied()
                .chain(form.triangle().map(|entry| entry.2));
            self.system.fill(self.slots.iter().copied().zip(terms));
        }
        &mut self.system
    }
}
