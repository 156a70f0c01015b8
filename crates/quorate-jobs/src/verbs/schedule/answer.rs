//! Names the answer of `schedule`: its result, warnings and table.

use quorate_admm::driver::Outcome;
use quorate_admm::problems::sharing::Finding;
use quorate_net::query::sharing::LoadDeclaration;

use super::{Objective, Schedule};
use crate::report::results::ScheduleResult;
use crate::report::{Cell, Sheet, listed};
use crate::verbs::coupled::has_point;

/// A limit binds if it leaves at most this share of the slot's loads free. An iterate never meets it exactly.
const BINDING_SLACK: f64 = 1e-3;

pub(super) fn result(
    job: &Schedule,
    outcome: &Outcome,
    finding: &Finding,
    loads: f64,
) -> ScheduleResult {
    let (slots, shown) = (
        &job.slots,
        if has_point(outcome) {
            finding.activity.len()
        } else {
            0
        },
    );
    let totals = &finding.activity[..shown];
    let per_energy = if job.objective == Objective::Cost {
        1.0 / slots.axis.hours()
    } else {
        1.0
    };
    let prices: Vec<f64> = finding.prices[..shown]
        .iter()
        .map(|price| price * per_energy)
        .collect();
    // What a slot's price has above the objective's own slope is the worth of its limit.
    let limit_price = |(slot, limit): (usize, Option<f64>)| {
        let own = match job.objective {
            Objective::Cost => slots.prices[slot] * slots.axis.hours(),
            Objective::Flatten => slots.base[slot] + totals[slot],
            Objective::Peak => 0.0,
        };
        let is_reached = limit.is_some_and(|limit| {
            limit - slots.base[slot] - totals[slot] <= BINDING_SLACK * totals[slot]
        });
        let is_the_peak = job.objective == Objective::Peak
            && limit.is_some_and(|limit| limit >= finding.objective);
        if is_reached && !is_the_peak {
            (own - finding.prices[slot]).min(0.0)
        } else {
            0.0
        }
    };
    let limit_prices: Vec<f64> = job
        .limits()
        .take(shown)
        .enumerate()
        .map(limit_price)
        .collect();
    let peak = slots
        .base
        .iter()
        .zip(totals)
        .map(|(base, total)| base + total)
        .reduce(f64::max);
    let culprits = finding
        .culprits
        .iter()
        .map(|&slot| slots.labels[slot].clone());
    ScheduleResult {
        loads: loads as u64,
        peak_kw: peak,
        total_kw: totals.to_vec(),
        prices,
        limit_prices,
        violation: finding.violation,
        at_fault: (!has_point(outcome)).then(|| culprits.collect()),
    }
}

pub(super) fn warnings(
    job: &Schedule,
    finding: &Finding,
    declared: &LoadDeclaration,
) -> Vec<String> {
    let mut warnings: Vec<String> = declared
        .facts
        .of_kind("warning")
        .map(|words| words.concat())
        .collect();
    let (slots, cut) = (&job.slots, declared.cut);
    if cut > 0.0 {
        warnings.push(format!(
            "{cut} stays reach beyond the slots; those loads get all their energy within them."
        ));
    }
    if !slots.unused.is_empty() {
        warnings.push(format!(
            "these columns of the --grid file are not used: {}.",
            slots.unused
        ));
    }
    if job.objective == Objective::Cost && job.limits().all(|limit| limit.is_none()) {
        warnings.push(
            "there is no limit, so every load simply takes its cheapest slots. See --limit.".into(),
        );
    }
    if let Some(shortfall) = finding.shortfall {
        let run = |run: &[usize]| match run {
            [first, .., last] => format!("{} to {}", slots.labels[*first], slots.labels[*last]),
            _ => slots.labels[run[0]].clone(),
        };
        let runs = listed(finding.culprits.chunk_by(|a, b| a + 1 == *b).map(run));
        let (energy, power) = (
            shortfall * slots.axis.hours(),
            shortfall / finding.culprits.len() as f64,
        );
        warnings.push(format!(
            "no schedule keeps to the limit. In the slots {runs}, base and loads need at least {energy:.4} kWh \
             more than it allows, or {power:.4} kW on average. --objective peak finds the lowest limit that works."
        ));
    }
    warnings
}

pub(super) fn slots(job: &Schedule, result: &ScheduleResult) -> Sheet {
    let count = result.total_kw.len();
    let row = |(slot, limit): (usize, Option<f64>)| {
        let of = |list: &[f64]| Cell::Number(list.get(slot).copied().unwrap_or(f64::NAN));
        vec![
            Cell::Text(job.slots.labels.get(slot).cloned().unwrap_or_default()),
            of(&job.slots.base),
            of(&result.total_kw),
            limit.map_or(Cell::Text(String::new()), Cell::Number),
            of(&result.prices),
            of(&result.limit_prices),
        ]
    };
    Sheet {
        file: "slots.csv",
        header: Sheet::header([
            "time",
            "base_kw",
            "total_kw",
            "limit_kw",
            "price",
            "limit_price",
        ]),
        rows: job.limits().take(count).enumerate().map(row).collect(),
    }
}
