//! `fit`: one generalized linear model over all sites' rows.
//!
//! Round 1 agrees on columns, levels and labels (`schema`). Round 2 sums moments, from which
//! columns are centred and scaled (`coordinates`). The method then sees a smooth or a kinked problem.

mod answer;
mod coordinates;
pub(crate) mod covariance;
pub(crate) mod examples;
pub(crate) mod facts;
mod family;
mod inference;
mod moments;
mod options;
mod penalty;
mod pictures;
mod predict;
mod schema;
mod selection;
mod site;
mod tables;

use std::path::PathBuf;

use async_trait::async_trait;
use maud::Markup;
use quorate_admm::driver::Outcome;
use quorate_admm::kinked::KinkedProblem;
use quorate_admm::methods::Settings;
use quorate_admm::net::Collective;
use quorate_admm::smooth::{Definition, NonconvexProblem, SmoothProblem};
use quorate_admm::wire::{Ask, FitDescribe, MOST_FACTORED, Task};
use quorate_admm::worker::Site;
use quorate_admm::{Fault, Halt, Newtonian, Status, driver};
use quorate_core::Term;
use quorate_formats::table;

use crate::source::file_fault;
use crate::verb::{Answer, Verb};
use crate::{Report, Sheet, Source};
use answer::Findings;
use coordinates::Coordinates;
use family::Engine;
use moments::{Measured, Moments};
pub(crate) use options::Data;
pub use options::Fit;
pub use predict::{Predictions, predict, predict_from};
use schema::Schema;

/// Coefficients err by about the root of this, in units of their standard error times √rows.
const TOLERANCE: f64 = 1e-14;
/// At a kink, coefficients err by about this much rather than by its root.
const KINKED_TOLERANCE: f64 = 1e-7;
/// The size of the least subgradient, against the gradient with no features.
const STATIONARY_TOLERANCE: f64 = 1e-7;

/// A fit whose set-up is done.
struct Study<'a> {
    fit: &'a Fit,
    schema: Schema,
    coordinates: Coordinates,
}

impl<'a> Study<'a> {
    async fn set_up(
        fit: &'a Fit,
        net: &mut Collective<'_>,
        settings: &Settings,
    ) -> Result<Self, Halt> {
        let described = net
            .sum(Ask::summing(2, Task::FitDescribe(FitDescribe {})))
            .await?;
        let schema = Schema::agree(fit, described)?;
        let length = Moments::LENGTH * (Measured::LEADING + schema.features.len());
        let measured = net
            .sum(Ask::summing(
                length,
                Task::FitMeasure(schema.layout.clone()),
            ))
            .await?;
        let coordinates =
            Coordinates::choose(fit, &schema, &measured.sums, options::by_newton(settings))?;
        if fit.infers() && coordinates.dimension() > MOST_FACTORED {
            return Err(Fault::new(format!("--std-errors takes at most {MOST_FACTORED} coefficients. Leave it out, or some columns.")).into());
        }
        net.defer(Task::FitPrepare(coordinates.preparation.clone()));
        Ok(Self {
            fit,
            schema,
            coordinates,
        })
    }

    fn default_tolerance(&self, settings: &Settings) -> f64 {
        match self.fit.family().engine {
            _ if !self.fit.is_convex() => STATIONARY_TOLERANCE,
            // ADMM closes the last of a duality gap far more slowly than it nears the optimum.
            Engine::Kinked(_) if self.coordinates.dimension() > MOST_FACTORED => 1e-4,
            Engine::Kinked(_) if !options::by_newton(settings) => 1e-5,
            Engine::Kinked(_) => KINKED_TOLERANCE,
            // A duality gap is known to fewer digits than a Newton decrement.
            _ if self.coordinates.preparation.sharp => 1e-9,
            // Small p-values magnify a coefficient's error, and one more step costs only a round.
            _ if self.fit.infers() && options::by_newton(settings) => TOLERANCE / 100.0,
            _ => TOLERANCE,
        }
    }

    fn definition(&self, l1: f64, tolerance: f64) -> Definition {
        self.coordinates.definition(self.fit, l1, tolerance)
    }

    fn newtonian(&self, definition: Definition) -> Box<dyn Newtonian> {
        match self.coordinates.preparation.sharp
            || matches!(self.fit.family().engine, Engine::Kinked(_))
        {
            true => Box::new(KinkedProblem::new(definition)),
            false => Box::new(SmoothProblem::new(definition).of_rank(self.schema.rows as usize)),
        }
    }

    /// Solves for the one penalty of the options, and infers if asked.
    async fn solve(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: f64,
        findings: &mut Findings,
    ) -> Result<Outcome, Halt> {
        let definition = self.definition(self.fit.l1, tolerance);
        if !self.fit.is_convex() {
            let mut problem = NonconvexProblem::new(definition, self.coordinates.folded(self.fit));
            let outcome = driver::solve(net, &mut problem, settings).await?;
            (findings.warnings).extend(self.solve_warnings(
                outcome.status,
                problem.dependent(),
                &[],
            ));
            return Ok(outcome);
        }
        let mut problem = self.newtonian(definition);
        let outcome = driver::solve(net, &mut *problem, settings).await?;
        let converged = outcome.status == Status::Converged;
        let undetermined = problem
            .smooth()
            .filter(|_| converged)
            .map_or(Vec::new(), |smooth| smooth.undetermined());
        findings.warnings.extend(self.solve_warnings(
            outcome.status,
            problem.dependent(),
            &undetermined,
        ));
        if self.fit.infers() && converged {
            let terms = &problem.regularizer().terms;
            let free = Vec::from_iter((0..terms.len()).filter(|&k| terms[k] != Term::ZERO));
            inference::infer(net, self, &outcome.reading.point, &free, findings).await?;
        } else if self.fit.infers() {
            findings
                .warnings
                .push("there are no standard errors, because they hold only at an optimum.".into());
        }
        Ok(outcome)
    }
}

#[async_trait(?Send)]
impl Verb for Fit {
    fn launcher_option(&self) -> Option<&'static str> {
        self.data
            .split
            .map(|_| "--split")
            .or(self.data.split_by.as_ref().map(|_| "--split-by"))
    }

    fn check(&self, settings: &Settings) -> Result<(), String> {
        self.check_options(settings)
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
        let parts = match &self.data.split_by {
            Some(column) => table::split_by(file, &self.request(), column),
            None => table::split(file, &self.request(), self.data.split.unwrap_or(1) as usize).map(
                |parts| {
                    (1..)
                        .map(|number| format!("{}-{number}", whole.name))
                        .zip(parts)
                        .collect()
                },
            ),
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
        let study = Study::set_up(self, net, settings).await?;
        let tolerance = tolerance.unwrap_or(settings.tolerance(study.default_tolerance(settings)));
        let mut findings = Findings {
            warnings: study.data_warnings(),
            ..Findings::default()
        };
        let outcome = match self.selects() {
            true => selection::run(net, &study, settings, tolerance, &mut findings).await?,
            false => study.solve(net, settings, tolerance, &mut findings).await?,
        };
        if self.per_site {
            findings.set(
                "sites",
                answer::per_site(net, &outcome.reading.point).await?,
            );
        }
        let mut keys = study.keys(&outcome.reading.point);
        keys.extend(findings.keys);
        Ok(Answer {
            keys,
            warnings: findings.warnings,
            outcome,
            tolerance,
        })
    }

    fn title(&self) -> String {
        pictures::title(self)
    }

    fn pictures(&self, report: &Report) -> Markup {
        pictures::all(self, report)
    }

    fn sheets(&self, report: &Report) -> Vec<Sheet> {
        tables::all(self, report)
    }
}
