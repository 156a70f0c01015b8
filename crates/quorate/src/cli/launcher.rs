//! `quorate`: a whole job on this machine.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, value_parser};
use quorate_jobs::Source;
use tracing::Level;

use super::job_file::JobFile;
use super::network::NetworkOptions;
use super::transport::{Transport, TransportOptions};
use super::verbs::{files_of, given_options, job_of, with_verbs};
use super::{Ended, Stop, certs, embed, example, exit, methods, named, predict, status};
use crate::nodes::launcher::{WORKER_MODE, serve_as_worker};
use crate::nodes::{Host, in_process, launcher};
use crate::output::{Output, OutputOptions, log};

/// Runs the program.
pub fn main() -> ExitCode {
    main_with(super::arguments())
}

pub(super) fn main_with(arguments: Vec<OsString>) -> ExitCode {
    log::init(Level::WARN);
    if arguments == [WORKER_MODE] {
        return exit(
            serve_as_worker()
                .map(|()| ExitCode::SUCCESS)
                .map_err(Stop::from),
        );
    }
    exit(run(arguments))
}

pub(super) fn command() -> Command {
    let program = Command::new("quorate")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Solve one optimization problem across workers that each keep their own part of it");
    let local = |verb: Command| {
        let files = Arg::new("files")
            .value_name("FILE")
            .help("One file per worker")
            .num_args(1..)
            .required(true);
        TransportOptions::augment_args(verb).arg(
            files
                .help_heading("Arguments")
                .value_parser(value_parser!(PathBuf)),
        )
    };
    with_verbs(program, local)
        .subcommand(predict::command())
        .subcommand(example::command())
        .subcommand(methods::command())
        .subcommand(certs::command())
        .subcommand(status::command())
}

pub(super) fn parse(arguments: Vec<OsString>) -> Result<ArgMatches, Stop> {
    Ok(command().try_get_matches_from(named("quorate", arguments))?)
}

pub(super) fn run(arguments: Vec<OsString>) -> Result<ExitCode, Stop> {
    let matches = parse(arguments)?;
    match matches.subcommand() {
        Some(("example", matches)) => example::run(matches),
        Some(("predict", matches)) => predict::run(matches),
        Some(("methods", matches)) => methods::run(matches),
        Some(("certs", matches)) => certs::run(matches),
        Some(("status", matches)) => status::run(matches),
        Some(("run", matches)) => {
            let file = JobFile::named_in(matches)?;
            run(file.arguments_with_files(given_options(matches))?)
        }
        _ => solve(&matches, Vec::new(), &Host::default())?.print(),
    }
}

/// Runs a verb on the `given` sources, or if there are none on its files.
pub(super) fn solve(matches: &ArgMatches, given: Vec<Source>, host: &Host) -> Result<Ended, Stop> {
    let started = Instant::now();
    let (job, matches) = job_of(matches)?;
    let TransportOptions {
        transport,
        simulation,
    } = TransportOptions::from_arg_matches(matches)?;
    if simulation.is_some() && transport != Transport::Sim {
        return Err(Stop::usage("the --sim options need --transport sim"));
    }
    let network = NetworkOptions::from_arg_matches(matches)?;
    let (tls, patience) = (network.tls.as_deref(), network.patience());
    if tls.is_some() && transport != Transport::Grpc {
        return Err(Stop::usage("--tls needs --transport grpc"));
    }
    let mut sources = match given.is_empty() {
        true => job.sources(&files_of(matches))?,
        false => embed::place(&job, matches, given)?,
    };
    let destination = OutputOptions::from_arg_matches(matches)?;
    for source in &mut sources {
        source.out.clone_from(&destination.out);
        source.checkpoint.clone_from(&network.checkpoint);
    }
    let mut output = Output::open(&destination, host.is_guest())?;
    let on_progress = &mut |progress| output.progress(progress);
    let mut report = match transport {
        Transport::Grpc => launcher::run(&job, sources, tls, patience, host, on_progress)?,
        Transport::Threads => in_process::on_threads(&job, &sources, host, on_progress)?,
        Transport::Sim => {
            let conditions = simulation
                .unwrap_or_default()
                .conditions(job.options.seed, patience);
            in_process::simulated(&job, &sources, conditions, host, on_progress)?
        }
    };
    report.seconds = started.elapsed().as_secs_f64();
    Ok(Ended {
        job,
        report,
        output,
    })
}
