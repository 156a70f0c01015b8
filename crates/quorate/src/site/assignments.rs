//! A worker whose master assigns job after job. Its sessions and its dataset outlive each.

use quorate_admm::worker::Site;
use quorate_jobs::Job;
use quorate_net::Fault;
use quorate_net::collective::withdraw;

use super::dataset::Dataset;
use super::rules::{JobRules, record_request};
use super::worker::{
    OnEnding, Solved, WorkerSetup, await_start, expect, link_to_master, lost_master, play,
};
use crate::grpc::packets::{Assignment, Ready, assignment};
use crate::grpc::{Endpoint, GrpcLink};
use crate::node::{Checkpoints, JobName};

/// Takes jobs until the master leaves. Only its leaving in mid-job is a fault.
pub(super) fn serve(
    setup: &WorkerSetup,
    endpoint: &Endpoint,
    master: &str,
    dataset: &Dataset,
    on_ending: OnEnding,
) -> Result<(), Fault> {
    let mut worker = Assignee::new(setup, endpoint, master);
    let mut current: Option<Current> = None;
    endpoint.run_attempts(async |_| {
        let mut assignment: Assignment = expect(endpoint, "assignment").await?;
        let previous = std::mem::take(&mut assignment.previous);
        if let Some(last) = current.take_if(|last| last.assignment != assignment) {
            // A master that has restarted goes back, and will come to a job that it broke off.
            let will_return = (1..=last.assignment.number).contains(&assignment.number);
            if last.seen.is_some() || !will_return {
                last.conclude(previous, &mut *on_ending);
            }
        }
        if assignment.job.is_empty() {
            endpoint.idle().await;
            return Ok(());
        }
        let is_first_attempt = current.is_none();
        let job = current.insert(Current::new(assignment)?);
        let Assignment {
            name,
            decentralized,
            ..
        } = &job.assignment;
        record_request(endpoint, Some(name), &job.assignment.job);
        let prepared = worker
            .listen(*decentralized)
            .and_then(|()| job.prepare(setup, endpoint, dataset));
        job.seen = Some(
            worker
                .take_part(prepared, *decentralized, is_first_attempt)
                .await,
        );
        Err(lost_master(endpoint.idle().await))
    })
}

/// The job that was assigned last. A restart anywhere has it assigned again.
struct Current {
    assignment: Assignment,
    name: JobName,
    /// The ending that this worker saw. Its own fault may say more than the master is told.
    seen: Option<Result<String, Fault>>,
}

impl Current {
    fn new(assignment: Assignment) -> Result<Self, Fault> {
        Ok(Self {
            name: job_name(&assignment.name)?,
            assignment,
            seen: None,
        })
    }

    fn prepare<'e>(
        &self,
        setup: &WorkerSetup,
        endpoint: &'e Endpoint,
        dataset: &Dataset,
    ) -> Result<Prepared<'e>, Fault> {
        let job = Job::from_json(&self.assignment.job)?;
        let mut source = dataset.source_for(Some(&self.name));
        let rules = setup.admit(endpoint, &job, &mut source)?;
        let saves = dataset.checkpoints(&source, &job)?;
        let site = dataset.open(&job, &source)?;
        Ok(Prepared {
            job,
            saves,
            site,
            rules,
        })
    }

    fn conclude(self, words: Vec<assignment::Ending>, on_ending: OnEnding) {
        let result = ending_by_word(self.assignment.number, words, self.seen);
        let ending = result
            .and_then(|result| Ok(Solved::new(Job::from_json(&self.assignment.job)?, result)));
        on_ending(self.name, ending);
    }
}

pub(super) fn job_name(name: &str) -> Result<JobName, Fault> {
    JobName::new(name).map_err(|_| Fault::protocol("a job's name cannot name a folder"))
}

/// How the job with this `number` ended. The master's word decides, since only it knows which attempt was the last.
pub(super) fn ending_by_word(
    number: u64,
    words: Vec<assignment::Ending>,
    seen: Option<Result<String, Fault>>,
) -> Result<String, Fault> {
    match (words.into_iter().find(|word| word.number == number), seen) {
        (Some(word), _) if !word.result.is_empty() => Ok(word.result),
        (_, Some(Err(fault))) => Err(fault),
        (Some(word), _) => Err(Fault {
            worker: Some(word.worker).filter(|name| !name.is_empty()),
            ..Fault::new(word.error)
        }),
        (None, Some(Ok(result))) => Ok(result),
        (None, None) => Err(Fault::new("the master went on to another job.")),
    }
}

/// All that one attempt at a job needs.
pub(super) struct Prepared<'a> {
    pub(super) job: Job,
    pub(super) saves: Option<Checkpoints>,
    pub(super) site: Box<dyn Site>,
    pub(super) rules: JobRules<'a>,
}

/// A worker that can refuse a job, and stay.
pub(super) struct Assignee<'a> {
    setup: &'a WorkerSetup,
    endpoint: &'a Endpoint,
    master: &'a str,
    /// Its address is set by the first job on a graph, and serves the later ones.
    ready: Ready,
}

impl<'a> Assignee<'a> {
    pub(super) fn new(setup: &'a WorkerSetup, endpoint: &'a Endpoint, master: &'a str) -> Self {
        Self {
            setup,
            endpoint,
            master,
            ready: Ready {
                takes_branch: true,
                ..Ready::default()
            },
        }
    }

    /// Gets ready for neighbours, if the job has any.
    pub(super) fn listen(&mut self, decentralized: bool) -> Result<(), Fault> {
        if decentralized {
            self.endpoint.expect_neighbours();
            if self.ready.address.is_empty() {
                self.ready.address = self
                    .setup
                    .listen_for_neighbours(self.endpoint, self.master)?;
            }
        }
        Ok(())
    }

    /// One attempt at a job. The master hears of any fault.
    pub(super) async fn take_part(
        &mut self,
        prepared: Result<Prepared<'_>, Fault>,
        decentralized: bool,
        is_first_attempt: bool,
    ) -> Result<String, Fault> {
        let (setup, endpoint) = (self.setup, self.endpoint);
        let own = |fault: Fault| fault.at(&setup.source.name);
        let Prepared {
            job,
            saves,
            site,
            rules,
        } = prepared.map_err(own).inspect_err(|fault| {
            let refusal = Ready {
                refusal: Some(setup.words_for_master(fault)),
                ..self.ready.clone()
            };
            endpoint.audit(|audit| audit.note_fault(fault));
            link_to_master(endpoint).send_opening(0, "ready", &refusal);
        })?;
        let start = await_start(endpoint, &self.ready).await;
        self.ready.rejoining = true;
        let position = start
            .and_then(|start| {
                setup
                    .take_position(endpoint, &start, decentralized, is_first_attempt)
                    .map_err(own)
            })
            .inspect_err(|fault| withdraw(&mut link_to_master(endpoint), 1, &own(fault.clone())))?;
        let mut link = GrpcLink::new(endpoint, &position.peers);
        play(
            &mut link,
            position,
            saves.as_ref(),
            site,
            &rules,
            &job,
            &mut |_| {},
        )
        .await
    }
}
