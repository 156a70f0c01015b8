//! The coordinator's set-up of coupled programs: one round for names, and one for sizes.

use std::collections::HashMap;

use quorate_admm::driver::Outcome;
use quorate_admm::methods::Settings;
use quorate_admm::net::Collective;
use quorate_admm::sharing::{self, Blocks, Finding, Programs, Quantity, SharingProblem};
use quorate_admm::topology::natural_order;
use quorate_admm::wire::{Apportion, Ask, CoupleProgram, DeclareShare, Tally, Task};
use quorate_admm::{Fault, Halt};
use quorate_core::program::Interval;

use super::stated;
use crate::listed;

/// The end of a run on coupled programs.
pub(crate) struct Solved {
    pub(crate) outcome: Outcome,
    pub(crate) finding: Finding,
    pub(crate) agreed: Vec<String>,
    pub(crate) shared: Vec<String>,
    pub(crate) warnings: Vec<String>,
    /// What the workers published in the last round.
    pub(crate) published: Vec<f64>,
}

pub(crate) async fn declare(net: &mut Collective<'_>) -> Result<Tally, Halt> {
    net.sum(Ask::summing(3, Task::DeclareShare(DeclareShare {})))
        .await
}

/// Couples the programs that `declared` describes, and has them solved. In the last round, workers
/// give `published` sums.
pub(crate) async fn solve(
    net: &mut Collective<'_>,
    declared: &Tally,
    settings: &Settings,
    tolerance: f64,
    published: usize,
) -> Result<Solved, Halt> {
    let first_words =
        |kind| stated(&declared.facts, kind).filter_map(|words| words.first().cloned());
    let mut warnings: Vec<String> = first_words("warning").collect();
    let senses = senses(declared)?;
    let [agreed, shared] = ["agree", "share"].map(|kind| {
        let mut names: Vec<String> = first_words(kind).collect();
        names.sort_by(|a, b| natural_order(a, b));
        names
    });
    let maximizers: Vec<_> = stated(&declared.facts, "sense")
        .filter(|w| w.last().is_some_and(|s| s == "max"))
        .collect();
    let maximize = maximizers.len() == net.workers();
    if !maximize && !maximizers.is_empty() {
        let names = listed(maximizers.iter().map(|words| &words[0]));
        warnings.push(format!(
            "only some files maximize, so their objectives count as negative costs: {names}."
        ));
    }

    let [logs, count, squares] = [0, 1, 2].map(|k| declared.sums[k]);
    let cost_unit = (count > 0.0).then(|| (logs / count).exp());
    let task = CoupleProgram {
        agreed: agreed.clone(),
        shared: shared.clone(),
        cost_unit: cost_unit.unwrap_or(1.0),
    };
    let dimension = agreed.len() + shared.len();
    let sums = net
        .sum(Ask::summing(5 * dimension, Task::CoupleProgram(task)))
        .await?
        .sums;
    let mut quantities = Vec::with_capacity(dimension);
    for (k, &[parties, mass, log_unit, lower, upper]) in sums.as_chunks().0.iter().enumerate() {
        let unit = (log_unit / parties).exp();
        if !(parties >= 1.0 && mass > 0.0 && unit.is_normal()) {
            return Err(Fault::protocol("the sizes of a coupled quantity are not valid").into());
        }
        let range = k
            .checked_sub(agreed.len())
            .map(|k| match senses[&shared[k]] {
                "<=" => Interval::new(f64::NEG_INFINITY, upper),
                ">=" => Interval::new(lower, f64::INFINITY),
                "free" => Interval::FREE,
                _ => Interval::new(lower, upper),
            });
        quantities.push(Quantity {
            range,
            parties,
            mass,
            unit,
        });
    }
    let alone: Vec<_> = agreed
        .iter()
        .zip(&quantities)
        .filter(|(_, q)| q.parties == 1.0)
        .collect();
    if !alone.is_empty() && net.workers() > 1 {
        let names = listed(alone.iter().map(|(name, _)| name));
        warnings.push(format!(
            "these agreed columns are in one file only, so check their spelling: {names}."
        ));
    }
    let totals = quantities.iter().map(|quantity| quantity.mass).collect();
    net.defer(Task::Apportion(Apportion {
        totals,
        workers: net.workers() as u32,
    }));

    let mut problem = SharingProblem::new(
        Blocks::Programs(Programs::new(
            quantities,
            cost_unit,
            squares > 0.0,
            maximize,
        )),
        tolerance,
    );
    let outcome = sharing::solve(net, &mut problem, settings).await?;
    let published = problem.deliver(net, outcome.status, published).await?;
    Ok(Solved {
        published,
        outcome,
        finding: problem.finding().clone(),
        agreed,
        shared,
        warnings,
    })
}

/// Each shared row's sense, which all files must have alike.
fn senses(declared: &Tally) -> Result<HashMap<&String, &str>, Fault> {
    let mut senses = HashMap::new();
    for words in stated(&declared.facts, "share") {
        let [name, sense] = words else {
            return Err(Fault::protocol("a shared row has no sense"));
        };
        if let Some(other) = senses.insert(name, sense.as_str()) {
            return Err(Fault::new(format!(
                "the shared row {name} is {other} in one file and {sense} in another. \
                 Give it the same sense in all, or rename it where it is private."
            )));
        }
    }
    Ok(senses)
}
