//! The options that say what a model is made of, beyond a target and all other columns.

use clap::{Args, ValueEnum};
use quorate_admm::Settings;
use serde::{Deserialize, Serialize};

use super::Fit;
use super::family::LossName;
use super::options::by_newton;
use crate::design::Derivation;
use crate::formula::{Expression, Formula, Parsed, Response, Variable};
use crate::verbs::numbers::positive;

#[derive(ValueEnum, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Baseline {
    /// Each site has its own
    Site,
    /// One for all sites, which must disclose event-times
    Common,
}

/// What is not set is not written, so that such a job is the same to a worker of any release.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(about = None, long_about = None)]
#[serde(default)]
pub(super) struct Specification {
    /// The model in R's syntax, in place of --target, such as 'y ~ arm + rcs(age, 4) + (1 | site())'
    #[arg(long, value_name = "F", allow_hyphen_values = true)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) formula: Option<Parsed<Formula>>,
    /// Use only the rows that meet a condition, such as 'age >= 65'
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    pub(super) filter: Option<Parsed<Expression>>,
    /// The level to which a column's others are compared; may be repeated [default: the first]
    #[arg(long, value_name = "COL=LEVEL", value_parser = reference)]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    reference: Vec<(String, String)>,
    /// Give every level a coefficient [default: for a formula with a penalty and no --reference]
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    all_levels: bool,
    /// For cox: whose rows share a baseline hazard [default: site]
    #[arg(long, value_name = "KIND")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) baseline: Option<Baseline>,
    /// For cox: round times up to multiples of X
    #[arg(long, value_name = "X", value_parser = positive)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) time_grid: Option<f64>,
    /// Like --sandwich, for rows that are alike within each value of COL at a site, or of site()
    #[arg(long, value_name = "COL", help_heading = "Analysis")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) cluster: Option<String>,
}

fn reference(text: &str) -> Result<(String, String), &'static str> {
    let (column, level) = text
        .split_once('=')
        .ok_or("give a column and one of its levels, as in arm=placebo")?;
    Ok((column.trim().into(), level.trim().into()))
}

impl Fit {
    /// The formula, or the one that `--target` and `--time` stand for.
    pub(super) fn formula(&self) -> Formula {
        let response = |target: &String| Response {
            outcome: Expression::column(target),
            entry: None,
            exit: self.time.as_deref().map(Expression::column),
        };
        self.specification
            .formula
            .as_deref()
            .cloned()
            .unwrap_or_else(|| Formula::of_all_columns(self.target.as_ref().map(response)))
    }

    /// The target's name, or its expression.
    pub(super) fn outcome(&self) -> Option<String> {
        Some(Variable::plain(self.formula().response?.outcome).name)
    }

    /// The groups of a random intercept, as they were written.
    pub(super) fn random_intercept(&self) -> Option<&str> {
        Some(
            &self
                .specification
                .formula
                .as_ref()?
                .outline
                .random
                .as_ref()?
                .1,
        )
    }

    pub(super) fn has_common_baseline(&self) -> bool {
        self.specification.baseline == Some(Baseline::Common)
    }

    pub(super) fn takes_proportions(&self) -> bool {
        self.loss == LossName::Logistic
            && self.specification.formula.is_some()
            && self.weight.is_some()
    }

    /// `None` if the file's columns and rows serve as they are.
    pub(super) fn derivation(&self) -> Option<Derivation> {
        let own = &self.specification;
        let has_formula = own.formula.is_some();
        let given = [
            has_formula,
            own.filter.is_some(),
            !own.reference.is_empty(),
            own.all_levels,
            own.cluster.is_some(),
            own.time_grid.is_some(),
            self.has_common_baseline(),
            self.comparing.is_involved(),
        ];
        let is_penalized = self.l1 > 0.0 || self.l2 > 0.0 || self.selects();
        given.contains(&true).then(|| Derivation {
            grouping: own.cluster.as_deref().map(Variable::of_option),
            references: own.reference.clone(),
            all_levels: own.all_levels || (has_formula && is_penalized && own.reference.is_empty()),
            replaces_intercept: has_formula && !self.has_intercept() && self.loss != LossName::Cox,
            allows_proportions: self.takes_proportions(),
            time_grid: own.time_grid,
            pools_times: self.has_common_baseline(),
            ..Derivation::new(self.formula(), own.filter.as_deref().cloned())
        })
    }

    /// The part of the model that only Newton's method on a whole Hessian can fit, if it has one.
    pub(super) fn needs_hessian(&self) -> Option<&'static str> {
        let parts = [
            (self.random_intercept().is_some(), "a random intercept"),
            (self.loss == LossName::Negbin, "--loss negbin"),
            (self.has_common_baseline(), "--baseline common"),
        ];
        parts.into_iter().find(|part| part.0).map(|part| part.1)
    }

    pub(super) fn check_specification(&self, settings: &Settings) -> Result<(), String> {
        let (own, formula, is_cox) = (
            &self.specification,
            self.formula(),
            self.loss == LossName::Cox,
        );
        let (has_formula, is_mixed) = (own.formula.is_some(), self.random_intercept().is_some());
        let has_times = formula
            .response
            .as_ref()
            .is_some_and(|response| response.exit.is_some());
        let part = self.needs_hessian();
        let named = part.unwrap_or_default();
        let refusals = [
            (
                has_formula && (self.target.is_some() || self.time.is_some()),
                "--formula names the target and any time. Leave out --target and --time.",
            ),
            (
                has_formula && formula.response.is_none(),
                "the formula needs a target on its left, as in y ~ a + b.",
            ),
            (
                has_formula && is_cox && !has_times,
                "--loss cox needs Surv(time, event) on the formula's left.",
            ),
            (
                has_formula && !is_cox && has_times,
                "Surv() belongs to --loss cox. Add that.",
            ),
            (
                !is_cox
                    && (own.baseline.is_some()
                        || own.time_grid.is_some()
                        || !formula.outline.strata.is_empty()),
                "strata(), --baseline and --time-grid belong to --loss cox.",
            ),
            (
                own.all_levels && !own.reference.is_empty(),
                "--all-levels leaves no reference level. Leave out it or --reference.",
            ),
            (
                is_mixed
                    && !matches!(
                        self.loss,
                        LossName::Squared | LossName::Logistic | LossName::Poisson
                    ),
                "a random intercept needs --loss squared, logistic or poisson. Use --cluster with other losses.",
            ),
            (
                is_mixed && self.has_sandwich(),
                "a random intercept already allows for its groups. Leave out --sandwich and --cluster, and use --std-errors.",
            ),
            (
                part.is_some() && !by_newton(settings),
                &format!(
                    "{named} is fitted by newton. Leave out --method, --rho, --min-arrivals and --max-delay."
                ),
            ),
            (
                part.is_some() && (self.selects() || !self.is_convex()),
                &format!("{named} cannot go with --path, --cv or --penalty. Leave those out."),
            ),
        ];
        refusals
            .iter()
            .find(|(applies, _)| *applies)
            .map_or(Ok(()), |(_, reason)| Err((*reason).to_owned()))?;
        self.derivation()
            .map_or(Ok(()), |derivation| derivation.check(settings.secure_sum))
    }
}
