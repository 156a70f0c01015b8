//! The coordinator's set-up of coupled programs: one round for names, and one for sizes.

use std::collections::HashMap;

use quorate_admm::Settings;
use quorate_admm::driver::{self, Outcome};
use quorate_admm::problems::sharing::{
    Costs, Coupling, Finding, Programs, Quantity, SharingProblem, equilibrate,
};
use quorate_core::subproblem::program::Interval;
use quorate_net::collective::{Collective, Sparsity};
use quorate_net::query::Query;
use quorate_net::query::sharing::{ProgramDeclaration, QuantitySums, ScaleSums};
use quorate_net::topology::natural_order;
use quorate_net::wire::{Apportion, CoupleProgram, Equilibrate, MOST_COUPLED, SizeUp};
use quorate_net::{Fault, Halt};

use crate::report::listed;
use crate::verbs::warm;

/// A smaller gain is not worth a warning.
const NOTABLE_GAIN: f64 = 3.0;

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

/// Couples the programs that `declared` describes, and has them solved. In the last round, workers
/// give `published` sums.
pub(crate) async fn solve(
    net: &mut Collective<'_>,
    declared: &ProgramDeclaration,
    settings: &Settings,
    tolerance: f64,
    published: usize,
    is_warm: bool,
) -> Result<Solved, Halt> {
    let mut warnings: Vec<String> = first_words(declared, "warning").collect();
    let (start, cold) = warm::start(&declared.facts, is_warm);
    warnings.extend(cold);
    let senses = senses(declared)?;
    let [agreed, shared] = ["agree", "share"].map(|kind| sorted_names(declared, kind));
    let maximizers: Vec<_> = declared
        .facts
        .of_kind("sense")
        .filter(|w| w.last().is_some_and(|s| s == "max"))
        .collect();
    let maximize = maximizers.len() == net.workers();
    if !maximize && !maximizers.is_empty() {
        let names = listed(maximizers.iter().map(|words| &words[0]));
        warnings.push(format!(
            "only some files maximize, so their objectives count as negative costs: {names}."
        ));
    }

    let cost_unit = (declared.costs > 0.0).then(|| (declared.log_costs / declared.costs).exp());
    let query = CoupleProgram {
        agreed: agreed.clone(),
        shared: shared.clone(),
        cost_unit: cost_unit.unwrap_or(1.0),
    };
    let proves = declared.facts.of_kind("proves").count() == net.workers();
    if !proves {
        warnings.push("a worker of an older release gives no proofs, so the status rests on an estimate that depends on the units. Upgrade all workers.".into());
    }
    let dimension = agreed.len() + shared.len();
    if dimension > MOST_COUPLED {
        return Err(Fault::new(format!("{dimension} quantities are coupled, and the limit is {MOST_COUPLED}. Narrow --agree and --share.")).into());
    }
    // With a fixed penalty, or by gossip, a worker also passes on what it takes no part in.
    net.leave_out(if settings.rho.is_some() || settings.gossips() {
        Sparsity::Replies
    } else {
        Sparsity::Both
    });
    let (sums, mut more) = net
        .sum((
            query,
            Vec::from_iter(proves.then(|| (Equilibrate::default().shaped(dimension), SizeUp {}))),
        ))
        .await?;
    let (scales, workload) = more.pop().unzip();
    let costs = Costs {
        workload,
        dimension,
        workers: net.workers(),
        is_masked: net.is_masked(),
        has_few_bounds: declared.facts.of_kind("case").next().is_some(),
    };
    let scales = match scales {
        Some(first) => Some(
            equilibrate(
                net,
                &Vec::from_iter(sums.iter().map(|sums| sums.parties)),
                first,
            )
            .await?,
        ),
        None => None,
    };
    let mut quantities = Vec::new();
    for (
        k,
        QuantitySums {
            parties,
            mass,
            log_unit,
            lower,
            upper,
        },
    ) in sums.into_iter().enumerate()
    {
        let scale = scales.as_ref().map_or(
            ScaleSums {
                mass,
                ..ScaleSums::default()
            },
            |scales| scales[k],
        );
        let (mass, unit) = (
            scale.mass,
            scale
                .quantity
                .mean(None)
                .unwrap_or(log_unit / parties)
                .exp(),
        );
        let price_unit = scale.cost.mean(None).map_or(1.0, f64::exp) / unit;
        if !(parties >= 1.0 && mass > 0.0 && unit.is_normal() && price_unit.is_normal()) {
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
            price_unit,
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
    net.defer(Apportion {
        totals,
        workers: net.workers() as u32,
        is_warm: start.is_some(),
    });
    let programs = Programs::new(
        Coupling::new(quantities, cost_unit, maximize),
        declared.quadratic > 0.0,
        costs,
        proves.then_some(driver::solve_side),
    );
    let mut problem = SharingProblem::new(programs, tolerance);
    let (mut outcome, _) = driver::solve(net, &mut problem, settings, start).await?;
    let gain = costs.gain_of_consent().filter(|&gain| gain >= NOTABLE_GAIN);
    if let Some(gain) = gain.filter(|_| settings.leaves_the_choice()) {
        let how = if settings.secure_sum {
            "without --secure-sum, and with"
        } else {
            "with"
        };
        warnings.push(format!("{how} --disclose structure at every worker, interior-sparse would take about {gain:.0} times less work. It shows the coordinator scaled private coefficients."));
    }
    // A point that is not proved is as far off as its proof says.
    outcome.assessment.error = problem
        .finding()
        .proof_error
        .map_or(outcome.assessment.error, |error| {
            error.max(outcome.assessment.error)
        });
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

pub(super) fn first_words<'a>(
    declared: &'a ProgramDeclaration,
    kind: &'a str,
) -> impl Iterator<Item = String> {
    declared
        .facts
        .of_kind(kind)
        .filter_map(|words| words.first().cloned())
}

/// The coupled quantities of one kind, in the order of a point.
pub(super) fn sorted_names(declared: &ProgramDeclaration, kind: &str) -> Vec<String> {
    let mut names = Vec::from_iter(first_words(declared, kind));
    names.sort_by(|a, b| natural_order(a, b));
    names
}

/// Each shared row's sense, which all files must have alike.
fn senses(declared: &ProgramDeclaration) -> Result<HashMap<&String, &str>, Fault> {
    let mut senses = HashMap::new();
    for words in declared.facts.of_kind("share") {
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
