//! Survival curves (Kaplan and Meier 1958) and the log-rank test (Mantel 1966), from the pooled
//! numbers of events and of rows at risk.

use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_core::glm::Cox;
use quorate_core::linalg::{Symmetric, dot};
use quorate_net::collective::Collective;
use quorate_net::query::Query;
use quorate_net::wire::{SumRisks, Tally, Task};
use quorate_net::{Fault, Halt};

use crate::dataset::Source;
use crate::design::{Agreement, Columns, Derivation, DesignSite, Matrix, event_times};
use crate::report::NORMAL_95;
use crate::report::results::{Curve, DescribeResult, Step, Test};

/// A curve this near a half is at it, but for rounding.
const AT_HALF: f64 = 1e-9;

/// Every row has the risk 1 at this point of a design with only an intercept.
fn counting() -> SumRisks {
    SumRisks {
        point: vec![0.0],
        with_means: false,
    }
}

struct CurveSite(Cox);

impl Site for CurveSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        match task {
            Task::SumRisks(query) if *query == counting() && self.0.dimension() == 1 => {
                Ok(query.reply(self.0.risk_sums(&query.point, false)))
            }
            _ => Err(Fault::protocol(
                "a task came that `describe` does not call for",
            )),
        }
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        None
    }
}

pub(super) fn open(wanted: Columns, source: &Source) -> Result<Box<dyn Site>, Fault> {
    let build = |matrix: Matrix| {
        Box::new(CurveSite(Cox::new(
            matrix.rows,
            Some(&matrix.event_times.unwrap_or_default()),
        ))) as _
    };
    Ok(Box::new(DesignSite::read(wanted, source, build)?))
}

/// One group at one time.
#[derive(Clone, Copy)]
struct Count {
    time: f64,
    events: f64,
    at_risk: f64,
}

pub(super) async fn pool(
    net: &mut Collective<'_>,
    wanted: &Columns,
    derivation: &Derivation,
) -> Result<(DescribeResult, Vec<String>), Halt> {
    let design = Agreement::reach(net, wanted).await?;
    let strata = event_times::agree(net, derivation.time_grid, true, Cox::SCALARS).await?;
    super::require_few(strata.len())?;
    design.prepare(net);
    let sums = net
        .sum(counting().shaped(strata.iter().map(|stratum| stratum.times.len()).sum()))
        .await?;
    let (mut sums, mut groups) = (sums.chunks(Cox::SCALARS), Vec::new());
    for stratum in strata {
        let counts = stratum
            .times
            .iter()
            .zip(&mut sums)
            .map(|(&time, sums)| Count {
                time,
                events: sums[0].round(),
                at_risk: sums[2].round(),
            });
        let mut counts = Vec::from_iter(counts);
        counts.reverse();
        groups.push((
            if stratum.name.is_empty() {
                "all".into()
            } else {
                stratum.name
            },
            counts,
        ));
    }
    if let [by] = &derivation.formula.outline.strata[..] {
        by.order(&mut groups, |(name, _)| name);
    }
    let mut warnings = design.warnings();
    if let [other, event] = &design.schema.labels[..]
        && event != "1"
    {
        warnings.push(format!("{event} counts as an event and {other} as censored. Choose with a condition, as in Surv(time, status == 2)."));
    }
    for (name, counts) in &groups {
        let mut events = counts.iter().filter(|count| count.events > 0.0);
        if let Some(last) = events
            .find(|count| count.events >= count.at_risk)
            .filter(|_| events.next().is_some())
        {
            warnings.push(format!("the curve of {name} falls to 0 at {}, before other rows have entered, so it says nothing of them. Start later, with --where.", last.time));
        }
    }
    let result = DescribeResult {
        rows: design.schema.rows as u64,
        dropped_rows: design.schema.dropped as u64,
        log_rank: log_rank(groups.iter().map(|(_, counts)| &counts[..]).collect()),
        curves: Some(
            groups
                .into_iter()
                .map(|(name, counts)| (name, curve(&counts)))
                .collect(),
        ),
        ..DescribeResult::default()
    };
    Ok((result, warnings))
}

/// The interval is Greenwood's (1926), on the scale of log S.
fn curve(counts: &[Count]) -> Curve {
    let (mut survival, mut variance) = (1.0, 0.0);
    let step = |&Count {
                    time,
                    events,
                    at_risk,
                }: &Count| {
        survival *= 1.0 - events / at_risk;
        variance += events / (at_risk * (at_risk - events));
        let reach = if survival > 0.0 {
            (NORMAL_95 * f64::sqrt(variance)).exp()
        } else {
            f64::NAN
        };
        Step {
            time,
            at_risk: at_risk as u64,
            events: events as u64,
            survival,
            interval: [survival / reach, (survival * reach).clamp(0.0, 1.0)],
        }
    };
    let steps = Vec::from_iter(
        counts
            .iter()
            .filter(|count| count.events > 0.0 && count.at_risk >= count.events)
            .map(step),
    );
    let first_below = |level: f64| {
        steps
            .iter()
            .find(|step| step.survival < level)
            .map(|step| step.time)
    };
    let median = first_below(0.5 + AT_HALF)
        .map(|reached| reached.midpoint(first_below(0.5 - AT_HALF).unwrap_or(reached)));
    Curve {
        events: steps.iter().map(|step| step.events).sum(),
        median,
        steps,
    }
}

/// All groups have the same times.
fn log_rank(mut groups: Vec<&[Count]>) -> Option<Test> {
    let total = |k: usize| {
        groups.iter().fold([0.0; 2], |[events, at_risk], group| {
            [events + group[k].events, at_risk + group[k].at_risk]
        })
    };
    let totals = Vec::from_iter(
        (0..groups.first()?.len())
            .map(|k| (k, total(k)))
            .filter(|(_, [events, at_risk])| *events > 0.0 && at_risk > events),
    );
    groups.retain(|group| totals.iter().any(|&(k, _)| group[k].at_risk > 0.0));
    // The last group's excess follows from the others'.
    let df = groups.len().checked_sub(1).filter(|&df| df > 0)?;
    let excess = |group: &&[Count]| {
        totals
            .iter()
            .map(|&(k, [events, at_risk])| group[k].events - events * group[k].at_risk / at_risk)
            .sum()
    };
    let excess = Vec::from_iter(groups[..df].iter().map(excess));
    let variance = Symmetric::from_fn(df, |i, j| {
        let part = |&(k, [events, at_risk]): &(usize, [f64; 2])| {
            let [a, b] = [i, j].map(|group| groups[group][k].at_risk / at_risk);
            events * (at_risk - events) / (at_risk - 1.0) * a * (f64::from(i == j) - b)
        };
        totals.iter().map(part).sum()
    });
    Some(Test::chi_squared(
        dot(&excess, &variance.inverse()?.apply(&excess)),
        df,
    ))
}
