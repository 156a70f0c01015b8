//! Newton's method on the agreed values and the prices, along the central path. Its matrix is the
//! sum of the subproblems' Schur complements.

use async_trait::async_trait;
use quorate_core::linalg::axpy;
use quorate_core::solvers::centring_target;
use quorate_core::subproblem::program::PortSystem;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::Query;
use quorate_net::query::interior::{Condense, Correct, PortSums, Predict, StepLimits};
use serde::{Deserialize, Serialize};

use crate::methods::{Method, Origin, Start};
use crate::problem::{Assessment, Shared};

/// The method gives up after this many iterations in which its error has not halved.
const PATIENCE: u32 = 15;
/// A step stops short of the boundary by the error, but by a share within this range.
const MARGIN: [f64; 2] = [1e-4, 1e-2];

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct InteriorPoint {
    point: Vec<f64>,
    stage: Stage,
    least_error: f64,
    stalled: u32,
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

fn is_finite(step: &[f64]) -> bool {
    step.iter().all(|x| x.abs() < 1e100)
}

impl InteriorPoint {
    /// Finds the least-squares step from 0. `None` if the numbers have broken down.
    async fn first_step(&mut self, net: &mut Collective<'_>) -> Result<Option<Condense>, Halt> {
        let Some(sums) = net
            .sum(Condense::First.shaped(self.point.len()))
            .await?
            .sound()
        else {
            return Ok(None);
        };
        self.point = PortSystem::new(sums.rhs.len(), &sums.matrix).solve(&sums.rhs);
        Ok(is_finite(&self.point).then(|| Condense::After(self.point.clone())))
    }

    /// Predicts and corrects. `None` if the numbers have broken down.
    async fn find_step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &impl Shared,
        here: PortSums,
        error: f64,
    ) -> Result<Option<Condense>, Halt> {
        // With curvature, the dual residual falls only if both sides move alike.
        let lengths = |limits: &StepLimits, fraction: f64| match limits.lengths(fraction) {
            [primal, dual] if problem.is_curved() => [primal.min(dual); 2],
            lengths => lengths,
        };
        let system = PortSystem::new(here.rhs.len(), &here.matrix);
        let straight = system.solve(&here.rhs);
        if !is_finite(&straight) {
            return Ok(None);
        }
        let Some(predicted) = net.sum(Predict(straight)).await?.sound() else {
            return Ok(None);
        };
        let ([primal, dual], [by_slacks, by_multipliers, by_both]) =
            (lengths(&predicted.limits, 1.0), predicted.products);
        let change = primal * by_slacks + dual * by_multipliers + primal * dual * by_both;
        let left = 1.0 + change / here.complementarity.max(1e-300);
        let target = centring_target(left, here.complementarity, here.bounds.max(1.0));

        let mut rhs = here.rhs;
        axpy(1.0, &predicted.correcting_rhs, &mut rhs);
        axpy(target, &predicted.centring_rhs, &mut rhs);
        let step = system.solve(&rhs);
        if !is_finite(&step) {
            return Ok(None);
        }
        let Some(limits) = net
            .sum(Correct {
                step: step.clone(),
                target,
            })
            .await?
            .sound()
        else {
            return Ok(None);
        };
        let ([primal, dual], agreed) = (
            lengths(&limits, 1.0 - error.clamp(MARGIN[0], MARGIN[1])),
            problem.agreed(),
        );
        axpy(primal, &step[..agreed], &mut self.point[..agreed]);
        axpy(dual, &step[agreed..], &mut self.point[agreed..]);
        Ok(Some(Condense::Along([primal, dual])))
    }
}

#[async_trait(?Send)]
impl<P: Shared> Method<P> for InteriorPoint {
    /// A point alone is of no use to it, since the workers' slacks would not be central.
    async fn start(
        &mut self,
        _: &mut Collective<'_>,
        _: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        let stage = if start.origin == Origin::Workers {
            Stage::Warm
        } else {
            Stage::Cold
        };
        *self = Self {
            point: start.point.to_vec(),
            stage,
            least_error: f64::INFINITY,
            stalled: 0,
        };
        Ok(())
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        let query = match std::mem::take(&mut self.stage) {
            Stage::Cold => self.first_step(net).await?,
            Stage::Warm => Some(Condense::First),
            Stage::At(here, error) => self.find_step(net, problem, here, error).await?,
            Stage::Stuck => None,
        };
        let Some(query) = query else {
            return Ok(problem
                .diagnose(net)
                .await?
                .unwrap_or_else(Assessment::diverged));
        };
        let (sums, evidence) = net
            .sum((
                query.shaped(self.point.len()),
                problem.query(&self.point, true),
            ))
            .await?;
        let assessment = problem.judge(net, evidence).await?;
        self.stalled += 1;
        if assessment.error < self.least_error / 2.0 {
            (self.least_error, self.stalled) = (assessment.error, 0);
        }
        if let Some(sums) = sums.sound().filter(|_| self.stalled <= PATIENCE) {
            self.stage = Stage::At(sums, assessment.error);
        }
        Ok(assessment)
    }
}
