//! A worker's half of every method: it holds the private function and answers tasks about it.

mod consensus;
mod derivatives;
mod gossip;
mod kinked;
mod local_step;
mod sampling;

use async_trait::async_trait;
use quorate_core::{Function, Metric};

use crate::net::{Neighbourhood, Responder, checkpoint};
use crate::wire::{Tally, Task};
use crate::{Fault, Halt};
use consensus::ConsensusState;
use gossip::GraphState;

/// A verb's side of a worker: its data, its own set-up tasks, and the function that they build.
pub trait Site {
    /// Answers a task that belongs to the verb rather than to a method.
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault>;

    /// fᵢ, once the set-up has built it.
    fn function(&mut self) -> Option<&mut dyn Function>;

    /// The fewest rows on which an answer may rest.
    fn least_rows(&self) -> usize {
        0
    }

    /// All that tasks change once the set-up is done, if it can be saved. Otherwise a checkpoint
    /// keeps those tasks, and resuming does them again.
    fn state(&mut self) -> Option<&mut dyn checkpoint::Saved> {
        None
    }
}

/// A [`Site`] and the state that methods keep beside it.
pub struct Worker<'a> {
    site: Box<dyn Site + 'a>,
    /// What a tuning's `own` weight multiplies.
    curvature: Option<Metric>,
    consensus: Option<ConsensusState>,
    graph: Option<GraphState>,
}

impl<'a> Worker<'a> {
    /// A worker that has not started any method.
    pub fn new(site: Box<dyn Site + 'a>) -> Self {
        Self {
            site,
            curvature: None,
            consensus: None,
            graph: None,
        }
    }

    /// A function's own solver keeps state that only replaying its steps brings back.
    fn has_own_solver(&mut self) -> bool {
        self.site.function().is_some_and(|f| f.prox().is_some())
    }
}

fn function<'s>(site: &'s mut Box<dyn Site + '_>) -> Result<&'s mut dyn Function, Fault> {
    site.function()
        .ok_or_else(|| Fault::protocol("a method started before the set-up"))
}

#[async_trait(?Send)]
impl Responder for Worker<'_> {
    async fn answer(
        &mut self,
        task: &Task,
        around: &mut Neighbourhood<'_, '_>,
    ) -> Result<Tally, Halt> {
        let (site, own) = (&mut self.site, &mut self.curvature);
        let sums = match task {
            Task::Evaluate(task) => derivatives::evaluate(function(site)?, task, own)?,
            Task::EvaluateAlong(task) => derivatives::evaluate_along(function(site)?, task)?,
            Task::MultiplyHessian(task) => derivatives::multiply_hessian(function(site)?, task)?,
            Task::BoundCurvature(_) => return Ok(derivatives::bound_curvature(function(site)?)?),
            Task::DescribeFunction(_) => sampling::describe(function(site)?)?,
            Task::EvaluateBatch(task) => {
                let least_rows = site.least_rows();
                sampling::evaluate(function(site)?, task, least_rows, around.name())?
            }
            Task::BoundBelow(task) => kinked::bound_below(function(site)?, task)?,
            Task::MeasureGram(task) => kinked::measure_gram(function(site)?, task, own)?,
            Task::BarrierMove(task) => kinked::barrier_move(function(site)?, task)?,
            Task::ConsensusStep(task) => consensus::step(
                &mut self.consensus,
                function(site)?,
                own.as_ref(),
                task,
                around.name(),
            )?,
            Task::GraphSteps(task) => {
                gossip::steps(&mut self.graph, function(site)?, own.as_ref(), task, around).await?
            }
            _ => return Ok(site.answer(task)?),
        };
        Ok(Tally::of(sums))
    }

    async fn wake(&mut self, around: &mut Neighbourhood<'_, '_>) -> Result<bool, Halt> {
        match &mut self.graph {
            Some(state) => state.wake(function(&mut self.site)?, around).await,
            None => Ok(false),
        }
    }

    fn must_replay(&mut self, task: &Task) -> bool {
        match task {
            Task::EvaluateAlong(_) | Task::MultiplyHessian(_) | Task::BoundCurvature(_) => false,
            Task::BoundBelow(_) | Task::FitScore(_) => false,
            Task::DescribeFunction(_) | Task::EvaluateBatch(_) => false,
            _ if self.site.state().is_some() => false,
            Task::Evaluate(_) | Task::ConsensusStep(_) | Task::GraphSteps(_) => {
                self.has_own_solver()
            }
            _ => true,
        }
    }

    fn snapshot(&mut self) -> Option<Vec<u8>> {
        let site = self.site.state().map(|state| state.save());
        if site.is_none() && self.has_own_solver() {
            // Steps that nobody asked for cannot be replayed.
            return (!self.graph.as_ref().is_some_and(GraphState::is_asynchronous)).then(Vec::new);
        }
        Some(checkpoint::encode(&(
            site,
            &self.curvature,
            &self.consensus,
            &self.graph,
        )))
    }

    async fn restore(
        &mut self,
        snapshot: &[u8],
        around: &mut Neighbourhood<'_, '_>,
    ) -> Result<(), Halt> {
        if !snapshot.is_empty() {
            let state = checkpoint::decode(snapshot).ok_or_else(checkpoint::unreadable)?;
            let site: Option<Vec<u8>>;
            (site, self.curvature, self.consensus, self.graph) = state;
            if let Some(saved) = site {
                self.site
                    .state()
                    .and_then(|state| state.load(&saved))
                    .ok_or_else(checkpoint::unreadable)?;
            }
        }
        match &mut self.graph {
            Some(state) => state.resume(function(&mut self.site)?, around).await,
            None => Ok(()),
        }
    }
}
