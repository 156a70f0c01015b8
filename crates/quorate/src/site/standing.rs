//! `--serve`: a site that stays up, and works for one master after another.
//!
//! Each master has an endpoint of its own, and each job a design of its own. Only the dataset and
//! the jobs' folders outlive them.

use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::Bytes;
use quorate_jobs::{Job, Report};
use quorate_net::link::Link;
use quorate_net::{Fault, FaultKind};

use super::assignments::{Assignee, Prepared, ending_by_word, job_name};
use super::dataset::Dataset;
use super::folders::JobFolders;
use super::rules::record_request;
use super::worker::{WorkerSetup, expect, link_to_master, lost_master};
use crate::grpc::packets::{Assignment, Welcome};
use crate::grpc::{Audit, Endpoint};

/// The pause before dialling again. It doubles while the site is refused.
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

/// A master that is ending refuses its sites for a moment, which is not worth a warning.
const WARN_AT_PAUSE: Duration = Duration::from_millis(300);

/// Hears of each job: its title, its folder if it has one, and how it ended.
pub(crate) type OnJob<'a> = &'a mut dyn FnMut(&str, Option<&Path>, Result<(&Job, &Report), Fault>);

impl WorkerSetup {
    /// Ends only by an interrupt, by a fault of its own options, or when no master comes within its patience.
    pub(crate) fn stand(&self, address: &str, on_job: OnJob) -> Result<Infallible, Fault> {
        let mut site = StandingSite {
            setup: self,
            dataset: Dataset::new(self.source.clone()),
            folders: JobFolders::new(self.source.out.clone()),
            on_job,
        };
        let (mut pause, mut idle_since, mut warned) = (FIRST_PAUSE, Instant::now(), String::new());
        let mut security = self.security.clone();
        loop {
            security.tls = security.tls.map(|tls| tls.renewed());
            let audit = self.audit.as_deref().map(Audit::open).transpose()?;
            let endpoint =
                Endpoint::start(&self.source.name, Bytes::new(), security.clone(), audit)?;
            endpoint.stand();
            self.host.watch(&endpoint);
            match endpoint.join_master(address, self.patience, self.worker_timeout) {
                Ok(terms) => {
                    tracing::info!("joined the master at {address} as {}", self.source.name);
                    site.work_for(&endpoint, address, &terms);
                    (pause, idle_since, warned) = (FIRST_PAUSE, Instant::now(), String::new());
                }
                Err(fault) if fault.kind != FaultKind::NotJoined => return Err(fault),
                Err(fault)
                    if self
                        .patience
                        .is_some_and(|limit| idle_since.elapsed() >= limit) =>
                {
                    return Err(fault);
                }
                Err(fault) => {
                    if pause >= WARN_AT_PAUSE && fault.message != warned {
                        tracing::warn!("{fault} This site keeps trying.");
                        warned = fault.message;
                    }
                    pause = (2 * pause).min(LONGEST_PAUSE);
                }
            }
            drop(endpoint);
            self.host.check_interrupt()?;
            std::thread::sleep(pause);
        }
    }
}

/// A job comes from the network, and no flaw that it hits may take the site down.
fn contained<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(Fault::new(
            "an internal error stopped the job. Please report it.",
        ))
    })
}

struct StandingSite<'a, 'b> {
    setup: &'a WorkerSetup,
    dataset: Dataset,
    folders: JobFolders,
    on_job: OnJob<'b>,
}

/// A job that has not ended here. A restart anywhere has it assigned again.
struct OpenJob {
    assignment: Assignment,
    /// These are set as far as the job has come.
    job: Option<Job>,
    out: Option<PathBuf>,
    checkpoint: Option<PathBuf>,
}

impl OpenJob {
    fn new(assignment: Assignment) -> Self {
        Self {
            assignment,
            job: None,
            out: None,
            checkpoint: None,
        }
    }

    /// A lone job has no name.
    fn name(&self) -> Option<&str> {
        Some(&*self.assignment.name).filter(|name| !name.is_empty())
    }

    fn title(&self) -> String {
        let folder = self
            .out
            .as_deref()
            .and_then(|folder| folder.file_name()?.to_str());
        let name = folder
            .or(self.name())
            .or(self.job.as_ref().map(Job::verb_name));
        format!("job {}", name.unwrap_or("with no name"))
    }
}

impl StandingSite<'_, '_> {
    /// Takes part in the master's lone job, or in all that it assigns, and leaves.
    fn work_for(&mut self, endpoint: &Endpoint, master: &str, terms: &Welcome) {
        let mut worker = Assignee::new(self.setup, endpoint, master);
        let mut open: Option<OpenJob> = None;
        let ending = endpoint.run_attempts(async |_| {
            let mut assignment = match terms.assigns_jobs {
                true => expect(endpoint, "assignment").await?,
                false => Assignment {
                    job: terms.job.clone(),
                    decentralized: terms.decentralized,
                    ..Assignment::default()
                },
            };
            let previous = std::mem::take(&mut assignment.previous);
            if let Some(last) = open.take_if(|last| last.assignment != assignment) {
                let ending = ending_by_word(last.assignment.number, previous, None);
                self.conclude(endpoint, last, ending);
            }
            if terms.assigns_jobs && assignment.job.is_empty() {
                return Err(lost_master(endpoint.idle().await));
            }
            let (is_first_attempt, decentralized) = (open.is_none(), assignment.decentralized);
            let job = open.get_or_insert_with(|| OpenJob::new(assignment));
            record_request(endpoint, job.name(), &job.assignment.job);
            let prepared = worker
                .listen(decentralized)
                .and_then(|()| contained(|| self.prepare(endpoint, job)));
            let is_refused = prepared.is_err();
            let ending = worker
                .take_part(prepared, decentralized, is_first_attempt)
                .await;
            if let Some(job) = open.take() {
                self.conclude(endpoint, job, ending.clone());
            }
            if terms.assigns_jobs {
                return Err(lost_master(endpoint.idle().await));
            }
            if is_refused {
                // Leaving now would free its place, only to be given the same job again.
                link_to_master(endpoint).receive().await;
            }
            ending
        });
        if let Some(job) = open {
            self.conclude(endpoint, job, ending.clone());
        }
        let _ = self.setup.leave(endpoint, ending);
    }

    fn prepare<'e>(
        &mut self,
        endpoint: &'e Endpoint,
        open: &mut OpenJob,
    ) -> Result<Prepared<'e>, Fault> {
        let job = open
            .job
            .insert(Job::from_json(&open.assignment.job)?)
            .clone();
        let name = job_name(open.name().unwrap_or(job.verb_name()))?;
        let mut source = self.setup.source.clone();
        let rules = self.setup.admit(endpoint, &job, &mut source)?;
        self.dataset.refresh(&mut source);
        if open.out.is_none() {
            open.out = self.folders.create(&name, &job)?;
        }
        // Its own new folder is empty, so with no earlier answer the site says that it starts cold.
        let start = || {
            self.folders
                .last_answer(&job, &source)
                .or(source.warm.clone())
                .or(open.out.clone())
        };
        source.warm = job.options.earlier.as_ref().and_then(|_| start());
        source.out.clone_from(&open.out);
        let site = job.open(&source)?;
        source.checkpoint = self
            .dataset
            .own_folder(source.checkpoint.as_deref(), &job)?;
        open.checkpoint.clone_from(&source.checkpoint);
        let saves = self.dataset.checkpoints(&source, &job)?;
        Ok(Prepared {
            job,
            saves,
            site,
            rules,
        })
    }

    fn conclude(&mut self, endpoint: &Endpoint, open: OpenJob, ending: Result<String, Fault>) {
        endpoint.audit(|audit| audit.end_job(ending.is_ok()));
        let (title, out) = (open.title(), open.out.as_deref());
        match (
            ending.and_then(|result| Report::from_json(&result)),
            &open.job,
        ) {
            (Ok(report), Some(job)) => {
                (self.on_job)(&title, out, Ok((job, &report)));
                self.folders.tidy(job, &self.setup.source);
                if let Some(folder) = open
                    .checkpoint
                    .as_ref()
                    .filter(|_| report.status.is_success())
                {
                    let _ = std::fs::remove_dir_all(folder);
                }
            }
            (ending, _) => {
                let fault = ending
                    .err()
                    .unwrap_or_else(|| Fault::protocol("a job that cannot be read has a result"));
                if let Some(folder) = out {
                    self.folders.discard(folder);
                }
                (self.on_job)(&OpenJob { out: None, ..open }.title(), None, Err(fault));
            }
        }
    }
}
