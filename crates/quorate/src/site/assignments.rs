//! A worker whose master assigns job after job. Its sessions and its dataset outlive each.

use quorate_admm::worker::Site;
use quorate_jobs::Job;
use quorate_net::Fault;
use quorate_net::collective::withdraw;

use super::dataset::Dataset;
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
    let mut worker = Assignee {
        setup,
        endpoint,
        master,
        dataset,
        ready: Ready {
            takes_branch: true,
            ..Ready::default()
        },
    };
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
        job.seen = Some(worker.take_part(job, is_first_attempt).await);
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
        let name = JobName::new(&assignment.name);
        Ok(Self {
            name: name.map_err(|_| Fault::protocol("a job's name cannot name a folder"))?,
            assignment,
            seen: None,
        })
    }

    /// The master's word decides, since only it knows which attempt was the last.
    fn conclude(self, words: Vec<assignment::Ending>, on_ending: OnEnding) {
        let word = words
            .into_iter()
            .find(|word| word.number == self.assignment.number);
        let result = match (word, self.seen) {
            (Some(word), _) if !word.result.is_empty() => Ok(word.result),
            (_, Some(Err(fault))) => Err(fault),
            (Some(word), _) => Err(Fault {
                worker: Some(word.worker).filter(|name| !name.is_empty()),
                ..Fault::new(word.error)
            }),
            (None, Some(Ok(result))) => Ok(result),
            (None, None) => Err(Fault::new("the master went on to another job.")),
        };
        let ending = result
            .and_then(|result| Ok(Solved::new(Job::from_json(&self.assignment.job)?, result)));
        on_ending(self.name, ending);
    }
}

struct Assignee<'a> {
    setup: &'a WorkerSetup,
    endpoint: &'a Endpoint,
    master: &'a str,
    dataset: &'a Dataset,
    /// Its address is set by the first job on a graph, and serves the later ones.
    ready: Ready,
}

impl Assignee<'_> {
    /// One attempt at a job. The master hears of any fault.
    async fn take_part(
        &mut self,
        current: &Current,
        is_first_attempt: bool,
    ) -> Result<String, Fault> {
        let (setup, endpoint) = (self.setup, self.endpoint);
        let own = |fault: Fault| fault.at(&setup.source.name);
        let prepared = self.prepare(current).map_err(own);
        let (job, saves, site) = prepared.inspect_err(|fault| {
            let refusal = Ready {
                refusal: Some(setup.words_for_master(fault)),
                ..self.ready.clone()
            };
            link_to_master(endpoint).send_opening(0, "ready", &refusal);
        })?;
        let start = await_start(endpoint, &self.ready).await;
        self.ready.rejoining = true;
        let decentralized = current.assignment.decentralized;
        let position = start
            .and_then(|start| {
                setup.take_position(endpoint, &start, decentralized, is_first_attempt)
            })
            .map_err(own)
            .inspect_err(|fault| withdraw(&mut link_to_master(endpoint), 1, fault))?;
        let mut link = GrpcLink::new(endpoint, &position.peers);
        play(&mut link, position, saves.as_ref(), site, &job, &mut |_| {}).await
    }

    fn prepare(&mut self, current: &Current) -> Result<Prepared, Fault> {
        let job = Job::from_json(&current.assignment.job)?;
        let source = self.dataset.source_for(Some(&current.name));
        let saves = self.dataset.checkpoints(&source, &job)?;
        if current.assignment.decentralized {
            self.endpoint.expect_neighbours();
            if self.ready.address.is_empty() {
                self.ready.address = self
                    .setup
                    .listen_for_neighbours(self.endpoint, self.master)?;
            }
        }
        let site = self.dataset.open(&job, &source)?;
        Ok((job, saves, site))
    }
}

type Prepared = (Job, Option<Checkpoints>, Box<dyn Site>);
