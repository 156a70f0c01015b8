//! Problems whose fᵢ are twice differentiable, and the stop that certifies them.
//!
//! The measure is the fall of the pooled quadratic model, h included, from a point to the model's
//! minimum: the Newton decrement. It needs only sums, is the same in any units, and near the
//! optimum equals the objective's distance from it. A method's own residuals play no part.

mod model;
mod products;
mod trend;
pub(crate) mod worker;

use async_trait::async_trait;
use quorate_core::linalg::{Symmetric, difference, norm};
use quorate_core::solvers::{NARROW, Step};
use quorate_core::{Separable, Term};
use quorate_net::collective::{Collective, Sums};
use quorate_net::query::WithQuery;
use quorate_net::wire::{Evaluate, MOST_FACTORED};
use quorate_net::{Fault, Halt};

use super::Definition;
use crate::problem::{
    Assessment, Curvature, Evaluation, Evidence, Problem, Ranking, Regularized, SecondOrder,
    Splittable, Status,
};
use model::Model;

/// A Newton step longer than this, in coordinates of unit spread, has not settled.
const UNSETTLED_STEP: f64 = 1e-4;
/// Along such a step, a curvature below this counts as flat.
const FLAT_CURVATURE: f64 = 1e-6;
/// A fall of this share of the objective is the least that its derivatives still resolve, far out.
const RESOLVED_FALL: f64 = 1e-10;
/// Below a fall of this share of the objective, steps are plain Newton steps. One or two end the run,
/// and their lengths show a coefficient that runs off.
const PLAIN_FALL: f64 = 1e-8;
/// Towards a value that no point attains, a step gains about 1/e of the last, and keeps its length.
const RUN_OUT_GAIN: std::ops::Range<f64> = 0.2..0.6;
const RUN_OUT_LENGTH: f64 = 0.9;
/// The square of a change in the 13th digit.
const ROUNDING_SQUARED: f64 = 1e-26;
/// Rounding excuses at most this share of the opening objective, beyond what it excuses there.
const MOST_EXCUSED: f64 = 1e-12;
/// An eigenvalue below this share of the trace is rounding.
const NULL_EIGENVALUE: f64 = 1e-12;

/// The coordinator's side of a smooth problem.
#[derive(serde::Serialize, serde::Deserialize)]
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

    /// The same problem, if f is a mean logistic loss and the start is its fit with no features.
    pub fn logistic(mut self) -> Self {
        self.model.is_logistic = true;
        self
    }

    /// The same problem, if it is narrow and need not be convex. Steps then take the sizes of the
    /// Hessian's eigenvalues (Greenstadt 1967), and only a point where none is negative is optimal.
    pub fn not_convex(mut self) -> Self {
        self.model.is_indefinite = Some(false);
        self
    }

    /// A direction along which the objective is flat at the point last examined: Newton's method
    /// would still move far along it, for no gain. Its largest entry has the size 1. Empty if there is none.
    pub(crate) fn flat_direction(&self) -> Vec<f64> {
        let Some((here, step)) = &self.examined else {
            return Vec::new();
        };
        let direction = difference(&step.target, &here.point);
        let longest = direction.iter().fold(0.0, |most, d| d.abs().max(most));
        let flat = !self.definition.quadratic
            && longest > UNSETTLED_STEP
            && step.decrease < FLAT_CURVATURE * longest * longest;
        direction
            .iter()
            .filter(|_| flat)
            .map(|d| d / longest)
            .collect()
    }

    /// Whether the objective is within rounding of a least value that no point attains. Towards such a
    /// value, each Newton step is as long as the last and gains 1/e as much; near an optimum, steps shrink.
    fn has_run_out(&self, here: &Evaluation, step: &Step) -> bool {
        let length = |here: &Evaluation, step: &Step| norm(&difference(&step.target, &here.point));
        self.examined.as_ref().is_some_and(|(before, earlier)| {
            (0.0..=RESOLVED_FALL * self.objective(here).abs()).contains(&(2.0 * step.decrease))
                && RUN_OUT_GAIN.contains(&(step.decrease / earlier.decrease))
                && length(here, step)
                    > (RUN_OUT_LENGTH * length(before, earlier)).max(UNSETTLED_STEP.sqrt())
        })
    }

    pub(crate) fn is_quadratic(&self) -> bool {
        self.definition.quadratic
    }

    /// Replaces h, and keeps what is known of the Hessian.
    pub(super) fn set_regularizer(&mut self, regularizer: Separable) {
        self.model.reweigh(&regularizer);
        self.definition.regularizer = regularizer;
    }

    /// The evaluation of the starting point.
    pub(super) fn opening(&self) -> &Evaluation {
        &self.model.opening
    }

    /// The latest diagonal of the Hessian.
    pub(super) fn diagonal(&self) -> &[f64] {
        self.model.diagonal()
    }

    async fn step_from(&mut self, net: &mut dyn Sums, here: &Evaluation) -> Result<Step, Halt> {
        let negligible = self.negligible(here);
        self.model
            .step(net, here, &self.definition.regularizer, negligible)
            .await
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

    /// Σ Hₖₖxₖ².
    fn squared_size(&self, here: &Evaluation) -> f64 {
        let terms = self.model.diagonal().iter().zip(&here.point);
        terms.map(|(h, x)| h * x * x).sum()
    }

    /// What changing the point's 13th digits would do. It decides only for a fit that is exact, and
    /// is bounded, since a point that has run away would excuse anything.
    pub(super) fn rounding(&self, here: &Evaluation) -> f64 {
        let opening = &self.model.opening;
        let most = ROUNDING_SQUARED * self.squared_size(opening)
            + MOST_EXCUSED * self.objective(opening).abs();
        (ROUNDING_SQUARED * self.squared_size(here)).min(most) + f64::MIN_POSITIVE
    }

    fn assessment(&self, here: &Evaluation, decrease: f64) -> Assessment {
        let (objective, negligible) = (self.objective(here), self.negligible(here));
        // A step below the point's last digits is lost, and so is its decrease.
        let hidden = f64::EPSILON.powi(2) * self.squared_size(here);
        let decrease = match hidden > negligible {
            true => decrease.abs() + hidden,
            false => decrease.abs(),
        };
        let unbounded = self
            .definition
            .unbounded_below
            .is_some_and(|bound| objective < bound);
        Assessment {
            point: here.point.clone(),
            objective,
            error: self.definition.tolerance * decrease / negligible,
            verdict: unbounded.then_some(Status::Unbounded),
        }
    }

    /// μ, the pooled problem's least curvature outside any null space. Known only if it is narrow.
    fn convexity(&self) -> Option<f64> {
        let terms = &self.definition.regularizer.terms;
        let kept: Vec<usize> = (0..terms.len())
            .filter(|k| !self.dependent.contains(k))
            .collect();
        let mut hessian = self.model.whole_hessian()?.restricted(&kept);
        let noise = NULL_EIGENVALUE * hessian.diagonal().iter().sum::<f64>();
        hessian.add_diagonal(|i| terms[kept[i]].l2);
        hessian
            .eigenvalues()
            .into_iter()
            .find(|&value| value > noise)
    }

    /// Estimates the decrement from curvature already at hand, and spends rounds on the true one
    /// only when the estimate passes.
    async fn screen(&mut self, net: &mut dyn Sums, here: Evaluation) -> Result<Assessment, Halt> {
        let estimate = self.model.estimate(&here, &self.definition.regularizer)?;
        let assessment = self.assessment(&here, self.optimism * estimate.decrease);
        if assessment.verdict.is_some() || assessment.error > self.definition.tolerance {
            return Ok(assessment);
        }
        let snapped = self.snap(&here.point, &estimate.target);
        let here = if snapped == here.point {
            here
        } else {
            self.evaluate(net, &snapped, &here).await?
        };
        let confirmed = self.examine(net, here).await?;
        if self.model.whole_hessian().is_none() && assessment.error > 0.0 {
            self.optimism *= (confirmed.error / assessment.error).clamp(2.0, 1e4);
        }
        Ok(confirmed)
    }
}

#[async_trait(?Send)]
impl Problem for SmoothProblem {
    type Query = Evaluate;
    const RANKING: Ranking = Ranking::Objective;

    fn dimension(&self) -> usize {
        self.definition.start.len()
    }

    fn tolerance(&self) -> f64 {
        self.definition.tolerance
    }

    async fn open(&mut self, net: &mut Collective<'_>) -> Result<Assessment, Halt> {
        self.begin(net).await
    }

    fn query(&self, point: &[f64], refresh: bool) -> WithQuery<Evaluate> {
        let narrow = point.len() <= NARROW;
        let wants_hessian = refresh && narrow && !self.definition.quadratic;
        let columns = Vec::from_iter((0..point.len()).filter(|_| wants_hessian));
        model::query(point, refresh && !narrow, &columns)
    }

    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        evidence: Evidence<Self>,
    ) -> Result<Assessment, Halt> {
        let here = self.model.absorb(evidence, &self.definition.regularizer);
        self.screen(net, here).await
    }
}

impl Splittable for SmoothProblem {
    fn regularizer(&self) -> &Separable {
        &self.definition.regularizer
    }

    fn take_curvature(&mut self) -> Option<Curvature> {
        self.model.take_curvature(&self.definition.regularizer)
    }

    fn opening_step(&mut self) -> Result<Option<[Vec<f64>; 2]>, Fault> {
        let is_fresh = self.examined.is_none() && self.model.is_indefinite.is_none();
        // Nothing tests the step, and for other losses it can overshoot by any amount.
        let is_safe = self.definition.quadratic || self.model.is_logistic;
        if !(is_fresh && is_safe) {
            return Ok(None);
        }
        let here = self.model.opening.clone();
        let step = self.model.estimate(&here, &self.definition.regularizer)?;
        Ok(self.model.whole_hessian().map(|hessian| {
            let back = hessian.apply(&difference(&here.point, &step.target));
            [step.target, difference(&here.gradient, &back)]
        }))
    }

    fn curvature_range(&self) -> (Option<f64>, Option<f64>) {
        (None, self.convexity())
    }
}

#[async_trait(?Send)]
impl Regularized for SmoothProblem {
    async fn begin(&mut self, net: &mut dyn Sums) -> Result<Assessment, Halt> {
        let (start, mut free) = (&self.definition.start, self.definition.free());
        if free.len() > MOST_FACTORED {
            free.clear();
        }
        let narrow = start.len() <= NARROW;
        let columns = if narrow {
            Vec::from_iter(0..start.len())
        } else {
            free.clone()
        };
        let evidence = net.sum(model::query(start, !narrow, &columns)).await?;
        if let Some(hessian) =
            Symmetric::unpack(columns.len(), &evidence.1.hessian).filter(|_| !columns.is_empty())
        {
            let gram = if narrow {
                hessian.restricted(&free)
            } else {
                hessian
            };
            self.dependent = self.definition.hold_dependent(&free, &gram);
        }
        let here = self.model.absorb(evidence, &self.definition.regularizer);
        self.model.opening = here.clone();
        self.screen(net, here).await
    }

    async fn reweigh(
        &mut self,
        net: &mut dyn Sums,
        regularizer: Separable,
    ) -> Result<Assessment, Halt> {
        self.set_regularizer(regularizer);
        let (here, _) = self.model_minimum(net).await?;
        self.examine(net, here).await
    }

    fn gradient(&self) -> &[f64] {
        self.examined
            .as_ref()
            .map_or(&[], |(here, _)| &here.gradient)
    }

    fn dependent(&self) -> &[usize] {
        &self.dependent
    }
}

#[async_trait(?Send)]
impl SecondOrder for SmoothProblem {
    /// At first, the point is the start.
    async fn model_minimum(&mut self, net: &mut dyn Sums) -> Result<(Evaluation, Step), Halt> {
        if let Some(examined) = self.examined.clone() {
            return Ok(examined);
        }
        let opening = self.model.opening.clone();
        let step = self.step_from(net, &opening).await?;
        Ok((opening, step))
    }

    async fn evaluate(
        &mut self,
        net: &mut dyn Sums,
        point: &[f64],
        near: &Evaluation,
    ) -> Result<Evaluation, Halt> {
        let h = &self.definition.regularizer;
        let evidence = net
            .sum(self.model.query_for_step(point, &near.gradient, h))
            .await?;
        let there = self.model.absorb(evidence, h);
        self.model.note(near, &there, h);
        Ok(there)
    }

    fn has_guessed(&self) -> bool {
        self.model.has_guessed
    }

    fn aim(&self, here: &Evaluation, step: &Step) -> Vec<f64> {
        let is_far = 2.0 * step.decrease > PLAIN_FALL * self.objective(here).abs();
        let foreseen = is_far.then(|| {
            self.model
                .step_with_mean_curvature(here, step, &self.definition.regularizer)
        });
        foreseen.flatten().unwrap_or_else(|| step.clone()).target
    }

    async fn examine(&mut self, net: &mut dyn Sums, here: Evaluation) -> Result<Assessment, Halt> {
        let step = self.step_from(net, &here).await?;
        let mut assessment = self.assessment(&here, step.decrease);
        if self.model.has_guessed {
            assessment.error = assessment.error.max(2.0 * self.definition.tolerance);
        } else if self.has_run_out(&here, &step) {
            assessment.error = assessment.error.min(self.definition.tolerance);
        }
        let snapped = self.snap(&here.point, &step.target) == here.point;
        if assessment.error <= self.definition.tolerance
            && snapped
            && !self.model.has_guessed
            && self.model.is_indefinite != Some(true)
        {
            assessment.verdict.get_or_insert(Status::Converged);
        }
        self.examined = Some((here, step));
        Ok(assessment)
    }
}

#[cfg(test)]
mod tests {
    use quorate_net::query::derivatives::Derivatives;

    use super::*;

    /// The measure at `x` of a function of one variable with this value, slope and curvature.
    fn error(problem: &mut SmoothProblem, x: f64, [value, slope, curvature]: [f64; 3]) -> f64 {
        let query = Evaluate {
            point: vec![x],
            diagonal: false,
            columns: vec![0],
        };
        let reply = Derivatives {
            value,
            gradient: vec![slope],
            diagonal: Vec::new(),
            hessian: vec![curvature],
        };
        let h = &problem.definition.regularizer;
        let here = problem.model.absorb((query, reply), h);
        if x == 0.0 {
            problem.model.opening = here.clone();
        }
        let step = problem.model.estimate(&here, h).unwrap();
        problem.assessment(&here, step.decrease).error
    }

    #[test]
    fn a_point_that_has_run_away_is_not_excused_by_its_own_rounding() {
        let tolerance = 1e-12;
        let mut problem = SmoothProblem::new(Definition {
            regularizer: Separable::free(1),
            start: vec![0.0],
            tolerance,
            quadratic: false,
            unbounded_below: None,
        });
        assert!(error(&mut problem, 0.0, [1.0, -1.0, 1.0]) > tolerance);
        for x in [1e13, 1e15, 1e24, 1e100] {
            for size in [0.5, 1e86] {
                let error = error(&mut problem, x, [size; 3]);
                assert!(error > tolerance, "{x}, {size}: {error}");
            }
        }
        // An exact fit, but for rounding.
        assert!(error(&mut problem, 2.0, [1e-30, 1e-15, 1.0]) <= tolerance);
    }
}
