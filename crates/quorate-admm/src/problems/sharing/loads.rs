//! Judges schedules. Every judgement brings a bound from the order of the prices, so a verdict costs
//! no round of its own.

use async_trait::async_trait;
use quorate_core::subproblem::loads::{Tariff, cost_floor, local_gap, overload, peak_floor};
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::sharing::Residuals;
use quorate_net::wire::AuditShare;
use serde::{Deserialize, Serialize};

use super::progress::Progress;
use super::{Finding, Outline, Termination};
use crate::problem::Status;

/// An objective counts as at least this share of its terms, which may cancel.
const CANCELLATION: f64 = 1e-3;
/// Squares below this share of the linear terms are lost in those terms' rounding.
const LEAST_SQUARES: f64 = 1e-7;
/// With squares, a slot's part of the gap may be this many times the tolerance: it gathers in a few.
const LOCAL_ALLOWANCE: f64 = 10.0;
/// The price of a slot with no room can rise for ever, and would take the penalty with it. So after this
/// many rounds without progress, the penalty falls if there are limits and they are all but met.
const IDLE_ROUNDS: u64 = 20;
/// The weight of a site with no loads, as a share of the mean.
const EMPTY_SITE: f64 = 1e-6;

/// What a schedule minimizes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Goal {
    /// The tariffs' cost.
    Cost,
    /// The highest of base plus loads. The tariffs must be those that flatten it: the flattest
    /// schedule also has the lowest peak (Fujishige 1980).
    Peak,
}

/// Sites of flexible loads behind common tariffs.
#[derive(Serialize, Deserialize)]
pub struct Loads {
    /// Per slot.
    pub tariffs: Vec<Tariff>,
    /// What to minimize.
    pub goal: Goal,
    /// Per slot: the total of the loads, each spread evenly over its window.
    pub even_totals: Vec<f64>,
    /// The objective of no loads.
    pub constant: f64,
    /// When the error last halved.
    #[serde(default)]
    pub progress: Progress,
}

impl Loads {
    /// A site's weight in each slot, from its own and from all sites' even totals.
    pub fn masses(own: &[f64], all: &[f64], workers: usize) -> Vec<f64> {
        let mean = |totals: &[f64]| totals.iter().sum::<f64>() / totals.len() as f64;
        // Idle slots and empty sites keep some weight, so that no share is 0.
        let floor = 0.1 * mean(own) + EMPTY_SITE * mean(all).max(EMPTY_SITE) / workers as f64;
        own.iter().map(|total| total + floor).collect()
    }

    fn cost(&self, totals: &[f64]) -> f64 {
        self.tariffs
            .iter()
            .zip(totals)
            .map(|(tariff, &total)| tariff.cost(total))
            .sum()
    }

    /// What the gap is measured against. For squares it is the loads' own part, so that the
    /// tolerance bounds the square of the totals' relative error, however large the base is.
    fn cost_scale(&self, totals: &[f64]) -> f64 {
        let slots = || self.tariffs.iter().zip(totals);
        let squares: f64 = slots()
            .map(|(tariff, y)| tariff.quadratic * y * y / 2.0)
            .sum();
        let terms: f64 = slots().map(|(tariff, y)| (tariff.linear * y).abs()).sum();
        let objective = (self.constant + self.cost(totals))
            .abs()
            .max(CANCELLATION * terms);
        if squares > 0.0 {
            squares.min(objective).max(LEAST_SQUARES * terms)
        } else {
            objective
        }
    }
}

#[async_trait(?Send)]
impl Termination for Loads {
    fn outline(&self) -> Outline {
        let slots = || self.tariffs.iter().zip(&self.even_totals);
        let start: Vec<f64> = slots()
            .map(|(tariff, y)| tariff.linear + tariff.quadratic * y)
            .collect();
        let masses = Self::masses(&self.even_totals, &self.even_totals, 1);
        let mean =
            |values: &[f64]| values.iter().map(|v| v.abs()).sum::<f64>() / values.len() as f64;
        let penalty = match self.tariffs[0].quadratic {
            0.0 => mean(&start).max(1e-30),
            quadratic => quadratic * mean(&masses),
        };
        Outline {
            agreed: 0,
            start,
            masses,
            penalty,
            is_convex: true,
            is_curved: self.tariffs[0].quadratic > 0.0,
            costs: None,
            units: None,
            can_restart: false,
            has_optimum: false,
            has_cheapest: true,
        }
    }

    async fn weigh(
        &mut self,
        net: &mut Collective<'_>,
        query: &AuditShare,
        residuals: &Residuals,
        tolerance: f64,
    ) -> Result<Finding, Halt> {
        let (point, totals, cheapest) =
            (&query.point[..], &residuals.activity, &residuals.cheapest);
        let slots = || self.tariffs.iter().zip(totals);
        let excesses = || slots().map(|(tariff, total)| (total - tariff.room).max(0.0));
        let violation = excesses().fold(0.0, f64::max);
        let relative = |amount: f64, scale: f64| if amount <= 0.0 { 0.0 } else { amount / scale };

        let sizes = Vec::from_iter(
            totals
                .iter()
                .zip(&self.even_totals)
                .map(|(total, even)| total + even),
        );
        let breach = |((excess, size), tariff): ((f64, &f64), &Tariff)| {
            relative(excess, size + tariff.room.abs())
        };
        let infeasibility = excesses()
            .zip(&sizes)
            .zip(&self.tariffs)
            .map(breach)
            .fold(0.0, f64::max);

        let (objective, prices, gap) = if self.goal == Goal::Peak {
            let peak = slots()
                .map(|(tariff, total)| tariff.linear + total)
                .fold(f64::MIN, f64::max);
            let (floor, critical) = peak_floor(&self.tariffs, point, cheapest);
            let mut prices = vec![0.0; totals.len()];
            critical
                .iter()
                .for_each(|&slot| prices[slot] = 1.0 / critical.len() as f64);
            let size = totals
                .iter()
                .fold(peak.abs(), |size, total| size.max(CANCELLATION * total));
            (peak, prices, relative(peak - floor, size))
        } else {
            let (floor, prices) = cost_floor(&self.tariffs, point, cheapest);
            // Breaching a limit buys a cost below the optimum, at the limit's price.
            let bought: f64 = (excesses().zip(&prices).zip(slots()))
                .map(|((excess, price), (tariff, y))| {
                    excess * (price - tariff.linear - tariff.quadratic * y).abs()
                })
                .sum();
            let cost = self.cost(totals);
            let gap = relative((cost - floor).max(0.0) + bought, self.cost_scale(totals));
            let allowance = if self.tariffs[0].quadratic > 0.0 {
                LOCAL_ALLOWANCE
            } else {
                1.0
            };
            let gap =
                gap.max(local_gap(&self.tariffs, &prices, cheapest, totals, &sizes) / allowance);
            let is_priced = floor.is_finite();
            (
                self.constant + cost,
                if is_priced { prices } else { point.to_vec() },
                if is_priced { gap } else { 1.0 },
            )
        };
        let error = gap.max(infeasibility).min(1e30);
        let has_limit = self.tariffs.iter().any(|tariff| tariff.room.is_finite());
        let idle = self.progress.observe(error, net.rounds());
        let mut finding = Finding {
            lean: (idle >= IDLE_ROUNDS * net.rounds_per_sum() && gap > 0.0 && has_limit)
                .then(|| infeasibility / gap),
            objective,
            error,
            violation,
            prices,
            activity: totals.clone(),
            ..Finding::default()
        };
        if let Some(overload) = overload(&self.tariffs, point, cheapest) {
            finding.verdict = Some(Status::Infeasible);
            (finding.culprits, finding.shortfall) =
                (overload.slots, Some(overload.needed - overload.room));
        } else if error <= tolerance {
            finding.verdict = Some(Status::Converged);
        }
        Ok(finding)
    }
}
