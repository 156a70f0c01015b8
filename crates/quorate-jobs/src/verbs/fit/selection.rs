//! `--path` and `--cv`: many values of l1, and the choice among them.
//!
//! A fold's held-out loss is the loss of all rows less that of its training rows. For Cox's loss,
//! which is no sum over rows, that is the score of Verweij and van Houwelingen (1993).

use quorate_admm::Settings;
use quorate_admm::driver::Outcome;
use quorate_admm::path::{PathPoint, PathSolver};
use quorate_admm::registry::Model;
use quorate_admm::{Assessment, path};
use quorate_core::solvers::NARROW;
use quorate_formats::capacity;
use quorate_net::collective::Collective;
use quorate_net::wire::fit_score::Point;
use quorate_net::wire::{FitFold, FitScore};
use quorate_net::{Fault, Halt};

use super::Study;
use super::answer::Findings;
use super::options::Folds;
use crate::report::results::{self, CrossValidation};

/// A fold only has to be scored, so its tolerance is this many times wider.
const FOLD_SLACK: f64 = 1e3;
/// With more rows than features, the path ends at this share of the largest l1, as in glmnet.
const TALL_PATH_END: f64 = 1e-4;
/// Otherwise it ends sooner, since a smaller l1 would only interpolate the rows.
const WIDE_PATH_END: f64 = 1e-2;
/// Keeps rounding from letting a coefficient in at the first value of l1.
const PATH_START_MARGIN: f64 = 1e-9;

/// The queries that select all rows, and then each fold's training rows.
fn selections(study: &Study, seed: u64) -> Vec<FitFold> {
    let folds = match study.fit.cv {
        None => Vec::new(),
        Some(Folds::Within(folds)) => Vec::from_iter((0..folds).map(|fold| FitFold {
            folds,
            fold,
            seed,
            ..FitFold::default()
        })),
        Some(Folds::Sites) => {
            Vec::from_iter(study.design.schema.sites.iter().map(|site| FitFold {
                site: site.clone(),
                ..FitFold::default()
            }))
        }
    };
    [FitFold::default()].into_iter().chain(folds).collect()
}

/// From `largest` down to `--l1`, evenly on a log scale.
fn penalties(study: &Study, largest: f64) -> Result<Vec<f64>, Fault> {
    let (l1, rows) = (study.fit.l1, study.design.schema.rows);
    let is_given = l1 > 0.0 || study.fit.scores_zero.0;
    let count = study.fit.path.unwrap_or(if is_given { 1 } else { 100 });
    if count == 1 {
        return Ok(vec![if is_given { l1 } else { largest }]);
    }
    if largest <= l1 {
        let advice = if l1 > 0.0 {
            "Lower --l1, or check"
        } else {
            "Check"
        };
        return Err(Fault::new(format!(
            "every coefficient is already 0 at l1 = {largest:e}, so there is no path down to {l1:e}. {advice} the features."
        )));
    }
    let by_shape = if rows > study.design.schema.features.len() as f64 {
        TALL_PATH_END
    } else {
        WIDE_PATH_END
    };
    let last = if l1 > 0.0 { l1 } else { by_shape * largest };
    let at = |k: u32| last * (largest / last).powf(f64::from(k) / f64::from(count - 1));
    Ok((0..count).rev().map(at).collect())
}

/// Each fold of a narrow model keeps a Hessian and its factor, and is sent half of one at a time.
fn require_memory(solves: usize, dimension: usize) -> Result<(), Fault> {
    let numbers = 5 * solves * dimension.pow(2) / 2 * usize::from(dimension <= NARROW);
    capacity::require(numbers).map_err(|shortage| {
        Fault::new(format!(
            "the folds of --cv need {shortage}. Use fewer folds."
        ))
    })
}

pub(super) async fn run<P: Model>(
    net: &mut Collective<'_>,
    study: &Study<'_>,
    settings: &Settings,
    tolerance: f64,
    findings: &mut Findings,
) -> Result<Outcome, Halt> {
    let selections = selections(study, settings.seed);
    require_memory(selections.len(), study.design.coordinates.dimension())?;
    let shares = net.sum(selections.clone()).await?;
    let shares = Vec::from_iter(shares.iter().map(|share| share / shares[0]));
    if shares[1..]
        .iter()
        .any(|&share| share <= 0.0 || share >= 1.0)
    {
        return Err(Fault::new("a fold of --cv has all of the rows or none. Use fewer folds; --cv sites needs two sites or more.").into());
    }
    let solver = |(fold, &share): (FitFold, &f64)| {
        let mut definition =
            study.definition(1.0, tolerance * if share < 1.0 { FOLD_SLACK } else { 1.0 });
        definition.regularizer = definition.regularizer.scaled(share);
        PathSolver::<P>::new(definition, study.design.schema.rows as usize, fold)
    };
    let mut solvers = Vec::from_iter(selections.into_iter().zip(&shares).map(solver));
    let patience = (5000 + 200 * u64::from(study.fit.path.unwrap_or(100))) * net.rounds_per_sum();
    let choose = |largest| penalties(study, (1.0 + PATH_START_MARGIN) * largest);
    let (status, mut l1) = path::follow(
        net,
        &mut solvers,
        &choose,
        settings.max_rounds.unwrap_or(patience),
    )
    .await?;
    let mut paths = Vec::from_iter(solvers.into_iter().map(PathSolver::into_points));
    let (planned, solved) = (l1.len(), paths.iter().map(Vec::len).min().unwrap_or(0));
    if solved == 0 {
        return Err(Fault::new(format!(
            "the round limit came before the first value of l1 was solved. {}.",
            settings.advice_on_rounds()
        ))
        .into());
    }
    if solved < planned {
        findings.warnings.push(format!(
            "the path ends after {solved} of its {planned} values of l1."
        ));
    }
    l1.truncate(solved);
    paths.iter_mut().for_each(|points| points.truncate(solved));
    net.defer(FitFold::default());

    let mut chosen = solved - 1;
    if study.fit.cv.is_some() {
        let (means, errors) = validate(net, &paths[1..], &shares[1..]).await?;
        chosen = (0..solved)
            .min_by(|&a, &b| means[a].total_cmp(&means[b]))
            .unwrap_or(0);
        let sparser = means
            .iter()
            .position(|&mean| mean <= means[chosen] + errors[chosen]);
        if solved > 1 && chosen == solved - 1 {
            findings.warnings.push("the least l1 of the path did best, so a smaller one may do better still. Set the path's end with --l1.".into());
        }
        findings.result.cv = Some(CrossValidation {
            folds: paths.len() - 1,
            by_site: study.fit.cv == Some(Folds::Sites),
            loss: means,
            std_error: errors,
            l1: l1[chosen],
            l1_within_one_error: l1[sparser.unwrap_or(chosen)],
        });
    }
    let solutions = &paths[0];
    let points = l1
        .iter()
        .zip(solutions)
        .map(|(&l1, solution)| describe(study, l1, solution));
    findings.result.l1 = Some(l1[chosen]);
    findings.result.path = Some(points.collect());
    let PathPoint {
        objective, error, ..
    } = solutions[chosen];
    let point = solutions[chosen].point(study.design.coordinates.dimension());
    Ok(Outcome {
        status,
        has_stalled: false,
        method: "newton",
        assessment: Assessment {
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
    folds: &[Vec<PathPoint>],
    shares: &[f64],
) -> Result<(Vec<f64>, Vec<f64>), Halt> {
    let count = folds[0].len();
    let point = |solution: &PathPoint| Point {
        indices: solution.support.clone(),
        values: solution.values.clone(),
    };
    let score = |fold: &Vec<PathPoint>| FitScore {
        points: fold.iter().map(point).collect(),
    };
    let whole = net.sum(Vec::from_iter(folds.iter().map(score))).await?;
    let summarize = |k: usize| {
        let held_out = |f: usize| (whole[f][k] - folds[f][k].loss, 1.0 - shares[f]);
        let parts = || (0..folds.len()).map(held_out);
        let mean: f64 = parts().map(|(loss, _)| loss).sum();
        let variance: f64 = parts()
            .map(|(loss, share)| share * (loss / share - mean).powi(2))
            .sum();
        (mean, (variance / (folds.len() - 1) as f64).sqrt())
    };
    Ok((0..count).map(summarize).unzip())
}

fn describe(study: &Study, l1: f64, solution: &PathPoint) -> results::PathPoint {
    let (intercept, coefficients) =
        study.named(&solution.point(study.design.coordinates.dimension()), false);
    results::PathPoint {
        l1,
        objective: solution.objective,
        intercept,
        coefficients,
    }
}
