//! `fit`: one generalized linear model over all sites' rows.
//!
//! Round 1 agrees on columns, levels and labels (`schema`). Round 2 sums moments, from which
//! columns are centred and scaled (`coordinates`). The method then sees a smooth problem.

mod answer;
mod coordinates;
pub(crate) mod facts;
mod moments;
mod options;
mod schema;
mod site;

use std::path::PathBuf;

use async_trait::async_trait;
use quorate_admm::methods::Settings;
use quorate_admm::net::Collective;
use quorate_admm::smooth::SmoothProblem;
use quorate_admm::wire::{Ask, FitDescribe, Task};
use quorate_admm::worker::Site;
use quorate_admm::{Fault, Halt, driver};
use quorate_formats::table;

use crate::source::file_fault;
use crate::verb::{Answer, Verb};
use crate::{Report, Sheet, Source};
use coordinates::Coordinates;
use moments::Moments;
pub use options::Fit;
use schema::Schema;

/// Coefficients err by about the root of this, in units of their standard error times √rows.
const TOLERANCE: f64 = 1e-14;

#[async_trait(?Send)]
impl Verb for Fit {
    fn launcher_option(&self) -> Option<&'static str> {
        self.split
            .map(|_| "--split")
            .or(self.split_by.as_ref().map(|_| "--split-by"))
    }

    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault> {
        let Some(option) = self.launcher_option() else {
            return Source::per_file(files);
        };
        let [file] = files else {
            return Err(Fault::new(format!(
                "{option} cuts one file into workers, but {} were given.",
                files.len()
            )));
        };
        let whole = Source::whole(file);
        let parts = match &self.split_by {
            Some(column) => table::split_by(file, &self.request(), column),
            None => {
                table::split(file, &self.request(), self.split.unwrap_or(1) as usize).map(|parts| {
                    (1..)
                        .map(|number| format!("{}-{number}", whole.name))
                        .zip(parts)
                        .collect()
                })
            }
        };
        let source = |(name, part)| Source {
            name,
            part,
            ..Source::whole(file)
        };
        Ok(parts.map_err(file_fault)?.into_iter().map(source).collect())
    }

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        Ok(Box::new(site::FitSite::read(self, source)?))
    }

    async fn lead(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
    ) -> Result<Answer, Halt> {
        let described = net
            .sum(Ask::summing(2, Task::FitDescribe(FitDescribe {})))
            .await?;
        let schema = Schema::agree(self, described)?;

        let length = Moments::LENGTH * (1 + schema.features.len());
        let measured = net
            .sum(Ask::summing(
                length,
                Task::FitMeasure(schema.layout.clone()),
            ))
            .await?;
        let coordinates = Coordinates::choose(self, &schema, &measured.sums)?;
        net.defer(Task::FitPrepare(coordinates.preparation.clone()));

        let tolerance = tolerance.unwrap_or(TOLERANCE);
        let mut problem = SmoothProblem::new(coordinates.definition(self, tolerance));
        let outcome = driver::solve(net, &mut problem, settings).await?;
        Ok(Answer {
            keys: answer::keys(self, &schema, &coordinates, &outcome.reading.point),
            warnings: answer::warnings(&schema, &coordinates, &problem, outcome.status),
            outcome,
            tolerance,
        })
    }

    fn sheets(&self, report: &Report) -> Vec<Sheet> {
        vec![answer::coefficients(self, report)]
    }
}
