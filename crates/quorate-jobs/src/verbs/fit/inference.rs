//! Standard errors, intervals and p-values, from sums over all sites' rows.

use quorate_core::linalg::{Symmetric, dot};
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::wire::{FitInfer, FitLikelihood};
use statrs::distribution::{ContinuousCDF, FisherSnedecor, Normal, StudentsT};

use super::answer::Findings;
use super::covariance::{self, Sampling};
use super::family::{Errors, Link};
use super::{Fit, Study};
use crate::report::Named;
use crate::report::results::{Distribution, ErrorKind, Inference, Ratio, Test};

const CONFIDENCE: f64 = 0.95;
/// Variance inflation factors that sum to more leave fewer than six digits of a coefficient.
const ILL_CONDITIONED: f64 = 1e9;
/// As a share of the largest information: far above what is left along a term that runs off.
const RIDGE: f64 = 1e-9;

/// Below this the fit is exact, and its likelihood has no bound.
const LEAST_DISPERSION: f64 = 1e-100;
/// Pearson's dispersion above this makes a Poisson model's errors a fifth too small, or more.
const OVERDISPERSED: f64 = 1.5;
/// Pearson's statistic must also exceed its mean by so many standard deviations, to rule out chance.
const OVERDISPERSION_SIGMAS: f64 = 4.0;

/// Adds the standard errors at the optimum `theta`, whose coordinates `free` were estimated. Those in `flat` run off.
pub(super) async fn infer(
    net: &mut Collective<'_>,
    study: &Study<'_>,
    theta: &[f64],
    free: &[usize],
    flat: &[usize],
    findings: &mut Findings,
) -> Result<(), Halt> {
    let family = study.fit.family();
    let sandwich = study.fit.has_sandwich() || family.errors == Errors::Sandwich;
    let (parameters, width) = (free.len(), study.design.coordinates.dimension());
    let (has_spreads, is_mixed) = (theta.len() > width, study.fit.random_intercept().is_some());
    let coefficients = &free[..free.partition_point(|&k| k < width)];
    // Only in a mixed model that is not normal do the spread's errors add to the coefficients'.
    let free = if is_mixed && family.link != Link::Identity {
        free
    } else {
        coefficients
    };
    let sums = net
        .sum(FitInfer {
            point: theta.to_vec(),
            sandwich,
        })
        .await?;
    let (rows, deviance, pearson) = (sums.rows, sums.deviance, sums.pearson);
    let [mut information, scores] = [sums.information, sums.scores]
        .map(|packed| Some(Symmetric::unpack(theta.len(), &packed)?.restricted(free)));
    let degrees = rows - coefficients.len() as f64;
    // Where a term runs off, the information is singular. A slight ridge there leaves the other terms'
    // variances as they are.
    if let Some(information) = information.as_mut().filter(|_| !flat.is_empty()) {
        let ridge = RIDGE * information.diagonal().into_iter().fold(0.0, f64::max);
        information.add_diagonal(|slot| {
            if flat.contains(&free[slot]) {
                ridge
            } else {
                0.0
            }
        });
    }
    let inverse = information.as_ref().and_then(Symmetric::inverse);
    let (Some(information), Some(inverse), true) = (information, inverse, degrees >= 1.0) else {
        findings.warnings.push("there are no standard errors, because the rows are too few or the columns too ill-conditioned to give them. Leave some columns out.".into());
        return Ok(());
    };
    let inflation = dot(&information.diagonal(), &inverse.diagonal());
    if inflation > ILL_CONDITIONED && flat.is_empty() {
        let digits = (15.0 - inflation.log10()).max(0.0).floor();
        findings.warnings.push(format!("the columns are too ill-conditioned for more than about {digits} digits of the coefficients and their errors to hold. Leave out or centre columns that nearly repeat others."));
    }

    let estimated = family.errors == Errors::Estimated && !has_spreads;
    let dispersion = if estimated { pearson / degrees } else { 1.0 };
    let tails = Tails((estimated && !sandwich).then_some(degrees));
    let reach = tails.critical_value();
    let ratio = ratio(study.fit);
    let (mut errors, mut p_values) = (Named::default(), Named::default());
    let (mut intervals, mut ratios) = (Named::default(), Named::default());
    let clusters = study
        .fit
        .specification
        .cluster
        .as_ref()
        .map(|_| study.design.census.groups);
    let scale = match clusters {
        Some(count) if family.link != Link::Hazard => count / (count - 1.0),
        _ if sandwich => 1.0,
        _ => dispersion,
    };
    let estimates = Sampling {
        free,
        inverse,
        scores: scores.filter(|_| sandwich),
        scale,
    }
    .estimates(study, theta, &findings.result.no_estimate);
    for estimate in &estimates {
        let (name, value) = (estimate.name.clone(), estimate.value);
        let error = estimate.covariance(estimate).clamp(0.0, f64::MAX).sqrt();
        let (low, high) = (value - reach * error, value + reach * error);
        errors.push(name.clone(), error);
        intervals.push(name.clone(), [low, high]);
        let p_value = (error > 0.0).then(|| tails.beyond((value / error).abs()));
        p_values.push(name.clone(), p_value.unwrap_or(f64::NAN));
        ratios.push(
            name,
            [if error.is_nan() { f64::NAN } else { value }, low, high].map(f64::exp),
        );
    }

    // A normal model's likelihood takes the variance that maximizes it.
    let scale = if estimated && family.link == Link::Identity {
        deviance / rows
    } else {
        dispersion
    };
    let is_likelihood = family.errors != Errors::Sandwich;
    let mut likelihood = None;
    if is_likelihood && scale > LEAST_DISPERSION {
        likelihood = Some(
            net.sum(FitLikelihood {
                point: theta.to_vec(),
                dispersion: scale,
            })
            .await?,
        );
    }
    if family.link == Link::Log
        && !estimated
        && !sandwich
        && !has_spreads
        && (pearson / degrees > OVERDISPERSED
            && pearson - degrees > OVERDISPERSION_SIGMAS * (2.0 * degrees).sqrt())
    {
        findings.warnings.push(format!("the counts vary {:.1} times as much as a Poisson model expects, so these errors are too small. Add --sandwich, or use --loss negbin.", pearson / degrees));
    }
    let result = &mut findings.result;
    result.covariance = covariance::matrix(&estimates);
    let rank = clusters.map_or(usize::MAX, |count| count as usize - 1);
    result.tests = covariance::tests(study, &estimates, rank, |statistic, df| {
        tails.joint(statistic, df)
    });
    result.std_errors = Some(errors);
    result.intervals = Some(intervals);
    result.p_values = Some(p_values);
    result.ratios = ratio.map(|_| ratios);
    result.inference = Some(Inference {
        errors: if sandwich {
            ErrorKind::Sandwich
        } else {
            ErrorKind::Model
        },
        distribution: tails.0.map_or(Distribution::Normal, |_| Distribution::T),
        confidence: CONFIDENCE,
        ratio,
        residual_degrees: degrees as u64,
        deviance: is_likelihood.then_some(deviance),
        dispersion: is_likelihood
            .then(|| theta.get(width + 1).map_or(dispersion, |t| (2.0 * t).exp())),
        log_likelihood: likelihood,
        aic: likelihood.map(|likelihood| 2.0 * (parameters as f64 - likelihood)),
        parameters: Some(parameters as u64),
        rows_checksum: study
            .fit
            .derivation()
            .map(|_| study.design.census.checksum.round() as u64),
    });
    Ok(())
}

/// What e to a coefficient is called.
pub(super) fn ratio(fit: &Fit) -> Option<Ratio> {
    let family = fit.family();
    match family.link {
        Link::Logit | Link::Softmax => Some(Ratio::Odds),
        Link::Log if family.errors == Errors::Fixed => Some(Ratio::Rate),
        Link::Log => Some(Ratio::Mean),
        Link::Hazard => Some(Ratio::Hazard),
        Link::Identity | Link::Sign => None,
    }
}

/// Student's t with these degrees of freedom, or else the normal distribution.
struct Tails(Option<f64>);

impl Tails {
    /// P(|T| > t).
    fn beyond(&self, t: f64) -> f64 {
        match self
            .0
            .and_then(|degrees| StudentsT::new(0.0, 1.0, degrees).ok())
        {
            Some(student) => 2.0 * student.sf(t),
            None => 2.0 * Normal::standard().sf(t),
        }
    }

    /// Wald's test, by the F distribution where single coefficients take Student's.
    fn joint(&self, statistic: f64, df: usize) -> Test {
        let test = Test::chi_squared(statistic, df);
        let fisher = self
            .0
            .filter(|_| statistic.is_finite())
            .and_then(|degrees| FisherSnedecor::new(df as f64, degrees).ok());
        fisher.map_or(test, |fisher| Test {
            p_value: fisher.sf(statistic / df as f64),
            ..test
        })
    }

    fn critical_value(&self) -> f64 {
        let halve = |(low, high): (f64, f64), _| match low.midpoint(high) {
            middle if self.beyond(middle) > 1.0 - CONFIDENCE => (middle, high),
            middle => (low, middle),
        };
        (0..60).fold((0.0, 100.0), halve).0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values are SciPy's.
    #[test]
    fn critical_values_hold_from_one_degree_to_many_millions() {
        let known = [
            (Some(1.0), 12.706204736),
            (Some(9.0), 2.262157163),
            (Some(1e7), 1.959964222),
            (None, 1.959963985),
        ];
        for (degrees, value) in known {
            assert!(
                (Tails(degrees).critical_value() - value).abs() < 1e-7,
                "{degrees:?}"
            );
        }
    }
}
