//! What a program gives out: the result of a lone job, or those of a list.

use std::path::PathBuf;
use std::process::ExitCode;

use quorate_jobs::{Job, Report};
use quorate_net::wire::Progress;
use quorate_net::{Fault, FaultKind};
use serde::Serialize;

use super::Stop;
use crate::cluster::Cluster;
use crate::node::{Host, JobName};
use crate::output::{Output, OutputOptions, log, print};

/// How a job ended, from best to worst, as an exit status tells it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    Solved,
    NoOptimum,
    Failed,
    BadUsage,
}

impl Verdict {
    fn of_report(report: &Report) -> Self {
        match report.status.is_success() {
            true => Self::Solved,
            false => Self::NoOptimum,
        }
    }

    pub(super) fn of_fault(fault: &Fault) -> Self {
        match fault.kind {
            FaultKind::Usage => Self::BadUsage,
            _ => Self::Failed,
        }
    }
}

impl From<Verdict> for ExitCode {
    fn from(verdict: Verdict) -> Self {
        Self::from(match verdict {
            Verdict::Solved => 0,
            Verdict::Failed => 1,
            Verdict::BadUsage => 2,
            Verdict::NoOptimum => 3,
        })
    }
}

/// A finished run.
pub struct Outcome {
    /// What was solved.
    pub job: Job,
    /// The result.
    pub report: Report,
    /// Each point that was judged. A worker with a master sees none.
    pub trace: Vec<Progress>,
    /// The files that were read, which [`Outcome::store`] leaves alone.
    pub inputs: Vec<PathBuf>,
}

/// A job whose result has not been given out yet.
pub(super) struct Ended {
    pub(super) job: Job,
    pub(super) report: Report,
    pub(super) output: Output,
}

impl Ended {
    /// Stores the result, and prints nothing.
    pub(super) fn keep(self) -> Result<Outcome, Fault> {
        let Self {
            job,
            report,
            output,
        } = self;
        let inputs = Vec::from_iter(output.inputs.iter().flat_map(|path| path.canonicalize()));
        let trace = output.keep(&job, &report)?;
        Ok(Outcome {
            job,
            report,
            trace,
            inputs,
        })
    }
}

pub(super) enum Results {
    Lone(Box<Ended>),
    List(ListResults),
}

impl From<Ended> for Results {
    fn from(ended: Ended) -> Self {
        Self::Lone(Box::new(ended))
    }
}

impl Results {
    pub(super) fn print(self) -> Result<ExitCode, Stop> {
        let verdict = match self {
            Self::Lone(ended) => {
                ended.output.finish(&ended.job, &ended.report, None)?;
                Verdict::of_report(&ended.report)
            }
            Self::List(list) => list.print()?,
        };
        Ok(verdict.into())
    }
}

/// The jobs of a list that have ended. Each is stored and shown at once; only JSON waits for all.
pub(super) struct ListResults {
    options: OutputOptions,
    is_quiet: bool,
    pub(super) entries: Vec<(JobName, Result<Outcome, Fault>)>,
    /// The worst trouble that no entry shows.
    trouble: Verdict,
}

/// One item of what `--json` prints.
#[derive(Serialize)]
#[serde(untagged)]
enum Entry<'a> {
    Ended {
        name: String,
        #[serde(flatten)]
        report: &'a Report,
    },
    Failed {
        name: String,
        status: &'static str,
        error: String,
        worker: Option<&'a str>,
    },
}

impl ListResults {
    /// Fails now, not after the first job, if the folder cannot be written.
    pub(super) fn open(options: &OutputOptions, host: &Host) -> Result<Self, Fault> {
        Output::open(options, host.is_guest())?;
        Ok(Self::new(options, host))
    }

    pub(super) fn new(options: &OutputOptions, host: &Host) -> Self {
        log::use_json(options.log_json);
        Self {
            options: options.clone(),
            is_quiet: host.is_guest(),
            entries: Vec::new(),
            trouble: Verdict::Solved,
        }
    }

    pub(super) fn output_for(&self, name: &JobName) -> Result<Output, Fault> {
        let options = OutputOptions {
            out: name.folder_in(self.options.out.as_deref()),
            ..self.options.clone()
        };
        Output::open(&options, self.is_quiet)
    }

    /// Runs the jobs in order. Only an interrupt stops the list.
    pub(super) fn run_all(
        &mut self,
        jobs: Vec<(JobName, Result<Job, Fault>)>,
        cluster: &mut dyn Cluster,
        host: &Host,
    ) -> Result<(), Fault> {
        let count = jobs.len();
        for (number, (name, job)) in (1..).zip(jobs) {
            tracing::info!("job {name} begins ({number} of {count})");
            let ended = job.and_then(|mut job| {
                job.take_earlier(|wanted| {
                    let (_, ending) = self
                        .entries
                        .iter()
                        .find(|(name, _)| name.to_string() == wanted)?;
                    Some(&ending.as_ref().ok()?.report)
                })?;
                let mut output = self.output_for(&name)?;
                let report = cluster.run(&name, &job, &mut |line| output.progress(line))?;
                Ok(Ended {
                    job,
                    report,
                    output,
                })
            });
            host.check_interrupt()?;
            self.record(name, ended);
        }
        Ok(())
    }

    /// A job that is run again, for a master that has restarted, keeps one entry.
    pub(super) fn record(&mut self, name: JobName, ended: Result<Ended, Fault>) {
        let heading = format!("job {name}");
        let ending = match ended {
            ended if self.is_quiet => ended.and_then(Ended::keep),
            Ok(Ended {
                job,
                report,
                output,
            }) => {
                if let Err(fault) = output.finish(&job, &report, Some(&heading)) {
                    self.note(&format!("{heading}: {fault}"));
                }
                Ok(Outcome {
                    job,
                    report,
                    trace: Vec::new(),
                    inputs: Vec::new(),
                })
            }
            Err(fault) => {
                tracing::error!("{heading}: {fault}");
                Err(fault)
            }
        };
        match self.entries.iter_mut().find(|(other, _)| *other == name) {
            Some((_, earlier)) => *earlier = ending,
            None => self.entries.push((name, ending)),
        }
    }

    /// Reports a failure that spoils no result.
    pub(super) fn note(&mut self, failure: &str) {
        tracing::error!("{failure}");
        self.trouble = Verdict::Failed;
    }

    fn print(self) -> Result<Verdict, Fault> {
        let (mut worst, mut entries) = (self.trouble, Vec::new());
        for (name, ending) in &self.entries {
            let name = name.to_string();
            let (verdict, entry) = match ending {
                Ok(Outcome { report, .. }) => {
                    (Verdict::of_report(report), Entry::Ended { name, report })
                }
                Err(fault) => (
                    Verdict::of_fault(fault),
                    Entry::Failed {
                        name,
                        status: "failed",
                        error: fault.to_string(),
                        worker: fault.worker.as_deref(),
                    },
                ),
            };
            worst = worst.max(verdict);
            entries.push(entry);
        }
        if self.options.json {
            print(&serde_json::to_string_pretty(&entries).expect("a report has only string keys"))?;
        }
        Ok(worst)
    }
}
