//! Newton's method on sums. Each kind of problem knows its own step.

use async_trait::async_trait;

use super::Method;
use crate::net::Collective;
use crate::{Fault, Halt, Problem, Reading};

/// Its only state is the point that the problem last examined.
pub(super) struct Newton;

#[async_trait(?Send)]
impl Method for Newton {
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
    ) -> Result<Reading, Halt> {
        let lacking = || {
            Fault::new(
                "newton needs a Hessian, which this problem lacks or has too many columns for. Use --method auto.",
            )
        };
        problem.newton().ok_or_else(lacking)?.advance(net).await
    }
}

/// Newton's method for a nonconvex model. Its state, too, is the problem's.
pub(super) struct Reweighted;

#[async_trait(?Send)]
impl Method for Reweighted {
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
    ) -> Result<Reading, Halt> {
        let lacking = || {
            Fault::new(
                "reweighted-nc is for `fit` with --penalty or --loss sigmoid. Use --method auto.",
            )
        };
        problem
            .nonconvex()
            .ok_or_else(lacking)?
            .reweigh_and_step(net)
            .await
    }
}
