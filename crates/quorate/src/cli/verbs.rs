//! The verbs as subcommands, shared by `quorate`, `quorate-master` and job files.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgMatches, Args, Command, Subcommand, value_parser};
use quorate_jobs::{AnyVerb, Options};

use super::network::NetworkOptions;
use super::transport::TransportOptions;
use crate::output::OutputOptions;

/// Adds every verb, with the options of all jobs and then `more`. A repeated option's last value counts.
fn with_verbs(program: Command, more: fn(Command) -> Command) -> Command {
    let (about, program) = (
        program.get_about().cloned(),
        AnyVerb::augment_subcommands(program),
    );
    let complete = |verb: Command| {
        let about = verb.get_about().cloned().unwrap_or_default();
        let verb = OutputOptions::augment_args(Options::augment_args(verb));
        let verb = more(NetworkOptions::augment_args(verb));
        verb.about(about)
            .long_about(None)
            .args_override_self(true)
            .allow_negative_numbers(true)
    };
    let job = Arg::new("job")
        .value_name("JOB.toml")
        .required(true)
        .value_parser(value_parser!(PathBuf));
    let run = Command::new("run")
        .about("Run the job in a TOML file, or its list of jobs")
        .arg(job)
        .arg(further_options());
    let program = program
        .about(about.unwrap_or_default())
        .long_about(None)
        .mut_subcommands(complete);
    program
        .subcommand(run)
        .subcommand_required(true)
        .arg_required_else_help(true)
}

/// Options that are parsed later, once their verb is known.
pub(super) fn further_options() -> Arg {
    let options = Arg::new("options")
        .value_name("OPTIONS")
        .help("More options of the verb, which take precedence");
    options
        .num_args(..)
        .trailing_var_arg(true)
        .allow_hyphen_values(true)
        .value_parser(value_parser!(OsString))
}

pub(super) fn given_options(matches: &ArgMatches) -> Vec<OsString> {
    matches
        .get_many("options")
        .into_iter()
        .flatten()
        .cloned()
        .collect()
}

/// The verbs of the launcher, which is given the workers' files.
pub(super) fn verbs_with_files() -> Command {
    let program = Command::new("quorate")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Solve one optimization problem across workers that each keep their own part of it");
    let local = |verb: Command| {
        let files = Arg::new("files")
            .value_name("FILE")
            .help("One file per worker")
            .num_args(1..)
            .required(true)
            .help_heading("Arguments")
            .value_parser(value_parser!(PathBuf));
        TransportOptions::augment_args(verb).arg(files)
    };
    with_verbs(program, local)
}

/// The verbs, for a program whose workers bring their own files.
pub(super) fn verbs_without_files() -> Command {
    let program = Command::new("quorate-master")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Coordinate workers that each keep their own data");
    with_verbs(program, |verb| verb)
}

/// Whether an option is the node's own, and no part of the job.
pub(super) fn is_node_option(option: &str) -> bool {
    let node = OutputOptions::augment_args(Command::new("node"));
    let node = TransportOptions::augment_args(NetworkOptions::augment_args(node));
    find_option(&node, option).is_some()
}

pub(super) fn find_option<'a>(verb: &'a Command, option: &str) -> Option<&'a Arg> {
    verb.get_arguments()
        .find(|arg| arg.get_long() == Some(option))
}
