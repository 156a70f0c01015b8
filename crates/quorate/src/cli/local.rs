//! Carries out a plan on this machine: which workers there are, and what joins them.

use std::time::Instant;

use clap::ValueEnum;
use quorate_formats::Snapshot;
use quorate_jobs::{AnyVerb, Consent, Job, Source};
use quorate_net::Fault;

use super::plan::{Jobs, NodeOptions, Plan, prepare, warmed};
use super::results::{Ended, ListResults, Results};
use super::transport::{SimulationOptions, Transport};
use super::usage_fault;
use crate::cluster::in_process::InProcess;
use crate::cluster::launcher::with_workers;
use crate::node::{Host, JobName};
use crate::output::Output;
use crate::site::Dataset;

/// A lone job runs on the `given` sources, or if there are none on the plan's files.
pub(super) fn run(
    Plan { jobs, node }: Plan,
    given: Vec<Source>,
    host: &Host,
) -> Result<Results, Fault> {
    let transport = node.transport.transport;
    if node.transport.simulation.is_some() && transport != Transport::Sim {
        return Err(usage_fault("the --sim options need --transport sim"));
    }
    if node.network.tls.is_some() && transport != Transport::Grpc {
        return Err(usage_fault("--tls needs --transport grpc"));
    }
    match jobs {
        Jobs::Lone(job) => run_lone(*job, &node, given, host).map(Results::from),
        Jobs::List(jobs) => run_list(jobs, &node, host).map(Results::List),
    }
}

fn run_lone(job: Job, node: &NodeOptions, given: Vec<Source>, host: &Host) -> Result<Ended, Fault> {
    let started = Instant::now();
    let mut job = prepare(job, &node.files)?;
    job.start_from(node.output.warm.as_deref());
    // The simulator's seconds are virtual.
    job.options.started = (node.transport.transport != Transport::Sim).then_some(started);
    let sources = match given.is_empty() {
        true => job.sources(&node.files)?,
        false => job.place(given)?,
    };
    let sources = as_own_workers(sources, node);
    job.check_outputs(node.output.out.as_deref(), &sources)?;
    let mut output = Output::open(&node.output, host.is_guest())?;
    let on_progress = &mut |progress| output.progress(progress);
    let (tls, patience) = (node.network.tls.as_deref(), node.network.patience());
    let mut report = match node.transport.transport {
        Transport::Grpc => with_workers(Some(&job), sources, tls, patience, host, |master| {
            master.run_lone(&job, on_progress)
        })?,
        _ => in_process(sources.into_iter().map(Dataset::new), node, host).run_job(
            None,
            &job,
            on_progress,
        )?,
    };
    report.seconds = started.elapsed().as_secs_f64();
    Ok(Ended {
        job,
        report,
        output,
    })
}

fn run_list(
    jobs: Vec<(JobName, Job)>,
    node: &NodeOptions,
    host: &Host,
) -> Result<ListResults, Fault> {
    let mut results = ListResults::open(&node.output, host)?;
    // Each job that cuts a file looks through it here, to see that it gets the same workers.
    let cuts = |job: &Job| job.launcher_option().is_some() || matches!(job.verb, AnyVerb::Grid(_));
    let snapshot = match &node.files[..] {
        [file] if jobs.iter().any(|(_, job)| cuts(job)) => Snapshot::take(file).ok(),
        _ => None,
    };
    let mut workers = None;
    let admit = |(name, job): (JobName, Job)| {
        let job = admit(&name, warmed(&node.output, &name, job), node, &mut workers);
        (name, job)
    };
    let jobs = Vec::from_iter(jobs.into_iter().map(admit));
    let sources = as_own_workers(workers.map_or(Vec::new(), |(_, sources)| sources), node);
    if node.transport.transport == Transport::Grpc && !sources.is_empty() {
        drop(snapshot);
        let (tls, patience) = (node.network.tls.as_deref(), node.network.patience());
        with_workers(None, sources, tls, patience, host, |mut master| {
            let ending = results.run_all(jobs, &mut master, host);
            master.close();
            ending
        })?;
    } else {
        let datasets = sources.into_iter().map(Dataset::kept);
        results.run_all(jobs, &mut in_process(datasets, node, host), host)?;
    }
    Ok(results)
}

/// Prepares a job of a list. The first that can run sets the `workers`, and the rest must fit them.
fn admit(
    name: &JobName,
    job: Job,
    node: &NodeOptions,
    workers: &mut Option<(JobName, Vec<Source>)>,
) -> Result<Job, Fault> {
    let job = prepare(job, &node.files)?;
    let needed = job.sources(&node.files)?;
    job.check_outputs(
        name.folder_in(node.output.out.as_deref()).as_deref(),
        &needed,
    )?;
    let (first, sources) = workers.get_or_insert_with(|| (name.clone(), needed.clone()));
    let share = |source: &Source| {
        (
            source.name.clone(),
            source.part.clone(),
            source.block.clone(),
            source.scenarios.clone(),
        )
    };
    if sources.iter().map(share).eq(needed.iter().map(share)) {
        return Ok(job);
    }
    Err(usage_fault(format!(
        "it would cut the data into other workers than job {first} did. Give all jobs the same \
         split, split-by, blocks and areas, or give this one a file of its own."
    )))
}

fn as_own_workers(mut sources: Vec<Source>, node: &NodeOptions) -> Vec<Source> {
    for source in &mut sources {
        // Whoever starts the launcher has all the files already.
        source.consents = Consent::value_variants().to_vec();
        source.out.clone_from(&node.output.out);
        source.drafts = Some(node.output.writer.drafts.clone());
        source.warm.clone_from(&node.output.warm);
        source.checkpoint.clone_from(&node.network.checkpoint);
    }
    sources
}

fn in_process<'a>(
    datasets: impl Iterator<Item = Dataset>,
    node: &NodeOptions,
    host: &'a Host,
) -> InProcess<'a> {
    let defaults = SimulationOptions::default();
    let options = node.transport.simulation.as_ref().unwrap_or(&defaults);
    let is_simulated = node.transport.transport == Transport::Sim;
    InProcess {
        datasets: datasets.collect(),
        simulation: is_simulated.then(|| options.conditions(node.network.patience())),
        host,
    }
}
