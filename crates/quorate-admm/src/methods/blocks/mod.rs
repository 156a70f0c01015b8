//! Methods that move blocks against one multiplier: minimize Σ fᵢ(xᵢ) + hᵢ(xᵢ) with Σ Aᵢxᵢ = b.
//!
//! A [`schemes::Scheme`] is a method's formulas, written on a [`lagrangian::Lagrangian`]. That
//! sends [`Step`]s to a [`System`], whose blocks are in this process, one at each worker, or the
//! loss and the penalty of a model. A [`Part`] takes the steps.

mod lagrangian;
mod oracle;
mod part;
pub(crate) mod places;
mod plan;
mod run;
pub(crate) mod schemes;
mod step;
mod turns;

use std::ops::Range;

use quorate_net::Halt;
use quorate_net::wire::{Register, Step};

use crate::problem::Feedback;
pub(crate) use oracle::LocalOracle;
pub(crate) use part::Part;
pub(crate) use plan::{Plan, Recipe};
pub(crate) use run::{JUDGED_EACH_TIME, Run};
pub(crate) use step::Weights;

/// Where the blocks are. Its futures are not boxed, so that an iteration allocates nothing.
pub(crate) trait System {
    /// Has a group of blocks take one step at once, and writes the sum of their answers.
    async fn step(
        &mut self,
        group: Range<usize>,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt>;

    /// Sets a register of every block to a combination of its registers.
    fn blend(&mut self, target: Register, weights: &Weights);

    /// Has later steps penalize each row as suits it, if the blocks can tell how. Gives the
    /// greatest penalty for one block, and writes each row's share of it.
    fn weigh_rows(&mut self, weights: &mut Vec<f64>) -> Option<f64>;

    /// Judges the blocks' points in a register, with this multiplier.
    async fn judge(&mut self, answer: Register, multiplier: &[f64]) -> Result<Feedback, Halt>;
}

/// Gives the greatest of the penalties, and writes each one's share of it: none if all are alike.
pub(crate) fn shares_of_greatest(penalties: &[f64], shares: &mut Vec<f64>) -> f64 {
    let greatest = penalties.iter().fold(0.0, |most, beta| beta.max(most));
    shares.clear();
    shares.reserve(penalties.len());
    if penalties.iter().any(|&beta| beta != greatest) {
        shares.extend(penalties.iter().map(|beta| beta / greatest));
    }
    greatest
}
