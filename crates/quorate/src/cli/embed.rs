//! The programs as functions, for other languages. They take the command line's arguments, print
//! nothing, and can be given data that is in memory.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::Path;
use std::process::ExitCode;

use clap::ArgMatches;
pub use quorate_admm::Fault;
pub use quorate_admm::wire::Progress;
pub use quorate_formats::table::memory;
pub use quorate_jobs::{Cell, Held, Job, Report, Sheet, Source, predict_from};

pub use super::Stop;
use super::job_file::JobFile;
use super::verbs::given_options;
use super::{Ended, launcher, master, worker};
pub use crate::nodes::Host;
pub use crate::nodes::launcher::start_workers_with;
pub use crate::output::log::{collect as collect_messages, take as take_messages};
use crate::output::{self, Output};

/// A finished run.
pub struct Outcome {
    /// What was solved.
    pub job: Job,
    /// The result.
    pub report: Report,
    /// Each point that was judged. A worker with a master sees none.
    pub trace: Vec<Progress>,
}

impl Outcome {
    fn of(
        Ended {
            job,
            report,
            output,
        }: Ended,
    ) -> Result<Self, Stop> {
        let trace = output.keep(&job, &report)?;
        Ok(Self { job, report, trace })
    }

    /// The table that the programs print.
    pub fn summary(&self) -> String {
        output::describe(&self.report, &self.job.sheets(&self.report))
    }

    /// Writes the files of `--out`.
    pub fn store(&self, folder: &Path) -> Result<(), Fault> {
        let mut output = Output::into_folder(folder)?;
        self.trace.iter().for_each(|&line| output.progress(line));
        output.keep(&self.job, &self.report).map(drop)
    }
}

/// Runs `quorate VERB OPTIONS FILE...` or `quorate run`. If there are `sources`, they are the
/// workers, and each file only stands for one of them.
pub fn launch(
    arguments: Vec<OsString>,
    sources: Vec<Source>,
    host: &Host,
) -> Result<Outcome, Stop> {
    let matches = launcher::parse(arguments)?;
    if let Some(("run", matches)) = matches.subcommand() {
        let arguments = JobFile::named_in(matches)?.arguments_with_files(given_options(matches))?;
        return launch(arguments, sources, host);
    }
    Outcome::of(host.compute(1, || launcher::solve(&matches, sources, host))?)
}

/// Runs `quorate-master`, and tells `on_listening` the address that it bound.
pub fn lead(
    arguments: Vec<OsString>,
    host: &Host,
    on_listening: impl FnOnce(SocketAddr) + Send,
) -> Result<Outcome, Stop> {
    Outcome::of(host.compute(1, || master::run(arguments, host, on_listening))?)
}

/// Runs `quorate-worker`. With `held` data, `--data` only names it.
pub fn serve(arguments: Vec<OsString>, held: Option<Held>, host: &Host) -> Result<Outcome, Stop> {
    Outcome::of(host.compute(1, || worker::run(arguments, held, host))?)
}

/// The whole of the program `name`, for a process that does nothing else. Gives its exit status.
pub fn program(name: &str, arguments: Vec<OsString>) -> u8 {
    let status = match name {
        "quorate-master" => master::main_with(arguments),
        "quorate-worker" => worker::main_with(arguments),
        _ => launcher::main_with(arguments),
    };
    (0..=u8::MAX)
        .find(|&code| ExitCode::from(code) == status)
        .unwrap_or(1)
}

/// The workers for sources that the caller has made, in worker order.
pub(super) fn place(
    job: &Job,
    matches: &ArgMatches,
    sources: Vec<Source>,
) -> Result<Vec<Source>, Fault> {
    let Some(option) = job.launcher_option() else {
        return Source::in_order(sources);
    };
    let [source] = &sources[..] else {
        return Err(Fault::new(format!(
            "{option} cuts one table into workers, but {} were given.",
            sources.len()
        )));
    };
    let parts = matches.try_get_one::<u32>("split").ok().flatten();
    let column = matches.try_get_one::<String>("split_by").ok().flatten();
    match source.cut(parts.map(|&parts| parts as usize), column) {
        Some(parts) => Source::in_order(parts?),
        None => job.sources(std::slice::from_ref(&source.path)),
    }
}
