//! Proximal Newton on sums (Lee, Sun and Saunders 2014): one round per step.

use async_trait::async_trait;
use quorate_core::linalg::{axpy, difference};

use super::Method;
use super::tuner::require_smooth;
use crate::net::Collective;
use crate::wire::{Ask, EvaluateAlong, Task};
use crate::{Halt, Problem, Reading};

/// Its only state is the point that the problem last examined.
pub(super) struct Newton;

#[async_trait(?Send)]
impl Method for Newton {
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
    ) -> Result<Reading, Halt> {
        let problem = require_smooth(problem)?;
        let (here, step) = problem.newton_step(net).await?;
        let mut trial = problem.evaluate(net, &step.target, &here).await?;

        let before = problem.objective(&here);
        let rounding = 1e-12 * before.abs();
        if problem.objective(&trial) > before - 1e-4 * step.decrease + rounding {
            let direction = difference(&step.target, &here.point);
            let point = line_search(net, problem, &here.point, direction).await?;
            trial = problem.evaluate(net, &point, &here).await?;
        }
        problem.examine(net, trial).await
    }
}

/// Tries a batch of step sizes in one round, and gives the lowest point.
async fn line_search(
    net: &mut Collective<'_>,
    problem: &dyn Problem,
    point: &[f64],
    direction: Vec<f64>,
) -> Result<Vec<f64>, Halt> {
    let steps = [
        1.0, 0.7, 0.5, 0.3, 0.15, 0.06, 0.02, 4e-3, 5e-4, 3e-5, 1e-6, 1e-8, 1e-11,
    ];
    let moved = |step: f64| {
        let mut moved = point.to_vec();
        axpy(step, &direction, &mut moved);
        moved
    };
    let task = EvaluateAlong {
        point: point.to_vec(),
        direction: direction.clone(),
        steps: steps.into(),
    };
    let values = net
        .sum(Ask::summing(steps.len(), Task::EvaluateAlong(task)))
        .await?
        .sums;
    let objective = |i: usize| values[i] + problem.regularizer().value(&moved(steps[i]));
    let objectives = (0..steps.len()).map(|i| (objective(i), steps[i]));
    let best = objectives.min_by(|a, b| a.0.total_cmp(&b.0));
    Ok(moved(best.map_or(0.0, |best| best.1)))
}
