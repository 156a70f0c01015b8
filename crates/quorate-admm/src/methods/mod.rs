//! Every method: the coordinator's half, and beside it the worker's. A method is generic over the
//! capabilities that it needs of its problem.

pub(crate) mod blocks;
pub(crate) mod consensus;
pub(crate) mod graph;
pub(crate) mod incremental;
pub(crate) mod interior;
mod local_step;
pub(crate) mod newton;
mod quorum;
pub(crate) mod reflected;

pub(crate) mod splitting;
pub(crate) mod staged;
pub(crate) mod tuner;
pub(crate) mod two_level;

use async_trait::async_trait;
use quorate_core::saved::Saved;
use quorate_net::Halt;
use quorate_net::collective::Collective;

use crate::problem::Assessment;
pub use quorum::Delays;

/// Where a method begins.
#[derive(Clone, Copy)]
pub struct Start<'a> {
    /// The point, which the problem has just judged.
    pub point: &'a [f64],
    /// Where it comes from.
    pub origin: Origin,
}

/// Where a starting point comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// The problem's own first guess.
    Cold,
    /// An earlier solve.
    Given,
    /// The iterates that the workers still hold.
    Workers,
}

/// The coordinator's half of a method for problems `P`. It is built before round one, and then
/// either starts or loads a saved state. Between two steps, that state is all there is to it.
#[async_trait(?Send)]
pub trait Method<P>: Saved {
    /// Gets ready for the first step.
    async fn start(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt>;

    /// Iterates until there is a new point, and has the problem judge it.
    async fn step(&mut self, net: &mut Collective<'_>, problem: &mut P)
    -> Result<Assessment, Halt>;

    /// Whether workers keep iterates of their own, from which it could start again.
    fn has_iterates_at_workers(&self) -> bool {
        true
    }

    /// Whether its first step from the workers' iterates judges them as they are.
    fn judges_its_start(&self) -> bool {
        false
    }

    /// The rounds that the next step will take, if they are known.
    fn rounds_ahead(&self, _net: &Collective<'_>, _problem: &P) -> Option<u64> {
        None
    }

    /// Whether the round limit has changed its steps. A run with a higher limit must not resume there.
    fn is_cut_short(&self) -> bool {
        false
    }

    /// The delays seen, if the method has any.
    fn delays(&self) -> Option<Delays> {
        None
    }
}
