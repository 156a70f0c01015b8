//! The three programs' command lines.

mod certs;
pub mod embed;
mod example;
mod job_file;
pub mod launcher;
pub mod master;
mod methods;
mod network;
mod predict;
mod rank;
mod status;
mod transport;
mod verbs;
pub mod worker;

use std::ffi::OsString;
use std::process::ExitCode;

use quorate_admm::Fault;
use quorate_jobs::{Job, Report};

use crate::output::Output;

/// A run whose result has not been given out yet.
struct Ended {
    job: Job,
    report: Report,
    output: Output,
}

impl Ended {
    fn print(self) -> Result<ExitCode, Stop> {
        Ok(self.output.finish(&self.job, &self.report)?)
    }
}

/// The arguments of this process.
fn arguments() -> Vec<OsString> {
    std::env::args_os().skip(1).collect()
}

/// What clap parses: the program's name, and then its arguments.
fn named(program: &str, arguments: Vec<OsString>) -> impl Iterator<Item = OsString> {
    [OsString::from(program)].into_iter().chain(arguments)
}

/// Why a program ends without a result.
pub enum Stop {
    /// Exit status 2, or 0 for `--help`.
    Usage(clap::Error),
    /// Exit status 1.
    Fault(Fault),
}

impl Stop {
    fn usage(message: impl std::fmt::Display) -> Self {
        Self::Usage(clap::Error::raw(
            clap::error::ErrorKind::ArgumentConflict,
            format!("{message}\n"),
        ))
    }
}

impl From<clap::Error> for Stop {
    fn from(error: clap::Error) -> Self {
        Self::Usage(error)
    }
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

fn exit(ending: Result<ExitCode, Stop>) -> ExitCode {
    ending.unwrap_or_else(|stop| match stop {
        Stop::Usage(error) => error.exit(),
        Stop::Fault(fault) => {
            tracing::error!("{fault}");
            ExitCode::FAILURE
        }
    })
}
