//! A job on the coordinator: it runs the verb, and assembles and presents the result.

use async_trait::async_trait;
use quorate_admm::driver::Outcome;
use quorate_admm::{Settings, Status};
use quorate_net::Halt;
use quorate_net::collective::{Collective, Coordinator, MOST_ITEMIZED};
use quorate_net::topology::{Tree, natural_order};

use super::{Job, Options};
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
        page::render(
            &verb.title(),
            verb.lead(&report.verb),
            verb.pictures(&report.verb),
            report,
            trace,
        )
    }
}

#[async_trait(?Send)]
impl Coordinator for Job {
    fn masks_sums(&self) -> bool {
        self.options.secure_sum
    }

    async fn coordinate(&self, net: &mut Collective<'_>) -> Result<String, Halt> {
        let Options {
            tol,
            time_limit,
            started,
            ..
        } = self.options;
        let settings = self.options.settings(net.graph().is_some());
        if let Some(limit) = time_limit {
            let spent = started.map_or(net.seconds(), |at| at.elapsed().as_secs_f64());
            net.limit_seconds(net.seconds() + limit - spent);
        }
        let earlier = self.options.earlier.as_ref();
        let answer = self
            .verb
            .get()
            .coordinate(net, &settings, tol, earlier)
            .await?;
        let Answer {
            outcome,
            tolerance,
            result,
            mut warnings,
        } = answer;
        let (error, rounds) = (outcome.assessment.error, net.rounds());
        warnings.extend(why_unsolved(&outcome, tolerance, &settings, tol.is_some()));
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
        let workers = net.workers();
        if let Some(quorum) = (settings.min_arrivals).filter(|&k| delays.is_some() && k > workers) {
            warnings.push(format!(
                "--min-arrivals {quorum} is more than the {workers} workers, so every update waited for all of them."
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
            workers,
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

/// The warning for a run that ended with no verdict. It advises changing only options that were given.
fn why_unsolved(
    outcome: &Outcome,
    tolerance: f64,
    settings: &Settings,
    has_tol: bool,
) -> Option<String> {
    let best = format!(
        "This is the best point so far; its relative measure of optimality is about {:.1e}, and the tolerance is {tolerance:.1e}.",
        outcome.assessment.error
    );
    Some(match outcome.status {
        Status::MaxRounds if outcome.has_stalled => format!("stopped early, because the run had ceased to make progress. {best}"),
        Status::MaxRounds if settings.rho.is_some() => {
            format!("stopped at the round limit. {best} A fixed --rho can be very slow: change it, or leave it out. Or else allow more rounds with --max-rounds.")
        }
        Status::MaxRounds => {
            let more = match (settings.max_rounds, has_tol) {
                (_, false) => "",
                (Some(_), true) => " or --tol",
                (None, true) => ", or raise --tol",
            };
            format!("stopped at the round limit. {best} {}{more}.", settings.advice_on_rounds())
        }
        Status::TimeLimit => format!("stopped at the time limit. {best} Raise --time-limit."),
        Status::Diverged if outcome.method.starts_with("interior") => {
            "the steps stopped making progress; this is the best point before that. Use --method admm.".into()
        }
        Status::Diverged => {
            let advice = match (settings.rho, &settings.method) {
                (Some(_), _) => "Change --rho, or leave it out.",
                (None, Some(_)) => "Try another --method.",
                (None, None) => "Check whether the cost can fall without end, or the constraints contradict each other.",
            };
            format!("the iterates grew without bound; this is the best point before that. {advice}")
        }
        _ => return None,
    })
}
