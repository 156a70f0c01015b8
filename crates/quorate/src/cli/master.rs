//! `quorate-master`: the node that workers on other machines dial.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::net::SocketAddr;
use std::process::ExitCode;

use clap::builder::NonEmptyStringValueParser;
use clap::{Args, Command, FromArgMatches};
use quorate_jobs::{Job, Report};
use quorate_net::Fault;
use tracing::Level;

use super::job_file::{self, Reader};
use super::network::NetworkOptions;
use super::plan::{self, Jobs, Plan, prepare, warmed};
use super::results::{Ended, ListResults, Results};
use super::settings::Settings;
use super::verbs::verbs_without_files;
use super::{Stop, exit, parse, usage_fault};
use crate::cluster::Cluster;
use crate::cluster::master::{Master, MasterSetup};
use crate::node::{Host, JobName, OnProgress};
use crate::output::{Output, OutputOptions, log};
use crate::tls::Holder;

#[derive(Args)]
pub(super) struct MasterOptions {
    /// The address to listen on, as HOST:PORT; port 0 picks a free one
    #[arg(long, value_name = "ADDR")]
    listen: String,

    /// How many workers to wait for [default: as many as --sites names]
    #[arg(long, value_name = "N", required_unless_present = "sites", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    workers: Option<u32>,

    /// Run with the workers of these names, and turn others away
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = NonEmptyStringValueParser::new())]
    sites: Vec<String>,

    #[command(flatten)]
    network: NetworkOptions,
}

impl MasterOptions {
    pub(super) fn read(settings: &Settings) -> Result<Self, Stop> {
        let program = Self::augment_args(Command::new("quorate-master")).no_binary_name(true);
        Ok(Self::from_arg_matches(
            &program.try_get_matches_from(settings.arguments())?,
        )?)
    }

    /// `more` options of the network take precedence.
    pub(super) fn listen(
        &self,
        more: NetworkOptions,
        lone: Option<&Job>,
        host: &Host,
    ) -> Result<Master, Fault> {
        let network = more.or(self.network.clone());
        // A plan that is due at a time cannot wait longer for a worker.
        let time_limit = lone
            .and_then(|job| job.options.time_limit)
            .filter(|_| network.worker_timeout.is_none());
        let sites = Vec::from_iter(BTreeSet::from_iter(
            self.sites.iter().map(|name| name.trim().to_owned()),
        ));
        let workers = self.workers.map_or(sites.len(), |count| count as usize);
        if !sites.is_empty() && workers < sites.len() {
            return Err(usage_fault(format!(
                "--sites names {} sites, but --workers is {workers}. Leave out --workers.",
                sites.len()
            )));
        }
        let setup = MasterSetup {
            address: &self.listen,
            workers: if sites.is_empty() {
                workers
            } else {
                sites.len()
            },
            sites: &sites,
            security: network.security(&Holder::Master, host)?,
            worker_timeout: network.patience().min(time_limit.unwrap_or(f64::MAX)),
            checkpoint: network.checkpoint.clone(),
            host,
        };
        Master::listen(setup, lone)
    }
}

/// Runs the program.
pub fn main() -> ExitCode {
    main_with(super::arguments())
}

pub(super) fn main_with(arguments: Vec<OsString>) -> ExitCode {
    log::init(Level::INFO);
    let on_listening = |address| tracing::info!("listening on {address}");
    let results =
        read(arguments).and_then(|(own, plan)| Ok(run(own, plan, &Host::default(), on_listening)?));
    exit(results.and_then(Results::print))
}

pub(super) fn command() -> Command {
    MasterOptions::augment_args(verbs_without_files())
}

fn read(arguments: Vec<OsString>) -> Result<(MasterOptions, Plan), Stop> {
    let matches = parse(command(), arguments)?;
    let plan = match matches.subcommand() {
        Some(("run", run)) => job_file::plan_of_run(run, Reader::Node)?,
        _ => plan::read(&matches)?.into(),
    };
    Ok((MasterOptions::from_arg_matches(&matches)?, plan))
}

pub(super) fn run(
    own: MasterOptions,
    Plan { jobs, node }: Plan,
    host: &Host,
    on_listening: impl FnOnce(SocketAddr),
) -> Result<Results, Fault> {
    let listen = |lone: Option<&Job>| {
        own.listen(node.network, lone, host)
            .inspect(|master| on_listening(master.address()))
    };
    match jobs {
        Jobs::Lone(job) => run_lone(*job, &node.output, host, |job, on_progress| {
            listen(Some(job))?.run_lone(job, on_progress)
        }),
        Jobs::List(jobs) => {
            let results = ListResults::open(&node.output, host)?;
            let jobs = prepare_list(jobs, &node.output);
            let mut master = listen(None)?;
            let ending = run_list(results, jobs, &mut master, host);
            master.close();
            ending
        }
    }
}

/// Prepares a lone job, and has `solve` run it.
pub(super) fn run_lone(
    job: Job,
    options: &OutputOptions,
    host: &Host,
    solve: impl FnOnce(&Job, OnProgress) -> Result<Report, Fault>,
) -> Result<Results, Fault> {
    let mut job = prepare(job, &[])?;
    job.start_from(options.warm.as_deref());
    job.check_outputs(options.out.as_deref(), &[])?;
    let mut output = Output::open(options, host.is_guest())?;
    let report = solve(&job, &mut |line| output.progress(line))?;
    Ok(Ended {
        job,
        report,
        output,
    }
    .into())
}

type PreparedList = Vec<(JobName, Result<Job, Fault>)>;

pub(super) fn prepare_list(jobs: Vec<(JobName, Job)>, options: &OutputOptions) -> PreparedList {
    jobs.into_iter()
        .map(|(name, job)| (name.clone(), prepare(warmed(options, &name, job), &[])))
        .collect()
}

pub(super) fn run_list(
    mut results: ListResults,
    jobs: PreparedList,
    cluster: &mut dyn Cluster,
    host: &Host,
) -> Result<Results, Fault> {
    results.run_all(jobs, cluster, host)?;
    Ok(Results::List(results))
}
