//! Newton's method on the agreed values and the prices, along the central path. Its matrix is the
//! sum of the subproblems' Schur complements, which are all dense or all sparse.

use async_trait::async_trait;
use quorate_core::linalg::axpy;
use quorate_core::solvers::centring_target;
use quorate_core::subproblem::Complement;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::interior::{Addressed, Condense, Correct, PortSums, Predict, StepLimits};
use quorate_net::query::{Query, Request};
use quorate_net::wire::Recentre;
use serde::{Deserialize, Serialize};

use super::system::System;
use crate::methods::{Method, Origin, Start};
use crate::problem::{Assessment, Shared};

/// The method gives up after this many iterations in which its error has not halved.
/// The second is for a problem that is known to have an optimum.
const PATIENCE: [u32; 2] = [15, 45];
/// It then starts again with slacks of this many units, since from a start far below the optimum's
/// size steps stay short (Wright 1997, chapter 6).
const LARGER_STARTS: [f64; 3] = [1.0, 1e5, 1e10];
/// A warm start has each slack times its multiplier at this.
const WARM_PRODUCT: f64 = 1e-2;
/// If it gives up within this error, it first goes back to this product near its point.
const NEAR: f64 = 1e-4;
const NEAR_PRODUCT: f64 = 1e-5;
/// An error of this many times the least suggests that there is no optimum.
const RELAPSE: f64 = 1e3;
/// Once the error has been this small, each point may be the optimum.
const WORTH_A_PROOF: f64 = 3e-2;
/// A step stops short of the boundary by the error, but by a share within this range.
const MARGIN: [f64; 2] = [1e-4, 1e-2];

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct InteriorPoint {
    point: Vec<f64>,
    stage: Stage,
    least_error: f64,
    #[serde(default)]
    restarts: usize,
    stalled: u32,
    #[serde(default)]
    latest_error: f64,
    /// Whether it has gone back to the central path near the optimum.
    #[serde(default)]
    has_recentred: bool,
    /// Whether it has left a point that only seemed to be near the optimum.
    #[serde(default)]
    has_moved_on: bool,
    #[serde(default)]
    is_sparse: bool,
    /// Whether iterative solves have failed.
    #[serde(default)]
    uses_factors: bool,
    #[serde(skip)]
    system: System,
}

#[derive(Default, Serialize, Deserialize)]
enum Stage {
    /// The workers have no iterate yet.
    Cold,
    /// They have one, whose Newton system is not known.
    Warm,
    /// The Newton system at the latest point, and that point's error.
    At(PortSums, f64),
    #[default]
    Stuck,
}

impl InteriorPoint {
    pub(crate) fn new(complement: Complement) -> Self {
        Self {
            is_sparse: complement == Complement::Sparse,
            ..Self::default()
        }
    }

    /// A query that has no step for the workers.
    fn plain(&self, query: Condense) -> Addressed<Condense> {
        Addressed(query, self.is_sparse.then(Vec::new))
    }

    fn shaped(&self, query: Addressed<Condense>) -> Request<Addressed<Condense>> {
        query.shaped(if self.is_sparse { 0 } else { self.point.len() })
    }

    /// Takes the system at a new point, and gives its right side. `None` if it is too large.
    fn take(&mut self, net: &Collective<'_>, here: PortSums) -> Result<Option<Vec<f64>>, Halt> {
        if self.is_sparse && matches!(self.system, System::Unknown) {
            self.system = System::joining(&here.blocks, self.point.len(), net.workers())?;
            let System::Joined(system) = &mut self.system else {
                return Ok(None);
            };
            system.insist_on_factors(self.uses_factors);
        }
        Ok(Some(self.system.update(here)?))
    }

    /// Finds the least-squares step from 0. `None` if the numbers have broken down.
    async fn first_step(
        &mut self,
        net: &mut Collective<'_>,
    ) -> Result<Option<Addressed<Condense>>, Halt> {
        let Some(here) = net
            .sum(self.shaped(self.plain(Condense::First)))
            .await?
            .sound()
        else {
            return Ok(None);
        };
        let step = self
            .take(net, here)?
            .and_then(|rhs| self.system.solve(&rhs));
        Ok(step.map(|step| {
            self.point = step[..self.point.len()].to_vec();
            self.system.address(&step, Condense::After)
        }))
    }

    /// Ends with a proof that there is no optimum, or turns to a larger start while there is one.
    async fn give_up(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut impl Shared,
    ) -> Result<Assessment, Halt> {
        if let Some(verdict) = problem.diagnose(net).await? {
            return Ok(verdict);
        }
        let is_near = self.latest_error <= NEAR && problem.can_restart();
        if is_near && !std::mem::replace(&mut self.has_recentred, true) {
            net.defer(Recentre {
                slack: 1.0,
                product: NEAR_PRODUCT,
                point: self.point.clone(),
            });
            (self.stage, self.least_error, self.stalled) = (Stage::Warm, WORTH_A_PROOF, 0);
            return Ok(Assessment::unjudged(self.point.clone()));
        }
        let Some(&slack) = LARGER_STARTS
            .get(self.restarts)
            .filter(|_| problem.can_restart())
        else {
            return Ok(Assessment::diverged());
        };
        net.defer(Recentre {
            slack,
            ..Recentre::default()
        });
        (self.stage, self.least_error, self.stalled) = (Stage::Cold, f64::INFINITY, 0);
        self.restarts += 1;
        Ok(Assessment::unjudged(self.point.clone()))
    }

    /// Predicts and corrects. `None` if the numbers have broken down.
    async fn find_step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &impl Shared,
        mut here: PortSums,
        error: f64,
    ) -> Result<Option<Addressed<Condense>>, Halt> {
        // With curvature, the dual residual falls only if both sides move alike.
        let lengths = |limits: &StepLimits, fraction: f64| match limits.lengths(fraction) {
            [primal, dual] if problem.is_curved() => [primal.min(dual); 2],
            lengths => lengths,
        };
        // Checkpoints hold no worker's block, so after one they are asked for again.
        if self.is_sparse && here.blocks.0.is_empty() {
            let Some(again) = net
                .uncounted_sum(self.shaped(self.plain(Condense::First)))
                .await?
                .sound()
            else {
                return Ok(None);
            };
            here = again;
        }
        let (bounds, complementarity) = (here.bounds.max(1.0), here.complementarity);
        let Some(mut rhs) = self.take(net, here)? else {
            return Ok(None);
        };
        let Some(straight) = self.system.solve(&rhs) else {
            return Ok(None);
        };
        let Some(predicted) = net
            .sum(self.system.address(&straight, Predict))
            .await?
            .sound()
        else {
            return Ok(None);
        };
        let ([primal, dual], [by_slacks, by_multipliers, by_both]) =
            (lengths(&predicted.limits, 1.0), predicted.products);
        let change = primal * by_slacks + dual * by_multipliers + primal * dual * by_both;
        let left = 1.0 + change / complementarity.max(1e-300);
        let target = centring_target(left, complementarity, bounds);

        let [correcting, centring] = self.system.sides(predicted)?;
        axpy(1.0, &correcting, &mut rhs);
        axpy(target, &centring, &mut rhs);
        let Some(step) = self.system.solve(&rhs) else {
            return Ok(None);
        };
        if let System::Joined(system) = &mut self.system {
            self.uses_factors = system.insist_on_factors(false);
        }
        let query = self.system.address(&step, |step| Correct { step, target });
        let Some(limits) = net.sum(query).await?.sound() else {
            return Ok(None);
        };
        let [primal, dual] = lengths(&limits, 1.0 - error.clamp(MARGIN[0], MARGIN[1]));
        for (k, (entry, step)) in self.point.iter_mut().zip(step).enumerate() {
            *entry += step * if k < problem.agreed() { primal } else { dual };
        }
        Ok(Some(self.plain(Condense::Along([primal, dual]))))
    }
}

#[async_trait(?Send)]
impl<P: Shared> Method<P> for InteriorPoint {
    /// A point alone is of no use to it, since the workers' slacks must go with it.
    async fn start(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        let stage = if start.origin == Origin::Workers {
            Stage::Warm
        } else {
            Stage::Cold
        };
        if start.origin == Origin::Workers && problem.can_restart() {
            net.defer(Recentre {
                slack: 0.0,
                product: WARM_PRODUCT,
                point: start.point.to_vec(),
            });
        }
        *self = Self {
            point: start.point.to_vec(),
            stage,
            least_error: f64::INFINITY,
            latest_error: f64::INFINITY,
            restarts: usize::from(start.origin != Origin::Workers),
            is_sparse: self.is_sparse,
            ..Self::default()
        };
        Ok(())
    }

    fn judges_its_start(&self) -> bool {
        true
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        let is_worth_a_proof =
            matches!(self.stage, Stage::Warm) || self.least_error <= WORTH_A_PROOF;
        let query = match std::mem::take(&mut self.stage) {
            Stage::Cold => self.first_step(net).await?,
            Stage::Warm => Some(self.plain(Condense::First)),
            Stage::At(here, error) => self.find_step(net, problem, here, error).await?,
            Stage::Stuck => None,
        };
        let Some(query) = query else {
            return self.give_up(net, problem).await;
        };
        let (sums, evidence) = net
            .sum((
                self.shaped(query),
                problem.query(&self.point, is_worth_a_proof),
            ))
            .await?;
        let assessment = problem.judge(net, evidence).await?;
        (self.stalled, self.latest_error) = (self.stalled + 1, assessment.error);
        if assessment.error < self.least_error / 2.0 {
            (self.least_error, self.stalled) = (assessment.error, 0);
        }
        if let Some(sums) = sums
            .sound()
            .filter(|_| self.stalled <= PATIENCE[usize::from(problem.has_optimum())])
        {
            self.stage = Stage::At(sums, assessment.error);
        }
        if assessment.verdict.is_none() && assessment.error > RELAPSE * self.least_error {
            if self.least_error <= NEAR && !std::mem::replace(&mut self.has_moved_on, true) {
                (self.least_error, self.stalled) = (assessment.error, 0);
            }
            return Ok(problem.diagnose(net).await?.unwrap_or(assessment));
        }
        Ok(assessment)
    }
}
