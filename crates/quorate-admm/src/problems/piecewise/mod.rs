//! Problems whose fᵢ are sums of piecewise linear losses, such as quantile or hinge, and their stop.
//!
//! The measure is a duality gap. The rows' slopes give a linear function under Σ fᵢ; its least
//! value with h lies under the optimum. An unpenalized coordinate would make that −∞ for any
//! slope that is not exactly 0, so it is sought within the point's own size of the point.

mod smoothing;
pub(crate) mod worker;

use async_trait::async_trait;
use quorate_core::linalg::axpy;
use quorate_core::solvers::NARROW;
use quorate_core::{Metric, Separable, Term};
use quorate_net::Halt;
use quorate_net::collective::{Collective, Sums};
use quorate_net::query::{Query, WithQuery};
use quorate_net::wire::{BoundBelow, MOST_FACTORED, MeasureGram, MeasureKinks};
use serde::{Deserialize, Serialize};

use super::Definition;
use super::balance::{LARGEST_CHANGE, Penalty};
use crate::problem::{
    Assessment, Curvature, Evidence, Piecewise, Problem, Ranking, Regularized, Splittable, Status,
};

use smoothing::{Due, Smoothing};

/// An objective counts as at least this share of the first, so that an exact fit can be judged.
const EXACT_FIT: f64 = 1e-4;
/// The share of the density that keeps ADMM's metric definite.
const METRIC_FLOOR: f64 = 1e-6;
/// The weight of the smoothed loss's Hessian in ADMM's metric.
const SMOOTHED_WEIGHT: f64 = 0.2;
/// How far balancing may take ADMM's metric from its first guess.
const PENALTY_RANGE: [f64; 2] = [1e-4, 1e6];

/// The coordinator's side of a piecewise linear problem.
#[derive(Serialize, Deserialize)]
pub struct PiecewiseProblem {
    definition: Definition,
    /// The mean loss at the start, which is the scale of the residuals.
    scale: f64,
    /// What ADMM's metric is a multiple of: the pooled Gram matrix, or the smoothed loss's Hessian.
    gram: Option<Metric>,
    balance: GapBalance,
    #[serde(default)]
    smoothing: Smoothing,
    /// The last point judged, and the slope of the bound there.
    latest: (Vec<f64>, Vec<f64>),
    dependent: Vec<usize>,
}

/// Residual balancing (He, Yang and Wang 2000) on the two parts of the gap. With one fixed metric,
/// ADMM can rest at a corner for thousands of rounds while its multipliers drift.
#[derive(Serialize, Deserialize)]
struct GapBalance {
    penalty: Penalty,
    /// The round of the last review.
    reviewed: u64,
    /// Since then: the gap from the workers' disagreement, and from their slopes' imbalance.
    parts: [f64; 2],
}

impl GapBalance {
    fn review(&mut self, round: u64) {
        // Reviews that come sooner see the upset of the last change, and overcorrect.
        if round < self.reviewed + 200 + round / 20 {
            return;
        }
        let [disagreement, imbalance] = std::mem::take(&mut self.parts);
        // The gap charges an imbalance over the whole radius, which overstates it.
        let ratio = (100.0 * disagreement / imbalance.max(1e-300))
            .clamp(1.0 / LARGEST_CHANGE, LARGEST_CHANGE);
        if !(0.1..10.0).contains(&ratio) {
            self.penalty.multiply(ratio.sqrt());
        }
        self.reviewed = round;
    }
}

impl PiecewiseProblem {
    /// A problem that has not been opened yet.
    pub fn new(definition: Definition) -> Self {
        Self {
            definition,
            scale: 0.0,
            gram: None,
            balance: GapBalance {
                penalty: Penalty::new(1.0, PENALTY_RANGE),
                reviewed: 0,
                parts: [0.0; 2],
            },
            smoothing: Smoothing::default(),
            latest: Default::default(),
            dependent: Vec::new(),
        }
    }
}

impl Piecewise for PiecewiseProblem {
    fn latest(&self) -> &[f64] {
        &self.latest.0
    }

    fn scale(&self) -> f64 {
        self.scale
    }

    fn read(&mut self, (BoundBelow { point }, minorant): Evidence<Self>) -> Assessment {
        let h = &self.definition.regularizer;
        let objective = minorant.value + h.value(&point);
        let radius = self.scale + point.iter().fold(0.0, |most, x| x.abs().max(most));
        let fall = |((term, &x), &slope): ((&Term, &f64), &f64)| {
            let lowest = term.prox(0.0, -slope).clamp(x - radius, x + radius);
            -slope * (lowest - x) - term.change(x, lowest)
        };
        let gap = minorant.slack
            + h.terms
                .iter()
                .zip(&point)
                .zip(&minorant.slope)
                .map(fall)
                .sum::<f64>();
        let parts = [minorant.slack, gap - minorant.slack];
        axpy(1.0, &parts, &mut self.balance.parts);
        self.smoothing.observe(parts);
        // Neither the losses nor h are ever negative.
        let error = gap.min(objective).max(0.0)
            / objective.max(EXACT_FIT * self.scale).max(f64::MIN_POSITIVE);
        self.latest = (point.clone(), minorant.slope);
        let unbounded = self
            .definition
            .unbounded_below
            .is_some_and(|bound| objective < bound);
        let converged = (error <= self.definition.tolerance).then_some(Status::Converged);
        Assessment {
            point,
            objective,
            error,
            verdict: unbounded.then_some(Status::Unbounded).or(converged),
        }
    }
}

#[async_trait(?Send)]
impl Problem for PiecewiseProblem {
    type Query = BoundBelow;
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

    fn query(&self, point: &[f64], _refresh: bool) -> WithQuery<BoundBelow> {
        BoundBelow {
            point: point.to_vec(),
        }
        .shaped(())
        .with_query()
    }

    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        evidence: Evidence<Self>,
    ) -> Result<Assessment, Halt> {
        if !self.smoothing.is_in_use() {
            self.balance.review(net.rounds());
        }
        Ok(self.read(evidence))
    }
}

#[async_trait(?Send)]
impl Splittable for PiecewiseProblem {
    fn regularizer(&self) -> &Separable {
        &self.definition.regularizer
    }

    async fn measure_curvature(&mut self, net: &mut Collective<'_>) -> Result<(), Halt> {
        if self.dimension() > NARROW || net.revision() < 1 || self.scale <= 0.0 {
            return Ok(());
        }
        let (dimension, sums) = (self.dimension(), net.rounds() / net.rounds_per_sum());
        let packed = match self.smoothing.next(sums, self.scale) {
            None => return Ok(()),
            Some(Due::Smoothed { gap }) => {
                let point = self.latest.0.clone();
                net.sum(MeasureKinks { point, gap }).await?
            }
            Some(Due::Gram) => {
                net.sum(MeasureGram { whole: true }.shaped(dimension))
                    .await?
            }
        };
        self.gram = Metric::unpack(dimension, &packed);
        self.balance.penalty.renew();
        (self.balance.reviewed, self.balance.parts) = (net.rounds(), [0.0; 2]);
        Ok(())
    }

    /// Averaged over the rows, a kink curves like the density of the residuals at it.
    fn take_curvature(&mut self) -> Option<Curvature> {
        let gram = self
            .gram
            .as_ref()
            .filter(|_| self.balance.penalty.take_change())?;
        let density = self.balance.penalty.value / self.scale.max(1e-100);
        let diagonal = gram.diagonal();
        let floor = Metric::scalar(diagonal.len(), METRIC_FLOOR * density);
        let weight = match self.smoothing.is_in_use() {
            true => SMOOTHED_WEIGHT,
            false => density,
        };
        let (own, pooled) = match diagonal.len() <= NARROW {
            true => (weight, gram.clone().scaled(0.1 * weight)),
            false => (0.0, Metric::Diagonal(diagonal).scaled(density)),
        };
        Some(Curvature {
            own,
            pooled: pooled.plus(1.0, &floor),
            in_play: Vec::new(),
        })
    }
}

#[async_trait(?Send)]
impl Regularized for PiecewiseProblem {
    async fn begin(&mut self, net: &mut dyn Sums) -> Result<Assessment, Halt> {
        let dimension = self.dimension();
        let gram = MeasureGram {
            whole: dimension <= MOST_FACTORED,
        }
        .shaped(dimension);
        let (evidence, gram) = net
            .sum((self.query(&self.definition.start, false), gram))
            .await?;
        (self.scale, self.gram) = (evidence.1.value, Metric::unpack(dimension, &gram));
        if let Some(Metric::Dense(gram)) = &self.gram {
            let free = self.definition.free();
            self.dependent = self
                .definition
                .hold_dependent(&free, &gram.restricted(&free));
        }
        Ok(self.read(evidence))
    }

    async fn reweigh(
        &mut self,
        net: &mut dyn Sums,
        regularizer: Separable,
    ) -> Result<Assessment, Halt> {
        self.definition.regularizer = regularizer;
        let evidence = net.sum(self.query(&self.latest.0, false)).await?;
        Ok(self.read(evidence))
    }

    fn gradient(&self) -> &[f64] {
        &self.latest.1
    }

    fn dependent(&self) -> &[usize] {
        &self.dependent
    }
}
