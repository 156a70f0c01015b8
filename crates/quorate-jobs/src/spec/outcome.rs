//! A job on the coordinator: it runs the verb, and assembles and presents the result.

use async_trait::async_trait;
use quorate_admm::Status;
use quorate_net::Halt;
use quorate_net::collective::{Collective, Coordinator, MOST_ITEMIZED};
use quorate_net::topology::{Tree, natural_order};

use super::Job;
use crate::report::run::{Delays, GraphShape, WorkerUsage};
use crate::report::{Report, Sheet, page};
use crate::verbs::Answer;

impl Job {
    /// The result's tables. The first is shown to people.
    pub fn sheets(&self, report: &Report) -> Vec<Sheet> {
        self.verb.get().sheets(&report.verb)
    }

    /// The page for `report`. `trace` has the round and the optimality of each point judged.
    pub fn page(&self, report: &Report, trace: &[(f64, f64)]) -> String {
        let verb = self.verb.get();
        page::render(&verb.title(), verb.pictures(&report.verb), report, trace)
    }
}

#[async_trait(?Send)]
impl Coordinator for Job {
    fn masks_sums(&self) -> bool {
        self.options.secure_sum
    }

    async fn coordinate(&self, net: &mut Collective<'_>) -> Result<String, Halt> {
        let settings = self.options.settings(net.graph().is_some());
        let answer = self
            .verb
            .get()
            .coordinate(net, &settings, self.options.tol)
            .await?;
        let Answer {
            outcome,
            tolerance,
            result,
            mut warnings,
        } = answer;
        let (error, rounds) = (outcome.assessment.error, net.rounds());
        match outcome.status {
Status::MaxRounds if outcome.has_stalled => warnings.push(format!(
    "stopped early, because the run had ceased to make progress. This is the best point so far; its relative \
                 measure of optimality is about {error:.1e}, and the tolerance is {tolerance:.1e}."
)),
            Status::MaxRounds => warnings.push(format!(
                "stopped at the round limit. This is the best point so far; its relative measure of optimality is \
                 about {error:.1e}, and the tolerance is {tolerance:.1e}. {}{}.",
                settings.advice_on_rounds(),
                match (settings.max_rounds, self.options.tol) {
                    (_, None) => "",
                    (Some(_), Some(_)) => " or --tol",
                    (None, Some(_)) => ", or raise --tol",
                }
            )),
            Status::Diverged if outcome.method == "interior" => warnings.push(
                "the steps stopped making progress; this is the best point before that. Use --method admm.".into(),
            ),
            Status::Diverged => warnings.push(format!(
                "the iterates grew without bound; this is the best point before that. {}",
                match (settings.rho, &settings.method) {
                    (Some(_), _) => "Change --rho, or leave it out.",
                    (None, Some(_)) => "Try another --method.",
                    (None, None) => "Check whether the cost can fall without end, or the constraints contradict each other.",
                }
            )),
            _ => {}
        }
        let delays = outcome.delays.map(|delays| Delays {
            max: delays.max,
            mean: delays.mean,
        });
        if delays.is_none() && (settings.min_arrivals.is_some() || settings.max_delay.is_some()) {
            warnings.push(format!(
                "a graph has no master to wait, so {} only chose async-dadmm.",
                settings.asynchronous_options()
            ));
        }
        let graph = net.graph().map(|graph| GraphShape {
            edges: graph.edges().count(),
            tree_depth: Tree::spanning(graph).depth,
            root_bytes: net.own_bytes(),
            links: (graph.nodes() <= MOST_ITEMIZED).then(|| graph.edges().collect()),
        });
        let mut usage = Vec::from_iter(net.usage().into_iter().map(|worker| WorkerUsage {
            name: worker.name,
            seconds: worker.seconds,
            sent: worker.sent,
            received: worker.received,
        }));
        usage.sort_by(|a, b| natural_order(&a.name, &b.name));
        let report = Report {
            format: Report::FORMAT,
            status: outcome.status,
            method: outcome.method.into(),
            objective: outcome.assessment.objective,
            optimality: error.min(f64::MAX),
            tolerance,
            rounds,
            bytes: net.bytes(),
            seconds: net.seconds(),
            workers: net.workers(),
            warnings,
            verb: result,
            delays,
            graph,
            usage,
            faults: None,
            simulated_seconds: None,
        };
        Ok(report.to_json())
    }
}
