//! `quorate-master`: the node that workers on other machines dial.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::process::ExitCode;

use clap::{Args, FromArgMatches};
use quorate_jobs::Job;
use quorate_net::Fault;
use tracing::Level;

use super::job_file::{self, Reader};
use super::network::NetworkOptions;
use super::plan::{self, Jobs, Plan, prepare, warmed};
use super::results::{Ended, ListResults, Results};
use super::verbs::verbs_without_files;
use super::{Stop, exit, named};
use crate::cluster::master::{Master, MasterSetup};
use crate::node::Host;
use crate::output::{Output, log};
use crate::tls::Holder;

#[derive(Args)]
pub(super) struct MasterOptions {
    /// The address to listen on, as HOST:PORT; port 0 picks a free one
    #[arg(long, value_name = "ADDR")]
    listen: String,

    /// How many workers to wait for
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    workers: u32,

    #[command(flatten)]
    network: NetworkOptions,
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

fn read(arguments: Vec<OsString>) -> Result<(MasterOptions, Plan), Stop> {
    let matches = MasterOptions::augment_args(verbs_without_files())
        .try_get_matches_from(named("quorate-master", arguments))?;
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
    let network = node.network.or(own.network);
    let listen = |lone: Option<&Job>| {
        // A plan that is due at a time cannot wait longer for a worker.
        let time_limit = lone
            .and_then(|job| job.options.time_limit)
            .filter(|_| network.worker_timeout.is_none());
        let setup = MasterSetup {
            address: &own.listen,
            workers: own.workers as usize,
            security: network.security(&Holder::Master, host)?,
            worker_timeout: network.patience().min(time_limit.unwrap_or(f64::MAX)),
            checkpoint: network.checkpoint.clone(),
            host,
        };
        Master::listen(setup, lone).inspect(|master| on_listening(master.address()))
    };
    match jobs {
        Jobs::Lone(job) => {
            let mut job = prepare(*job, &[])?;
            job.start_from(node.output.warm.as_deref());
            job.check_outputs(node.output.out.as_deref(), &[])?;
            let mut output = Output::open(&node.output, host.is_guest())?;
            let report = listen(Some(&job))?.run_lone(&job, &mut |line| output.progress(line))?;
            Ok(Ended {
                job,
                report,
                output,
            }
            .into())
        }
        Jobs::List(jobs) => {
            let mut results = ListResults::open(&node.output, host)?;
            let jobs =
                Vec::from_iter(jobs.into_iter().map(|(name, job)| {
                    (name.clone(), prepare(warmed(&node.output, &name, job), &[]))
                }));
            let mut master = listen(None)?;
            let ending = results.run_all(jobs, &mut master, host);
            master.close();
            ending.map(|()| Results::List(results))
        }
    }
}
