//! A master over gRPC. It coordinates a hub; on a graph it introduces neighbours and then watches.

use std::fs::File;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use quorate_jobs::{Job, Report};
use quorate_net::Fault;
use quorate_net::checkpoint::Store;
use quorate_net::collective::run_node;
use quorate_net::link::sessions::farewell;
use quorate_net::topology::{Graph, MASTER, Placement};
use quorate_net::wire::Progress;

use super::Cluster;
use crate::grpc::packets::{Assignment, Welcome, assignment};
use crate::grpc::{Endpoint, GrpcLink, Security};
use crate::node::{Checkpoints, Host, JobName, OnProgress, introduction};

/// For the listener, checkpoints and results.
const SPARE_DESCRIPTORS: usize = 4;

/// What a master chooses for itself.
pub(crate) struct MasterSetup<'a> {
    pub(crate) address: &'a str,
    pub(crate) workers: usize,
    pub(crate) security: Security,
    /// How many seconds to wait for a worker that is lost after the start.
    pub(crate) worker_timeout: f64,
    pub(crate) checkpoint: Option<PathBuf>,
    pub(crate) host: &'a Host,
}

/// A master that is listening.
pub(crate) struct Master {
    pub(super) endpoint: Endpoint,
    address: SocketAddr,
    workers: usize,
    checkpoint: Option<PathBuf>,
    /// The graph of a lone job, which its workers hear of as they join.
    lone_graph: Option<Graph>,
    /// How the jobs of a list ended, from the last one that every worker is known to have begun.
    previous: Vec<assignment::Ending>,
}

impl Master {
    /// With a `lone` job, go on with [`Master::run_lone`]. Without, it is a [`Cluster`] until
    /// [`Master::close`].
    pub(crate) fn listen(setup: MasterSetup, lone: Option<&Job>) -> Result<Self, Fault> {
        let lone_graph = lone.map_or(Ok(None), |job| job.graph(setup.workers))?;
        let endpoint = Endpoint::start(MASTER, Bytes::new(), setup.security, None)?;
        setup.host.watch(&endpoint);
        let terms = Welcome {
            job: lone.map(Job::to_json).unwrap_or_default(),
            decentralized: lone_graph.is_some(),
            worker_timeout: setup.worker_timeout,
            assigns_jobs: lone.is_none(),
            ..Welcome::default()
        };
        require_descriptors(setup.workers)?;
        endpoint.host(setup.workers, terms)?;
        Ok(Self {
            address: endpoint.listen(setup.address)?,
            endpoint,
            workers: setup.workers,
            checkpoint: setup.checkpoint,
            lone_graph,
            previous: Vec::new(),
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits for the workers, runs the job that they were welcomed with, and lets them go.
    pub(crate) fn run_lone(self, job: &Job, on_progress: OnProgress) -> Result<Report, Fault> {
        let run = Run::new(job, self.lone_graph.as_ref(), self.checkpoint.as_deref())?;
        let ending = run.play(&self.endpoint, None, on_progress);
        // Only on a graph is the result a worker's to give.
        let ending = match self.lone_graph {
            Some(_) => self.endpoint.share_result(ending),
            None => ending,
        };
        self.endpoint.leave(ending.is_ok(), &farewell(&ending));
        Report::from_json(&ending?)
    }

    /// Tells the workers how the last job ended, and lets them go.
    pub(crate) fn close(self) {
        self.endpoint.announce(&Assignment {
            previous: self.previous,
            ..Assignment::default()
        });
        self.endpoint.leave(true, "it has run all its jobs.");
    }
}

impl Cluster for Master {
    fn run(&mut self, name: &JobName, job: &Job, on_progress: OnProgress) -> Result<Report, Fault> {
        let graph = job.graph(self.workers)?;
        let checkpoint = name.folder_in(self.checkpoint.as_deref());
        let run = Run::new(job, graph.as_ref(), checkpoint.as_deref())?;
        let number = 1 + self.previous.last().map_or(0, |last| last.number);
        let assignment = Assignment {
            number,
            name: name.to_string(),
            job: job.to_json(),
            decentralized: graph.is_some(),
            previous: self.previous.clone(),
        };
        self.endpoint.end_job();
        let ending = run.play(&self.endpoint, Some(&assignment), on_progress);
        let fault = ending.as_ref().err();
        if fault.is_none() {
            self.previous.clear();
        }
        self.previous.push(assignment::Ending {
            number,
            result: ending.clone().unwrap_or_default(),
            error: fault.map(|fault| fault.message.clone()).unwrap_or_default(),
            worker: fault
                .and_then(|fault| fault.worker.clone())
                .unwrap_or_default(),
        });
        Report::from_json(&ending?)
    }
}

/// Refuses now, if this process cannot open so many more files. It would wait for its last workers for ever.
pub(super) fn require_descriptors(count: usize) -> Result<(), Fault> {
    let (Ok(sample), needed) = (File::open("/dev/null"), count + SPARE_DESCRIPTORS) else {
        return Ok(());
    };
    let opened = Vec::from_iter((0..needed).map_while(|_| sample.try_clone().ok())).len();
    if opened == needed {
        return Ok(());
    }
    Err(Fault::new(format!(
        "these workers need {} more file descriptors than this process may open. Raise the limit with `ulimit -n`, or use fewer workers.",
        needed - opened
    )))
}

/// The master's part in one job.
struct Run<'a> {
    job: &'a Job,
    graph: Option<&'a Graph>,
    saves: Option<Checkpoints>,
}

impl<'a> Run<'a> {
    fn new(
        job: &'a Job,
        graph: Option<&'a Graph>,
        checkpoint: Option<&Path>,
    ) -> Result<Self, Fault> {
        // On a graph the root coordinates, so the master has nothing to save.
        let saves = Checkpoints::of_master(checkpoint.filter(|_| graph.is_none()), job)?;
        Ok(Self { job, graph, saves })
    }

    fn play(
        &self,
        endpoint: &Endpoint,
        assignment: Option<&Assignment>,
        on_progress: OnProgress,
    ) -> Result<String, Fault> {
        let mut on_progress = |progress: Progress| {
            endpoint.reach_round(progress.round);
            on_progress(progress)
        };
        endpoint.run_attempts(async |_| self.attempt(endpoint, assignment, &mut on_progress).await)
    }

    async fn attempt(
        &self,
        endpoint: &Endpoint,
        assignment: Option<&Assignment>,
        on_progress: OnProgress<'_>,
    ) -> Result<String, Fault> {
        let members = endpoint.gather(assignment).await?;
        for member in &members {
            if let Some(reason) = &member.refusal {
                return Err(Fault::new(reason).at(&member.name));
            }
        }
        let names: Vec<String> = members.iter().map(|member| member.name.clone()).collect();
        let mut link = GrpcLink::new(endpoint, &names);
        let mut positions = Placement::new(&names, self.graph).positions;
        let position = positions.swap_remove(names.len());
        for (node, position) in positions.into_iter().enumerate() {
            let introduce = |graph| introduction::write(graph, &members, node, &position);
            let start = self.graph.map(introduce);
            link.send_opening(node, "start", &start.unwrap_or_default());
        }
        let store: Option<&dyn Store> = self.saves.as_ref().map(Checkpoints::as_store);
        run_node(&mut link, position, store, None, self.job, on_progress).await
    }
}
