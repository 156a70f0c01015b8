//! `quorate`: a whole job on this machine.

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Command;
use tracing::Level;

use super::job_file::{self, Reader};
use super::results::Results;
use super::verbs::verbs_with_files;
use super::{
    Stop, certs, completions, example, exit, local, methods, parse, plan, predict, status,
};
use crate::cluster::launcher::{WORKER_MODE, serve_as_worker};
use crate::node::Host;
use crate::output::log;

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

fn command() -> Command {
    verbs_with_files()
        .subcommand(predict::command())
        .subcommand(example::command())
        .subcommand(methods::command())
        .subcommand(certs::command())
        .subcommand(status::command())
        .subcommand(completions::command())
}

/// Runs a verb for the files that it writes, and prints no result.
pub(super) fn run_quietly(arguments: Vec<OsString>) -> Result<(), Stop> {
    let plan = plan::read(&parse(command(), arguments)?)?;
    if let Results::Lone(ended) = local::run(plan.into(), Vec::new(), &Host::default())? {
        ended.keep()?;
    }
    Ok(())
}

pub(super) fn run(arguments: Vec<OsString>) -> Result<ExitCode, Stop> {
    let matches = parse(command(), arguments)?;
    let plan = match matches.subcommand() {
        Some(("example", matches)) => return example::run(matches),
        Some(("predict", matches)) => return predict::run(matches),
        Some(("methods", matches)) => return methods::run(matches),
        Some(("certs", matches)) => return certs::run(matches),
        Some(("status", matches)) => return status::run(matches),
        Some(("completions", matches)) => return completions::run(matches, command()),
        Some(("run", matches)) => job_file::plan_of_run(matches, Reader::Launcher)?,
        _ => plan::read(&matches)?.into(),
    };
    local::run(plan, Vec::new(), &Host::default())?.print()
}
