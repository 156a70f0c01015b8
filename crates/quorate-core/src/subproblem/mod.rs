//! One party's part of a problem whose parts meet in a few coupled quantities.
//!
//! A subproblem, or block, shows the outside only its *ports*. A port's quantity q is either the block's copy of
//! a variable that all must agree on, or its excess in a shared row; excesses must add up to 0.

mod capabilities;
pub mod composite;
pub mod demands;
pub mod loads;
pub mod nonlinear;
pub mod program;

use serde::{Deserialize, Serialize};

use crate::saved::Saved;
pub use capabilities::{
    BlockPattern, Complement, Condensed, Condensing, DualBound, Evidence, PortEvidence, Predicted,
    Probe, Projected, Projection, ProofRequest, Provable, Reach, SideProblem,
};

/// What a method adds to a block's cost at one port: price·q + (weight/2)·(q − centre)².
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PortTerm {
    /// The cost of one more unit of the quantity.
    pub price: f64,
    /// The pull towards `centre`; 0 or more.
    pub weight: f64,
    /// Where the pull leads.
    pub centre: f64,
}

/// A block's latest point, as far as others may know it.
#[derive(Clone, Debug, Default)]
pub struct PointSummary {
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
pub enum SolveError {
    /// No point meets the block's own constraints, by a checked certificate.
    #[error("its own constraints contradict each other")]
    Infeasible {
        /// The rows in the certificate, weightiest first.
        rows: Vec<usize>,
    },
    /// The local solver found no optimum, and has left its best try. The block may be unbounded.
    #[error(
        "its local problem could not be solved accurately ({0}).\n\
         Rescale the rows and columns whose numbers are very large or very small."
    )]
    Numerical(String),
}

/// What the methods for coupled problems ask of a party. It need not be convex: a local minimum
/// will do for a solve, and the run then ends at a stationary point.
pub trait Subproblem: Saved {
    /// Moves to the point of least cost plus `terms`, and returns the ports' quantities.
    fn respond(&mut self, terms: &[PortTerm]) -> Result<Vec<f64>, SolveError>;

    /// Like [`Subproblem::respond`] with each port's centre at its present quantity, but with the
    /// squares replaced by an upper bound that couples no two variables: one linearized step.
    fn advance(&mut self, prices: &[f64], weights: &[f64]) -> Result<Vec<f64>, SolveError>;

    /// Describes the latest point.
    fn summary(&self) -> PointSummary;

    /// Copies the latest point into `saved`.
    fn copy_point(&self, saved: &mut Vec<f64>);

    /// Goes back to a saved point, for writing it out.
    fn set_point(&mut self, saved: Vec<f64>);

    /// Lower bounds, for proofs.
    fn dual_bound(&self) -> Option<&dyn DualBound> {
        None
    }

    /// Evidence for verdicts that need no guess.
    fn provable(&self) -> Option<&dyn Provable> {
        None
    }

    /// Its side of an interior-point method, which starts on first use.
    fn condensing(&mut self, _complement: Complement) -> Option<Box<dyn Condensing + '_>> {
        None
    }

    /// Its side of the interior-point method for nonlinear programs.
    fn barrier(&mut self) -> Option<&mut nonlinear::Barrier> {
        None
    }

    /// Puts the common `point` in place of its own copies in a `saved` one, if its evidence is about that.
    fn adopt(&self, _point: &[f64], _saved: &mut [f64]) {}

    /// If the condensing method is under way, ends it at a `saved` point. Gives the ports' marginal costs there.
    fn leave_interior(&mut self, _saved: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// Has that method start again, with no slack below this many units.
    fn recentre(&mut self, _slack: f64) {}

    /// Has that method start near the latest point, with these agreed values and prices, and with each
    /// slack times its multiplier at `product`. One that is under way goes on, unless `is_forced`.
    fn centre_around(&mut self, _ports: &[f64], _product: f64, _is_forced: bool) {}

    /// One cheap round. With no relaxation it only starts, from the latest point, at which the ports
    /// have these `prices`.
    fn project(&mut self, _step: &Projection, _prices: &[f64]) -> Option<Projected> {
        None
    }

    /// Its part of a side problem.
    fn side_problem(&self, _kind: SideProblem) -> Option<Self>
    where
        Self: Sized,
    {
        None
    }

    /// Per port: the activity when every unit goes to the cheapest port that can take it.
    /// Only blocks whose cheapest point depends on the order of the prices alone have this.
    fn cheapest_activity(&self, _prices: &[f64]) -> Option<Vec<f64>> {
        None
    }
}
