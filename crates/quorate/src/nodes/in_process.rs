//! All nodes in this process: on threads, or in the simulator.

use std::cell::RefCell;

use futures::FutureExt;
use futures::executor::block_on;
use quorate_admm::Fault;
use quorate_admm::link::sim::{Conditions, simulate};
use quorate_admm::link::{Link, threads};
use quorate_admm::net::{run_node, withdraw};
use quorate_admm::topology::{Seat, Seating};
use quorate_admm::worker::Worker;
use quorate_jobs::{Job, Report, Source};

use super::checkpoints::Checkpoints;
use super::{Host, OnProgress};

type Ending = Result<String, Fault>;

pub(crate) fn on_threads(
    job: &Job,
    sources: &[Source],
    host: &Host,
    on_progress: OnProgress,
) -> Result<Report, Fault> {
    let Seating { seats, peers } = seating(job, sources)?;
    let mut nodes = threads::connect(&peers)
        .into_iter()
        .map(|link| host.guard(link))
        .zip(seats);
    std::thread::scope(move |scope| {
        let mut workers = Vec::new();
        for (source, (link, seat)) in sources.iter().zip(&mut nodes) {
            let play = move || block_on(work(link, seat, job, source));
            let spawned = std::thread::Builder::new()
                .spawn_scoped(scope, move || host.compute(sources.len(), play));
            workers.push(
                spawned.map_err(|error| Fault::new(format!("cannot start a thread: {error}")))?,
            );
        }
        let master = nodes
            .next()
            .map(|(link, seat)| block_on(lead(link, seat, job, sources, on_progress)));
        conclude(
            workers
                .into_iter()
                .filter_map(|worker| worker.join().ok())
                .chain(master)
                .collect(),
        )
    })
}

pub(crate) fn simulated(
    job: &Job,
    sources: &[Source],
    conditions: Conditions,
    host: &Host,
    on_progress: OnProgress,
) -> Result<Report, Fault> {
    let Seating { seats, peers } = seating(job, sources)?;
    let (has_faults, on_progress) = (conditions.faults > 0, &RefCell::new(on_progress));
    let attempt = |node: usize, link| {
        let link = host.guard(link);
        let (seat, mut hear) = (seats[node].clone(), |progress| {
            (on_progress.borrow_mut())(progress)
        });
        match sources.get(node) {
            Some(source) => work(link, seat, job, source).boxed_local(),
            None => async move { lead(link, seat, job, sources, &mut hear).await }.boxed_local(),
        }
    };
    let (endings, damage) = simulate(conditions, &peers, sources.len(), attempt)?;
    let mut report = conclude(endings)?;
    if has_faults {
        report
            .keys
            .insert("faults".into(), serde_json::json!(damage));
    }
    report
        .keys
        .insert("simulated_seconds".into(), report.seconds.into());
    Ok(report)
}

fn seating(job: &Job, sources: &[Source]) -> Result<Seating, Fault> {
    let names: Vec<String> = sources.iter().map(|source| source.name.clone()).collect();
    Ok(Seating::new(&names, job.graph(names.len())?.as_ref()))
}

async fn work(mut link: impl Link, seat: Seat, job: &Job, source: &Source) -> Ending {
    let mut worker = Worker::new(job.open_or_fail_later(source));
    let saves = Checkpoints::of_worker(source, job).map_err(|fault| fault.at(&source.name));
    let saves = saves.inspect_err(|fault| withdraw(&mut link, seat.peers.len(), fault))?;
    let store = saves.as_ref().map(Checkpoints::as_store);
    let ending = run_node(&mut link, seat, store, Some(&mut worker), job, &mut |_| {}).await;
    // The master keeps the result, so thousands of workers need not.
    ending.map(|_| String::new())
}

async fn lead(
    mut link: impl Link,
    seat: Seat,
    job: &Job,
    sources: &[Source],
    on_progress: OnProgress<'_>,
) -> Ending {
    let root = sources
        .first()
        .and_then(|source| source.checkpoint.as_deref());
    let saves = Checkpoints::of_master(root.filter(|_| !seat.children.is_empty()), job)?;
    let store = saves.as_ref().map(Checkpoints::as_store);
    run_node(&mut link, seat, store, None, job, on_progress).await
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
