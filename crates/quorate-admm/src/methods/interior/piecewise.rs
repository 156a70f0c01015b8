//! The interior-point method for a model with a piecewise linear loss, whose barrier is on the rows.

use async_trait::async_trait;
use quorate_core::Function;
use quorate_core::solvers::Barrier;
use quorate_net::collective::{Collective, Sums};
use quorate_net::query::Query;
use quorate_net::query::piecewise::BarrierQuery;
use quorate_net::wire::{BarrierMove, MOST_FACTORED, Tally, check_vector};
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::methods::newton::NewtonStep;
use crate::methods::{Method, Start};
use crate::problem::{Assessment, Piecewise};
use crate::problems::piecewise::worker::piecewise;

/// A barrier that has closed this far starts anew. So a tolerance that rounding puts out of reach
/// ends at the round limit, not in an overflow.
const CLOSED: f64 = 1e-16;

/// The coordinator's half.
#[derive(Default, Serialize, Deserialize)]
pub struct PiecewiseBarrier {
    barrier: Option<Barrier>,
}

#[async_trait(?Send)]
impl<P: Piecewise> NewtonStep<P> for PiecewiseBarrier {
    async fn advance(&mut self, net: &mut dyn Sums, problem: &mut P) -> Result<Assessment, Halt> {
        if problem.dimension() > MOST_FACTORED {
            let limit = format!(
                "for this loss, newton, --path and --cv take at most {MOST_FACTORED} features. Use --method auto with one --l1."
            );
            return Err(Fault::new(limit).into());
        }
        let running = self
            .barrier
            .take()
            .filter(|barrier| !barrier.has_closed(CLOSED));
        let mut barrier = running
            .unwrap_or_else(|| Barrier::new(problem.latest().to_vec(), problem.scale(), 1.0));
        let (system, evidence) = net
            .sum((barrier.linearize(), problem.query(barrier.target(), false)))
            .await?;
        let assessment = problem.read(evidence);
        if assessment.verdict.is_none() {
            let predictor = barrier.predict(system, problem.regularizer(), None)?;
            let corrector = barrier.correct(&net.sum(predictor).await?)?;
            barrier.advance(&net.sum(corrector).await?);
            self.barrier = Some(barrier);
        }
        Ok(assessment)
    }
}

#[async_trait(?Send)]
impl<P: Piecewise> Method<P> for PiecewiseBarrier {
    async fn start(&mut self, _: &mut Collective<'_>, _: &mut P, _: Start<'_>) -> Result<(), Halt> {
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

/// The worker's half.
pub(crate) fn answer(f: &mut dyn Function, message: &BarrierMove) -> Result<Tally, Fault> {
    check_vector(&message.vector, f.dimension())?;
    let rows = piecewise(f, true)?;
    Ok(match message.into() {
        BarrierQuery::Linearize(query) => query.reply(rows.linearize(&query)),
        BarrierQuery::Predict(query) => query.reply(rows.predict(&query)),
        BarrierQuery::Correct(query) => query.reply(rows.correct(&query)),
    })
}
