//! Problems whose parties meet in a few coupled quantities: agreed variables, and shared rows
//! whose excesses must add up to 0.
//!
//! This is consensus on the agreed values and on the shared rows' prices. A party's function is
//! its cost in the first and minus its dual function in the second, and its prox is one local
//! solve. So the hub, graph and asynchronous loops serve as they are. [`Party`] is the worker's
//! side, and [`SharingProblem`] the coordinator's.

mod ceiling;
mod certificates;
mod evidence;
mod interior;
mod loads;
mod party;
mod problem;
mod programs;
mod splitting;

pub(crate) use interior::InteriorPoint;
pub use loads::{Goal, Loads};
pub use party::{Party, PortPlan};
pub use problem::{Blocks, Finding, SharingProblem, Witness};
pub use programs::{Programs, Quantity};
pub(crate) use splitting::Splitting;

use crate::driver::{self, Outcome};
use crate::methods::Settings;
use crate::net::Collective;
use crate::{Fault, Halt, Problem, Status};

/// Runs the method that `settings` ask for. If `auto` chose the interior-point method and that stalls, ADMM
/// starts afresh: it is slower, but it converges or gives a certificate on every convex problem.
pub async fn solve(
    net: &mut Collective<'_>,
    problem: &mut SharingProblem,
    settings: &Settings,
) -> Result<Outcome, Halt> {
    let settings = &settings.saving_a_sum(net);
    let outcome = driver::solve(net, problem, settings).await?;
    if outcome.status != Status::Diverged
        || outcome.method != "interior"
        || settings.method.is_some()
    {
        return Ok(outcome);
    }
    let settings = Settings {
        method: Some("admm".into()),
        ..settings.clone()
    };
    driver::solve(net, problem, &settings).await
}

fn require(problem: &mut dyn Problem) -> Result<&mut SharingProblem, Fault> {
    problem.sharing().ok_or_else(|| {
        Fault::new("this method is for solve, schedule and grid. Choose another --method.")
    })
}
