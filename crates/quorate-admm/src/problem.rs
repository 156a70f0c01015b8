//! Where methods and problems meet. A [`Problem`] only judges points. Each of the other traits is
//! a capability that some methods need.

use async_trait::async_trait;
use quorate_core::Metric;
use quorate_core::Separable;
use quorate_core::prox::Folded;
use quorate_core::saved::Saved;
use quorate_core::solvers::Step;
use quorate_core::subproblem::composite::Outline;
use quorate_net::collective::{Collective, Sums};
use quorate_net::query::{Query, WithQuery};
use quorate_net::wire::{BoundBelow, Register};
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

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
    /// The limit on time came first.
    TimeLimit,
}

impl Status {
    /// That of a run which was refused another round.
    pub(crate) fn at_limit(net: &Collective<'_>) -> Self {
        if net.is_late() {
            Self::TimeLimit
        } else {
            Self::MaxRounds
        }
    }

    /// Whether the run reached what it was after.
    pub fn is_success(self) -> bool {
        matches!(self, Self::Converged | Self::Stationary)
    }
}

/// What is known about one point.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Assessment {
    /// The point.
    pub point: Vec<f64>,
    /// The whole objective there.
    pub objective: f64,
    /// The optimality measure that the tolerance applies to. An estimate, unless there is a verdict.
    pub error: f64,
    /// Set when the evidence ends the run. [`Status::MaxRounds`] says that it makes no progress.
    pub verdict: Option<Status>,
}

impl Assessment {
    /// A point of which nothing is known. It is worse than any other.
    pub(crate) fn unjudged(point: Vec<f64>) -> Self {
        Self {
            point,
            objective: f64::MAX,
            error: f64::MAX,
            verdict: None,
        }
    }

    /// Whether this point takes the place of `best` as the answer.
    pub(crate) fn replaces(&self, best: &Self, ranking: Ranking) -> bool {
        match (self.verdict, ranking) {
            (Some(verdict), _) => !matches!(verdict, Status::Diverged | Status::MaxRounds),
            (None, Ranking::Objective) => self.objective <= best.objective,
            (None, Ranking::Error) => self.error <= best.error,
        }
    }

    /// What a method gives when it has no point left to propose.
    pub(crate) fn diverged() -> Self {
        Self {
            verdict: Some(Status::Diverged),
            ..Self::unjudged(Vec::new())
        }
    }
}

/// What makes one point a better answer than another, when neither is optimal.
#[derive(Clone, Copy)]
pub enum Ranking {
    /// Every point is feasible, so the lower objective.
    Objective,
    /// The lower optimality measure.
    Error,
}

/// A query about a point, with all workers' reply to it.
pub type Evidence<P> = (
    <P as Problem>::Query,
    <<P as Problem>::Query as Query>::Reply,
);

/// The coordinator's side of a problem. Its saved state is all that it has learnt from the workers.
#[async_trait(?Send)]
pub trait Problem: Saved {
    /// What it asks the workers about a point.
    type Query: Query + Clone;
    /// How its points compare.
    const RANKING: Ranking;

    /// The length of a point.
    fn dimension(&self) -> usize;

    /// The `error` at which a point counts as optimal.
    fn tolerance(&self) -> f64;

    /// Whether a stationary point is sure to be optimal.
    fn is_convex(&self) -> bool {
        true
    }

    /// Looks at the starting point.
    async fn open(&mut self, net: &mut Collective<'_>) -> Result<Assessment, Halt>;

    /// Asks for the evidence about `point`. A method sends this along with its own work. With
    /// `refresh` it also measures what [`Splittable::take_curvature`] rests on.
    fn query(&self, point: &[f64], refresh: bool) -> WithQuery<Self::Query>;

    /// Weighs the evidence. It may spend more rounds to be sure of a verdict.
    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        evidence: Evidence<Self>,
    ) -> Result<Assessment, Halt>;

    /// Spends a round on the evidence about `point` alone, and weighs it.
    async fn assess(
        &mut self,
        net: &mut Collective<'_>,
        point: &[f64],
        refresh: bool,
    ) -> Result<Assessment, Halt> {
        let evidence = net.sum(self.query(point, refresh)).await?;
        self.judge(net, evidence).await
    }

    /// Makes the point last judged the answer, so that workers hold on to their parts of it.
    fn keep_latest(&mut self) {}
}

/// Minimize Σ fᵢ(x) + h(x), where ADMM can give each worker a copy of x.
#[async_trait(?Send)]
pub trait Splittable: Problem {
    /// Damps extrapolation. Piecewise linear costs need more, since their iterates run in straight lines.
    const RIDGE: f64 = 1e-10;

    /// h, or its convex part.
    fn regularizer(&self) -> &Separable;

    /// Σ fᵢ + h.
    fn objective(&self, at: &Evaluation) -> f64 {
        at.value
            + self.folded().map_or_else(
                || self.regularizer().value(&at.point),
                |h| h.value(&at.point),
            )
    }

    /// The whole of h, if it is not convex.
    fn folded(&self) -> Option<&Folded> {
        None
    }

    /// Spends a round on what the metric rests on, if that is due and judging does not measure it.
    async fn measure_curvature(&mut self, _net: &mut Collective<'_>) -> Result<(), Halt> {
        Ok(())
    }

    /// Right after opening: the minimum of the quadratic model there, and the gradient of the
    /// model of Σ fᵢ at it. `None` unless each worker has kept its whole Hessian, and the step is safe
    /// to take untested.
    fn opening_step(&mut self) -> Result<Option<[Vec<f64>; 2]>, Fault> {
        Ok(None)
    }

    /// The metric to use from now on, if it has changed. The first call always gives one.
    fn take_curvature(&mut self) -> Option<Curvature>;

    /// Whether the iterates may be running along a ray, which extrapolation would hide.
    fn may_drift(&self) -> bool {
        false
    }

    /// Whether its iterates tend to circle, and all its workers can restart from their mean.
    fn wants_restarts(&self) -> bool {
        false
    }

    /// The metric that a fixed penalty β stands for.
    fn penalty(&self, beta: f64) -> Metric {
        Metric::scalar(self.dimension(), beta)
    }

    /// The greatest L of a worker and the pooled μ, as far as they are known without a round.
    fn curvature_range(&self) -> (Option<f64>, Option<f64>) {
        (None, None)
    }
}

/// A recipe for worker i's metric: Mᵢ = own·(its own curvature) + (its share)·pooled.
pub struct Curvature {
    /// The weight of what only the worker knows.
    pub own: f64,
    /// The part that the workers divide among them.
    pub pooled: Metric,
    /// If `pooled` is only the diagonal of a Hessian: the few coordinates that still move, ascending.
    pub in_play: Vec<usize>,
}

/// A statistical model: one that can be judged from sums alone, for one regularizer after another.
#[async_trait(?Send)]
pub trait Regularized: Splittable {
    /// [`Problem::open`], in rounds that others may share.
    async fn begin(&mut self, net: &mut dyn Sums) -> Result<Assessment, Halt>;

    /// Replaces h after a verdict, and judges the last point again.
    async fn reweigh(
        &mut self,
        net: &mut dyn Sums,
        regularizer: Separable,
    ) -> Result<Assessment, Halt>;

    /// The gradient of Σ fᵢ at the optimum last found.
    fn gradient(&self) -> &[f64];

    /// Unpenalized coordinates held at zero, because earlier ones already span them.
    fn dependent(&self) -> &[usize];
}

/// Σ fᵢ and its gradient at a point.
#[derive(Clone, Default, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Evaluation {
    pub point: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
}

/// A model whose fᵢ have Hessians. It judges a point by the fall of the quadratic model there.
#[async_trait(?Send)]
pub trait SecondOrder: Regularized {
    /// The point last judged, and the minimum of the quadratic model around it.
    async fn model_minimum(&mut self, net: &mut dyn Sums) -> Result<(Evaluation, Step), Halt>;

    /// Whether that step's decrease is only an estimate, on which no verdict may rest.
    fn has_guessed(&self) -> bool;

    /// The point to try next: the `step`'s end, corrected for how the curvature will change on the way.
    fn aim(&self, here: &Evaluation, step: &Step) -> Vec<f64>;

    /// Evaluates `point`, which is `near` another, with the curvature that judging it will need.
    async fn evaluate(
        &mut self,
        net: &mut dyn Sums,
        point: &[f64],
        near: &Evaluation,
    ) -> Result<Evaluation, Halt>;

    /// Judges a point that has been evaluated.
    async fn examine(&mut self, net: &mut dyn Sums, here: Evaluation) -> Result<Assessment, Halt>;
}

/// A model whose loss or penalty is not convex, and which has a convex model above it at each point.
pub trait Majorized: Splittable {
    /// The kind of that model.
    type Convex: SecondOrder;

    /// The convex model, now with this regularizer.
    fn majorizer(&mut self, regularizer: Separable) -> &mut Self::Convex;

    /// The convex model as it is.
    fn convex(&mut self) -> &mut Self::Convex;

    /// h.
    fn nonconvex_regularizer(&self) -> &Folded;

    /// The point last judged.
    fn latest(&self) -> &Evaluation;

    /// The latest diagonal of the Hessian.
    fn curvatures(&self) -> &[f64];

    /// Judges a point that has been evaluated.
    fn read(&mut self, here: Evaluation) -> Assessment;
}

/// A model whose fᵢ are sums of piecewise linear losses. It judges a point by a duality gap.
pub trait Piecewise: Regularized<Query = BoundBelow> {
    /// The point last judged.
    fn latest(&self) -> &[f64];

    /// The mean loss at the start, which is the scale of the residuals.
    fn scale(&self) -> f64;

    /// [`Problem::judge`], with no rounds.
    fn read(&mut self, evidence: Evidence<Self>) -> Assessment;
}

/// Subproblems that meet in coupled quantities. A point has the agreed values and then the prices.
#[async_trait(?Send)]
pub trait Shared: Splittable {
    /// How many of the quantities are agreed variables.
    fn agreed(&self) -> usize;

    /// Whether any subproblem's cost is curved.
    fn is_curved(&self) -> bool;

    /// A typical cost of one variable.
    fn cost_unit(&self) -> f64;

    /// Whether all subproblems can start an interior-point method again.
    fn can_restart(&self) -> bool;

    /// Whether it is known to have an optimum, so that slow progress means nothing.
    fn has_optimum(&self) -> bool;

    /// A typical change in each quantity, if the subproblems are nonlinear programs.
    fn units(&self) -> Option<&[f64]>;

    /// Per quantity: the sum of the workers' weights.
    fn masses(&self) -> &[f64];

    /// At the point just judged: the error in the quantities, as a multiple of that in the prices.
    fn lean(&self) -> Option<f64>;

    /// Looks for a proof that there is no optimum, when a method can go no further. If it finds one,
    /// it judges the last point again.
    async fn diagnose(&mut self, net: &mut Collective<'_>) -> Result<Option<Assessment>, Halt>;
}

/// Users' own blocks, coupled by one constraint. A point is its multiplier.
pub trait Coupled: Problem {
    /// Each worker's name and outline, in worker order.
    fn blocks(&self) -> &[(String, Outline)];

    /// Has later queries judge the blocks' points in this register.
    fn look_at(&mut self, answer: Register);

    /// The penalty that suits each row at one block, if the blocks can tell.
    fn penalties(&self) -> Option<&[f64]>;

    /// What the last judgement found.
    fn feedback(&self) -> Feedback;
}

/// What a method that moves blocks learns when its point is judged.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Feedback {
    pub(crate) error: f64,
    /// The part of the error that is not infeasibility.
    pub(crate) stationarity: f64,
    pub(crate) verdict: Option<Status>,
    /// The penalty at which one block's quantities and prices move alike, if that is known.
    pub(crate) natural_penalty: Option<f64>,
}

impl From<&Assessment> for Feedback {
    fn from(&Assessment { error, verdict, .. }: &Assessment) -> Self {
        Self {
            error,
            stationarity: error,
            verdict,
            natural_penalty: None,
        }
    }
}
