//! The programs as functions, for other languages. They take options by name, print nothing, and
//! can be given data that is in memory.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

pub use quorate_formats::table::memory;
pub use quorate_jobs::{Cell, Held, Job, Report, Sheet, Source, predict_from};
pub use quorate_net::wire::Progress;
pub use quorate_net::{Fault, FaultKind};

use super::job_file::{self, Reader};
pub use super::kept_cluster::{KeptCluster, Order};
use super::master::MasterOptions;
use super::plan::Spec;
pub use super::results::Outcome;
use super::results::Results;
pub use super::settings::{Settings, Value};
use super::{Stop, launcher, local, master, worker};
pub use crate::cluster::launcher::start_workers_with;
pub use crate::node::Host;
pub use crate::output::log::{collect as collect_messages, take as take_messages};
use crate::output::{self, Output};

/// What a run gives.
pub enum Outcomes {
    /// That of a lone job.
    Lone(Box<Outcome>),
    /// Each job of a list, in order and by name.
    List(Vec<(String, Result<Outcome, Fault>)>),
}

impl Outcome {
    /// The table that the programs print.
    pub fn summary(&self) -> String {
        output::describe(&self.report, &self.job.sheets(&self.report))
    }

    /// Writes the files of `--out`.
    pub fn store(&self, folder: &Path) -> Result<(), Fault> {
        self.job.check_replaces_none(folder, &self.inputs)?;
        let mut output = Output::into_folder(folder, &self.inputs)?;
        self.trace.iter().for_each(|&line| output.progress(line));
        output.keep(&self.job, &self.report).map(drop)
    }
}

fn compute(
    host: &Host,
    work: impl FnOnce() -> Result<Results, Stop> + Send,
) -> Result<Outcomes, Fault> {
    Ok(match host.compute(1, work).map_err(Stop::into_fault)? {
        Results::Lone(ended) => Outcomes::Lone(Box::new(ended.keep()?)),
        Results::List(list) => {
            let entries = list.entries.into_iter();
            Outcomes::List(
                entries
                    .map(|(name, ending)| (name.to_string(), ending))
                    .collect(),
            )
        }
    })
}

/// Runs `verb` as `quorate` does. If there are `sources`, they are the workers, and each file only
/// stands for one of them.
pub fn launch(
    verb: String,
    settings: Settings,
    files: &[PathBuf],
    sources: Vec<Source>,
    host: &Host,
) -> Result<Outcomes, Fault> {
    compute(host, || {
        let plan = Spec { verb, settings }.resolve(Vec::new(), Some(files))?;
        Ok(local::run(plan.into(), sources, host)?)
    })
}

/// Runs a job file as `quorate run` does. The `settings` take precedence.
pub fn run_file(path: &Path, settings: &Settings, host: &Host) -> Result<Outcomes, Fault> {
    compute(host, || {
        let plan = job_file::plan(path, settings.arguments(), Reader::Launcher)?;
        Ok(local::run(plan, Vec::new(), host)?)
    })
}

/// Runs `verb` as `quorate-master` does with its `own` options, and tells `on_listening` the
/// address that it bound.
pub fn lead(
    own: &Settings,
    verb: String,
    settings: Settings,
    host: &Host,
    on_listening: impl FnOnce(SocketAddr) + Send,
) -> Result<Outcomes, Fault> {
    compute(host, || {
        let own = MasterOptions::read(own)?;
        let plan = Spec { verb, settings }.resolve(Vec::new(), None)?;
        Ok(master::run(own, plan.into(), host, on_listening)?)
    })
}

impl KeptCluster {
    /// Runs `order` with these `sites`, or with all. An interrupt of `host` leaves the cluster as it was.
    pub fn run(
        &self,
        order: Order,
        settings: Settings,
        sites: Option<Vec<String>>,
        host: &Host,
    ) -> Result<Outcomes, Fault> {
        compute(host, || self.carry_out(order, settings, sites, host))
    }
}

/// Runs `quorate-worker`. With `held` data, the option `data` only names it.
pub fn serve(settings: &Settings, held: Option<Held>, host: &Host) -> Result<Outcomes, Fault> {
    compute(host, || worker::run(settings.arguments(), held, host))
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
