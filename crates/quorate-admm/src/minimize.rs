//! Users' own blocks across workers, from their outlines to their answers.

use quorate_net::collective::{Collective, Sparsity};
use quorate_net::query::blocks::RollCall;
use quorate_net::wire::{DescribeBlock, ForgetCost, SolveState};
use quorate_net::{Fault, Halt};

use crate::driver::{self, Outcome};
use crate::methods::blocks::{JUDGED_EACH_TIME, Plan};
use crate::problem::{Problem, Status};
use crate::problems::composite::{
    Alignment, CompositeProblem, Equalities, TOLERANCE, check_blocks,
};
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
    /// The places of the names, if the blocks have any.
    pub alignment: Option<Alignment>,
    /// If they have rows too: the mean of each agreed variable's copies.
    pub linked: Vec<f64>,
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
    let alignment = Alignment::new(&described.0)?;
    let listed = match &alignment {
        None => described.blocks(net.workers())?,
        Some(_) if !equalities.right.is_empty() => {
            return Err(Fault::new("--equalities goes by position, but these blocks have names. Give its rows to one block, as a map with `rows`.").into());
        }
        Some(Alignment { places, .. }) => net
            .sum((places.clone(), DescribeBlock {}))
            .await?
            .1
            .blocks(net.workers())?,
    };
    let mut blocks = Vec::new();
    for (name, outline) in listed {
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
    if let Some(Alignment { parties, .. }) = &alignment {
        if parties.len() != problem.dimension() {
            return Err(Fault::protocol("the blocks do not fit their names").into());
        }
        problem.parties.clone_from(parties);
        // With one metric for all, or by gossip, a worker also passes on what it takes no part in.
        let is_consensus = !problem.is_coupled() || problem.agrees_on_prices(preset, settings);
        problem.is_narrow = !is_consensus
            || (preset.solves_for_consensus() && !preset.gossips() && settings.rho.is_none());
        net.leave_out(if problem.is_narrow {
            Sparsity::Both
        } else {
            Sparsity::Replies
        });
    }
    problem.is_gossiped = preset.gossips();
    if preset.gossips() {
        problem.termination.prover.rare_after = 1;
    } else if problem.is_coupled() && !problem.agrees_on_prices(preset, settings) {
        problem.termination.prover.rare_after = JUDGED_EACH_TIME;
    }
    problem.termination.tolerance = tolerance;
    if start.is_some() {
        // An earlier answer is judged as the last points of its own run were.
        (
            problem.termination.cancelled,
            problem.termination.prover.is_warm,
        ) = (1.0, true);
    }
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
    let copies = alignment
        .as_ref()
        .filter(|_| problem.is_coupled())
        .map_or(&[][..], |alignment| &alignment.copies);
    let sums = problem.deliver(net, copies.len()).await?;
    Ok(Minimized {
        linked: sums
            .iter()
            .zip(copies)
            .map(|(sum, copies)| sum / copies)
            .collect(),
        alignment,
        outcome,
        tolerance,
        outdated,
        violation: problem.termination.best.violation,
        is_coupled: problem.is_coupled(),
    })
}
