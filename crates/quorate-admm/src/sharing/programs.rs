//! Judges the points of linear and quadratic programs.

use quorate_core::program::Interval;
use serde::{Deserialize, Serialize};

use super::certificates::{Watch, bound, witnesses};
use super::evidence::Evidence;
use super::problem::{Finding, Outline};
use crate::net::Collective;
use crate::wire::BoundShare;
use crate::{Halt, Status};

/// The duality gap is certified for quantities within this many times their size.
const GAP_REACH: f64 = 3.0;
/// Sizes and objectives count as at least this fraction of what is typical for them.
const NEAR_ZERO: f64 = 1e-3;

/// One coupled quantity, summed over the workers.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Quantity {
    /// A shared row's range, or `None` for an agreed variable.
    pub range: Option<Interval>,
    /// How many workers take part in it.
    pub parties: f64,
    /// The sum of their masses.
    pub mass: f64,
    /// A typical size.
    pub unit: f64,
}

/// Programs that are coupled by agreed variables, which come first, and shared rows.
#[derive(Serialize, Deserialize)]
pub struct Programs {
    pub(super) quantities: Vec<Quantity>,
    pub(super) agreed: usize,
    pub(super) cost_unit: f64,
    has_cost: bool,
    is_quadratic: bool,
    sign: f64,
    pub(super) watch: Watch,
    /// The gap that the dual function last showed, and the round from which to ask it again.
    last_gap: f64,
    next_bound: u64,
}

impl Programs {
    /// `cost_unit` is a typical cost of one column, if any column has one. With `maximize`, the
    /// blocks' costs are minus the objective.
    pub fn new(
        quantities: Vec<Quantity>,
        cost_unit: Option<f64>,
        is_quadratic: bool,
        maximize: bool,
    ) -> Self {
        Self {
            agreed: quantities
                .iter()
                .filter(|quantity| quantity.range.is_none())
                .count(),
            watch: Watch::default(),
            cost_unit: cost_unit.unwrap_or(1.0),
            has_cost: cost_unit.is_some(),
            last_gap: f64::MAX,
            next_bound: 0,
            sign: if maximize { -1.0 } else { 1.0 },
            quantities,
            is_quadratic,
        }
    }

    /// The size of quantity k at the audited point.
    pub(super) fn size(&self, evidence: &Evidence, k: usize) -> f64 {
        evidence.size[k]
            / if k < self.agreed {
                self.quantities[k].parties
            } else {
                1.0
            }
    }

    /// How far each quantity may move in a certificate, as a multiple of its size.
    pub(super) fn reach(&self, evidence: &Evidence, multiple: f64) -> Vec<f64> {
        let size = |k: usize| self.size(evidence, k).max(self.quantities[k].unit);
        (0..self.quantities.len())
            .map(|k| multiple * size(k))
            .collect()
    }

    /// The sums of the agreed variables' prices, and the shared rows' prices. Those are cut to
    /// the signs that their rows allow.
    pub(super) fn allowed_prices(&self, agreed: &[f64], point: &[f64]) -> Vec<f64> {
        let end = |bound: f64| {
            if bound.is_finite() {
                f64::INFINITY
            } else {
                0.0
            }
        };
        let price = |(k, quantity): (usize, &Quantity)| match quantity.range {
            Some(range) => point[k].clamp(-end(range.lower), end(range.upper)),
            None => agreed[k],
        };
        self.quantities.iter().enumerate().map(price).collect()
    }

    /// The finding with its error estimated, its relative violation, and the objective's scale.
    fn measure(&self, point: &[f64], evidence: &Evidence, tolerance: f64) -> (Finding, f64, f64) {
        let prices = self.allowed_prices(&evidence.agreed_prices, point);
        let reach = self.reach(evidence, 1.0);
        let (mut violation, mut infeasibility) = (evidence.violation, evidence.relative_violation);
        let mut shared_violation = 0.0;
        let (mut gap, mut activity) = (evidence.gap, evidence.activity.clone());
        for (k, quantity) in self.quantities.iter().enumerate() {
            let breach = quantity.range.map_or_else(
                || evidence.distances[k],
                |range| range.excess(activity[k]).abs(),
            );
            violation = violation.max(breach);
            shared_violation =
                f64::max(shared_violation, if k < self.agreed { 0.0 } else { breach });
            infeasibility =
                infeasibility.max(breach / self.size(evidence, k).max(NEAR_ZERO * quantity.unit));
            match quantity.range {
                Some(_) if prices[k] == 0.0 => {}
                // A row that has a price must be at the end of its range.
                Some(range) => {
                    let end = if prices[k] > 0.0 {
                        range.upper
                    } else {
                        range.lower
                    };
                    gap += (prices[k] * (activity[k] - end)).abs();
                }
                None => {
                    gap += prices[k].abs() * reach[k];
                    activity[k] /= quantity.parties;
                }
            }
        }
        // An objective whose terms all vanish has no size of its own to be measured against.
        let nil = NEAR_ZERO * self.cost_unit;
        let is_nil = evidence.objective_size <= tolerance * NEAR_ZERO * nil;
        let scale = if is_nil {
            nil
        } else {
            evidence
                .objective
                .abs()
                .max(NEAR_ZERO * evidence.objective_size)
        };
        let optimality = if self.has_cost {
            (gap / scale).max(evidence.dual_residual)
        } else {
            0.0
        };
        let finding = Finding {
            objective: self.sign * evidence.objective,
            error: optimality.max(infeasibility),
            prices: prices[self.agreed..]
                .iter()
                .map(|price| self.sign * price)
                .collect(),
            violation,
            shared_violation,
            activity,
            ..Finding::default()
        };
        (finding, infeasibility, scale)
    }

    /// The dual function at the common prices: a lower bound on the optimum.
    async fn floor(
        &self,
        net: &mut Collective<'_>,
        point: &[f64],
        evidence: &Evidence,
    ) -> Result<f64, Halt> {
        let prices = self.allowed_prices(&evidence.agreed_prices, point);
        let task = BoundShare {
            prices,
            reach: self.reach(evidence, GAP_REACH),
            ray_scale: 0.0,
        };
        Ok(bound(net, task).await?.0)
    }

    pub(super) fn outline(&self) -> Outline {
        Outline {
            agreed: self.agreed,
            start: vec![0.0; self.quantities.len()],
            masses: self
                .quantities
                .iter()
                .map(|quantity| quantity.mass)
                .collect(),
            penalty: self.cost_unit,
            is_quadratic: Some(self.is_quadratic),
        }
    }

    /// Weighs the evidence about the workers' points against the common `point`. It may spend
    /// more rounds to be sure.
    pub(super) async fn weigh(
        &mut self,
        net: &mut Collective<'_>,
        point: &[f64],
        evidence: &Evidence,
        tolerance: f64,
    ) -> Result<Finding, Halt> {
        let (mut finding, infeasibility, scale) = self.measure(point, evidence, tolerance);
        if evidence.stuck > 0.0 {
            finding.verdict = Some(Status::Infeasible);
            finding.witnesses = witnesses(&evidence.facts, "stuck");
            return Ok(finding);
        }
        self.look_for_certificate(net, point, evidence, infeasibility, &mut finding)
            .await?;
        if finding.verdict.is_some() || finding.error > tolerance {
            return Ok(finding);
        }
        // After exact local steps the estimate is itself a bound. After linearized ones it lacks
        // what the workers could still gain alone, so the dual function has to be asked.
        if evidence.inexact > 0.0 && self.has_cost {
            if net.rounds() >= self.next_bound {
                let gap = (evidence.objective - self.floor(net, point, evidence).await?) / scale;
                (self.last_gap, self.next_bound) = (gap.min(1e30), net.rounds() * 17 / 16);
            }
            finding.error = finding.error.max(self.last_gap);
        }
        finding.verdict = (finding.error <= tolerance).then_some(Status::Converged);
        Ok(finding)
    }
}
