//! The interior-point method on nonlinear programs (Wächter and Biegler 2006; Dai et al. 2025). An
//! iteration is two sums: the direction, and the Newton system at the end of the step. A step that the
//! filter refuses costs one or two more.

mod worker;

use async_trait::async_trait;
use quorate_core::subproblem::nonlinear::{Direct, Direction, Next, Search, Weights};
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::Query;
use quorate_net::wire::{NonlinearDirect, NonlinearMove};
use serde::{Deserialize, Serialize};

use crate::methods::{Method, Origin, Start};
use crate::problem::{Assessment, Shared, Status};

/// A warm start's penalty is above the prices of most earlier answers.
const WARM: Weights = Weights {
    barrier: 1e-3,
    penalty: 1e4,
};
/// It gives way to a cold one after this many steps.
const WARM_STEPS: u32 = 40;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct NonlinearInterior {
    search: Search,
    next: Next,
    /// While it is warm: the steps that are left.
    warm_steps: Option<u32>,
}

impl NonlinearInterior {
    fn new(problem: &impl Shared, point: &[f64], is_warm: bool) -> Self {
        let units = problem.units().unwrap_or_default().to_vec();
        let (search, first) = Search::new(
            units,
            problem.agreed(),
            problem.cost_unit(),
            point.to_vec(),
            is_warm.then_some(WARM),
        );
        Self {
            search,
            next: Next::Move(first),
            warm_steps: is_warm.then_some(WARM_STEPS),
        }
    }
}

#[async_trait(?Send)]
impl<P: Shared> Method<P> for NonlinearInterior {
    async fn start(
        &mut self,
        _: &mut Collective<'_>,
        problem: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        *self = Self::new(problem, start.point, start.origin == Origin::Workers);
        Ok(())
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        if let Next::Direct(Direct { step, barrier }) = self.next.clone() {
            let sums = net.sum(NonlinearDirect { step, barrier }).await?.sound();
            self.next = (self.search).on_direction(sums.map(|sums| Direction {
                reach: sums.limits.reach(),
                slope: sums.slope,
            }));
        }
        self.warm_steps = self.warm_steps.map(|left| left.saturating_sub(1));
        if self
            .warm_steps
            .is_some_and(|left| left == 0 || matches!(self.next, Next::Stalled))
        {
            let first = problem.open(net).await?.point;
            *self = Self::new(problem, &first, false);
        }
        let point = self.search.point();
        let Next::Move(order) = self.next.clone() else {
            return Ok(Assessment {
                verdict: Some(Status::MaxRounds),
                ..Assessment::unjudged(point)
            });
        };
        let query = NonlinearMove::from(order).shaped(point.len());
        let (system, evidence) = net.sum((query, problem.query(&point, true))).await?;
        let assessment = problem.judge(net, evidence).await?;
        self.next = self.search.on_system(system.sound());
        // Where no feasible point is found, the last one shows best where the breaches lie.
        if matches!(self.next, Next::Stalled)
            && self.search.has_insisted()
            && assessment.verdict.is_none()
        {
            problem.keep_latest();
        }
        Ok(assessment)
    }
}
