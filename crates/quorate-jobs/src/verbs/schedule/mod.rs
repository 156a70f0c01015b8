//! `schedule`: flexible loads behind one limit.

mod answer;
mod picture;
mod site;

use std::path::{Path, PathBuf};

use async_trait::async_trait;
use clap::{Args, ValueEnum};
use maud::Markup;
use quorate_admm::problems::sharing::{Goal, Loads, SharingProblem};
use quorate_admm::worker::Site;
use quorate_admm::{Settings, driver};
use quorate_core::subproblem::loads::Tariff;
use quorate_formats::schedule::{Slots, read_slots};
use quorate_net::collective::Collective;
use quorate_net::query::sharing::DeclareLoads;
use quorate_net::wire::Apportion;
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::dataset::{Source, file_fault};
use crate::report::{Named, Sheet, VerbResult};
use crate::verbs::coupled::TOLERANCE;
use crate::verbs::numbers::not_negative;
use crate::verbs::{Answer, Verb, warm};

#[derive(ValueEnum, Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Objective {
    /// The sum over the slots of (base + loads)²/2
    Flatten,
    /// The sum over the slots of price × loads × hours
    Cost,
    /// The highest of base + loads, which is the lowest limit that works
    Peak,
}

/// The options of `schedule`.
#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Model")]
pub struct Schedule {
    /// The slots: a CSV with time, base_kw, and optionally price and limit_kw
    #[arg(long = "grid", value_name = "FILE", required = true)]
    #[serde(skip)]
    file: Option<PathBuf>,

    /// What to minimize
    #[arg(long, value_name = "NAME", default_value = "flatten")]
    objective: Objective,

    /// The most that base plus loads may draw in any slot
    #[arg(long, value_name = "KW", value_parser = not_negative)]
    limit: Option<f64>,

    /// The zone of times that have no offset, such as Europe/Berlin
    #[arg(long, value_name = "NAME")]
    time_zone: Option<String>,

    /// More marks for a missing cell
    #[arg(
        long,
        value_name = "A,B",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    missing: Vec<String>,

    /// What `file` holds. Every node gets it with the job.
    #[arg(skip)]
    slots: Slots,
}

impl Schedule {
    /// Reads the slots.
    pub(crate) fn load(&mut self) -> Result<(), Fault> {
        let Some(file) = &self.file else {
            return Ok(());
        };
        self.slots =
            read_slots(file, self.time_zone.as_deref(), &self.missing).map_err(file_fault)?;
        if self.objective == Objective::Cost && self.slots.prices.is_empty() {
            let file = file.display();
            return Err(Fault::new(format!(
                "--objective cost needs a column `price` in {file}. Add it, per kWh."
            )));
        }
        Ok(())
    }

    /// The limit in each slot: the lower of the file's and the option's.
    fn limits(&self) -> impl Iterator<Item = Option<f64>> {
        self.slots
            .limits
            .iter()
            .map(|&own| own.into_iter().chain(self.limit).reduce(f64::min))
    }

    fn tariffs(&self) -> Result<Vec<Tariff>, Fault> {
        let Slots {
            axis, base, prices, ..
        } = &self.slots;
        if !self.slots.is_consistent() || (self.objective == Objective::Cost && prices.is_empty()) {
            return Err(Fault::protocol("the job's slots are not valid"));
        }
        let tariff = |(slot, limit): (usize, Option<f64>)| {
            let room = limit.map_or(f64::INFINITY, |limit| limit - base[slot]);
            match self.objective {
                Objective::Cost => Tariff {
                    linear: prices[slot] * axis.hours(),
                    quadratic: 0.0,
                    room,
                },
                _ => Tariff {
                    linear: base[slot],
                    quadratic: 1.0,
                    room,
                },
            }
        };
        Ok(self.limits().enumerate().map(tariff).collect())
    }
}

#[async_trait(?Send)]
impl Verb for Schedule {
    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault> {
        Source::per_file(files)
    }

    fn tables(&self) -> Vec<&'static str> {
        vec!["slots.csv"]
    }

    fn private_tables(&self) -> &'static [&'static str] {
        &["schedule", "prices"]
    }

    fn own_file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        Ok(Box::new(site::LoadSite::read(self, source)?))
    }

    async fn coordinate(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
        earlier: Option<&Named>,
    ) -> Result<Answer, Halt> {
        let tariffs = self.tariffs()?;
        let declared = net.sum(DeclareLoads(tariffs.len())).await?;
        let even_totals = declared.even_totals.clone();
        let (start, cold) = warm::start(&declared.facts, earlier.is_some());
        net.defer(Apportion {
            totals: even_totals.clone(),
            workers: net.workers() as u32,
            is_warm: start.is_some(),
        });

        let goal = if self.objective == Objective::Peak {
            Goal::Peak
        } else {
            Goal::Cost
        };
        let constant = tariffs
            .iter()
            .map(|tariff| tariff.quadratic * tariff.linear.powi(2) / 2.0)
            .sum();
        let tolerance = tolerance.unwrap_or(TOLERANCE);
        let mut problem = SharingProblem::new(
            Loads {
                tariffs,
                goal,
                even_totals,
                constant,
                progress: Default::default(),
            },
            tolerance,
        );
        let (outcome, _) = driver::solve(net, &mut problem, settings, start).await?;

        let energy_error = problem.deliver(net, outcome.status, 1).await?[0];
        let mut finding = problem.finding().clone();
        finding.violation = finding.violation.max(energy_error);
        Ok(Answer {
            result: VerbResult::Schedule(answer::result(self, &outcome, &finding, declared.loads)),
            warnings: cold
                .into_iter()
                .chain(answer::warnings(self, &finding, &declared))
                .collect(),
            outcome,
            tolerance,
        })
    }

    fn title(&self) -> String {
        "Schedule of flexible loads".into()
    }

    fn pictures(&self, result: &VerbResult) -> Markup {
        let VerbResult::Schedule(result) = result else {
            return Markup::default();
        };
        picture::draw(self, result)
    }

    fn sheets(&self, result: &VerbResult) -> Vec<Sheet> {
        let VerbResult::Schedule(result) = result else {
            return Vec::new();
        };
        vec![answer::slots(self, result)]
    }
}
