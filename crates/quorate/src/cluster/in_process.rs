//! All nodes in this process: on threads, or in the simulator.
//!
//! The datasets outlive jobs. Links cost nothing to make here, so each job has its own, and the
//! simulator gives it the delays and faults that it would have alone.

use std::cell::RefCell;
use std::time::Instant;

use futures::FutureExt;
use futures::executor::block_on;
use quorate_admm::worker::Worker;
use quorate_jobs::{Job, Report, Source};
use quorate_net::Fault;
use quorate_net::collective::{run_node, withdraw};
use quorate_net::link::sim::{Conditions, simulate};
use quorate_net::link::{Link, threads};
use quorate_net::topology::{Placement, Position};

use super::Cluster;
use crate::node::{Checkpoints, Host, JobName, OnProgress};
use crate::site::Dataset;

type Ending = Result<String, Fault>;

/// A worker's dataset, and one job's view of it.
type Member<'a> = (&'a Dataset, Source);

pub(crate) struct InProcess<'a> {
    pub(crate) datasets: Vec<Dataset>,
    /// Each job gives its own seed. With `None`, the nodes are threads.
    pub(crate) simulation: Option<Conditions>,
    pub(crate) host: &'a Host,
}

impl InProcess<'_> {
    /// A lone job has no `name`.
    pub(crate) fn run_job(
        &self,
        name: Option<&JobName>,
        job: &Job,
        on_progress: OnProgress,
    ) -> Result<Report, Fault> {
        let datasets = self.datasets.iter();
        let members = Vec::from_iter(datasets.map(|dataset| (dataset, dataset.source_for(name))));
        let Some(conditions) = self.simulation.clone() else {
            return on_threads(job, &members, self.host, on_progress);
        };
        let seed = job.options.seed;
        simulated(
            job,
            &members,
            Conditions { seed, ..conditions },
            self.host,
            on_progress,
        )
    }
}

impl Cluster for InProcess<'_> {
    fn run(&mut self, name: &JobName, job: &Job, on_progress: OnProgress) -> Result<Report, Fault> {
        let started = Instant::now();
        let mut report = self.run_job(Some(name), job, on_progress)?;
        // The simulator's own clock has a key of its own.
        report.seconds = started.elapsed().as_secs_f64();
        Ok(report)
    }
}

fn on_threads(
    job: &Job,
    members: &[Member<'_>],
    host: &Host,
    on_progress: OnProgress,
) -> Result<Report, Fault> {
    let Placement { positions, peers } = placement(job, members)?;
    let mut nodes = threads::connect(&peers)
        .into_iter()
        .map(|link| host.guard(link))
        .zip(positions);
    std::thread::scope(move |scope| {
        let mut workers = Vec::new();
        for (member, (link, position)) in members.iter().zip(&mut nodes) {
            let play = move || block_on(work(link, position, job, member));
            let spawned = std::thread::Builder::new()
                .spawn_scoped(scope, move || host.compute(members.len(), play));
            workers.push(
                spawned.map_err(|error| Fault::new(format!("cannot start a thread: {error}")))?,
            );
        }
        let master = nodes
            .next()
            .map(|(link, position)| block_on(lead(link, position, job, members, on_progress)));
        conclude(
            workers
                .into_iter()
                .filter_map(|worker| worker.join().ok())
                .chain(master)
                .collect(),
        )
    })
}

fn simulated(
    job: &Job,
    members: &[Member<'_>],
    conditions: Conditions,
    host: &Host,
    on_progress: OnProgress,
) -> Result<Report, Fault> {
    let Placement { positions, peers } = placement(job, members)?;
    let (has_faults, on_progress) = (conditions.faults > 0, &RefCell::new(on_progress));
    let attempt = |node: usize, link| {
        let link = host.guard(link);
        let (position, mut hear) = (positions[node].clone(), |progress| {
            (on_progress.borrow_mut())(progress)
        });
        match members.get(node) {
            Some(member) => work(link, position, job, member).boxed_local(),
            None => {
                async move { lead(link, position, job, members, &mut hear).await }.boxed_local()
            }
        }
    };
    let (endings, damage) = simulate(conditions, &peers, members.len(), attempt)?;
    let mut report = conclude(endings)?;
    report.faults = has_faults.then(|| damage.into());
    report.simulated_seconds = Some(report.seconds);
    Ok(report)
}

fn placement(job: &Job, members: &[Member<'_>]) -> Result<Placement, Fault> {
    let names: Vec<String> = members
        .iter()
        .map(|(_, source)| source.name.clone())
        .collect();
    Ok(Placement::new(&names, job.graph(names.len())?.as_ref()))
}

async fn work(
    mut link: impl Link,
    position: Position,
    job: &Job,
    (dataset, source): &Member<'_>,
) -> Ending {
    let mut worker = Worker::new(job.open_or_fail_later(source));
    let saves = dataset
        .checkpoints(source, job)
        .map_err(|fault| fault.at(&source.name));
    let saves = saves.inspect_err(|fault| withdraw(&mut link, position.peers.len(), fault))?;
    let store = saves.as_ref().map(Checkpoints::as_store);
    let ending = run_node(
        &mut link,
        position,
        store,
        Some(&mut worker),
        job,
        &mut |_| {},
    )
    .await;
    // The master keeps the result, so thousands of workers need not.
    ending.map(|_| String::new())
}

async fn lead(
    mut link: impl Link,
    position: Position,
    job: &Job,
    members: &[Member<'_>],
    on_progress: OnProgress<'_>,
) -> Ending {
    let root = members
        .first()
        .and_then(|(_, source)| source.checkpoint.as_deref());
    let saves = Checkpoints::of_master(root.filter(|_| !position.children.is_empty()), job)?;
    let store = saves.as_ref().map(Checkpoints::as_store);
    run_node(&mut link, position, store, None, job, on_progress).await
}

/// The master's ending, which is the last. The user owns all the data, so a worker's fuller account is preferred.
fn conclude(mut endings: Vec<Ending>) -> Result<Report, Fault> {
    let ending = endings
        .pop()
        .unwrap_or_else(|| Err(Fault::new("there is no master")));
    let fuller = |fault: Fault| {
        let mut accounts = endings.into_iter().filter_map(Result::err);
        accounts
            .find(|other| other.private.is_some())
            .unwrap_or(fault)
    };
    Report::from_json(&ending.map_err(fuller)?)
}
