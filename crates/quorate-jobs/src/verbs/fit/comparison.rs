//! A likelihood-ratio test between two jobs of a list.

use std::collections::BTreeSet;

use clap::Args;
use quorate_formats::table::name_key;
use quorate_net::Fault;
use serde::{Deserialize, Serialize};

use super::Fit;
use super::answer::Findings;
use super::family::{Errors, LossName};
use crate::formula::{Expression, Response};
use crate::report::results::{Comparison, FitResult, Inference, Test};

/// A statistic this far below 0 is more than rounding.
const ROUNDING: f64 = 1e-6;

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(about = None, long_about = None)]
#[serde(default)]
pub(super) struct Comparing {
    /// In a job file's list: test this model against the earlier job NAME, by their likelihoods
    #[arg(long, value_name = "NAME", help_heading = "Analysis")]
    #[serde(skip_serializing_if = "Option::is_none")]
    compare: Option<String>,
    /// Whether a later job is compared with this one.
    #[arg(skip)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    is_compared: bool,
    /// What to say with the test. It is set once the two jobs are paired.
    #[arg(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    cautions: Option<Vec<String>>,
    /// It is set once the earlier job has ended.
    #[arg(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    earlier_fit: Option<Box<Inference>>,
}

impl Comparing {
    pub(super) fn is_involved(&self) -> bool {
        self.compare.is_some() || self.is_compared
    }

    pub(super) fn check(&self) -> Result<(), &'static str> {
        match (&self.compare, &self.cautions) {
            (Some(_), None) => Err(
                "compare names an earlier job of a list. Put both models in a job file, each under [[jobs]].",
            ),
            _ => Ok(()),
        }
    }
}

impl Fit {
    pub(crate) fn compared_with(&self) -> Option<&str> {
        self.comparing.compare.as_deref()
    }

    /// All that two likelihoods must share, under the names that a message gives.
    fn basis(&self) -> [(&'static str, String); 4] {
        let (formula, loss) = (
            self.formula(),
            if self.loss == LossName::Negbin {
                LossName::Poisson
            } else {
                self.loss
            },
        );
        let mut strata = Vec::from_iter(formula.outline.strata.iter().map(|by| &by.key));
        strata.sort();
        [
            (
                "losses",
                format!("{loss:?} {:?}", self.constants.power.unwrap_or(1.5)),
            ),
            (
                "targets",
                formula
                    .response
                    .iter()
                    .flat_map(Response::parts)
                    .map(Expression::key)
                    .chain(self.positive.clone())
                    .collect(),
            ),
            (
                "weights",
                self.weight.as_deref().map(name_key).unwrap_or_default(),
            ),
            (
                "strata, baselines or time grids",
                format!(
                    "{strata:?} {} {:?}",
                    self.has_common_baseline(),
                    self.specification.time_grid
                ),
            ),
        ]
    }

    fn plainly_contains(&self, other: &Self) -> bool {
        let is_among = |names: &[String], all: &[String]| {
            names
                .iter()
                .all(|name| all.iter().any(|other| name_key(other) == name_key(name)))
        };
        let offsets = |fit: &Self| {
            (
                BTreeSet::from_iter(fit.formula().outline.offsets.iter().map(Expression::key)),
                [&fit.offset, &fit.exposure].map(|name| name.as_deref().map(name_key)),
            )
        };
        let groups = |fit: &Self| fit.formula().outline.random.map(|(by, _)| by.key);
        let has_spread =
            other.spread_count() == 0 || (other.loss == self.loss && groups(other) == groups(self));
        self.formula().contains(&other.formula())
            && is_among(&self.data.drop, &other.data.drop)
            && is_among(&other.data.categorical, &self.data.categorical)
            && offsets(self) == offsets(other)
            && has_spread
    }

    /// Refuses models that cannot be compared, and has both keep what the test needs.
    pub(crate) fn pair_with(&mut self, earlier: &mut Self) -> Result<(), String> {
        if let Some(((what, _), _)) = self
            .basis()
            .into_iter()
            .zip(earlier.basis())
            .find(|(own, other)| own != other)
        {
            return Err(format!(
                "the two models have different {what}, so their likelihoods cannot be compared."
            ));
        }
        if matches!(self.family().errors, Errors::Sandwich | Errors::Invalid) {
            return Err(format!(
                "--loss {} is no likelihood, so it has no likelihood-ratio test.",
                self.loss.name()
            ));
        }
        let cautions = [
            (
                !self.plainly_contains(earlier) && !earlier.plainly_contains(self),
                "the comparison holds only if one model is a special case of the other, which their terms and offsets do not show.",
            ),
            (
                self.spread_count() != earlier.spread_count(),
                "the comparison tests a spread of 0, which is at the edge of its range, so its p-value is too large: by half, if that is all that it tests.",
            ),
            (
                self.has_sandwich() || earlier.has_sandwich(),
                "the comparison takes the rows as independent and the model's variance as right. The terms' own tests do not.",
            ),
        ];
        self.comparing.cautions = Some(
            cautions
                .iter()
                .filter(|caution| caution.0)
                .map(|caution| caution.1.into())
                .collect(),
        );
        earlier.comparing.is_compared = true;
        Ok(())
    }

    /// `find` gives an earlier job's result by its name.
    pub(crate) fn take_earlier<'a>(
        &mut self,
        find: impl FnOnce(&str) -> Option<&'a FitResult>,
    ) -> Result<(), Fault> {
        let Some(name) = &self.comparing.compare else {
            return Ok(());
        };
        let inference = find(name).and_then(|result| result.inference.clone());
        let lacking = || {
            Fault::new(format!(
                "job {name} ended with no likelihood to compare this one's with. Mend that job first."
            ))
        };
        self.comparing.earlier_fit = Some(Box::new(inference.ok_or_else(lacking)?));
        Ok(())
    }

    /// Refuses, before any solving, to compare fits to different rows.
    pub(super) fn require_same_rows(&self, rows_checksum: f64) -> Result<(), Fault> {
        match (&self.comparing.compare, &self.comparing.earlier_fit) {
            (Some(name), Some(earlier))
                if earlier.rows_checksum != Some(rows_checksum.round() as u64) =>
            {
                Err(Fault::new(format!(
                    "job {name} used other rows, so the two cannot be compared. Give both the same --where, with !is.na() for each column that only one uses."
                )))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn compare(&self, findings: &mut Findings) {
        let (Some(with), Some(earlier), Some(own)) = (
            &self.comparing.compare,
            &self.comparing.earlier_fit,
            &findings.result.inference,
        ) else {
            return;
        };
        let (small, large) = if own.parameters < earlier.parameters {
            (own, &**earlier)
        } else {
            (&**earlier, own)
        };
        let statistic = || match self.loss {
            // As in the analysis of deviance, both models take the larger one's dispersion.
            LossName::Gamma | LossName::Tweedie => {
                Some((small.deviance? - large.deviance?) / large.dispersion?)
            }
            _ => Some(2.0 * (large.log_likelihood? - small.log_likelihood?)),
        };
        let df = large.parameters.unwrap_or(0) - small.parameters.unwrap_or(0);
        let why = match statistic() {
            Some(statistic) if statistic > -ROUNDING && df > 0 => {
                findings.result.comparison = Some(Comparison {
                    with: with.clone(),
                    test: Test::chi_squared(statistic.max(0.0), df as usize),
                });
                return findings
                    .warnings
                    .extend(self.comparing.cautions.iter().flatten().cloned());
            }
            Some(_) => "neither is a special case of the other. Compare their AIC",
            None => "a fit is exact",
        };
        findings.warnings.push(format!(
            "there is no comparison with job {with}, because {why}."
        ));
    }
}
