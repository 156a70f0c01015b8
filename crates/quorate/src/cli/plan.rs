//! What a program is to do, in types. The command line, job files and other languages all end here.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{ArgMatches, Command, FromArgMatches};
use quorate_jobs::{AnyVerb, Job, Options};
use quorate_net::Fault;

use super::network::NetworkOptions;
use super::settings::Settings;
use super::transport::TransportOptions;
use super::verbs::{verbs_with_files, verbs_without_files};
use super::{Stop, named, usage_fault};
use crate::node::JobName;
use crate::output::OutputOptions;

pub(super) struct Plan {
    pub(super) jobs: Jobs,
    pub(super) node: NodeOptions,
}

/// Not yet checked or loaded: see [`prepare`].
pub(super) enum Jobs {
    Lone(Box<Job>),
    List(Vec<(JobName, Job)>),
}

/// What is no part of any job, and so is the same for all of a list.
pub(super) struct NodeOptions {
    pub(super) output: OutputOptions,
    pub(super) network: NetworkOptions,
    /// Only the launcher has a transport and files.
    pub(super) transport: TransportOptions,
    pub(super) files: Vec<PathBuf>,
}

/// A job as a job file or another language gives it.
pub(super) struct Spec {
    pub(super) verb: String,
    pub(super) settings: Settings,
}

impl Spec {
    /// `more` options take precedence. Only the launcher gives `files`.
    pub(super) fn resolve(
        mut self,
        more: Vec<OsString>,
        files: Option<&[PathBuf]>,
    ) -> Result<(Job, NodeOptions), Stop> {
        let (program, files) = match files {
            Some(files) => {
                let files = files.iter().map(|file| file.clone().into_os_string());
                let files = Vec::from_iter([OsString::from("--")].into_iter().chain(files));
                (verbs_with_files(), files)
            }
            None => (verbs_without_files(), Vec::new()),
        };
        if files.is_empty() {
            // Other programs pass over the launcher's options, so that one file serves all.
            self.settings
                .retain(|option| option != "transport" && !option.starts_with("sim-"));
        }
        let arguments = [
            vec![self.verb.into()],
            self.settings.arguments(),
            more,
            files,
        ]
        .concat();
        read(&parse(program, arguments)?)
    }
}

fn parse(program: Command, arguments: Vec<OsString>) -> Result<ArgMatches, Stop> {
    let name = program.get_name().to_owned();
    Ok(program.try_get_matches_from(named(&name, arguments))?)
}

/// The job that a program's matches describe.
pub(super) fn read(matches: &ArgMatches) -> Result<(Job, NodeOptions), Stop> {
    let (_, own) = matches
        .subcommand()
        .ok_or_else(|| Stop::usage("name a verb"))?;
    let job = Job {
        verb: AnyVerb::from_arg_matches(matches)?,
        options: Options::from_arg_matches(own)?,
    };
    let files = own.try_get_many("files").ok().flatten();
    let mut node = NodeOptions {
        output: OutputOptions::from_arg_matches(own)?,
        network: NetworkOptions::from_arg_matches(own)?,
        transport: match files {
            Some(_) => TransportOptions::from_arg_matches(own)?,
            None => TransportOptions::default(),
        },
        files: files.into_iter().flatten().cloned().collect(),
    };
    let inputs = node
        .files
        .iter()
        .map(PathBuf::as_path)
        .chain(job.own_files());
    node.output.writer.inputs = inputs.map(PathBuf::from).collect();
    Ok((job, node))
}

impl From<(Job, NodeOptions)> for Plan {
    fn from((job, node): (Job, NodeOptions)) -> Self {
        let jobs = Jobs::Lone(Box::new(job));
        Self { jobs, node }
    }
}

/// Checks a job's options against each other, and reads the files that only this node has.
/// With no `files`, the workers bring their own.
pub(super) fn prepare(mut job: Job, files: &[PathBuf]) -> Result<Job, Fault> {
    job.check().map_err(usage_fault)?;
    job.load(files)?;
    match job.launcher_option().filter(|_| files.is_empty()) {
        Some(option) => Err(usage_fault(format!(
            "{option} is for `quorate` alone, since here each worker brings its own file"
        ))),
        None => Ok(job),
    }
}

/// A job of a list, with the start that its own folder in `--warm` holds.
pub(super) fn warmed(output: &OutputOptions, name: &JobName, mut job: Job) -> Job {
    job.start_from(name.folder_in(output.warm.as_deref()).as_deref());
    job
}
