//! Adapts the penalty β, so that quantities and prices weigh alike in the iteration's state.

use quorate_core::Metric;
use quorate_net::query::sharing::Moves;
use serde::{Deserialize, Serialize};

use crate::problem::Curvature;

/// No one review changes a penalty, or the ratio that it follows, by more than this factor.
pub(super) const LARGEST_CHANGE: f64 = 100.0;
/// The quantities' error should be at least this share of the prices'.
const LEAST_LEAN: f64 = 1e-3;
/// How far a penalty may stray from its first value.
const RANGE: [f64; 2] = [1e-6, 1e8];

/// A penalty that stays within a range, and knows whether it has changed.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Penalty {
    pub(super) value: f64,
    range: [f64; 2],
    is_new: bool,
}

impl Penalty {
    /// `range` is in multiples of the first `value`.
    pub(super) fn new(value: f64, range: [f64; 2]) -> Self {
        Self {
            value,
            range: range.map(|end| end * value),
            is_new: true,
        }
    }

    pub(super) fn multiply(&mut self, factor: f64) {
        (self.value, self.is_new) = (
            (self.value * factor).clamp(self.range[0], self.range[1]),
            true,
        );
    }

    /// Has it count as changed, because what it multiplies has.
    pub(super) fn renew(&mut self) {
        self.is_new = true;
    }

    /// Whether it has changed since the last call. The first call says yes.
    pub(super) fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.is_new)
    }
}

/// One penalty for the agreed variables, and one for the shared rows.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Balance {
    agreed: usize,
    masses: Vec<f64>,
    penalties: [Penalty; 2],
}

impl Balance {
    pub(super) fn new(agreed: usize, masses: Vec<f64>, penalty: f64) -> Self {
        Self {
            agreed,
            masses,
            penalties: [Penalty::new(penalty, RANGE); 2],
        }
    }

    /// Takes the penalties halfway, in logarithms, to the ratio of how far prices and quantities
    /// have moved (Applegate et al. 2021). Unlike their sizes, that does not depend on where 0 is.
    ///
    /// At a vertex the quantities stand still, and a high penalty makes prices move with their
    /// rounding, which would raise it further. So it falls where the errors `lean` far to the prices.
    pub(super) fn observe(&mut self, moves: [Moves; 2], lean: Option<f64>) {
        let most = lean
            .filter(|&lean| lean < LEAST_LEAN)
            .map(|lean| (lean / LEAST_LEAN).sqrt());
        for (penalty, moves) in self.penalties.iter_mut().zip(moves) {
            let ratio = (moves.prices.abs() / moves.quantities.abs()).sqrt() / penalty.value;
            let factor = most
                .map_or(ratio.sqrt(), |most| most.min(ratio.sqrt()))
                .clamp(1.0 / LARGEST_CHANGE, LARGEST_CHANGE);
            // A change of penalty costs the acceleration its memory.
            if factor.log2().abs() > 1.0 {
                penalty.multiply(factor);
            }
        }
    }

    /// The penalty of the agreed variables.
    pub(super) fn penalty(&self) -> f64 {
        self.penalties[0].value
    }

    /// The metric, if it has changed. A price's metric is the inverse of its row's penalty.
    pub(super) fn take(&mut self) -> Option<Curvature> {
        let has_changed = self
            .penalties
            .each_mut()
            .map(Penalty::take_change)
            .contains(&true);
        let [on_values, on_rows] = self.penalties.map(|penalty| penalty.value);
        let weight = |(k, mass): (usize, &f64)| {
            if k < self.agreed {
                mass * on_values
            } else {
                mass / on_rows
            }
        };
        has_changed.then(|| Curvature {
            own: 0.0,
            in_play: Vec::new(),
            pooled: Metric::Diagonal(self.masses.iter().enumerate().map(weight).collect()),
        })
    }
}
