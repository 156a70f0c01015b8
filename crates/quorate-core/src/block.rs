//! One party's part of a problem whose parts meet in a few coupled quantities.
//!
//! A block shows the outside only its *ports*. A port's quantity q is either the block's copy of
//! a variable that all must agree on, or its excess in a shared row; excesses must add up to 0.

use serde::{Deserialize, Serialize};

use crate::program::ProgramBlock;

/// What a method adds to a block's cost at one port: price·q + (weight/2)·(q − centre)².
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Term {
    /// The cost of one more unit of the quantity.
    pub price: f64,
    /// The pull towards `centre`; 0 or more.
    pub weight: f64,
    /// Where the pull leads.
    pub centre: f64,
}

/// A price on a port's quantity, which may move only this far from where it is.
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    /// The cost of one more unit of the quantity.
    pub price: f64,
    /// How far the quantity may move either way.
    pub reach: f64,
}

/// A block's latest point, as far as others may know it.
#[derive(Clone, Debug, Default)]
pub struct Standing {
    /// The block's own cost.
    pub objective: f64,
    /// The sum of the absolute values of that cost's terms.
    pub objective_size: f64,
    /// The worst breach of the block's own constraints, in its own units.
    pub violation: f64,
    /// The worst such breach, as a fraction of the size of its constraint.
    pub relative_violation: f64,
    /// The largest variable, as a multiple of what is typical for the block.
    pub magnitude: f64,
    /// Per port: an agreed variable's value, or the left side of a shared row.
    pub activity: Vec<f64>,
    /// Per port: the quantity q.
    pub quantity: Vec<f64>,
    /// Per port: the sum of the absolute values of the terms of `activity`.
    pub size: Vec<f64>,
}

/// Why a block could not answer.
#[derive(Clone, Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub enum Fault {
    /// No point meets the block's own constraints, by a checked certificate.
    #[error("its own constraints contradict each other")]
    Infeasible {
        /// The rows in the certificate, weightiest first.
        rows: Vec<usize>,
    },
    /// The local solver found no optimum. The block may be unbounded, or badly scaled.
    #[error(
        "its local problem could not be solved accurately ({0}).\n\
         Rescale the rows and columns whose numbers are very large or very small."
    )]
    Numerical(String),
}

/// What the methods for coupled problems ask of a party.
pub trait Block: Send {
    /// Moves to the point of least cost plus `terms`, and returns the ports' quantities.
    fn respond(&mut self, terms: &[Term]) -> Result<Vec<f64>, Fault>;

    /// Like [`Block::respond`] with each port's centre at its present quantity, but with the
    /// squares replaced by an upper bound that couples no two variables: one linearized step.
    fn advance(&mut self, prices: &[f64], weights: &[f64]) -> Result<Vec<f64>, Fault>;

    /// Describes the latest point.
    fn standing(&self) -> Standing;

    /// Copies the latest point into `saved`.
    fn save(&self, saved: &mut Vec<f64>);

    /// Goes back to a saved point, for writing it out.
    fn restore(&mut self, saved: Vec<f64>);

    /// The block as a linear or quadratic program, if it is one.
    fn program(&mut self) -> Option<&mut ProgramBlock> {
        None
    }

    /// Per port: the activity when every unit goes to the cheapest port that can take it.
    /// Only blocks whose cheapest point depends on the order of the prices alone have this.
    fn cheapest_activity(&self, _prices: &[f64]) -> Option<Vec<f64>> {
        None
    }
}
