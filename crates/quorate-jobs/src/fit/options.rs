//! The options of `fit`.

use clap::Args;
use quorate_admm::methods::Settings;
use quorate_formats::table::{Limit, Request, name_key};
use serde::{Deserialize, Serialize};

use super::family::{Constants, Engine, Errors, Family, Link, LossName, Target};
use super::penalty::Penalty;
use crate::not_negative;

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

/// The options of `fit`.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Model")]
pub struct Fit {
    /// The column to predict; not needed for LIBSVM files
    #[arg(long, value_name = "COL")]
    pub(super) target: Option<String>,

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
    pub(super) data: Data,

    /// Whether the rows are read for their features alone.
    #[arg(skip)]
    #[serde(skip)]
    pub(super) lacks_target: bool,
}

/// How rows are read, and dealt to workers.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(about = None, long_about = None)]
pub(crate) struct Data {
    /// Names for files without a header
    #[arg(
        long,
        value_name = "A,B,...",
        value_delimiter = ',',
        help_heading = "Data"
    )]
    pub(super) columns: Vec<String>,

    /// Columns to leave out
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Data")]
    pub(super) drop: Vec<String>,

    /// Columns whose numbers are levels
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Data")]
    pub(super) categorical: Vec<String>,

    /// Cut one file into N consecutive parts, one worker each
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..), help_heading = "Data")]
    pub(super) split: Option<u32>,

    /// One worker per value of COL, which is then not a feature
    #[arg(
        long,
        value_name = "COL",
        conflicts_with = "split",
        help_heading = "Data"
    )]
    pub(super) split_by: Option<String>,
}

impl Fit {
    pub(super) fn family(&self) -> Family {
        self.loss.family(self.constants)
    }

    pub(super) fn has_intercept(&self) -> bool {
        !self.no_intercept && self.family().link != Link::Hazard
    }

    pub(super) fn has_offset(&self) -> bool {
        self.offset.is_some() || self.exposure.is_some()
    }

    pub(super) fn is_convex(&self) -> bool {
        self.loss != LossName::Sigmoid && self.penalty.concave(self.l1).is_none()
    }

    pub(super) fn infers(&self) -> bool {
        self.std_errors || self.sandwich
    }

    pub(super) fn selects(&self) -> bool {
        self.path.is_some() || self.cv.is_some()
    }

    /// The options that give a column a part other than a feature's.
    pub(super) fn roles(&self) -> [(&'static str, &Option<String>); 5] {
        [
            ("--target", &self.target),
            ("--weight", &self.weight),
            ("--offset", &self.offset),
            ("--exposure", &self.exposure),
            ("--time", &self.time),
        ]
    }

    /// How the reader should treat each column.
    pub(super) fn request(&self) -> Request {
        let kind = self.family().target;
        let limit = |allows_zero, option: &str| Limit {
            allows_zero,
            option: option.into(),
        };
        let bounded = matches!(kind, Target::NotNegative | Target::Positive);
        let label_limit = bounded.then(|| {
            limit(
                kind == Target::NotNegative,
                &format!("--loss {}", self.loss.name()),
            )
        });
        let limits = [
            self.target.clone().zip(label_limit.clone()),
            self.weight.clone().zip(Some(limit(true, "--weight"))),
            self.exposure.clone().zip(Some(limit(false, "--exposure"))),
        ];
        let numeric = self
            .roles()
            .into_iter()
            .skip(usize::from(kind.has_labels()));
        Request {
            columns: self.data.columns.clone(),
            drop: self.data.drop.clone(),
            categorical: self.data.categorical.clone(),
            numeric: numeric.filter_map(|(_, name)| name.clone()).collect(),
            labels: self
                .target
                .iter()
                .filter(|_| kind.has_labels())
                .cloned()
                .collect(),
            limits: limits.into_iter().flatten().collect(),
            label_limit,
            ..Request::default()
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
        let belongings = [
            ("--power", power.is_some(), LossName::Tweedie, false),
            ("--quantile", quantile.is_some(), LossName::Quantile, false),
            ("--delta", delta.is_some(), LossName::Huber, true),
            ("--time", self.time.is_some(), LossName::Cox, true),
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
        let is_target = |name: &Option<String>| {
            name.is_some() && name.as_deref().map(name_key) == self.target.as_deref().map(name_key)
        };
        self.penalty.check(self.l1)?;
        let refusals = [
            (
                !self.is_convex() && (self.selects() || self.infers()),
                "--path, --cv and --std-errors need a convex model. Leave them out, or --penalty and --loss sigmoid.",
            ),
            (
                !self.is_convex() && matches!(family.engine, Engine::Kinked(_)),
                "--penalty l0, mcp and scad need a smooth loss. Use --loss huber or logistic.",
            ),
            (
                settings.secure_sum && (self.per_site || self.cv == Some(Folds::Sites)),
                "--per-site and --cv sites show single sites' figures, which --secure-sum is to hide. Leave one out.",
            ),
            (
                self.roles()[1..].iter().any(|(_, name)| is_target(name)),
                "the target cannot also be the weight, offset, exposure or time.",
            ),
            (
                self.positive.is_some()
                    && !matches!(family.target, Target::TwoLabels | Target::Event),
                "--positive needs a loss with two labels: logistic, hinge, sigmoid or cox.",
            ),
            (
                self.has_offset() && family.link == Link::Softmax,
                "an offset adds the same to every class, which changes nothing. Leave out --offset and --exposure.",
            ),
            (
                self.infers() && (self.l1 > 0.0 || self.selects()),
                "standard errors are not valid under l1, which picks the columns and shrinks them by the same rows. Leave out --l1, --path and --cv, or --std-errors.",
            ),
            (
                self.infers() && self.l2 > 0.0,
                "standard errors are not valid under l2, whose shrinking moves intervals off the true values. Leave out --l2 or --std-errors.",
            ),
            (
                self.infers() && family.errors == Errors::Invalid,
                "this loss has no curvature to take standard errors from. Leave out --std-errors, or use --loss huber or logistic.",
            ),
            (
                self.selects() && !by_newton(settings),
                "--path and --cv run by newton. Leave out --method, --rho, --min-arrivals and --max-delay.",
            ),
        ];
        refusals
            .iter()
            .find(|(applies, _)| *applies)
            .map_or(Ok(()), |(_, reason)| Err((*reason).into()))
    }
}
