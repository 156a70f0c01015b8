//! Users' own blocks across workers, from their outlines to their answers.

use quorate_net::collective::Collective;
use quorate_net::query::blocks::RollCall;
use quorate_net::wire::{ForgetCost, SolveState};
use quorate_net::{Fault, Halt};

use crate::driver::{self, Outcome};
use crate::methods::blocks::{JUDGED_EACH_TIME, Plan};
use crate::problem::Status;
use crate::problems::composite::{CompositeProblem, Equalities, TOLERANCE, check_blocks};
use crate::registry::Solvable;
use crate::settings::Settings;

/// Equilibration takes at most one in so many of the rounds that the user allows.
const SET_UP_PARTS: u64 = 8;
/// A second solve needs these to open and to deliver, whatever the limit.
const SUMS_TO_START_AGAIN: u64 = 3;

/// The end of a run. The outcome's point is the multiplier of coupled blocks, or else the agreed x.
pub struct Minimized {
    /// How it ended.
    pub outcome: Outcome,
    /// The tolerance that applied.
    pub tolerance: f64,
    /// The worst breach of any constraint, or gap between copies.
    pub violation: f64,
    /// Whether the blocks are coupled.
    pub is_coupled: bool,
    /// The workers whose release cannot help to prove a verdict. With any, the stop is weaker.
    pub outdated: Vec<String>,
}

/// Runs the method on the blocks that workers have `described`, and has each worker deliver its answer.
pub async fn minimize(
    net: &mut Collective<'_>,
    settings: &Settings,
    tolerance: Option<f64>,
    equalities: Equalities,
    described: &RollCall,
    start: Option<SolveState>,
) -> Result<Minimized, Halt> {
    let mut blocks = Vec::new();
    for (name, outline) in described.blocks(net.workers())? {
        let outline =
            outline.ok_or_else(|| Fault::protocol("a block's outline is not valid").at(&name))?;
        blocks.push((name, outline));
    }
    check_blocks(&blocks).map_err(Fault::new)?;
    let outdated = blocks
        .iter()
        .filter(|block| !block.1.proves)
        .map(|block| block.0.clone())
        .collect();
    let penalty =
        Plan::new(blocks.iter().map(|block| block.1).collect(), settings, 0.0).natural_penalty();
    let mut problem = CompositeProblem::new(blocks, equalities, penalty)?;
    let preset = problem
        .automatic(settings)
        .choose(settings)
        .map_err(Fault::new)?;
    let tolerance = tolerance.unwrap_or(TOLERANCE.max(preset.tolerance));
    if preset.gossips() {
        problem.termination.prover.rare_after = 1;
    } else if problem.is_coupled() && !problem.agrees_on_prices(preset, settings) {
        problem.termination.prover.rare_after = JUDGED_EACH_TIME;
    }
    problem.termination.tolerance = tolerance;
    let sums = settings.max_rounds.unwrap_or(u64::MAX) / net.rounds_per_sum().max(1);
    problem.most_sweeps = problem.most_sweeps.min(sums / SET_UP_PARTS);
    let (mut outcome, _) = driver::solve(net, &mut problem, settings, start).await?;
    if outcome.status == Status::Diverged
        && problem.termination.prover.has_ray
        && !preset.never_rests()
    {
        if net.rounds() / net.rounds_per_sum().max(1) + SUMS_TO_START_AGAIN > sums {
            outcome.status = Status::MaxRounds;
        } else {
            net.defer(ForgetCost {});
            problem.termination.seek_feasibility();
            (outcome, _) = driver::solve(net, &mut problem, settings, None).await?;
        }
    }
    problem.deliver(net).await?;
    Ok(Minimized {
        outcome,
        tolerance,
        outdated,
        violation: problem.termination.best.violation,
        is_coupled: problem.is_coupled(),
    })
}
