//! `--path` and `--cv`: many values of l1, and the choice among them.
//!
//! A fold's held-out loss is the loss of all rows less that of its training rows. For Cox's loss,
//! which is no sum over rows, that is the score of Verweij and van Houwelingen (1993).

use quorate_admm::driver::Outcome;
use quorate_admm::methods::Settings;
use quorate_admm::net::{Collective, Sums};
use quorate_admm::path::{self, Follower, PROHIBITIVE, Station};
use quorate_admm::wire::fit_score::Point;
use quorate_admm::wire::{Ask, FitFold, FitScore, Task};
use quorate_admm::{Fault, Halt, Reading, Status};
use serde_json::{Value, json};

use super::Study;
use super::answer::Findings;
use super::options::Folds;

/// A fold only has to be scored, so its tolerance is this many times wider.
const FOLD_SLACK: f64 = 1e3;

fn select(fold: FitFold) -> Ask {
    Ask::summing(1, Task::FitFold(fold))
}

/// The tasks that select all rows, and then each fold's training rows.
fn selections(study: &Study, seed: u64) -> Vec<Ask> {
    let folds = match study.fit.cv {
        None => Vec::new(),
        Some(Folds::Within(folds)) => Vec::from_iter((0..folds).map(|fold| FitFold {
            folds,
            fold,
            seed,
            ..FitFold::default()
        })),
        Some(Folds::Sites) => Vec::from_iter(study.schema.sites.iter().map(|site| FitFold {
            site: site.clone(),
            ..FitFold::default()
        })),
    };
    [FitFold::default()]
        .into_iter()
        .chain(folds)
        .map(select)
        .collect()
}

/// From `largest` down to `--l1`, evenly on a log scale.
fn penalties(study: &Study, largest: f64) -> Result<Vec<f64>, Fault> {
    let (l1, rows) = (study.fit.l1, study.schema.rows);
    let count = study.fit.path.unwrap_or(if l1 > 0.0 { 1 } else { 100 });
    if count == 1 {
        return Ok(vec![if l1 > 0.0 { l1 } else { largest }]);
    }
    if largest <= l1 {
        return Err(Fault::new(format!(
            "every coefficient is already 0 at l1 = {largest:e}, so there is no path down to {l1:e}. Lower --l1, or check the features."
        )));
    }
    let by_shape = if rows > study.schema.features.len() as f64 {
        1e-4
    } else {
        1e-2
    };
    let last = if l1 > 0.0 { l1 } else { by_shape * largest };
    let at = |k: u32| last * (largest / last).powf(f64::from(k) / f64::from(count - 1));
    Ok((0..count).rev().map(at).collect())
}

pub(super) async fn run(
    net: &mut Collective<'_>,
    study: &Study<'_>,
    settings: &Settings,
    tolerance: f64,
    findings: &mut Findings,
) -> Result<Outcome, Halt> {
    let selections = selections(study, settings.seed);
    let shares = net.sum_all(selections.clone()).await?;
    let shares = Vec::from_iter(shares.iter().map(|tally| tally.sums[0] / shares[0].sums[0]));
    if shares[1..]
        .iter()
        .any(|&share| share <= 0.0 || share >= 1.0)
    {
        return Err(Fault::new("a fold of --cv has all of the rows or none. Use fewer folds; --cv sites needs two sites or more.").into());
    }
    let follower = |(preface, &share): (Ask, &f64)| {
        let mut definition =
            study.definition(1.0, tolerance * if share < 1.0 { FOLD_SLACK } else { 1.0 });
        let unit = definition.regularizer.scaled(share);
        definition.regularizer = path::with_l1(&unit, PROHIBITIVE);
        Follower {
            problem: study.newtonian(definition),
            unit,
            preface,
            stations: Vec::new(),
        }
    };
    let mut followers = Vec::from_iter(selections.into_iter().zip(&shares).map(follower));

    let patience = (5000 + 200 * u64::from(study.fit.path.unwrap_or(100))) * net.rounds_per_sum();
    net.limit_rounds(settings.max_rounds.unwrap_or(patience));
    let mut l1 = Vec::new();
    let walk = async {
        path::start(net, &mut followers).await?;
        // The margin keeps rounding from letting a coefficient in at the first value.
        l1 = penalties(study, (1.0 + 1e-9) * followers[0].largest_l1())?;
        path::follow(net, &mut followers, &l1).await
    };
    let status = match walk.await {
        Ok(()) => Status::Converged,
        Err(Halt::RoundLimit) => Status::MaxRounds,
        Err(halt) => return Err(halt),
    };
    net.limit_rounds(u64::MAX);
    let (planned, solved) = (
        l1.len(),
        followers
            .iter()
            .map(|follower| follower.stations.len())
            .min()
            .unwrap_or(0),
    );
    if solved == 0 {
        return Err(Fault::new(
            "the round limit came before the first value of l1 was solved. Raise --max-rounds.",
        )
        .into());
    }
    if solved < planned {
        findings.warnings.push(format!(
            "the path ends after {solved} of its {planned} values of l1."
        ));
    }
    l1.truncate(solved);
    followers
        .iter_mut()
        .for_each(|follower| follower.stations.truncate(solved));
    net.defer_ask(select(FitFold::default()));

    let mut chosen = solved - 1;
    if study.fit.cv.is_some() {
        let (means, errors) = validate(net, &followers[1..], &shares[1..]).await?;
        chosen = (0..solved)
            .min_by(|&a, &b| means[a].total_cmp(&means[b]))
            .unwrap_or(0);
        let sparser = means
            .iter()
            .position(|&mean| mean <= means[chosen] + errors[chosen]);
        if solved > 1 && chosen == solved - 1 {
            findings.warnings.push("the least l1 of the path did best, so a smaller one may do better still. Set the path's end with --l1.".into());
        }
        findings.set("cv", json!({ "folds": followers.len() - 1, "by_site": study.fit.cv == Some(Folds::Sites), "loss": means, "std_error": errors, "l1": l1[chosen], "l1_within_one_error": l1[sparser.unwrap_or(chosen)] }));
    }
    let stations = &followers[0].stations;
    findings.set("l1", l1[chosen]);
    findings.set(
        "path",
        Vec::from_iter(
            l1.iter()
                .zip(stations)
                .map(|(&l1, station)| describe(study, l1, station)),
        ),
    );
    let Station {
        objective, error, ..
    } = stations[chosen];
    let point = stations[chosen].point(study.coordinates.dimension());
    Ok(Outcome {
        status,
        method: "newton",
        reading: Reading {
            point,
            objective,
            error,
            verdict: Some(status),
        },
        delays: None,
    })
}

/// Each l1's held-out loss per unit of weight, and its standard error across the folds.
async fn validate(
    net: &mut Collective<'_>,
    folds: &[Follower],
    shares: &[f64],
) -> Result<(Vec<f64>, Vec<f64>), Halt> {
    let count = folds[0].stations.len();
    let point = |station: &Station| Point {
        indices: station.support.clone(),
        values: station.values.clone(),
    };
    let score = |fold: &Follower| {
        Ask::summing(
            count,
            Task::FitScore(FitScore {
                points: fold.stations.iter().map(point).collect(),
            }),
        )
    };
    let whole = net.sum_all(folds.iter().map(score).collect()).await?;
    let summarize = |k: usize| {
        let held_out = |f: usize| {
            (
                whole[f].sums[k] - folds[f].stations[k].loss,
                1.0 - shares[f],
            )
        };
        let parts = || (0..folds.len()).map(held_out);
        let mean: f64 = parts().map(|(loss, _)| loss).sum();
        let variance: f64 = parts()
            .map(|(loss, share)| share * (loss / share - mean).powi(2))
            .sum();
        (mean, (variance / (folds.len() - 1) as f64).sqrt())
    };
    Ok((0..count).map(summarize).unzip())
}

fn describe(study: &Study, l1: f64, station: &Station) -> Value {
    let (intercept, coefficients) =
        study.named(&station.point(study.coordinates.dimension()), false);
    json!({ "l1": l1, "objective": station.objective, "intercept": intercept, "coefficients": coefficients })
}
