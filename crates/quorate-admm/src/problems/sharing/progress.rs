//! Tells a run that is slow from one that has stopped.

use serde::{Deserialize, Serialize};

/// When a number that should fall has last halved.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Progress {
    least: f64,
    /// The round.
    at: u64,
}

impl Default for Progress {
    fn default() -> Self {
        Self {
            least: f64::INFINITY,
            at: 0,
        }
    }
}

impl Progress {
    /// Takes the number in this `round`, and gives the rounds since it last halved.
    pub(super) fn observe(&mut self, number: f64, round: u64) -> u64 {
        if number < self.least / 2.0 || self.at == 0 {
            (self.least, self.at) = (number, round);
        }
        round.saturating_sub(self.at)
    }
}
