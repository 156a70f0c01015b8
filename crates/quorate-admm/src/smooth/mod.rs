//! Problems whose fᵢ are twice differentiable, and the stop that certifies them.
//!
//! The measure is the fall of the pooled quadratic model, h included, from a point to the model's
//! minimum: the Newton decrement. It needs only sums, is the same in any units, and near the
//! optimum equals the objective's distance from it. A method's own residuals play no part.

mod definition;
mod evaluation;
mod model;
mod newton;
mod nonconvex;
mod products;

use async_trait::async_trait;
use quorate_core::linalg::difference;
use quorate_core::solvers::{NARROW, Step};
use quorate_core::{Separable, Term};

use crate::net::{Collective, Sums};
use crate::wire::{Ask, Tally};
use crate::{Curvature, Halt, Newtonian, Problem, Reading, Status};
pub use definition::Definition;
pub(crate) use evaluation::Evaluation;
use model::Model;
pub use nonconvex::NonconvexProblem;

/// The coordinator's side of a smooth problem.
pub struct SmoothProblem {
    definition: Definition,
    model: Model,
    /// The point last examined, and the Newton step from it.
    examined: Option<(Evaluation, Step)>,
    /// By how much the cheap estimate fell short, the last time that it was checked.
    optimism: f64,
    dependent: Vec<usize>,
}

impl SmoothProblem {
    /// A problem that has not been opened yet.
    pub fn new(definition: Definition) -> Self {
        Self {
            model: Model::new(definition.quadratic),
            definition,
            examined: None,
            optimism: 1.0,
            dependent: Vec::new(),
        }
    }

    /// The same problem, known to have a Hessian of at most this rank.
    pub fn of_rank(mut self, rank: usize) -> Self {
        self.model.rank = rank;
        self
    }

    /// Coordinates along which the objective is flat at the point last examined: Newton's method
    /// would still move them far, for no gain.
    pub fn undetermined(&self) -> Vec<usize> {
        let Some((here, step)) = &self.examined else {
            return Vec::new();
        };
        let direction = difference(&step.target, &here.point);
        let longest = direction.iter().fold(0.0, |most, d| d.abs().max(most));
        let flat = !self.definition.quadratic
            && longest > 1e-4
            && step.decrease < 1e-6 * longest * longest;
        (0..direction.len())
            .filter(|&k| flat && direction[k].abs() > 0.01 * longest)
            .collect()
    }

    pub(crate) fn is_quadratic(&self) -> bool {
        self.definition.quadratic
    }

    /// Σ fᵢ + h.
    pub(crate) fn objective(&self, at: &Evaluation) -> f64 {
        at.value + self.definition.regularizer.value(&at.point)
    }

    /// Evaluates `point` with the curvature that a Newton step from there is likely to need.
    pub(crate) async fn evaluate(
        &mut self,
        net: &mut dyn Sums,
        point: &[f64],
        near: &Evaluation,
    ) -> Result<Evaluation, Halt> {
        let h = &self.definition.regularizer;
        let ask = self.model.ask_for_step(point, &near.gradient, h);
        let tally = net.sum(ask.clone()).await?;
        Ok(self.model.absorb(ask, tally, h)?)
    }

    /// The point last examined and its Newton step. At first, that is the start.
    pub(crate) async fn newton_step(
        &mut self,
        net: &mut dyn Sums,
    ) -> Result<(Evaluation, Step), Halt> {
        match self.examined.clone() {
            Some(examined) => Ok(examined),
            None => Ok((
                self.model.opening.clone(),
                self.step_from(net, &self.model.opening.clone()).await?,
            )),
        }
    }

    async fn step_from(&mut self, net: &mut dyn Sums, here: &Evaluation) -> Result<Step, Halt> {
        let negligible = self.negligible(here);
        self.model
            .step(net, here, &self.definition.regularizer, negligible)
            .await
    }

    /// Judges a point by its own Newton step.
    pub(crate) async fn examine(
        &mut self,
        net: &mut dyn Sums,
        here: Evaluation,
    ) -> Result<Reading, Halt> {
        let step = self.step_from(net, &here).await?;
        let mut reading = self.reading(&here, step.decrease);
        let snapped = self.snap(&here.point, &step.target) == here.point;
        if reading.error <= self.definition.tolerance && snapped {
            reading.verdict.get_or_insert(Status::Converged);
        }
        self.examined = Some((here, step));
        Ok(reading)
    }

    /// `point`, with exact zeros wherever the Newton step has them.
    fn snap(&self, point: &[f64], target: &[f64]) -> Vec<f64> {
        let pairs = point
            .iter()
            .zip(target)
            .zip(&self.definition.regularizer.terms);
        let snap =
            |((&x, &target), term): ((&f64, &f64), &Term)| match target == 0.0 && term.l1 > 0.0 {
                true => 0.0,
                false => x,
            };
        pairs.map(snap).collect()
    }

    /// The largest decrease that still counts as converged. Twice the decrease is held to the
    /// tolerance, as a margin for curvature that fades towards the optimum.
    fn negligible(&self, here: &Evaluation) -> f64 {
        (self.definition.tolerance * self.objective(here).abs() + self.rounding(here)) / 2.0
    }

    /// What changing the point's 13th digits would do. It decides only for a fit that is exact.
    fn rounding(&self, here: &Evaluation) -> f64 {
        let terms = self.model.diagonal().iter().zip(&here.point);
        1e-26 * terms.map(|(h, x)| h * x * x).sum::<f64>() + f64::MIN_POSITIVE
    }

    fn reading(&self, here: &Evaluation, decrease: f64) -> Reading {
        let objective = self.objective(here);
        let unbounded = self
            .definition
            .unbounded_below
            .is_some_and(|bound| objective < bound);
        Reading {
            point: here.point.clone(),
            objective,
            error: self.definition.tolerance * decrease.abs() / self.negligible(here),
            verdict: unbounded.then_some(Status::Unbounded),
        }
    }

    /// μ, the pooled problem's least curvature outside any null space. Known only if it is narrow.
    pub(crate) fn convexity(&self) -> Option<f64> {
        let terms = &self.definition.regularizer.terms;
        let kept: Vec<usize> = (0..terms.len())
            .filter(|k| !self.dependent.contains(k))
            .collect();
        let mut hessian = self.model.whole_hessian()?.restricted(&kept);
        let noise = 1e-12 * hessian.diagonal().iter().sum::<f64>();
        hessian.add_diagonal(|i| terms[kept[i]].l2);
        hessian
            .eigenvalues()
            .into_iter()
            .find(|&value| value > noise)
    }
}

#[async_trait(?Send)]
impl Problem for SmoothProblem {
    fn regularizer(&self) -> &Separable {
        &self.definition.regularizer
    }

    fn tolerance(&self) -> f64 {
        self.definition.tolerance
    }

    async fn open(&mut self, net: &mut Collective<'_>) -> Result<Reading, Halt> {
        self.begin(net).await
    }

    fn audit(&self, point: &[f64], refresh: bool) -> Ask {
        let narrow = point.len() <= NARROW;
        let columns = Vec::from_iter(
            0..if refresh && narrow && !self.definition.quadratic {
                point.len()
            } else {
                0
            },
        );
        evaluation::ask(point, refresh && !narrow, &columns)
    }

    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        audit: Ask,
        evidence: Tally,
    ) -> Result<Reading, Halt> {
        let here = self
            .model
            .absorb(audit, evidence, &self.definition.regularizer)?;
        self.screen(net, here).await
    }

    fn take_curvature(&mut self) -> Option<Curvature> {
        self.model.take_curvature(&self.definition.regularizer)
    }

    fn prefers(&self, first: &Reading, second: &Reading) -> bool {
        first.objective <= second.objective
    }

    fn newton(&mut self) -> Option<&mut dyn Newtonian> {
        Some(self)
    }

    fn smooth(&mut self) -> Option<&mut SmoothProblem> {
        Some(self)
    }
}

impl SmoothProblem {
    /// Estimates the decrement from curvature already at hand, and spends rounds on the true one
    /// only when the estimate passes.
    async fn screen(&mut self, net: &mut dyn Sums, here: Evaluation) -> Result<Reading, Halt> {
        let estimate = self.model.estimate(&here, &self.definition.regularizer)?;
        let reading = self.reading(&here, self.optimism * estimate.decrease);
        if reading.verdict.is_some() || reading.error > self.definition.tolerance {
            return Ok(reading);
        }
        let snapped = self.snap(&here.point, &estimate.target);
        let here = if snapped == here.point {
            here
        } else {
            self.evaluate(net, &snapped, &here).await?
        };
        let confirmed = self.examine(net, here).await?;
        if self.model.whole_hessian().is_none() && reading.error > 0.0 {
            self.optimism *= (confirmed.error / reading.error).clamp(2.0, 1e4);
        }
        Ok(confirmed)
    }
}
