//! Methods that move blocks against one multiplier: minimize Σ fᵢ(xᵢ) + hᵢ(xᵢ) with Σ Aᵢxᵢ = b.
//!
//! A [`schemes::Scheme`] is a method's formulas, written on a [`lagrangian::Lagrangian`]. That
//! sends [`Step`]s to a [`System`], whose blocks are in this process, one at each worker, or the
//! loss and the penalty of a model. A [`Part`] takes the steps.

mod lagrangian;
mod oracle;
mod part;
mod plan;
mod run;
pub(crate) mod schemes;
mod step;
mod systems;

use std::ops::Range;

use quorate_core::composite::Outline;

use crate::wire::{Register, Step};
use crate::{Halt, Status};
pub(crate) use oracle::LocalOracle;
pub(crate) use part::Part;
pub(crate) use plan::{Plan, Recipe};
pub(crate) use run::Run;
pub(crate) use step::Weights;
pub(crate) use systems::{Networked, roll_call};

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

    /// Judges the blocks' points in a register, with this multiplier.
    async fn audit(&mut self, answer: Register, multiplier: &[f64]) -> Result<Audit, Halt>;
}

/// A problem whose workers each hold a block that takes every kind of [`Step`].
pub trait Coupled {
    /// Each worker's name and outline, in worker order.
    fn blocks(&self) -> &[(String, Outline)];

    /// Has later audits judge the points in this register.
    fn look_at(&mut self, answer: Register);

    /// What the last audit found.
    fn latest(&self) -> Audit;
}

/// What a method learns when its point is judged.
#[derive(Clone, Copy, Debug, Default)]
pub struct Audit {
    pub(crate) error: f64,
    /// The part of the error that is not infeasibility.
    pub(crate) stationarity: f64,
    pub(crate) verdict: Option<Status>,
    /// The penalty at which one block's quantities and prices move alike, if that is known.
    pub(crate) natural_penalty: Option<f64>,
}
