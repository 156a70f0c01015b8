//! A model whose loss or penalty is not convex, and the stop that calls its point stationary.
//!
//! The measure is the least subgradient of the whole objective, relative to the gradient at the
//! model with no features. Columns are scaled, so it does not depend on their units. One column may
//! explain nearly all of that gradient, so what single coordinates could still gain counts too,
//! relative to the objective.

use async_trait::async_trait;
use quorate_core::linalg::{norm, sum_over};
use quorate_core::prox::Folded;
use quorate_core::{Separable, Term};

use super::{Definition, Evaluation, SmoothProblem, evaluation};
use crate::net::Collective;
use crate::wire::{Ask, Tally};
use crate::{Curvature, Halt, Newtonian, Problem, Reading, Status};

/// The lasso that gives l0 its start takes at most this many Newton steps.
const RELAXED_STEPS: usize = 8;

/// The coordinator's side of a nonconvex model.
pub struct NonconvexProblem {
    smooth: SmoothProblem,
    regularizer: Folded,
    tolerance: f64,
    unbounded_below: Option<f64>,
    first_slope: f64,
    /// The Hessian's diagonal at the start. Later it may vanish, where a loss flattens out.
    curvatures: Vec<f64>,
    /// The point last judged.
    here: Evaluation,
    /// Whether Newton steps have reached a stationary point, which only single moves may improve.
    is_stationary: bool,
}

impl NonconvexProblem {
    /// `regularizer` takes the place of the definition's.
    pub fn new(definition: Definition, regularizer: Folded) -> Self {
        let Definition {
            tolerance,
            unbounded_below,
            ..
        } = definition;
        let tangent = match regularizer.counts() {
            true => regularizer.relaxation(&vec![1.0; definition.start.len()]),
            false => regularizer.tangent(&definition.start),
        };
        let definition = Definition {
            regularizer: tangent,
            tolerance: 1e-14,
            unbounded_below: None,
            ..definition
        };
        Self {
            smooth: SmoothProblem::new(definition),
            regularizer,
            tolerance,
            unbounded_below,
            first_slope: 0.0,
            curvatures: Vec::new(),
            here: Evaluation::default(),
            is_stationary: false,
        }
    }

    /// Unpenalized coordinates held at zero, because earlier ones already span them.
    pub fn dependent(&self) -> &[usize] {
        self.smooth.dependent()
    }

    fn objective(&self, at: &Evaluation) -> f64 {
        at.value + self.regularizer.value(&at.point)
    }

    fn read(&mut self, here: Evaluation) -> Reading {
        let tangent = self.regularizer.tangent(&here.point);
        let least = |((term, &x), &g): ((&Term, &f64), &f64)| match x {
            _ if *term == Term::ZERO => 0.0,
            0.0 => (g.abs() - term.l1).max(0.0),
            _ => g + term.l2 * x + term.l1.copysign(x),
        };
        let subgradient = Vec::from_iter(
            tangent
                .terms
                .iter()
                .zip(&here.point)
                .zip(&here.gradient)
                .map(least),
        );
        let objective = self.objective(&here);
        let gain = sum_over(&subgradient, &self.curvatures, |g, h| g * g / h.max(1e-100));
        let scale = objective.abs() + self.smooth.rounding(&here) / self.tolerance;
        let error = f64::max(norm(&subgradient) / self.first_slope, gain / scale);
        let verdict = match self.unbounded_below {
            Some(bound) if objective < bound => Some(Status::Unbounded),
            _ => (error <= self.tolerance).then_some(Status::Stationary),
        };
        let reading = Reading {
            point: here.point.clone(),
            objective,
            error,
            verdict,
        };
        self.here = here;
        reading
    }

    /// One Newton step from `here`, with a convex regularizer.
    async fn descend(
        &mut self,
        net: &mut Collective<'_>,
        here: Evaluation,
        convex: Separable,
    ) -> Result<Evaluation, Halt> {
        self.smooth.model.reweigh(&convex);
        self.smooth.definition.regularizer = convex;
        self.smooth.examine(net, here).await?;
        self.smooth.advance(net).await?;
        Ok(self.smooth.newton_step(net).await?.0)
    }

    /// Lets every coordinate enter or leave as if it alone moved, and holds them back until the
    /// objective falls. `None` if none would.
    async fn change_support(
        &mut self,
        net: &mut Collective<'_>,
    ) -> Result<Option<Evaluation>, Halt> {
        let Evaluation {
            point, gradient, ..
        } = self.here.clone();
        for restraint in (0..20).map(|doublings| 2.0_f64.powi(doublings)) {
            let lone = |k: usize| {
                let weight = restraint * self.smooth.model.diagonal()[k].max(1e-100);
                self.regularizer
                    .coordinate_prox(k, weight, weight * point[k] - gradient[k])
            };
            let target = Vec::from_iter((0..point.len()).map(lone));
            if target
                .iter()
                .zip(&point)
                .all(|(new, old)| (*new == 0.0) == (*old == 0.0))
            {
                break;
            }
            let trial = self.smooth.evaluate(net, &target, &self.here).await?;
            if self.objective(&trial)
                < self.objective(&self.here) - 1e-12 * self.objective(&trial).abs()
            {
                return Ok(Some(trial));
            }
        }
        Ok(None)
    }

    /// A Newton step under the penalty's tangent, which lies above it (Zou and Li 2008). At a
    /// stationary point, a change of support is tried first.
    pub(crate) async fn reweigh_and_step(
        &mut self,
        net: &mut Collective<'_>,
    ) -> Result<Reading, Halt> {
        let changed = match self.is_stationary || self.regularizer.counts() {
            true => self.change_support(net).await?,
            false => None,
        };
        let here = match changed {
            None if self.is_stationary => return Ok(self.read(self.here.clone())),
            changed => changed.unwrap_or_else(|| self.here.clone()),
        };
        let tangent = self.regularizer.tangent(&here.point);
        let next = self.descend(net, here, tangent).await?;
        let mut reading = self.read(next);
        self.is_stationary = reading
            .verdict
            .take_if(|status| status.is_success())
            .is_some();
        Ok(reading)
    }
}

#[async_trait(?Send)]
impl Problem for NonconvexProblem {
    fn regularizer(&self) -> &Separable {
        &self.regularizer.convex
    }

    fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// Under l0 the empty model is stationary, so the start is the answer of a like lasso.
    async fn open(&mut self, net: &mut Collective<'_>) -> Result<Reading, Halt> {
        self.smooth.begin(net).await?;
        (self.smooth.dependent.iter()).for_each(|&k| self.regularizer.convex.terms[k] = Term::ZERO);
        let mut here = self.smooth.model.opening.clone();
        self.curvatures = self.smooth.model.diagonal().to_vec();
        let rounding = 1e-6 * (here.value.abs() * self.curvatures.iter().sum::<f64>()).sqrt();
        self.first_slope = norm(&here.gradient).max(rounding).max(f64::MIN_POSITIVE);
        if self.regularizer.counts() {
            let lasso = self.regularizer.relaxation(&self.curvatures);
            for _ in 0..if self.smooth.is_quadratic() {
                1
            } else {
                RELAXED_STEPS
            } {
                here = self.descend(net, here, lasso.clone()).await?;
            }
        }
        Ok(Reading {
            verdict: None,
            ..self.read(here)
        })
    }

    fn audit(&self, point: &[f64], _refresh: bool) -> Ask {
        evaluation::ask(point, false, &[])
    }

    async fn judge(
        &mut self,
        _: &mut Collective<'_>,
        audit: Ask,
        evidence: Tally,
    ) -> Result<Reading, Halt> {
        Ok(self.read(evaluation::read(audit, evidence)?.0))
    }

    fn take_curvature(&mut self) -> Option<Curvature> {
        self.smooth.take_curvature()
    }

    fn prefers(&self, first: &Reading, second: &Reading) -> bool {
        first.objective <= second.objective
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn suggestion(&self) -> Option<&'static str> {
        Some("reweighted-nc")
    }

    fn folded(&self) -> Option<&Folded> {
        Some(&self.regularizer)
    }

    fn smooth(&mut self) -> Option<&mut SmoothProblem> {
        Some(&mut self.smooth)
    }

    fn nonconvex(&mut self) -> Option<&mut NonconvexProblem> {
        Some(self)
    }
}
