//! A worker: it hands each query to the half of a method or of a problem that answers it.

mod composite;
mod named;
mod party;
mod placement;
mod priced;

use async_trait::async_trait;
use quorate_core::saved::{self, Nested};
use quorate_core::{Function, Metric};
use quorate_net::checkpoint::unreadable;
use quorate_net::collective::{Neighbourhood, Responder};
use quorate_net::query::consensus::Iterate;
use quorate_net::query::{Disclosure, Query};
use quorate_net::wire::{Restart, Support, Tally, Task};
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::methods::blocks::places::sampling;
use crate::methods::consensus::worker::{self as consensus, ConsensusState};
use crate::methods::graph::worker::{self as graph, GraphState};
use crate::methods::interior;
use crate::problems::piecewise::worker as piecewise;
use crate::problems::smooth::worker as smooth;
pub use composite::CompositeSite;
pub use named::NamedSite;

/// A verb's side of a worker: its data, its own queries, and the function that its set-up builds.
pub trait Site {
    /// Answers a task that belongs to the verb rather than to a method.
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault>;

    /// fᵢ, once the set-up has built it.
    fn function(&mut self) -> Option<&mut dyn Function>;

    /// The fewest rows on which an answer may rest.
    fn least_rows(&self) -> usize {
        0
    }

    /// Whether the job lets a reply tell this. What shows a single site needs to be asked for.
    fn allows(&self, disclosure: Disclosure) -> bool {
        !matches!(
            disclosure,
            Disclosure::SiteFit | Disclosure::Structure | Disclosure::EventTimes
        )
    }

    /// The coupled quantities in which it takes part, if it has no use for the others.
    fn support(&self) -> Option<Support> {
        None
    }

    /// All that tasks have changed since the set-up, if they change anything but caches.
    fn save(&self) -> Option<Nested> {
        None
    }

    /// Takes that state up. `None` if it does not fit.
    fn load(&mut self, _state: &Nested) -> Option<()> {
        None
    }

    /// Gets ready for a new method. Gives its iterate, if it keeps one itself.
    fn restart(&mut self) -> Option<Iterate> {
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

#[derive(Serialize, Deserialize)]
struct Snapshot<M, C, G> {
    site: Option<Nested>,
    curvature: Option<M>,
    consensus: Option<C>,
    graph: Option<G>,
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

    fn restart(&mut self, query: &Restart) -> Result<Iterate, Fault> {
        let held = self.site.restart();
        let held = held.or_else(|| self.consensus.as_ref().map(ConsensusState::iterate));
        match held.or_else(|| self.graph.as_ref().map(GraphState::iterate)) {
            Some(iterate) => Ok(iterate),
            None if query.dimension == function(&mut self.site)?.dimension() as u64 => {
                Ok(query.blank(()))
            }
            None => Err(Fault::protocol("a restart has the wrong dimension")),
        }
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
        Ok(match task {
            Task::Evaluate(query) => query.reply(smooth::evaluate(function(site)?, query, own)?),
            Task::EvaluateAlong(query) => {
                query.reply(smooth::evaluate_along(function(site)?, query)?)
            }
            Task::MultiplyHessian(query) => {
                query.reply(smooth::multiply_hessian(function(site)?, query)?)
            }
            Task::BoundCurvature(query) => query.reply(smooth::bound_curvature(function(site)?)?),
            Task::DescribeFunction(query) => query.reply(sampling::describe(function(site)?)?),
            Task::EvaluateBatch(query) => {
                let least_rows = site.least_rows();
                query.reply(sampling::evaluate(
                    function(site)?,
                    query,
                    least_rows,
                    around.name(),
                )?)
            }
            Task::BoundBelow(query) => query.reply(piecewise::bound_below(function(site)?, query)?),
            Task::MeasureGram(query) => {
                query.reply(piecewise::measure_gram(function(site)?, query, own)?)
            }
            Task::MeasureKinks(query) => {
                query.reply(piecewise::measure_kinks(function(site)?, query, own)?)
            }
            Task::BarrierMove(message) => interior::piecewise::answer(function(site)?, message)?,
            Task::ConsensusStep(query) => {
                graph::end(&mut self.graph)?;
                query.reply(consensus::step(
                    &mut self.consensus,
                    function(site)?,
                    own.as_ref(),
                    query,
                    around.name(),
                )?)
            }
            Task::GraphSteps(query) => {
                self.consensus = None;
                query.reply(
                    graph::steps(
                        &mut self.graph,
                        function(site)?,
                        own.as_ref(),
                        query,
                        around,
                    )
                    .await?,
                )
            }
            Task::ForgetCost(_) => {
                self.consensus = None;
                graph::end(&mut self.graph)?;
                site.answer(task)?
            }
            Task::Restart(query) => query.reply(self.restart(query)?),
            _ => site.answer(task)?,
        })
    }

    async fn wake(&mut self, around: &mut Neighbourhood<'_, '_>) -> Result<bool, Halt> {
        match &mut self.graph {
            Some(state) => state.wake(function(&mut self.site)?, around).await,
            None => Ok(false),
        }
    }

    fn consents(&self, disclosure: Disclosure) -> Result<(), Fault> {
        let refusal = || match disclosure {
            Disclosure::Structure => Fault::refusal(
                "disclose",
                "it has not agreed to show its sparse block. Start it with --disclose structure, or use --method auto.",
            ),
            _ => Fault::protocol("a task came that this job does not call for"),
        };
        self.site
            .allows(disclosure)
            .then_some(())
            .ok_or_else(refusal)
    }

    fn support(&self) -> Option<Support> {
        self.site.support()
    }

    fn snapshot(&self) -> Vec<u8> {
        saved::encode(&Snapshot {
            site: self.site.save(),
            curvature: self.curvature.as_ref(),
            consensus: self.consensus.as_ref(),
            graph: self.graph.as_ref(),
        })
    }

    async fn restore(
        &mut self,
        snapshot: &[u8],
        around: &mut Neighbourhood<'_, '_>,
    ) -> Result<(), Halt> {
        // Format 1 has none for a worker that has just taken all its steps again.
        if !snapshot.is_empty() {
            let Snapshot {
                site,
                curvature,
                consensus,
                graph,
            } = saved::decode(snapshot).ok_or_else(unreadable)?;
            (self.curvature, self.consensus, self.graph) = (curvature, consensus, graph);
            if let Some(state) = site {
                self.site.load(&state).ok_or_else(unreadable)?;
            }
        }
        if let Some(state) = &self.consensus {
            state.resume(function(&mut self.site)?)?;
        }
        match &mut self.graph {
            Some(state) => state.resume(function(&mut self.site)?, around).await,
            None => Ok(()),
        }
    }
}
