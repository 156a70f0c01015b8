//! Judges the points of linear and quadratic programs.
//!
//! An estimate in the workers' units ranks the points and steers the method. A verdict needs a
//! proof, whose conditions hold no units. Units only say when a proof calls for a search for rays too.

use async_trait::async_trait;
use quorate_core::saved::Saved;
use quorate_core::subproblem::program::RAY_TOLERANCE;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::sharing::Residuals;
use quorate_net::wire::reframe::Problem as Side;
use quorate_net::wire::{AuditShare, BoundShare, ProgramProof};
use serde::{Deserialize, Serialize};

use super::certificates::{FEASIBLE, SideSolver};
use super::progress::Progress;
use super::rounding::Rounding;
use super::termination::check_solvers;
use super::{Costs, Coupling, Finding, Outline, Quantity, Termination, Witness};
use crate::problem::Status;

/// Every point gets a proof once the estimate is within this factor of the tolerance.
const NEAR: f64 = 100.0;
/// With an estimate below this there is no point in looking for a ray.
const NEARLY_OPTIMAL: f64 = 1e-5;
/// A proof waits for a search for rays if its error, times the factor by which the point exceeds its
/// units or its objective falls short of its terms, is above this many tolerances. Large terms can
/// hide a breach or a slope.
const OUTLYING: f64 = 1e4;
/// The search waits while the proof's error falls by this factor in each step.
const FAST: f64 = 4.0;
/// A point this many times larger than its units may be running away.
const FAR: f64 = 1e6;
/// That counts once the run has not come nearer for this many rounds.
const FAR_ROUNDS: u64 = 12;
/// A breach that has not halved in this many rounds, nor in as many as came before, may be there for good.
const SUSPECT_ROUNDS: u64 = 100;
/// A run ends when it has made no progress in this many rounds, nor in twice as many as came before.
/// The second is for rounds that do not solve the local problems.
const STALLED_ROUNDS: [u64; 2] = [5000, 20_000];
/// With workers that give no proofs, the gap holds for quantities within this many times their size.
const GAP_REACH: f64 = 3.0;

/// The stop for coupled programs.
pub struct Programs {
    pub(super) coupling: Coupling,
    is_quadratic: bool,
    pub(super) costs: Costs,
    /// `None` if the workers give no proofs.
    side_solver: Option<SideSolver>,
    /// Which problem this is.
    pub(super) side: Side,
    pub(super) state: State,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct State {
    rounding: Rounding,
    pub(super) is_feasible: bool,
    /// The round from which side problems may be solved again.
    next_search: u64,
    /// Whether both side problems have been solved and show no ray.
    pub(super) has_no_ray: bool,
    last_proof_error: Option<f64>,
    breach: Progress,
    progress: [Progress; 2],
    /// The gap that the dual function last showed, and the round from which to ask it again.
    last_gap: Option<f64>,
    next_bound: u64,
}

impl Programs {
    /// With no `side_solver`, workers are asked for no proofs, and the estimate alone decides.
    pub fn new(
        coupling: Coupling,
        is_quadratic: bool,
        costs: Costs,
        side_solver: Option<SideSolver>,
    ) -> Self {
        Self {
            coupling,
            costs,
            is_quadratic,
            side_solver,
            side: Side::Main,
            state: State::default(),
        }
    }

    pub(super) fn side_solver(&self) -> SideSolver {
        self.side_solver
            .expect("only workers that give proofs are asked for rays")
    }

    /// After exact local steps the estimate is itself a bound. After linearized ones it lacks what
    /// the workers could still gain alone, so the dual function has to be asked.
    async fn weigh_unproved(
        &mut self,
        net: &mut Collective<'_>,
        point: &[f64],
        residuals: &Residuals,
        scale: f64,
    ) -> Result<f64, Halt> {
        if residuals.inexact == 0.0 || !self.coupling.has_cost {
            return Ok(0.0);
        } else if net.rounds() >= self.state.next_bound {
            let prices = self
                .coupling
                .allowed_prices(&residuals.agreed_prices, point);
            let query = BoundShare {
                prices,
                reach: self.coupling.reach(residuals, GAP_REACH),
                ray_scale: 0.0,
            };
            let gap = (residuals.objective - net.sum(query).await?.get()) / scale;
            (self.state.last_gap, self.state.next_bound) =
                (Some(gap.min(1e30)), net.rounds() * 17 / 16);
        }
        Ok(self.state.last_gap.unwrap_or(1.0))
    }

    /// Looks for rays, unless the last search is too recent. One that has failed may do better with more rounds.
    async fn search_if_due(
        &mut self,
        net: &mut Collective<'_>,
        finding: &mut Finding,
    ) -> Result<(), Halt> {
        if net.rounds() >= self.state.next_search && !self.state.has_no_ray {
            self.look_for_rays(net, finding).await?;
            self.state.next_search = 8 * net.rounds();
        }
        Ok(())
    }

    /// For a point whose proof passes but could hide a ray. The side problems replace the workers'
    /// candidates, so `converged` waits for a later point.
    async fn clear_doubt(
        &mut self,
        net: &mut Collective<'_>,
        finding: &mut Finding,
        is_improving: bool,
        tolerance: f64,
    ) -> Result<(), Halt> {
        if !is_improving {
            self.search_if_due(net, finding).await?;
        }
        let has_stalled = !self.state.has_no_ray
            && self.has_stalled([tolerance; 2], net.rounds(), STALLED_ROUNDS[0]);
        finding.verdict = finding.verdict.or(has_stalled.then_some(Status::MaxRounds));
        finding.error = 2.0 * tolerance;
        Ok(())
    }

    /// Sets the error of a point that is not proved optimal, and gives the estimate that it rests on.
    fn rank(
        &mut self,
        finding: &mut Finding,
        query: &AuditShare,
        residuals: &Residuals,
        tolerance: f64,
    ) -> f64 {
        let (mut estimate, unproved) = (finding.error, finding.proof_error.unwrap_or(1.0));
        // After linearized steps the estimate lacks what the workers could still gain alone.
        if residuals.inexact > 0.0 && self.side == Side::Main {
            estimate = estimate.max(unproved);
        }
        finding.error = estimate.max(tolerance) * (1.0 + unproved);
        let failures = &mut self.state.rounding.failures;
        *failures += usize::from(query.proof.is_some() && estimate <= tolerance.max(FEASIBLE));
        // The search for a direction is over once no way of rounding makes a ray of its optimum.
        if self.side == Side::Rays && estimate <= tolerance && *failures > Rounding::WAYS {
            finding.verdict.get_or_insert(Status::Converged);
        }
        estimate
    }

    /// Whether the values or the prices seem to be running away.
    fn is_far(&self, point: &[f64], residuals: &Residuals, idle: u64) -> bool {
        let prices = self
            .coupling
            .allowed_prices(&residuals.agreed_prices, point);
        let is_dear =
            |(price, quantity): (&f64, &Quantity)| price.abs() >= FAR * quantity.price_unit;
        let is_running = residuals.magnitude.get() >= FAR
            || (!self.state.is_feasible
                && prices.iter().zip(&self.coupling.quantities).any(is_dear));
        is_running && idle >= FAR_ROUNDS
    }

    /// Whether neither the estimate nor the proof has come nearer for long. Programs that nothing
    /// couples are the same in each round, so they only get each of the roundings.
    fn has_stalled(&mut self, errors: [f64; 2], round: u64, patience: u64) -> bool {
        let idle = self
            .state
            .progress
            .iter_mut()
            .zip(errors)
            .map(|(own, error)| own.observe(error, round))
            .min()
            .unwrap_or(0);
        match self.coupling.quantities.is_empty() {
            true => idle >= Rounding::WAYS as u64,
            false => idle >= patience.max(2 * (round - idle)),
        }
    }
}

impl Saved for Programs {
    fn save(&self) -> Vec<u8> {
        self.state.save()
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        self.state.load(bytes)
    }
}

#[async_trait(?Send)]
impl Termination for Programs {
    fn outline(&self) -> Outline {
        Outline {
            is_convex: true,
            is_curved: self.is_quadratic,
            costs: Some(self.costs),
            can_restart: self.side_solver.is_some(),
            has_optimum: self.side != Side::Main,
            ..self.coupling.outline()
        }
    }

    fn proof(&self, point: &[f64], refresh: bool, tolerance: f64) -> Option<ProgramProof> {
        let is_side = self.side != Side::Main;
        let is_near = self
            .state
            .rounding
            .estimate
            .is_none_or(|estimate| estimate <= NEAR * tolerance);
        let tolerance = if is_side { RAY_TOLERANCE } else { tolerance };
        (self.side_solver.is_some() && (refresh || is_side || is_near)).then(|| {
            self.state
                .rounding
                .proof(&self.coupling, point, is_side, tolerance)
        })
    }

    async fn diagnose(
        &mut self,
        net: &mut Collective<'_>,
        finding: &mut Finding,
    ) -> Result<(), Halt> {
        let may_have_ray = self.side == Side::Main && finding.error > NEARLY_OPTIMAL;
        if may_have_ray && self.side_solver.is_some() {
            self.search_if_due(net, finding).await?;
        }
        Ok(())
    }

    async fn weigh(
        &mut self,
        net: &mut Collective<'_>,
        query: &AuditShare,
        residuals: &Residuals,
        tolerance: f64,
    ) -> Result<Finding, Halt> {
        let (mut finding, infeasibility, scale) =
            self.coupling.measure(&query.point, residuals, tolerance);
        let (estimate, rounding) = (finding.error, &mut self.state.rounding);
        rounding.observe(
            &self.coupling,
            &query.point,
            estimate,
            residuals.objective_size,
        );
        if let Some(sums) = &residuals.proof {
            rounding.observe_proof(&self.coupling, sums, tolerance);
        }
        if residuals.stuck > 0.0 {
            finding.verdict = Some(Status::Infeasible);
            finding.witnesses = Witness::all(&residuals.facts, "stuck");
            return Ok(finding);
        } else if self.side_solver.is_none() {
            check_solvers(residuals)?;
            if estimate <= tolerance {
                let gap = self.weigh_unproved(net, &query.point, residuals, scale);
                finding.error = estimate.max(gap.await?);
            }
            finding.verdict = (finding.error <= tolerance).then_some(Status::Converged);
            return Ok(finding);
        }

        match query.proof.as_ref().zip(residuals.proof.as_ref()) {
            Some((proof, sums)) if self.side == Side::Main => {
                let check = self.coupling.check(&proof.point, sums);
                let proved = self.coupling.prove(&proof.point, sums, &check);
                let before = self.state.last_proof_error.replace(proved.error);
                let magnitude = residuals.magnitude.get();
                if proved.error > tolerance {
                    finding.proof_error = Some(proved.error);
                    self.state.is_feasible |= magnitude < OUTLYING && check.primal <= FEASIBLE;
                } else if self.state.has_no_ray
                    || (magnitude < FAR && check.hidden(magnitude, sums) <= OUTLYING * tolerance)
                {
                    return Ok(Finding {
                        verdict: Some(Status::Converged),
                        ..proved
                    });
                } else {
                    let is_improving = before.is_some_and(|before| FAST * proved.error < before);
                    self.clear_doubt(net, &mut finding, is_improving, tolerance)
                        .await?;
                    return Ok(finding);
                }
            }
            Some((proof, sums)) => self.weigh_ray(&proof.point, sums, residuals, &mut finding),
            None => {}
        }
        let estimate = self.rank(&mut finding, query, residuals, tolerance);
        let (round, unproved) = (net.rounds(), finding.proof_error.unwrap_or(1.0));
        let breach = if self.state.is_feasible {
            estimate
        } else {
            infeasibility
        };
        let idle = self.state.breach.observe(breach, round);
        let has_stalled = self.has_stalled(
            [estimate, unproved],
            round,
            STALLED_ROUNDS[usize::from(residuals.inexact > 0.0)],
        );
        let is_suspect = self.is_far(&query.point, residuals, idle)
            || residuals.lost > 0.0
            || idle >= SUSPECT_ROUNDS.max(round - idle);
        if finding.verdict.is_none() && (is_suspect || has_stalled) {
            self.diagnose(net, &mut finding).await?;
        }
        finding.verdict = finding.verdict.or(has_stalled.then_some(Status::MaxRounds));
        Ok(finding)
    }
}
