//! Decentralized ADMM at the root of the spanning tree. The iterations themselves run between
//! neighbours; the root only says how many, and has the nodes' mean point judged in between.

use async_trait::async_trait;

use super::Method;
use super::tuner::{RELAXATION, Tuner};
use crate::net::Collective;
use crate::wire::graph_start::Bookkeeping;
use crate::wire::{Ask, GraphStart, GraphSteps, Regularizer, Task};
use crate::{Fault, Halt, Problem, Reading};

pub(super) struct Decentralized {
    tuner: Tuner,
    bookkeeping: Bookkeeping,
    /// The starting point, until it is sent.
    start: Option<Vec<f64>>,
    iterations: u64,
    /// The last two checks, as (iterations, error).
    checks: [(u64, f64); 2],
}

impl Decentralized {
    pub(super) fn new(tuner: Tuner, bookkeeping: Bookkeeping, start: &[f64]) -> Self {
        Self {
            tuner,
            bookkeeping,
            start: Some(start.to_vec()),
            iterations: 0,
            checks: [(0, f64::NAN); 2],
        }
    }

    fn begin(
        &mut self,
        net: &Collective<'_>,
        problem: &dyn Problem,
    ) -> Result<Option<GraphStart>, Fault> {
        let Some(point) = self.start.take() else {
            return Ok(None);
        };
        let graph = net.graph().filter(|graph| graph.nodes() > 1);
        let alone = || Fault::new("a graph method needs two workers or more. Use --method auto.");
        self.tuner.on_graph(graph.ok_or_else(alone)?.spectrum());
        let relaxed =
            self.tuner.follows_curvature() && self.bookkeeping != Bookkeeping::AsynchronousEdge;
        let part = problem.regularizer().scaled(1.0 / net.workers() as f64);
        Ok(Some(GraphStart {
            bookkeeping: self.bookkeeping.into(),
            relaxation: if relaxed { RELAXATION } else { 1.0 },
            point,
            regularizer: Some(Regularizer::write(&part)),
        }))
    }

    /// A check costs two trips through the tree. So run until the error's trend meets the
    /// tolerance, but at most as long again as so far, and briefly while the error grows.
    fn iterations_to_next_check(&self, net: &Collective<'_>, tolerance: f64) -> u64 {
        let [(then, before), (now, error)] = self.checks;
        let fall = (before / error).ln() / (now - then) as f64;
        let shortest = net.rounds_per_sum().clamp(4, 32);
        let wanted = match fall > 0.0 {
            true => (1.1 * (error / tolerance).ln() / fall).ceil() as u64,
            false => (self.iterations / 2).min(32),
        };
        wanted.min(self.iterations).min(1000).max(shortest)
    }
}

#[async_trait(?Send)]
impl Method for Decentralized {
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
    ) -> Result<Reading, Halt> {
        let start = self.begin(net, problem)?;
        let tuning = self.tuner.next(net, problem).await?;
        let exchanges = if self.bookkeeping == Bookkeeping::OwnedEdge {
            2
        } else {
            1
        };
        let affordable = net.rounds_left().saturating_sub(2 * net.rounds_per_sum()) / exchanges;
        let mut count = self
            .iterations_to_next_check(net, problem.tolerance())
            .min(affordable);
        if count == 0 {
            return Err(Halt::RoundLimit);
        }
        if self.bookkeeping == Bookkeeping::AsynchronousEdge {
            match start {
                Some(_) => count = 1,
                None => net.linger(count).await?,
            }
        }
        net.count_rounds(exchanges * count)?;
        self.iterations += count;

        let task = Task::GraphSteps(GraphSteps {
            count,
            tuning,
            start,
        });
        let dimension = problem.regularizer().terms.len();
        let total = net.sum(Ask::summing(dimension, task)).await?.sums;
        let terms = total.iter().zip(&problem.regularizer().terms);
        let mean =
            terms.map(|(sum, term)| (sum / net.workers() as f64).clamp(term.lower, term.upper));

        let audit = problem.audit(&Vec::from_iter(mean), true);
        let evidence = net.sum(audit.clone()).await?;
        let reading = problem.judge(net, audit, evidence).await?;
        self.checks = [self.checks[1], (self.iterations, reading.error)];
        Ok(reading)
    }
}
