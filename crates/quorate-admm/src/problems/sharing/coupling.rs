//! The coupled quantities of subproblems that have prices of their own, and how far a point is
//! from meeting the KKT conditions.

use quorate_core::subproblem::PortEvidence;
use quorate_core::subproblem::program::{Interval, share};
use quorate_net::query::sharing::{ProofSums, Residuals};

use super::{Finding, Outline};

/// In the estimate, sizes and objectives count as at least this fraction of what is typical for them.
const NEAR_ZERO: f64 = 1e-3;
/// In a proof, an objective counts as at least this share of its own terms, which may cancel.
const CANCELLATION: f64 = 1e-6;
/// With a greater error in the quantities, the penalty is not too high for them.
const NEARLY_MET: f64 = 1e-4;
/// This share of the Lagrangian's terms may be rounding in the gap.
const ROUNDING: f64 = 1e-13;

/// One coupled quantity, summed over the workers.
#[derive(Clone, Copy, Debug)]
pub struct Quantity {
    /// A shared row's range, or `None` for an agreed variable.
    pub range: Option<Interval>,
    /// How many workers take part in it.
    pub parties: f64,
    /// The sum of their masses.
    pub mass: f64,
    /// A typical size.
    pub unit: f64,
    /// A typical price.
    pub price_unit: f64,
}

/// Agreed variables, which come first, and shared rows.
pub struct Coupling {
    pub(super) quantities: Vec<Quantity>,
    pub(super) agreed: usize,
    pub(super) cost_unit: f64,
    pub(super) has_cost: bool,
    sign: f64,
    /// In the estimate, the objective counts as at least this.
    pub(super) least_objective: f64,
}

impl Coupling {
    /// `cost_unit` is a typical cost of one variable, if any has one. With `maximize`, the
    /// subproblems' costs are minus the objective.
    pub fn new(quantities: Vec<Quantity>, cost_unit: Option<f64>, maximize: bool) -> Self {
        Self {
            agreed: quantities
                .iter()
                .filter(|quantity| quantity.range.is_none())
                .count(),
            cost_unit: cost_unit.unwrap_or(1.0),
            has_cost: cost_unit.is_some(),
            sign: if maximize { -1.0 } else { 1.0 },
            quantities,
            least_objective: 0.0,
        }
    }

    /// The outline of subproblems of which nothing more is known.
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
            is_convex: false,
            is_curved: true,
            costs: None,
            units: None,
            can_restart: false,
            has_optimum: false,
            has_cheapest: false,
        }
    }

    /// The size of quantity k at the judged point.
    fn size(&self, residuals: &Residuals, k: usize) -> f64 {
        residuals.size[k]
            / if k < self.agreed {
                self.quantities[k].parties
            } else {
                1.0
            }
    }

    /// How far each quantity may move in a certificate, as a multiple of its size.
    pub(super) fn reach(&self, residuals: &Residuals, multiple: f64) -> Vec<f64> {
        let size = |k: usize| self.size(residuals, k).max(self.quantities[k].unit);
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
    pub(super) fn measure(
        &self,
        point: &[f64],
        residuals: &Residuals,
        tolerance: f64,
    ) -> (Finding, f64, f64) {
        let prices = self.allowed_prices(&residuals.agreed_prices, point);
        let reach = self.reach(residuals, 1.0);
        let (mut violation, mut infeasibility) =
            (residuals.violation, residuals.relative_violation.get());
        let (mut shared_violation, mut slackness) = (0.0, 0.0);
        let (mut gap, mut activity) = (residuals.gap, residuals.activity.clone());
        for (k, quantity) in self.quantities.iter().enumerate() {
            let breach = quantity.range.map_or_else(
                || residuals.distances[k],
                |range| range.excess(activity[k]).abs(),
            );
            violation = violation.max(breach);
            shared_violation =
                f64::max(shared_violation, if k < self.agreed { 0.0 } else { breach });
            infeasibility =
                infeasibility.max(breach / self.size(residuals, k).max(NEAR_ZERO * quantity.unit));
            match quantity.range {
                Some(_) if prices[k] == 0.0 => {}
                // A row that has a price must be at the end of its range.
                Some(range) => {
                    let end = if prices[k] > 0.0 {
                        range.upper
                    } else {
                        range.lower
                    };
                    slackness += (prices[k] * (activity[k] - end)).abs();
                }
                None => {
                    gap += prices[k].abs() * reach[k];
                    activity[k] /= quantity.parties;
                }
            }
        }
        // An objective whose terms all vanish has no size of its own to be measured against.
        let nil = NEAR_ZERO * self.cost_unit;
        let is_nil = residuals.objective_size <= tolerance * NEAR_ZERO * nil;
        let scale = if is_nil {
            nil
        } else {
            residuals
                .objective
                .abs()
                .max(NEAR_ZERO * residuals.objective_size)
        };
        let scale = scale.max(self.least_objective);
        let optimality = if self.has_cost {
            ((gap + slackness) / scale).max(residuals.dual_residual.get())
        } else {
            0.0
        };
        let primal = infeasibility.max(slackness / scale);
        let finding = Finding {
            objective: self.sign * residuals.objective,
            error: optimality.max(infeasibility),
            lean: (self.has_cost && gap > 0.0 && primal <= NEARLY_MET)
                .then(|| primal / (gap / scale)),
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

    /// Completes the workers' evidence with the coupled rows and columns.
    pub(super) fn check(&self, point: &[f64], sums: &ProofSums) -> Check {
        let (primal, dual) = (sums.primal.get(), sums.dual.get());
        let mut check = Check {
            primal,
            dual,
            slack: 0.0,
            gap: sums.gap,
            shared_violation: 0.0,
            ends: [0.0; 2],
        };
        for (
            (quantity, &common),
            &PortEvidence {
                total,
                terms,
                weights,
                ..
            },
        ) in self.quantities.iter().zip(point).zip(&sums.ports)
        {
            let Some(range) = quantity.range else {
                // The nearest of the workers' bounds is at most this far, as a share of itself and the value.
                let distance = (quantity.parties / weights[usize::from(total < 0.0)]).min(1.0);
                check.dual = check.dual.max(share(total, terms) * distance);
                check.gap += (total * common).abs() * (2.0 * distance).min(1.0);
                continue;
            };
            let breach = range.excess(total).abs();
            check.primal = check.primal.max(range.breach(total, terms, weights[1]));
            check.shared_violation = check.shared_violation.max(breach);
            if common != 0.0 {
                let end = if common > 0.0 {
                    range.upper
                } else {
                    range.lower
                };
                check.slack = check
                    .slack
                    .max(weights[0].min(1.0) * share(total - end, terms + end.abs()));
                check.gap += (common * (total - end)).abs();
                check.ends = [
                    check.ends[0] + common * end,
                    check.ends[1] + (common * end).abs(),
                ];
            }
        }
        check
    }

    /// The finding about the candidates, whose error is the worst in their proof of optimality.
    pub(super) fn prove(&self, point: &[f64], sums: &ProofSums, check: &Check) -> Finding {
        let excess = (check.gap - ROUNDING * sums.turnover).max(0.0);
        let gap = share(
            excess,
            sums.value.abs().max(CANCELLATION * sums.value_terms),
        );
        // With no costs, prices of 0 prove any feasible point optimal.
        let optimality = if self.has_cost {
            gap.max(check.dual).max(check.slack)
        } else {
            0.0
        };
        let prices = point[self.agreed..]
            .iter()
            .map(|price| f64::from(self.has_cost) * self.sign * price);
        let totals = sums.ports[self.agreed..].iter().map(|port| port.total);
        Finding {
            objective: self.sign * sums.value,
            error: check.primal.max(optimality).min(1.0),
            is_proved: true,
            violation: sums.violation.max(check.shared_violation),
            shared_violation: check.shared_violation,
            activity: point[..self.agreed].iter().copied().chain(totals).collect(),
            prices: prices.collect(),
            ..Finding::default()
        }
    }
}

/// The worst relative errors of a candidate, over all rows and columns.
pub(super) struct Check {
    pub(super) primal: f64,
    pub(super) dual: f64,
    /// Of the shared rows' complementarity.
    slack: f64,
    pub(super) gap: f64,
    shared_violation: f64,
    /// The shared rows' prices times their ends, and the absolute values of those.
    pub(super) ends: [f64; 2],
}

impl Check {
    /// The breach or the slope that these errors could hide, against the units and the objective, at
    /// a point of `magnitude` times its units.
    pub(super) fn hidden(&self, magnitude: f64, sums: &ProofSums) -> f64 {
        let cancellation = share(sums.value_terms, sums.value.abs()).min(1.0 / CANCELLATION);
        (self.primal.max(self.dual) + ROUNDING) * magnitude.max(cancellation)
    }
}
