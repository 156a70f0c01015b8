//! `fit`: one generalized linear model over all sites' rows.
//!
//! Once the sites agree on a design, the method sees a smooth or a piecewise linear problem.

mod answer;
mod baseline;
mod calibration;
mod comparison;
mod covariance;
pub(crate) mod examples;
mod family;
mod inference;
mod objective;
mod options;
mod page;
mod penalty;
mod predict;
mod selection;
mod site;
mod specification;
mod spreads;
pub(crate) mod start;
mod tables;

use std::convert::identity;
use std::path::PathBuf;

use async_trait::async_trait;
use maud::Markup;
use quorate_admm::Settings;
use quorate_admm::driver::Outcome;
use quorate_admm::problems::nonconvex::NonconvexProblem;
use quorate_admm::problems::piecewise::PiecewiseProblem;
use quorate_admm::problems::smooth::SmoothProblem;
use quorate_admm::registry::Model;

use quorate_admm::worker::Site;
use quorate_admm::{Status, driver};
use quorate_core::Term;
use quorate_core::glm::Cox;
use quorate_core::solvers::NARROW;
use quorate_net::collective::Collective;
use quorate_net::wire::{MOST_FACTORED, SolveState};
use quorate_net::{Fault, Halt};

use crate::dataset::{Data, Source};
use crate::design::{Agreement, event_times};
use crate::report::{Named, Sheet, VerbResult};
use crate::verbs::{Answer, Verb};
use answer::Findings;
use baseline::CommonBaseline;
use family::{Engine, Link};

pub use options::Fit;
pub use predict::{Predictions, predict, predict_from};

/// Coefficients err by about the root of this, in units of their standard error times √rows.
const TOLERANCE: f64 = 1e-14;
/// Small p-values magnify a coefficient's error, and one more step costs only a round.
const INFERENCE_TOLERANCE: f64 = TOLERANCE / 100.0;
/// At a kink, coefficients err by about this much rather than by its root.
const PIECEWISE_TOLERANCE: f64 = 1e-7;
/// The size of the least subgradient, against the gradient with no features.
const STATIONARY_TOLERANCE: f64 = 1e-7;
/// ADMM closes the last of a duality gap far more slowly than it nears the optimum.
const PIECEWISE_ADMM_TOLERANCE: f64 = 1e-5;
/// It is slower still when the coefficients are too many to factor a matrix of.
const PIECEWISE_WIDE_TOLERANCE: f64 = 1e-4;
/// A sharply bent loss stops on a duality gap, known to fewer digits than a Newton decrement.
const SHARP_TOLERANCE: f64 = 1e-9;

/// A fit whose set-up is done.
struct Study<'a> {
    fit: &'a Fit,
    design: Agreement,
    /// Where the intercept starts.
    first_intercept: f64,
    /// Where the coordinates after the coefficients start.
    first_spreads: Vec<f64>,
    /// The strata of a common baseline.
    strata: Vec<String>,
    /// From `--warm`.
    start: Option<SolveState>,
}

impl<'a> Study<'a> {
    async fn set_up(
        fit: &'a Fit,
        net: &mut Collective<'_>,
        settings: &Settings,
    ) -> Result<Self, Halt> {
        let mut design = Agreement::reach(net, &fit.columns()).await?;
        fit.require_same_rows(design.census.checksum)?;
        let first_intercept = objective::first_intercept(fit, &design)?;
        let first_spreads = spreads::start(fit, &mut design)?;
        let (coordinates, spread) = (&mut design.coordinates, design.moments.target.spread);
        coordinates.preparation.sharp = options::by_newton(settings)
            && fit.is_convex()
            && coordinates.preparation.features.len() < MOST_FACTORED
            && fit.loss.sharpened(fit.constants, spread).is_some();
        if fit.infers() && coordinates.dimension() > MOST_FACTORED {
            return Err(Fault::new(format!("--std-errors takes at most {MOST_FACTORED} coefficients. Leave it out, or some columns.")).into());
        }
        let dimension = coordinates.dimension() + first_spreads.len();
        if let Some(part) = fit.needs_hessian().filter(|_| dimension > NARROW) {
            return Err(Fault::new(format!("{part} takes at most {NARROW} parameters, but this model has {dimension}. Leave out some terms.")).into());
        }
        let mut strata = Vec::new();
        if fit.has_common_baseline() {
            strata = event_times::agree(
                net,
                fit.specification.time_grid,
                false,
                Cox::SCALARS + 2 * dimension,
            )
            .await?;
            let times = strata.iter().map(|stratum| stratum.times.len()).sum();
            net.relay_through(Box::new(CommonBaseline::new(
                times,
                design.moments.target.mean,
            )));
        }
        design.prepare(net);
        Ok(Self {
            fit,
            design,
            first_intercept,
            first_spreads,
            strata: strata
                .into_iter()
                .map(|stratum| stratum.name)
                .filter(|name| !name.is_empty())
                .collect(),
            start: None,
        })
    }

    fn default_tolerance(&self, settings: &Settings) -> f64 {
        match self.fit.family().engine {
            _ if !self.fit.is_convex() => STATIONARY_TOLERANCE,
            Engine::Piecewise(_) if self.design.coordinates.dimension() > MOST_FACTORED => {
                PIECEWISE_WIDE_TOLERANCE
            }
            Engine::Piecewise(_) if !options::by_newton(settings) => PIECEWISE_ADMM_TOLERANCE,
            Engine::Piecewise(_) => PIECEWISE_TOLERANCE,
            _ if self.design.coordinates.preparation.sharp => SHARP_TOLERANCE,
            _ if self.fit.infers() && options::by_newton(settings) => INFERENCE_TOLERANCE,
            _ => TOLERANCE,
        }
    }

    /// Finds the answer with the kind of problem that the loss makes.
    async fn solve(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: f64,
        findings: &mut Findings,
    ) -> Result<Outcome, Halt> {
        if !self.fit.is_convex() {
            let mut problem =
                NonconvexProblem::new(self.definition(self.fit.l1, tolerance), self.folded());
            let (outcome, _) =
                driver::solve(net, &mut problem, settings, self.start.clone()).await?;
            (findings.warnings).extend(self.solve_warnings(
                outcome.status,
                problem.dependent(),
                &[],
            ));
            Ok(outcome)
        } else if self.design.coordinates.preparation.sharp
            || matches!(self.fit.family().engine, Engine::Piecewise(_))
        {
            self.solve_model::<PiecewiseProblem>(net, settings, tolerance, identity, findings)
                .await
        } else {
            let adapt = match self.fit.family().link {
                _ if !self.first_spreads.is_empty() => SmoothProblem::not_convex,
                Link::Logit => SmoothProblem::logistic,
                _ => identity,
            };
            self.solve_model(net, settings, tolerance, adapt, findings)
                .await
        }
    }

    /// Follows a path, or solves for the one penalty of the options and infers if asked.
    async fn solve_model<P: Model>(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: f64,
        adapt: fn(P) -> P,
        findings: &mut Findings,
    ) -> Result<Outcome, Halt> {
        if self.fit.selects() {
            return selection::run::<P>(net, self, settings, tolerance, findings).await;
        }
        let mut problem = adapt(P::define(
            self.definition(self.fit.l1, tolerance),
            self.design.schema.rows as usize,
        ));
        let (outcome, _) = driver::solve(net, &mut problem, settings, self.start.clone()).await?;
        let converged = outcome.status == Status::Converged;
        // A normal likelihood has no flat direction, and its coordinates are not of unit size.
        let direction = if converged && self.fit.spread_count() < 2 {
            problem.undetermined()
        } else {
            Vec::new()
        };
        let undetermined =
            Vec::from_iter((0..direction.len()).filter(|&k| direction[k].abs() > answer::RUNS_OFF));
        findings.warnings.extend(self.solve_warnings(
            outcome.status,
            problem.dependent(),
            &undetermined,
        ));
        findings.result.no_estimate = self.running_off(&direction);
        findings
            .warnings
            .extend(self.reference_warning(&findings.result.no_estimate));
        if self.fit.infers() && converged {
            let terms = &problem.regularizer().terms;
            let free = Vec::from_iter((0..terms.len()).filter(|&k| terms[k] != Term::ZERO));
            inference::infer(
                net,
                self,
                &outcome.assessment.point,
                &free,
                &undetermined,
                findings,
            )
            .await?;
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
    fn data(&self) -> Option<&Data> {
        Some(&self.data)
    }

    fn check(&self, settings: &Settings) -> Result<(), String> {
        self.check_options(settings)
    }

    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault> {
        self.data.sources(files, &self.columns().request())
    }

    fn tables(&self) -> Vec<&'static str> {
        let mut names = vec!["coefficients.csv"];
        names.extend(
            ["tests.csv", "covariance.csv"]
                .iter()
                .filter(|_| self.infers()),
        );
        names.extend(self.per_site.then_some("sites.csv"));
        names.extend(
            ["path.csv", "path_coefficients.csv"]
                .iter()
                .filter(|_| self.selects()),
        );
        names
    }

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        site::open(self, source)
    }

    async fn coordinate(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
        earlier: Option<&Named>,
    ) -> Result<Answer, Halt> {
        let mut study = Study::set_up(self, net, settings).await?;
        let tolerance = tolerance.unwrap_or(settings.tolerance(study.default_tolerance(settings)));
        let mut findings = Findings {
            warnings: study.design.warnings(),
            ..Findings::default()
        };
        findings.warnings.extend(study.event_warning());
        findings.warnings.extend(study.group_warnings());
        if let Some(earlier) = earlier {
            study.start = study.start(earlier).filter(|_| !self.selects());
            let why = if self.selects() {
                "a path starts from its highest penalty"
            } else {
                "it holds no earlier fit with these columns"
            };
            (findings.warnings).extend(
                study
                    .start
                    .is_none()
                    .then(|| format!("--warm is not used, since {why}.")),
            );
        }
        let outcome = study.solve(net, settings, tolerance, &mut findings).await?;
        let theta = &outcome.assessment.point;
        spreads::report(self, &study.design, theta, &mut findings);
        self.compare(&mut findings);
        if self.calibrates() && outcome.status.is_success() {
            findings.result.calibration =
                Some(calibration::pool(net, self, &study.design, theta).await?);
        }
        if self.per_site {
            findings.result.sites = Some(answer::per_site(net, theta).await?);
        }
        let result = study.complete(findings.result, theta);
        Ok(Answer {
            result: VerbResult::Fit(Box::new(result)),
            warnings: findings.warnings,
            outcome,
            tolerance,
        })
    }

    fn title(&self) -> String {
        page::title(self)
    }

    fn lead(&self, result: &VerbResult) -> Option<Markup> {
        Some(page::lead(self, result.as_fit()?))
    }

    fn pictures(&self, result: &VerbResult) -> Markup {
        let VerbResult::Fit(result) = result else {
            return Markup::default();
        };
        page::all(self, result)
    }

    fn sheets(&self, result: &VerbResult) -> Vec<Sheet> {
        let VerbResult::Fit(result) = result else {
            return Vec::new();
        };
        tables::all(self, result)
    }
}
