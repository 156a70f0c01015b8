//! Adapts the penalty β, so that quantities and prices weigh alike in the iteration's state.

use serde::{Deserialize, Serialize};

use quorate_core::Metric;

/// One penalty for the agreed variables, and one for the shared rows.
#[derive(Serialize, Deserialize)]
pub(crate) struct Balance {
    agreed: usize,
    masses: Vec<f64>,
    penalties: [f64; 2],
    first: f64,
    is_new: bool,
}

impl Balance {
    pub(crate) fn new(agreed: usize, masses: Vec<f64>, penalty: f64) -> Self {
        Self {
            agreed,
            masses,
            penalties: [penalty; 2],
            first: penalty,
            is_new: true,
        }
    }

    pub(crate) fn restart(&mut self) {
        (self.penalties, self.is_new) = ([self.first; 2], true);
    }

    /// Takes the penalties halfway, in logarithms, to the ratio of how far prices and quantities
    /// have moved (Applegate et al. 2021). Unlike their sizes, that does not depend on where 0 is.
    pub(crate) fn observe(&mut self, squares: [[f64; 2]; 2]) {
        for (penalty, [moves, price_moves]) in self.penalties.iter_mut().zip(squares) {
            let factor = ((price_moves / moves).sqrt() / *penalty)
                .sqrt()
                .clamp(0.01, 100.0);
            // A change of penalty costs the acceleration its memory.
            if factor.log2().abs() > 1.0 {
                *penalty = (*penalty * factor).clamp(1e-6 * self.first, 1e8 * self.first);
                self.is_new = true;
            }
        }
    }

    /// The penalty of the agreed variables.
    pub(crate) fn penalty(&self) -> f64 {
        self.penalties[0]
    }

    /// The pooled metric, if it has changed. A price's metric is the inverse of its row's penalty.
    pub(crate) fn take(&mut self) -> Option<Metric> {
        let [on_values, on_rows] = self.penalties;
        let weight = |(k, mass): (usize, &f64)| {
            if k < self.agreed {
                mass * on_values
            } else {
                mass / on_rows
            }
        };
        let metric = || Metric::Diagonal(self.masses.iter().enumerate().map(weight).collect());
        std::mem::take(&mut self.is_new).then(metric)
    }
}
