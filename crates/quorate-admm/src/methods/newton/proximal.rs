//! Proximal Newton (Lee, Sun and Saunders 2014): one round per step.

use async_trait::async_trait;
use quorate_core::Separable;
use quorate_core::linalg::{axpy, difference};
use quorate_net::Halt;
use quorate_net::collective::{Collective, Sums};
use quorate_net::wire::EvaluateAlong;
use serde::{Deserialize, Serialize};

use super::NewtonStep;
use crate::methods::{Method, Origin, Start};
use crate::problem::{Assessment, SecondOrder};

/// A full step must gain this share of what the model promises (Armijo 1966).
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// A relative change of the objective below this is rounding.
pub(super) const ROUNDING: f64 = 1e-12;
/// A step is cut to no less than this share without a search.
const SHORTEST_RETREAT: f64 = 0.05;
/// The step sizes that a line search tries, all in one round.
const STEPS: [f64; 13] = [
    1.0, 0.7, 0.5, 0.3, 0.15, 0.06, 0.02, 4e-3, 5e-4, 3e-5, 1e-6, 1e-8, 1e-11,
];

/// Steps to the minimum of the problem's quadratic model, or towards it.
#[derive(Default, Serialize, Deserialize)]
pub struct Newton {}

#[async_trait(?Send)]
impl<P: SecondOrder> NewtonStep<P> for Newton {
    async fn advance(&mut self, net: &mut dyn Sums, problem: &mut P) -> Result<Assessment, Halt> {
        let (here, step) = problem.model_minimum(net).await?;
        let target = problem.aim(&here, &step);
        let mut trial = problem.evaluate(net, &target, &here).await?;
        let before = problem.objective(&here);
        let enough = before - SUFFICIENT_DECREASE * step.decrease + ROUNDING * before.abs();
        let direction = difference(&target, &here.point);
        if problem.objective(&trial) > enough && problem.has_guessed() {
            // A guess overshoots by little, so a parabola's minimum saves the search's round.
            let bend = problem.objective(&trial) - before + 2.0 * step.decrease;
            let mut point = here.point.clone();
            axpy(
                (step.decrease / bend).max(SHORTEST_RETREAT),
                &direction,
                &mut point,
            );
            trial = problem.evaluate(net, &point, &here).await?;
        }
        if problem.objective(&trial) > enough {
            let point = line_search(net, problem.regularizer(), &here.point, direction).await?;
            trial = problem.evaluate(net, &point, &here).await?;
        }
        problem.examine(net, trial).await
    }
}

/// Gives the lowest of the points that [`STEPS`] lead to.
async fn line_search(
    net: &mut dyn Sums,
    h: &Separable,
    point: &[f64],
    direction: Vec<f64>,
) -> Result<Vec<f64>, Halt> {
    let moved = |step: f64| {
        let mut moved = point.to_vec();
        axpy(step, &direction, &mut moved);
        moved
    };
    let values = net
        .sum(EvaluateAlong {
            point: point.to_vec(),
            direction: direction.clone(),
            steps: STEPS.into(),
        })
        .await?;
    let objectives = values
        .iter()
        .zip(STEPS)
        .map(|(value, step)| (value + h.value(&moved(step)), step));
    let best = objectives.min_by(|a, b| a.0.total_cmp(&b.0));
    Ok(moved(best.map_or(0.0, |best| best.1)))
}

#[async_trait(?Send)]
impl<P: SecondOrder> Method<P> for Newton {
    /// A point that has only been screened has no quadratic model around it yet.
    async fn start(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        if start.origin != Origin::Cold {
            let (near, _) = problem.model_minimum(net).await?;
            if near.point != start.point {
                let here = problem.evaluate(net, start.point, &near).await?;
                problem.examine(net, here).await?;
            }
        }
        Ok(())
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        self.advance(net, problem).await
    }

    fn has_iterates_at_workers(&self) -> bool {
        false
    }
}
