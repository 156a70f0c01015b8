//! Proximal Newton on sums (Lee, Sun and Saunders 2014): one round per step.

use async_trait::async_trait;
use quorate_core::Separable;
use quorate_core::linalg::{axpy, difference};
use quorate_core::solvers::NARROW;

use super::{SmoothProblem, evaluation};
use crate::net::Sums;
use crate::wire::{Ask, EvaluateAlong, MOST_FACTORED, Task};
use crate::{Halt, Newtonian, Problem, Reading};

#[async_trait(?Send)]
impl Newtonian for SmoothProblem {
    async fn begin(&mut self, net: &mut dyn Sums) -> Result<Reading, Halt> {
        let (start, mut free) = (&self.definition.start, self.definition.free());
        if free.len() > MOST_FACTORED {
            free.clear();
        }
        let narrow = start.len() <= NARROW;
        let columns = if narrow {
            Vec::from_iter(0..start.len())
        } else {
            free.clone()
        };
        let ask = evaluation::ask(start, !narrow, &columns);
        let tally = net.sum(ask.clone()).await?;
        let (here, second) = evaluation::read(ask, tally)?;
        if let Some((_, hessian)) = &second.hessian {
            let gram = if narrow {
                hessian.restricted(&free)
            } else {
                hessian.clone()
            };
            self.dependent = self.definition.hold_dependent(&free, &gram);
        }
        self.model
            .learn(&here, second, &self.definition.regularizer);
        self.model.opening = here.clone();
        self.screen(net, here).await
    }

    async fn reweigh(
        &mut self,
        net: &mut dyn Sums,
        regularizer: Separable,
    ) -> Result<Reading, Halt> {
        self.model.reweigh(&regularizer);
        self.definition.regularizer = regularizer;
        let (here, _) = self.newton_step(net).await?;
        self.examine(net, here).await
    }

    fn gradient(&self) -> &[f64] {
        self.examined
            .as_ref()
            .map_or(&[], |(here, _)| &here.gradient)
    }

    fn dependent(&self) -> &[usize] {
        &self.dependent
    }

    async fn advance(&mut self, net: &mut dyn Sums) -> Result<Reading, Halt> {
        let (here, step) = self.newton_step(net).await?;
        let mut trial = self.evaluate(net, &step.target, &here).await?;

        let before = self.objective(&here);
        let rounding = 1e-12 * before.abs();
        if self.objective(&trial) > before - 1e-4 * step.decrease + rounding {
            let direction = difference(&step.target, &here.point);
            let point = line_search(net, self, &here.point, direction).await?;
            trial = self.evaluate(net, &point, &here).await?;
        }
        self.examine(net, trial).await
    }
}

/// Tries a batch of step sizes in one round, and gives the lowest point.
async fn line_search(
    net: &mut dyn Sums,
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
