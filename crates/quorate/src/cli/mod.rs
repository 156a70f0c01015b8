//! The three programs' command lines.

mod certs;
mod completions;
pub mod embed;
mod example;
mod help;
mod job_file;
mod kept_cluster;
pub mod launcher;
mod local;
pub mod master;
mod methods;
mod network;
mod plan;
mod predict;
mod rank;
mod results;
mod settings;
mod status;
mod transport;
mod verbs;
pub mod worker;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::error::ContextKind;
use clap::{ArgMatches, Command};
use quorate_net::{Fault, FaultKind};

use results::Verdict;

/// The arguments of this process.
fn arguments() -> Vec<OsString> {
    std::env::args_os().skip(1).collect()
}

/// What clap parses: the program's name, and then its arguments.
fn named(program: &str, arguments: Vec<OsString>) -> impl Iterator<Item = OsString> {
    [OsString::from(program)].into_iter().chain(arguments)
}

/// Parses a program's own command line.
fn parse(program: Command, arguments: Vec<OsString>) -> Result<ArgMatches, Stop> {
    let program = help::as_asked(program, &arguments);
    let name = program.get_name().to_owned();
    Ok(program.try_get_matches_from(named(&name, arguments))?)
}

/// Why a program ends without a result.
enum Stop {
    /// Exit status 2, or 0 for `--help`.
    Usage(clap::Error),
    /// Exit status 1, or 2 if its kind is usage.
    Fault(Fault),
}

impl Stop {
    fn usage(message: impl std::fmt::Display) -> Self {
        Self::Usage(clap::Error::raw(
            clap::error::ErrorKind::ArgumentConflict,
            format!("{message}\n"),
        ))
    }

    /// The same as a fault. The command's usage and its pointer to `--help` are left out.
    fn into_fault(self) -> Fault {
        let text = match self {
            Self::Fault(fault) => return fault,
            Self::Usage(mut error) => {
                error.remove(ContextKind::Usage);
                error.remove(ContextKind::Suggested);
                error
                    .with_cmd(&Command::new("").disable_help_flag(true))
                    .to_string()
            }
        };
        let lines = text.trim_start_matches("error: ").lines();
        let lines = Vec::from_iter(lines.filter(|line| !line.is_empty()));
        usage_fault(lines.join("\n"))
    }
}

fn usage_fault(message: impl Into<String>) -> Fault {
    Fault::new(message).of_kind(FaultKind::Usage)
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
            Verdict::of_fault(&fault).into()
        }
    })
}
