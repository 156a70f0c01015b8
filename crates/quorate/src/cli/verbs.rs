//! The verbs as subcommands, shared by `quorate`, `quorate-master` and job files.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, Subcommand, value_parser};
use quorate_jobs::{AnyVerb, Job, Options};

use super::Stop;
use super::network::NetworkOptions;
use crate::output::OutputOptions;

/// Adds every verb, with the options of all jobs and then `more`. A repeated option's last value counts.
pub(super) fn with_verbs(program: Command, more: fn(Command) -> Command) -> Command {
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
        .about("Run the job in a TOML file")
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

/// The job that a program's matches describe, and the verb's own matches.
pub(super) fn job_of(matches: &ArgMatches) -> Result<(Job, &ArgMatches), Stop> {
    let (_, verb_matches) = matches
        .subcommand()
        .ok_or_else(|| Stop::usage("name a verb"))?;
    let mut job = Job {
        verb: AnyVerb::from_arg_matches(matches)?,
        options: Options::from_arg_matches(verb_matches)?,
    };
    job.check().map_err(Stop::usage)?;
    job.load(&files_of(verb_matches))?;
    Ok((job, verb_matches))
}

/// The workers' files. Only the launcher has any.
pub(super) fn files_of(matches: &ArgMatches) -> Vec<PathBuf> {
    let files = matches.try_get_many("files").ok().flatten();
    files.into_iter().flatten().cloned().collect()
}

/// Refuses an option that cuts a file into workers, where workers bring their own files.
pub(super) fn refuse_launcher_options(job: &Job) -> Result<(), Stop> {
    job.launcher_option().map_or(Ok(()), |option| {
        Err(Stop::usage(format!(
            "{option} is for `quorate` alone, since here each worker brings its own file"
        )))
    })
}
