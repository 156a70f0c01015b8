//! Newton's method on sums. Workers only evaluate, so the whole state is the coordinator's.

mod proximal;
mod reweighted;

use async_trait::async_trait;
use quorate_net::Halt;
use quorate_net::collective::Sums;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::problem::Assessment;
pub use proximal::Newton;
pub(crate) use reweighted::{Reweighted, relax};

/// A method that goes on from the point that its problem last judged, and needs only sums. So
/// many can share their rounds.
#[async_trait(?Send)]
pub trait NewtonStep<P>: Default + Serialize + DeserializeOwned {
    /// Takes one step, and has the new point judged.
    async fn advance(&mut self, net: &mut dyn Sums, problem: &mut P) -> Result<Assessment, Halt>;
}
