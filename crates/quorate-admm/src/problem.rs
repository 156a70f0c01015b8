//! What the coordinator knows of a problem: minimize Σ fᵢ(x) + h(x).

use async_trait::async_trait;
use quorate_core::prox::Folded;
use quorate_core::{Metric, Separable};
use serde::{Deserialize, Serialize};

use crate::blocks::Coupled;
use crate::methods::Preset;
use crate::net::{Collective, Sums};
use crate::sharing::SharingProblem;
use crate::smooth::{NonconvexProblem, SmoothProblem};
use crate::wire::{Ask, Tally};
use crate::{Equalities, Fault, Halt};

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The whole problem's optimality measure met the tolerance.
    Converged,
    /// The problem is not convex, and its stationarity measure met the tolerance. A better point
    /// may lie elsewhere.
    Stationary,
    /// The limit on rounds, or on iterations, came first.
    MaxRounds,
    /// No point meets the constraints.
    Infeasible,
    /// No finite point is optimal.
    Unbounded,
    /// The iterates grew without bound.
    Diverged,
}

impl Status {
    /// Whether the run reached what it was after.
    pub fn is_success(self) -> bool {
        matches!(self, Self::Converged | Self::Stationary)
    }
}

/// What is known about one point.
#[derive(Clone, Debug)]
pub struct Reading {
    /// The point.
    pub point: Vec<f64>,
    /// The whole objective there.
    pub objective: f64,
    /// The optimality measure that the tolerance applies to. An estimate, unless there is a verdict.
    pub error: f64,
    /// Set when the evidence ends the run.
    pub verdict: Option<Status>,
}

/// A recipe for worker i's metric: Mᵢ = own·(its own curvature) + (its share)·pooled.
pub struct Curvature {
    /// The weight of what only the worker knows.
    pub own: f64,
    /// The part that the workers divide among them.
    pub pooled: Metric,
}

/// A problem that Newton's method solves from sums alone, for one regularizer after another.
#[async_trait(?Send)]
pub trait Newtonian: Problem {
    /// Looks at the starting point.
    async fn begin(&mut self, net: &mut dyn Sums) -> Result<Reading, Halt>;

    /// Takes one step from the last point, and judges the new one.
    async fn advance(&mut self, net: &mut dyn Sums) -> Result<Reading, Halt>;

    /// Replaces h after a verdict, and judges the last point again.
    async fn reweigh(
        &mut self,
        net: &mut dyn Sums,
        regularizer: Separable,
    ) -> Result<Reading, Halt>;

    /// The gradient of Σ fᵢ at the optimum last found.
    fn gradient(&self) -> &[f64];

    /// Unpenalized coordinates held at zero, because earlier ones already span them.
    fn dependent(&self) -> &[usize];
}

/// The coordinator's side of a problem. Methods propose points; only the problem judges them.
#[async_trait(?Send)]
pub trait Problem {
    /// h.
    fn regularizer(&self) -> &Separable;

    /// The `error` at which a point counts as optimal.
    fn tolerance(&self) -> f64;

    /// Looks at the starting point.
    async fn open(&mut self, net: &mut Collective<'_>) -> Result<Reading, Halt>;

    /// The evidence about `point` that [`Problem::judge`] needs. A method sends it along with its
    /// own work. With `refresh` it also measures what [`Problem::take_curvature`] rests on.
    fn audit(&self, point: &[f64], refresh: bool) -> Ask;

    /// Weighs the answer to an audit. It may spend more rounds to be sure of a verdict.
    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        audit: Ask,
        evidence: Tally,
    ) -> Result<Reading, Halt>;

    /// The metric to use from now on, if it has changed. The first call always gives one.
    fn take_curvature(&mut self) -> Option<Curvature>;

    /// The metric that a fixed penalty β stands for.
    fn penalty(&self, beta: f64) -> Metric {
        Metric::scalar(self.regularizer().terms.len(), beta)
    }

    /// Whether `first` is a better answer than `second`, when neither is optimal.
    fn prefers(&self, first: &Reading, second: &Reading) -> bool;

    /// Whether a stationary point is sure to be optimal.
    fn is_convex(&self) -> bool {
        true
    }

    /// The method for `auto`, if the usual ones do not fit.
    fn suggestion(&self) -> Option<&'static str> {
        None
    }

    /// Refuses a method that would leave part of the problem out.
    fn admits(&self, _preset: &Preset) -> Result<(), Fault> {
        Ok(())
    }

    /// The greatest L of a worker and the pooled μ, as far as they are known without a round.
    fn curvature_range(&mut self) -> Result<(Option<f64>, Option<f64>), Fault> {
        let lacking = || {
            Fault::new(
                "this method needs derivatives, which this problem lacks. Choose another --method.",
            )
        };
        Ok((None, self.smooth().ok_or_else(lacking)?.convexity()))
    }

    /// The whole of h, if [`Problem::regularizer`] is only its convex part.
    fn folded(&self) -> Option<&Folded> {
        None
    }

    /// This problem, if it is a model that is not convex.
    fn nonconvex(&mut self) -> Option<&mut NonconvexProblem> {
        None
    }

    /// The equations on the agreed point, if this kind of problem can have any.
    fn equalities(&self) -> Option<&Equalities> {
        None
    }

    /// This problem, if it is made of coupled blocks.
    fn coupled(&mut self) -> Option<&mut dyn Coupled> {
        None
    }

    /// This problem, if Newton's method can solve it.
    fn newton(&mut self) -> Option<&mut dyn Newtonian> {
        None
    }

    /// This problem, if all fᵢ are twice differentiable.
    fn smooth(&mut self) -> Option<&mut SmoothProblem> {
        None
    }

    /// This problem, if the fᵢ are blocks that meet in coupled quantities.
    fn sharing(&mut self) -> Option<&mut SharingProblem> {
        None
    }
}
