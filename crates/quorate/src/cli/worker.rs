//! `quorate-worker`: one site's data, on its own machine.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::NonEmptyStringValueParser;
use clap::{ArgGroup, Parser};
use quorate_admm::Fault;
use quorate_jobs::{Job, Source, positive};
use tracing::Level;

use super::job_file::JobFile;
use super::master::verbs_without_files;
use super::verbs::{job_of, refuse_launcher_options};
use super::{Stop, exit};
use crate::nodes::use_threads;
use crate::nodes::worker::WorkerSetup;
use crate::output::{Output, OutputOptions, log};

/// Hold one site's data, and take part in a run without sending its rows
#[derive(Parser)]
#[command(name = "quorate-worker", version, group = ArgGroup::new("job source").args(["master", "job"]).required(true))]
struct WorkerOptions {
    /// The master to dial, as HOST:PORT
    #[arg(long, value_name = "ADDR")]
    master: Option<String>,

    /// This site's file
    #[arg(long, value_name = "FILE")]
    data: PathBuf,

    /// This worker's name [default: the file's stem]
    #[arg(long, value_parser = NonEmptyStringValueParser::new())]
    name: Option<String>,

    /// Threads for reading and computing [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,

    /// Give up on a master or neighbour that is not up after this long [default: never]
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    wait: Option<f64>,

    /// Where to listen for neighbours [default: a free port, facing the master]
    #[arg(long, value_name = "ADDR", help_heading = "On a graph")]
    listen: Option<String>,

    /// The address that the master gives to neighbours [default: that of --listen]
    #[arg(
        long,
        value_name = "ADDR",
        conflicts_with = "job",
        help_heading = "On a graph"
    )]
    advertise: Option<String>,

    /// Run this job file with no master
    #[arg(long, value_name = "JOB.toml", requires_all = ["listen", "neighbour"], help_heading = "On a graph")]
    job: Option<PathBuf>,

    /// With --job: a neighbour's address; repeat it for each
    #[arg(
        long,
        visible_alias = "neighbor",
        value_name = "ADDR",
        value_delimiter = ',',
        conflicts_with = "master",
        help_heading = "On a graph"
    )]
    neighbour: Vec<String>,

    #[command(flatten)]
    output: OutputOptions,
}

/// Runs the program.
pub fn main() -> ExitCode {
    log::init(Level::INFO);
    exit(run(WorkerOptions::parse()))
}

fn run(options: WorkerOptions) -> Result<ExitCode, Stop> {
    let mut source = Source::whole(&options.data);
    source.name = options.name.unwrap_or(source.name);
    source.out.clone_from(&options.output.out);
    if let Err(error) = std::fs::metadata(&options.data) {
        return Err(Fault::new(format!(
            "{}: {error}. Check --data.",
            options.data.display()
        ))
        .into());
    }
    options
        .threads
        .map(|threads| use_threads(threads.into()))
        .transpose()?;
    let setup = WorkerSetup {
        source,
        listen: options.listen,
        advertise: options.advertise,
        patience: options
            .wait
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
        owner_is_master: false,
    };
    let mut output = Output::open(&options.output)?;
    let (job, report) = match &options.job {
        Some(file) => {
            let job = peer_job(file)?;
            let report = setup.run_among_peers(&job, &options.neighbour, &mut |progress| {
                output.progress(progress)
            })?;
            (job, report)
        }
        None => setup.run_with_master(&options.master.unwrap_or_default())?,
    };
    Ok(output.finish(&job, &report)?)
}

/// The neighbours are the graph, so the job is decentralized whatever its file says.
fn peer_job(file: &Path) -> Result<Job, Stop> {
    let arguments = JobFile::read(file)?.arguments(Vec::new());
    let matches = verbs_without_files().try_get_matches_from(
        [OsString::from("quorate-worker")]
            .into_iter()
            .chain(arguments),
    )?;
    let (job, _) = job_of(&matches)?;
    refuse_launcher_options(&job)?;
    job.options.settings(true).check().map_err(Stop::usage)?;
    Ok(job)
}
