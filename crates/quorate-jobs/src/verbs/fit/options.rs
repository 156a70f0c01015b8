//! The options of `fit`.

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use quorate_admm::Settings;
use quorate_core::glm::loss::Binomial;
use quorate_formats::table::name_key;
use serde::{Deserialize, Serialize};

use super::comparison::Comparing;
use super::family::{Constants, Engine, Errors, Family, Link, LossName};
use super::penalty::Penalty;
use super::specification::Specification;
use crate::dataset::Data;
use crate::design::{Columns, Target, TargetKind};
use crate::verbs::numbers::not_negative;

pub(super) const MOST_FOLDS: u32 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Folds {
    /// Each site deals its rows into so many folds.
    Within(u32),
    /// Each site is a fold.
    Sites,
}

/// Whether the settings leave Newton's method to do the solving.
pub(super) fn by_newton(settings: &Settings) -> bool {
    let asynchronous = settings.min_arrivals.is_some() || settings.max_delay.is_some();
    settings
        .method
        .as_deref()
        .is_none_or(|method| method == "newton")
        && settings.rho.is_none()
        && !asynchronous
}

fn folds(text: &str) -> Result<Folds, String> {
    match text.trim().parse() {
        Ok(count @ 2..=MOST_FOLDS) => Ok(Folds::Within(count)),
        _ if text == "sites" => Ok(Folds::Sites),
        _ => Err(format!(
            "give a number of folds from 2 to {MOST_FOLDS}, or `sites`"
        )),
    }
}

/// Whether `--cv` is to score an `--l1` of 0 that was given, and not to search as it does by default.
/// It must be parsed before those options, which take their values out of the matches.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct ScoresZero(pub(super) bool);

impl ScoresZero {
    fn is_off(&self) -> bool {
        !self.0
    }
}

impl FromArgMatches for ScoresZero {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let is_given = |id| matches.value_source(id) == Some(ValueSource::CommandLine);
        Ok(Self(
            is_given("l1")
                && is_given("cv")
                && !is_given("path")
                && matches.get_one("l1") == Some(&0.0),
        ))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

impl Args for ScoresZero {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}

/// The options of `fit`.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Model")]
pub struct Fit {
    #[command(flatten)]
    #[serde(default, skip_serializing_if = "ScoresZero::is_off")]
    pub(super) scores_zero: ScoresZero,

    /// The column to predict; not needed for LIBSVM files
    #[arg(long, value_name = "COL")]
    pub(super) target: Option<String>,
    #[command(flatten)]
    #[serde(flatten)]
    pub(super) specification: Specification,

    /// The loss of one row
    #[arg(long, value_name = "NAME", default_value = "squared")]
    pub(super) loss: LossName,

    #[command(flatten)]
    pub(super) constants: Constants,

    /// For cox: the time of the event, or of censoring
    #[arg(long, value_name = "COL")]
    pub(super) time: Option<String>,

    /// Each row's weight, 0 or more
    #[arg(long, value_name = "COL")]
    pub(super) weight: Option<String>,

    /// A column that is added to the linear predictor
    #[arg(long, value_name = "COL")]
    pub(super) offset: Option<String>,

    /// A column whose log is added to the linear predictor
    #[arg(long, value_name = "COL")]
    pub(super) exposure: Option<String>,

    /// The label that counts as 1 [default: the larger, or the later in byte order]
    #[arg(long, value_name = "LABEL")]
    pub(super) positive: Option<String>,

    /// Add X times the sum of the coefficients' sizes
    #[arg(long, value_name = "X", default_value = "0", value_parser = not_negative)]
    pub(super) l1: f64,

    #[command(flatten)]
    #[serde(flatten)]
    pub(super) penalty: Penalty,

    /// Add X/2 times the sum of the coefficients' squares
    #[arg(long, value_name = "X", default_value = "0", value_parser = not_negative)]
    pub(super) l2: f64,

    /// Penalize each coefficient times its column's pooled standard deviation
    #[arg(long)]
    pub(super) standardize: bool,

    /// Fit no intercept
    #[arg(long)]
    pub(super) no_intercept: bool,

    /// Give standard errors, 95% intervals, p-values, ratios, the deviance and AIC
    #[arg(long, help_heading = "Analysis")]
    pub(super) std_errors: bool,

    /// Like --std-errors, with errors that hold even if the model's variance is wrong
    #[arg(long, help_heading = "Analysis")]
    pub(super) sandwich: bool,

    /// Solve for N values of l1, from the one that leaves no coefficient down to --l1
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000), help_heading = "Analysis")]
    pub(super) path: Option<u32>,

    /// Choose l1 by cross-validation: K folds made inside each site, or `sites` to leave one out
    #[arg(long, value_name = "K", value_parser = folds, help_heading = "Analysis")]
    pub(super) cv: Option<Folds>,

    /// Have each site tell its own rows, loss and AUC
    #[arg(long, help_heading = "Analysis")]
    pub(super) per_site: bool,
    #[command(flatten)]
    #[serde(flatten)]
    pub(super) comparing: Comparing,

    #[command(flatten)]
    #[serde(flatten)]
    pub(super) data: Data,
}

impl Fit {
    pub(super) fn family(&self) -> Family {
        let family = self.loss.family(self.constants);
        match self.takes_proportions() {
            true => Family {
                engine: Engine::Smooth(Box::new(Binomial)),
                ..family
            },
            false => family,
        }
    }

    pub(super) fn has_intercept(&self) -> bool {
        let is_removed = self
            .specification
            .formula
            .as_ref()
            .is_some_and(|own| own.outline.lacks_intercept);
        !self.no_intercept && !is_removed && self.family().link != Link::Hazard
    }

    pub(super) fn has_offset(&self) -> bool {
        let is_term = self
            .specification
            .formula
            .as_ref()
            .is_some_and(|own| !own.outline.offsets.is_empty());
        is_term || self.offset.is_some() || self.exposure.is_some()
    }

    pub(super) fn is_convex(&self) -> bool {
        self.loss != LossName::Sigmoid && self.penalty.concave(self.l1).is_none()
    }

    pub(super) fn infers(&self) -> bool {
        self.std_errors || self.has_sandwich() || self.comparing.is_involved()
    }

    pub(super) fn has_sandwich(&self) -> bool {
        self.sandwich || self.specification.cluster.is_some()
    }

    pub(super) fn selects(&self) -> bool {
        self.path.is_some() || self.cv.is_some()
    }

    /// The columns of this model's design.
    pub(super) fn columns(&self) -> Columns {
        let (family, intercept) = (self.family(), self.has_intercept());
        Columns {
            data: self.data.clone(),
            target: Some(Target {
                column: self.target.clone(),
                kind: family.target,
                positive: self.positive.clone(),
                option: format!("--loss {}", self.loss.name()),
                centred: intercept && family.link == Link::Identity,
            }),
            weight: self.weight.clone(),
            offset: self.offset.clone(),
            exposure: self.exposure.clone(),
            time: self.time.clone(),
            intercept,
            // A shift of all η leaves Cox's loss as it is.
            centred: intercept || family.link == Link::Hazard,
            log_link: family.link == Link::Log,
            names_intercept: self.infers() || family.target == TargetKind::Classes,
            derivation: self.derivation(),
            folds: match self.cv {
                Some(Folds::Within(folds)) => Some(folds),
                _ => None,
            },
        }
    }

    pub(super) fn check_options(&self, settings: &Settings) -> Result<(), String> {
        let (
            family,
            loss,
            Constants {
                power,
                delta,
                quantile,
            },
        ) = (self.family(), self.loss.name(), self.constants);
        self.check_specification(settings)?;
        self.comparing.check()?;
        let belongings = [
            ("--power", power.is_some(), LossName::Tweedie, false),
            ("--quantile", quantile.is_some(), LossName::Quantile, false),
            ("--delta", delta.is_some(), LossName::Huber, true),
            (
                "--time",
                self.time.is_some(),
                LossName::Cox,
                self.specification.formula.is_none(),
            ),
        ];
        for (option, given, owner, required) in belongings {
            if given && self.loss != owner {
                return Err(format!(
                    "{option} belongs to --loss {}, but the loss is {loss}.",
                    owner.name()
                ));
            }
            if required && !given && self.loss == owner {
                return Err(format!("--loss {loss} needs {option}."));
            }
        }
        let is_target =
            |name: &String| Some(name_key(name)) == self.target.as_deref().map(name_key);
        self.penalty.check(self.l1)?;
        // Advice names only the options that were given.
        let given = |options: &[(&str, bool)]| {
            Vec::from_iter(
                options
                    .iter()
                    .filter(|option| option.1)
                    .map(|option| option.0),
            )
            .join(" and ")
        };
        let (path, cv) = (("--path", self.path.is_some()), ("--cv", self.cv.is_some()));
        let errors = [
            ("--std-errors", self.std_errors),
            ("--sandwich", self.sandwich),
            ("--cluster", self.specification.cluster.is_some()),
            ("compare", self.comparing.is_involved()),
        ];
        let (asked_errors, is_sigmoid) = (given(&errors), self.loss == LossName::Sigmoid);
        let refusals = [
            (
                !self.is_convex() && (self.selects() || self.infers()),
                &*format!(
                    "--path, --cv and --std-errors need a convex model. Leave out {}, or choose another {}.",
                    given(&[&[path, cv], &errors[..]].concat()),
                    if is_sigmoid { "--loss" } else { "--penalty" }
                ),
            ),
            (
                !self.is_convex() && matches!(family.engine, Engine::Piecewise(_)),
                "--penalty l0, mcp and scad need a smooth loss. Use --loss huber or logistic.",
            ),
            (
                settings.secure_sum && (self.per_site || self.cv == Some(Folds::Sites)),
                "--per-site and --cv sites show single sites' figures, which --secure-sum is to hide. Leave one out.",
            ),
            (
                self.columns().roles()[1..]
                    .iter()
                    .any(|(_, name)| name.is_some_and(is_target)),
                "the target cannot also be the weight, offset, exposure or time.",
            ),
            (
                self.positive.is_some()
                    && !matches!(family.target, TargetKind::TwoLabels | TargetKind::Event),
                "--positive needs a loss with two labels: logistic, hinge, sigmoid or cox.",
            ),
            (
                self.has_offset() && family.link == Link::Softmax,
                &format!(
                    "an offset adds the same to every class, which changes nothing. Leave out {}.",
                    given(&[
                        ("--offset", self.offset.is_some()),
                        ("--exposure", self.exposure.is_some()),
                        ("offset()", !self.formula().outline.offsets.is_empty())
                    ])
                ),
            ),
            (
                self.infers() && (self.l1 > 0.0 || self.selects()),
                &format!(
                    "standard errors are not valid under l1, which picks the columns and shrinks them by the same rows. Leave out {}, or {asked_errors}.",
                    given(&[("--l1", self.l1 > 0.0), path, cv])
                ),
            ),
            (
                self.infers() && self.l2 > 0.0,
                &format!(
                    "standard errors are not valid under l2, whose shrinking moves intervals off the true values. Leave out --l2 or {asked_errors}."
                ),
            ),
            (
                self.infers() && family.errors == Errors::Invalid,
                &format!(
                    "this loss has no curvature to take standard errors from. Leave out {asked_errors}, or use --loss huber or logistic."
                ),
            ),
            (
                self.selects() && !by_newton(settings),
                &format!(
                    "--path and --cv run by newton. Leave out {}.",
                    given(&[
                        (
                            "--method",
                            settings
                                .method
                                .as_ref()
                                .is_some_and(|name| name != "newton")
                        ),
                        ("--rho", settings.rho.is_some()),
                        ("--min-arrivals", settings.min_arrivals.is_some()),
                        ("--max-delay", settings.max_delay.is_some()),
                    ])
                ),
            ),
        ];
        refusals
            .iter()
            .find(|(applies, _)| *applies)
            .map_or(Ok(()), |(_, reason)| Err((*reason).into()))
    }
}
