//! `describe`: Table 1, missing cells, and Kaplan-Meier curves, all from sums over the sites.

mod curves;
mod page;
mod site;
mod summaries;
mod suppression;
mod tables;

use std::path::PathBuf;

use async_trait::async_trait;
use clap::Args;
use maud::Markup;
use quorate_admm::driver::Outcome;
use quorate_admm::worker::Site;
use quorate_admm::{Assessment, Settings, Status};
use quorate_net::collective::Collective;
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::dataset::{Data, Source};
use crate::design::{Columns, Derivation, Target, TargetKind};
use crate::formula::{Expression, Formula, Parsed, Variable};
use crate::report::results::DescribeResult;
use crate::report::{Named, Sheet, VerbResult};
use crate::verbs::numbers::positive;
use crate::verbs::{Answer, Verb};

/// The most levels of `--by`, and the most curves.
const MOST_GROUPS: usize = 200;

/// The options of `describe`.
#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Table")]
pub struct Describe {
    /// Describe each level of COL too, or each site()
    #[arg(long, value_name = "COL")]
    by: Option<String>,
    /// Use only the rows that meet a condition, such as 'age >= 65'
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    #[serde(rename = "where")]
    filter: Option<Parsed<Expression>>,
    /// Only some variables, as in '~ age + sex', or Kaplan-Meier curves, as in 'Surv(time, event) ~ arm'
    #[arg(long, value_name = "F")]
    formula: Option<Parsed<Formula>>,
    /// For curves: round times up to multiples of X
    #[arg(long, value_name = "X", value_parser = positive)]
    time_grid: Option<f64>,
    #[command(flatten)]
    data: Data,
}

impl Describe {
    fn has_curves(&self) -> bool {
        self.formula
            .as_ref()
            .is_some_and(|formula| formula.response.is_some())
    }

    fn derivation(&self) -> Derivation {
        let formula = match &self.formula {
            Some(formula) if self.has_curves() => formula.stratified(),
            Some(formula) => Formula::clone(formula),
            None => Formula::of_all_columns(None),
        };
        Derivation {
            grouping: self.by.as_deref().map(Variable::of_option),
            time_grid: self.time_grid,
            pools_times: self.has_curves(),
            ..Derivation::new(formula, self.filter.as_deref().cloned())
        }
    }

    /// Curves take the design of a survival model with strata and no terms.
    fn columns(&self) -> Columns {
        let event = Target {
            column: None,
            kind: TargetKind::Event,
            positive: None,
            option: "Surv()".into(),
            centred: false,
        };
        Columns {
            data: self.data.clone(),
            target: self.has_curves().then_some(event),
            intercept: true,
            derivation: Some(self.derivation()),
            ..Columns::default()
        }
    }
}

fn require_few(groups: usize) -> Result<(), Fault> {
    match groups <= MOST_GROUPS {
        true => Ok(()),
        false => Err(Fault::new(format!(
            "there are {groups} groups, but the limit is {MOST_GROUPS}. Merge them, as with cut()."
        ))),
    }
}

fn described(result: &VerbResult) -> Option<&DescribeResult> {
    let VerbResult::Describe(described) = result else {
        return None;
    };
    Some(described)
}

#[async_trait(?Send)]
impl Verb for Describe {
    fn data(&self) -> Option<&Data> {
        Some(&self.data)
    }

    fn check(&self, settings: &Settings) -> Result<(), String> {
        let (derivation, formula) = (self.derivation(), self.formula.as_deref());
        let has = |test: fn(&Formula) -> bool| formula.is_some_and(test);
        let refusals = [
            (
                settings.method.is_some()
                    || settings.rho.is_some()
                    || settings.min_arrivals.is_some()
                    || settings.max_delay.is_some(),
                "describe only adds up, so it takes no option for a method.",
            ),
            (
                has(|own| {
                    own.response
                        .as_ref()
                        .is_some_and(|left| left.exit.is_none())
                }),
                "describe takes Surv(time, event) on a formula's left, or nothing, as in ~ age + sex.",
            ),
            (
                has(|own| own.outline.random.is_some() || !own.outline.offsets.is_empty()),
                "offset() and a random intercept belong to fit.",
            ),
            (
                has(|own| !own.outline.strata.is_empty()),
                "describe takes no strata(). Name the column alone, for a curve at each level.",
            ),
            (
                self.has_curves() && (self.by.is_some() || has(Formula::has_dot)),
                "name what divides the curves on the formula's right, as in Surv(time, event) ~ arm.",
            ),
            (
                !self.has_curves() && self.time_grid.is_some(),
                "--time-grid needs a formula with Surv().",
            ),
            (
                settings.secure_sum
                    && derivation
                        .grouping
                        .as_ref()
                        .is_some_and(|by| by.source.uses_site()),
                "--by site() shows single sites' figures, which --secure-sum is to hide. Leave one out.",
            ),
        ];
        refusals
            .iter()
            .find(|(applies, _)| *applies)
            .map_or(Ok(()), |(_, reason)| Err(*reason))?;
        derivation.check(settings.secure_sum)
    }

    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault> {
        self.data.sources(files, &self.columns().request())
    }

    fn tables(&self) -> Vec<&'static str> {
        match self.has_curves() {
            true => vec!["survival.csv", "curves.csv", "log_rank.csv"],
            false => vec!["table1.csv", "columns.csv", "missing.csv"],
        }
    }

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        match self.has_curves() {
            true => curves::open(self.columns(), source),
            false => site::open(&self.columns(), &self.derivation(), source),
        }
    }

    async fn coordinate(
        &self,
        net: &mut Collective<'_>,
        _: &Settings,
        _: Option<f64>,
        _: Option<&Named>,
    ) -> Result<Answer, Halt> {
        let (result, warnings) = match self.has_curves() {
            true => curves::pool(net, &self.columns(), &self.derivation()).await?,
            false => summaries::pool(net, &self.columns(), &self.derivation()).await?,
        };
        let assessment = Assessment {
            point: Vec::new(),
            objective: 0.0,
            error: 0.0,
            verdict: Some(Status::Converged),
        };
        Ok(Answer {
            outcome: Outcome {
                status: Status::Converged,
                method: "sums",
                assessment,
                delays: None,
                has_stalled: false,
            },
            tolerance: 0.0,
            result: VerbResult::Describe(Box::new(result)),
            warnings,
        })
    }

    fn title(&self) -> String {
        if self.has_curves() {
            "Survival"
        } else {
            "Table 1"
        }
        .into()
    }

    fn lead(&self, result: &VerbResult) -> Option<Markup> {
        Some(page::lead(self, described(result)?))
    }

    fn pictures(&self, result: &VerbResult) -> Markup {
        described(result).map(page::all).unwrap_or_default()
    }

    fn sheets(&self, result: &VerbResult) -> Vec<Sheet> {
        described(result).map(tables::all).unwrap_or_default()
    }
}
