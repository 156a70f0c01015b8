//! Proofs that coupled programs have no optimum. Each is a ray that is checked on the original data.
//!
//! Iterates that run away hide any breach in their rounding. So rays come from two side problems
//! that always have an optimum. The least sum of breaches gives a feasible point, or else its prices
//! are a ray of Farkas's lemma. The least cost over short directions gives a ray on which the cost falls.

use futures::future::LocalBoxFuture;
use quorate_core::subproblem::program::is_ray;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::sharing::{ProofSums, Residuals};
use quorate_net::wire::Reframe;
use quorate_net::wire::reframe::Problem as Side;

use super::{Coupling, Finding, Programs, Quantity, SharingProblem, Witness};
use crate::problem::Status;

/// Takes a side problem to a verdict, or as far as it can. It must keep nothing at the workers but in
/// that problem, so that the main method can go on afterwards.
pub type SideSolver = for<'a, 'n> fn(
    &'a mut Collective<'n>,
    &'a mut SharingProblem<Programs>,
) -> LocalBoxFuture<'a, Result<(), Halt>>;

/// A point that breaches no row by more than this share of its terms counts as feasible.
pub(super) const FEASIBLE: f64 = 1e-7;
/// The tolerance at which the search for a direction ends with none.
const SIDE_TOLERANCE: f64 = 1e-10;
/// That search shows that there is none if the cost falls by less than this share of a typical one.
const FLAT: f64 = 1e-6;
/// A direction's cost must fall by this many times its duality gap.
const GAP_MARGIN: f64 = 10.0;
/// A ray is said to hold the coupled quantities that weigh this share of the weightiest.
const NOTABLE: f64 = 1e-4;
/// A row has room if it is this share of its unit inside its range.
const ROOM: f64 = 0.1;

/// The indices of the notable weights, weightiest first.
fn notable(weights: &[f64]) -> Vec<usize> {
    let heaviest = weights.iter().copied().fold(0.0, f64::max);
    let mut kept = Vec::from_iter((0..weights.len()).filter(|&k| weights[k] > NOTABLE * heaviest));
    kept.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
    kept
}

impl Programs {
    /// Solves the side problems, and gives `finding` their verdict if they have one.
    pub(super) async fn look_for_rays(
        &mut self,
        net: &mut Collective<'_>,
        finding: &mut Finding,
    ) -> Result<(), Halt> {
        let (mut found, seemed_feasible) = (Finding::default(), self.state.is_feasible);
        if !seemed_feasible {
            found = self.solve_side(net, Side::LeastBreach).await?;
            self.state.is_feasible = found.verdict == Some(Status::Converged);
        }
        if self.state.is_feasible && self.coupling.has_cost {
            found = self.solve_side(net, Side::Rays).await?;
        }
        // A point that has run away may only have seemed feasible.
        if seemed_feasible && found.verdict == Some(Status::Unbounded) {
            let breach = self.solve_side(net, Side::LeastBreach).await?;
            found = match breach.verdict {
                // Workers name the ray's columns from the last side problem.
                Some(Status::Converged) => self.solve_side(net, Side::Rays).await?,
                _ => breach,
            };
        }
        let is_flat = found.verdict == Some(Status::Converged)
            && found.objective >= -FLAT * self.coupling.cost_unit;
        self.state.has_no_ray = self.state.is_feasible && (is_flat || !self.coupling.has_cost);
        match found.verdict {
            Some(Status::Infeasible | Status::Unbounded) => {
                (finding.verdict, finding.culprits, finding.witnesses) =
                    (found.verdict, found.culprits, found.witnesses);
                Ok(())
            }
            _ => net.sum(Reframe::default()).await,
        }
    }

    async fn solve_side(&self, net: &mut Collective<'_>, side: Side) -> Result<Finding, Halt> {
        let (mut quantities, mut cost_unit) =
            (self.coupling.quantities.clone(), self.coupling.cost_unit);
        for quantity in &mut quantities {
            match side {
                Side::Rays => quantity.range = quantity.range.map(|range| range.recession()),
                // A breach of one unit costs 1.
                _ => (quantity.price_unit, cost_unit) = (1.0 / quantity.unit, 1.0),
            }
        }
        let mut programs = Self::new(
            Coupling::new(quantities, Some(cost_unit), false),
            false,
            self.costs,
            Some(self.side_solver()),
        );
        (programs.side, programs.coupling.least_objective) = (side, cost_unit);
        let mut problem = SharingProblem::new(programs, SIDE_TOLERANCE);
        net.defer(Reframe {
            problem: side.into(),
        });
        (self.side_solver())(net, &mut problem).await?;
        Ok(problem.finding().clone())
    }

    /// Gives `finding` the verdict that a side problem's candidate proves, if any.
    pub(super) fn weigh_ray(
        &self,
        point: &[f64],
        sums: &ProofSums,
        residuals: &Residuals,
        finding: &mut Finding,
    ) {
        let (check, quantities) = (self.coupling.check(point, sums), || {
            self.coupling.quantities.iter().enumerate()
        });
        if self.side == Side::Rays {
            if is_ray(
                check.primal,
                -sums.value - GAP_MARGIN * check.gap,
                sums.value_terms,
                sums.turnover,
            ) {
                let moves = quantities()
                    .take(self.coupling.agreed)
                    .map(|(k, quantity)| point[k].abs() / quantity.unit);
                (finding.verdict, finding.culprits) =
                    (Some(Status::Unbounded), notable(&Vec::from_iter(moves)));
            }
        } else if is_ray(
            check.dual,
            sums.value - check.ends[0],
            sums.value_terms + check.ends[1],
            sums.turnover,
        ) {
            let price = |k: usize| {
                if k < self.coupling.agreed {
                    sums.ports[k].terms
                } else {
                    point[k].abs()
                }
            };
            let culprits = notable(&Vec::from_iter(
                quantities().map(|(k, quantity)| price(k) * quantity.unit),
            ));
            // A row with room left is in the ray only because the side problem is not solved yet.
            let has_room = |&k: &usize| {
                let (Quantity { range, unit, .. }, total) =
                    (self.coupling.quantities[k], sums.ports[k].total);
                range.is_some_and(|range| if point[k] > 0.0 { range.upper - total } else { total - range.lower } > ROOM * unit)
            };
            if culprits.iter().any(has_room) {
                return;
            }
            finding.culprits = culprits;
            (finding.verdict, finding.witnesses) = (
                Some(Status::Infeasible),
                Witness::all(&residuals.facts, "holds"),
            );
        } else if check.primal <= FEASIBLE {
            finding.verdict = Some(Status::Converged);
        }
    }
}
