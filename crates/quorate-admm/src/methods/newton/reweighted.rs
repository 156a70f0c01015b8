//! Newton steps under the penalty's tangent, which lies above it (Zou and Li 2008). At a stationary
//! point, a change of support is tried first.

use async_trait::async_trait;
use quorate_core::Separable;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use serde::{Deserialize, Serialize};

use super::proximal::ROUNDING;
use super::{Newton, NewtonStep};
use crate::methods::{Method, Start};
use crate::problem::{Assessment, Evaluation, Majorized, SecondOrder};

/// The lasso that gives l0 its start takes at most this many Newton steps.
const RELAXED_STEPS: usize = 8;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Reweighted {
    /// Whether Newton steps have reached a stationary point, which only single moves may improve.
    is_stationary: bool,
}

/// One Newton step from `here`, with a convex regularizer.
async fn descend<P: Majorized>(
    net: &mut Collective<'_>,
    problem: &mut P,
    here: Evaluation,
    regularizer: Separable,
) -> Result<Evaluation, Halt> {
    let convex = problem.majorizer(regularizer);
    convex.examine(net, here).await?;
    Newton::default().advance(net, convex).await?;
    Ok(convex.model_minimum(net).await?.0)
}

/// Under l0 the empty model is stationary, so every method starts from the answer of a like lasso.
pub(crate) async fn relax<P: Majorized>(
    net: &mut Collective<'_>,
    problem: &mut P,
    is_quadratic: bool,
) -> Result<Assessment, Halt> {
    let lasso = problem
        .nonconvex_regularizer()
        .relaxation(problem.curvatures());
    let mut here = problem.latest().clone();
    for _ in 0..if is_quadratic { 1 } else { RELAXED_STEPS } {
        here = descend(net, problem, here, lasso.clone()).await?;
    }
    Ok(Assessment {
        verdict: None,
        ..problem.read(here)
    })
}

/// Lets every coordinate enter or leave as if it alone moved, and holds them back until the
/// objective falls. `None` if none would.
async fn change_support<P: Majorized>(
    net: &mut Collective<'_>,
    problem: &mut P,
) -> Result<Option<Evaluation>, Halt> {
    let here = problem.latest().clone();
    for restraint in (0..20).map(|doublings| 2.0_f64.powi(doublings)) {
        let lone = |k: usize| {
            let weight = restraint * problem.curvatures()[k].max(1e-100);
            problem.nonconvex_regularizer().coordinate_prox(
                k,
                weight,
                weight * here.point[k] - here.gradient[k],
            )
        };
        let target = Vec::from_iter((0..here.point.len()).map(lone));
        if target
            .iter()
            .zip(&here.point)
            .all(|(new, old)| (*new == 0.0) == (*old == 0.0))
        {
            break;
        }
        let trial = problem.convex().evaluate(net, &target, &here).await?;
        let objective = problem.objective(&trial);
        if objective < problem.objective(&here) - ROUNDING * objective.abs() {
            return Ok(Some(trial));
        }
    }
    Ok(None)
}

#[async_trait(?Send)]
impl<P: Majorized> Method<P> for Reweighted {
    async fn start(&mut self, _: &mut Collective<'_>, _: &mut P, _: Start<'_>) -> Result<(), Halt> {
        Ok(())
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        let changed = match self.is_stationary || problem.nonconvex_regularizer().counts() {
            true => change_support(net, problem).await?,
            false => None,
        };
        let here = match changed {
            None if self.is_stationary => return Ok(problem.read(problem.latest().clone())),
            changed => changed.unwrap_or_else(|| problem.latest().clone()),
        };
        let tangent = problem.nonconvex_regularizer().tangent(&here.point);
        let next = descend(net, problem, here, tangent).await?;
        let mut assessment = problem.read(next);
        self.is_stationary = assessment
            .verdict
            .take_if(|status| status.is_success())
            .is_some();
        Ok(assessment)
    }

    fn has_iterates_at_workers(&self) -> bool {
        false
    }
}
