//! `quorate-worker`: one site's data, on its own machine.

use std::error::Error;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::builder::NonEmptyStringValueParser;
use clap::{ArgGroup, Command, CommandFactory, FromArgMatches, Parser};
use quorate_core::subproblem::composite::Block;
use quorate_jobs::{Consent, Held, Job, Report, Source, positive};
use quorate_net::Fault;
use tracing::Level;

use super::job_file::{self, Reader};
use super::network::NetworkOptions;
use super::plan::{Jobs, prepare};
use super::results::{Ended, ListResults, Results};
use super::{Stop, exit, parse, rank, usage_fault};
use crate::grpc::{Proxy, Security};
use crate::node::{Host, JobName, use_threads};
use crate::output::{Output, OutputOptions, log};
use crate::site::{Rules, Solved, WorkerSetup};
use crate::tls::{Holder, workers_in};

/// Hold one site's data, and take part in a run without sending its rows
#[derive(Parser)]
#[command(name = "quorate-worker", version, group = ArgGroup::new("job source").args(["master", "job"]).required(true))]
struct WorkerOptions {
    /// The master to dial, as HOST:PORT
    #[arg(long, value_name = "ADDR")]
    master: Option<String>,

    /// This site's file. Here and in other options, {rank} is the rank that a scheduler gave
    #[arg(long, value_name = "FILE")]
    data: PathBuf,

    /// This worker's name [default: the file's stem, or that of the only certificate in --tls]
    #[arg(long, value_parser = NonEmptyStringValueParser::new())]
    name: Option<String>,

    /// Stay up, and take one job after another from the master at that address
    #[arg(long, conflicts_with = "job")]
    serve: bool,

    /// Threads for reading and computing [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,

    /// Give up on a master or neighbour that is not up after this long [default: never]
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    wait: Option<f64>,

    /// This site's rules: verbs, columns, min-rows, coefficients-per-row, secure-sum, disclose
    #[arg(long, value_name = "FILE", help_heading = "This site's say")]
    policy: Option<PathBuf>,

    /// Refuse a job, a level or a label that rests on fewer than N of this site's rows [default: none; with --serve, 5]
    #[arg(long, value_name = "N", help_heading = "This site's say")]
    min_rows: Option<usize>,

    /// Allow what is withheld by default; repeat it for each kind
    #[arg(
        long,
        value_name = "KIND",
        value_delimiter = ',',
        help_heading = "This site's say"
    )]
    disclose: Vec<Consent>,

    /// Append to FILE who asked for what, each refusal, and the kind and size of all that is sent
    #[arg(long, value_name = "FILE", help_heading = "This site's say")]
    audit: Option<PathBuf>,

    /// Reach the master by HTTP CONNECT through this proxy; the environment selects none
    #[arg(
        long,
        value_name = "http://HOST:PORT",
        conflicts_with = "job",
        help_heading = "Network"
    )]
    proxy: Option<String>,

    /// A file that holds USER:PASSWORD for --proxy
    #[arg(
        long,
        value_name = "FILE",
        requires = "proxy",
        help_heading = "Network"
    )]
    proxy_login: Option<PathBuf>,

    /// Where to listen for neighbours [default: a free port, facing the master]
    #[arg(long, value_name = "ADDR", help_heading = "On a graph")]
    listen: Option<String>,

    /// The address that the master gives to neighbours; port 0 stands for the one bound [default: that of --listen]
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

    #[command(flatten)]
    network: NetworkOptions,
}

pub(super) fn command() -> Command {
    WorkerOptions::command()
}

/// Runs the program.
pub fn main() -> ExitCode {
    main_with(super::arguments())
}

pub(super) fn main_with(arguments: Vec<OsString>) -> ExitCode {
    log::init(Level::INFO);
    exit(run(arguments, None, &Host::default()).and_then(Results::print))
}

/// The `main` of your own worker program, for `quorate-master ... minimize`.
///
/// It takes the options of `quorate-worker`, and calls `make` with the path in `--data` whenever a
/// run starts. An error of `make` is shown at this worker alone.
///
/// ```no_run
/// use quorate::{Block, prox::Ball};
///
/// fn main() -> std::process::ExitCode {
///     quorate::worker(|data| {
///         let radius = std::fs::read_to_string(data)?.trim().parse()?;
///         Ok(Block::new(2).proximal(Ball::new(vec![0.0; 2], radius)))
///     })
/// }
/// ```
pub fn with_block(
    make: impl Fn(&Path) -> Result<Block, Box<dyn Error>> + Send + Sync + 'static,
) -> ExitCode {
    log::init(Level::INFO);
    let held = Held::Block(Arc::new(move |path| {
        make(path).map_err(|error| error.to_string())
    }));
    exit(run(super::arguments(), Some(held), &Host::default()).and_then(Results::print))
}

pub(super) fn run(
    arguments: Vec<OsString>,
    held: Option<Held>,
    host: &Host,
) -> Result<Results, Stop> {
    let mut options =
        WorkerOptions::from_arg_matches(&parse(command(), rank::put_in(arguments)?)?)?;

    let (peer_jobs, network) = options.job.as_deref().map(peer_jobs).transpose()?.unzip();
    let network = options.network.or(network.unwrap_or_default());
    let mut source = Source::whole(&options.data);
    let certified = || match &*workers_in(network.tls.as_ref()?) {
        [only] => Some(only.clone()),
        _ => None,
    };
    source.name = options.name.or_else(certified).unwrap_or(source.name);
    let writer = &mut options.output.writer;
    (writer.worker, writer.inputs) = (Some(source.name.clone()), vec![options.data.clone()]);
    source.drafts = Some(writer.drafts.clone());
    let mut output = Output::open(&options.output, host.is_guest())?;

    source.consents = options.disclose;
    source.checkpoint.clone_from(&network.checkpoint);
    source.out.clone_from(&options.output.out);
    source.warm.clone_from(&options.output.warm);
    source.held = held;
    if source.held.is_none()
        && let Err(error) = std::fs::metadata(&options.data)
    {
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
    let rules = Rules {
        policy: options.policy,
        min_rows: options.min_rows,
        is_standing: options.serve,
    };
    rules.check()?;
    let proxy = options
        .proxy
        .map(|url| Proxy::new(&url, options.proxy_login.as_deref()));
    let setup = WorkerSetup {
        security: Security {
            proxy: proxy.transpose()?,
            ..network.security(&Holder::Worker(source.name.clone()), host)?
        },
        rules,
        source,
        listen: options.listen,
        advertise: options.advertise,
        patience: options
            .wait
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
        worker_timeout: network.worker_timeout,
        audit: options.audit,
        owner_is_master: host.secret.is_some(),
        host: host.clone(),
    };
    if options.serve {
        let master = options.master.unwrap_or_default();
        let Err(fault) = setup.stand(&master, &mut |title, folder, ending| {
            let output = OutputOptions {
                out: folder.map(Path::to_owned),
                ..options.output.clone()
            };
            if let Err(fault) =
                ending.and_then(|(job, report)| give_out(title, &output, job, report, host))
            {
                tracing::error!("{title}: {fault}");
            }
        });
        return Err(fault.into());
    }
    let mut list = ListResults::new(&options.output, host);
    let on_ending = &mut |name, ending: Result<Solved, Fault>| {
        let ended = ending.and_then(|solved| read(solved, list.output_for(&name)?));
        list.record(name, ended);
    };
    let ending = match peer_jobs {
        Some(PeerJobs::Lone(job)) => {
            let on_progress = &mut |progress| output.progress(progress);
            let report = setup.run_among_peers(&job, &options.neighbour, on_progress)?;
            let job = *job;
            return Ok(Ended {
                job,
                report,
                output,
            }
            .into());
        }
        Some(PeerJobs::List(jobs)) => {
            setup.run_list_among_peers(&jobs, &options.neighbour, on_ending)
        }
        None => match setup.serve_master(&options.master.unwrap_or_default(), on_ending) {
            Ok(Some(lone)) => return Ok(read(lone, output)?.into()),
            ending => ending.map(drop),
        },
    };
    match ending {
        Ok(()) => {}
        Err(fault) if list.entries.is_empty() || host.is_guest() => return Err(fault.into()),
        // The jobs that ended before are still printed.
        Err(fault) => list.note(&fault.to_string()),
    }
    Ok(Results::List(list))
}

/// Shows and stores a result of a standing site, which keeps none in memory.
fn give_out(
    title: &str,
    options: &OutputOptions,
    job: &Job,
    report: &Report,
    host: &Host,
) -> Result<(), Fault> {
    let output = Output::open(options, host.is_guest())?;
    match host.is_guest() {
        true => output.keep(job, report).map(drop)?,
        false => output.finish(job, report, Some(title).filter(|_| !options.json))?,
    }
    tracing::info!("{title} has ended");
    Ok(())
}

fn read(Solved { job, result, trace }: Solved, mut output: Output) -> Result<Ended, Fault> {
    trace.into_iter().for_each(|line| output.progress(line));
    let report = Report::from_json(&result)?;
    Ok(Ended {
        job,
        report,
        output,
    })
}

/// The prepared jobs of `--job`.
enum PeerJobs {
    Lone(Box<Job>),
    List(Vec<(JobName, Result<Job, Fault>)>),
}

fn peer_jobs(file: &Path) -> Result<(PeerJobs, NetworkOptions), Stop> {
    // The neighbours are the graph, so a job is decentralized whatever its file says.
    let on_graph = |job| -> Result<Job, Fault> {
        let job = prepare(job, &[])?;
        job.options.settings(true).check().map_err(usage_fault)?;
        Ok(job)
    };
    let plan = job_file::plan(file, Vec::new(), Reader::Node)?;
    let jobs = match plan.jobs {
        Jobs::Lone(job) => PeerJobs::Lone(Box::new(on_graph(*job)?)),
        Jobs::List(jobs) => PeerJobs::List(
            jobs.into_iter()
                .map(|(name, job)| (name, on_graph(job)))
                .collect(),
        ),
    };
    Ok((jobs, plan.node.network))
}
