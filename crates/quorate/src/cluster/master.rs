//! A master over gRPC. It coordinates a hub; on a graph it introduces neighbours and then watches.

use std::fs::File;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use quorate_jobs::{Job, Report};
use quorate_net::Fault;
use quorate_net::checkpoint::Store;
use quorate_net::collective::run_node;
use quorate_net::link::Link;
use quorate_net::link::sessions::farewell;
use quorate_net::topology::{Graph, MASTER, Placement};
use quorate_net::wire::Progress;

use super::Cluster;
use super::assignments::{Chosen, History};
use super::hub_link::HubLink;
use crate::grpc::packets::{Assignment, Start, Welcome};
use crate::grpc::{Assign, Endpoint, GrpcLink, Security};
use crate::node::{Checkpoints, Host, JobName, OnProgress, introduction};

/// For the listener, checkpoints and results.
const SPARE_DESCRIPTORS: usize = 4;

/// What a master chooses for itself.
pub(crate) struct MasterSetup<'a> {
    pub(crate) address: &'a str,
    pub(crate) workers: usize,
    /// The workers' names, if it lets in no others.
    pub(crate) sites: &'a [String],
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
    history: History,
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
        endpoint.host(setup.workers, setup.sites, terms)?;
        Ok(Self {
            address: endpoint.listen(setup.address)?,
            endpoint,
            workers: setup.workers,
            checkpoint: setup.checkpoint,
            lone_graph,
            history: History::default(),
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits for the workers, runs the job that they were welcomed with, and lets them go.
    pub(crate) fn run_lone(self, job: &Job, on_progress: OnProgress) -> Result<Report, Fault> {
        let run = Run::new(job, self.lone_graph.as_ref(), self.checkpoint.as_deref())?;
        let ending = run.play(&self.endpoint, Opening::Lone, on_progress);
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
        self.tell_endings();
        self.endpoint.leave(true, "it has run all its jobs.");
    }

    fn tell_endings(&self) {
        self.endpoint
            .announce(&self.history.assign(Assignment::default(), &None));
    }

    /// For jobs that are not known in advance. Until the first, the master waits for nobody.
    pub(crate) fn on_demand(self) -> Self {
        self.endpoint.rest();
        self
    }

    /// Runs the next job or jobs with the `chosen` workers. An interrupt of `host` ends only those.
    pub(crate) fn demand<'a>(
        &'a mut self,
        chosen: Chosen,
        checkpoint: Option<PathBuf>,
        host: &'a Host,
    ) -> impl Cluster + 'a {
        self.checkpoint = checkpoint;
        Demand {
            master: self,
            chosen,
            host,
        }
    }

    fn run_next(
        &mut self,
        name: &JobName,
        job: &Job,
        chosen: Chosen,
        is_demanded: bool,
        on_progress: OnProgress,
    ) -> Result<Report, Fault> {
        let graph = job.graph(chosen.as_ref().map_or(self.workers, |chosen| chosen.len()))?;
        let checkpoint = name.folder_in(self.checkpoint.as_deref());
        let run = Run::new(job, graph.as_ref(), checkpoint.as_deref())?;
        let assignment = Assignment {
            number: self.history.next_number(),
            name: name.to_string(),
            job: job.to_json(),
            decentralized: graph.is_some(),
            previous: Vec::new(),
        };
        // A plan that is due at a time cannot wait longer for a worker.
        self.endpoint.begin_job(
            chosen.clone(),
            job.options.time_limit.filter(|_| is_demanded),
        );
        let assign = self.history.assign(assignment, &chosen);
        let opening = match is_demanded && graph.is_none() {
            true => Opening::Eager(&assign),
            false => Opening::Assigned(&assign),
        };
        let ending = run.play(&self.endpoint, opening, on_progress);
        drop(assign);
        self.history.push(&ending, chosen);
        Report::from_json(&ending?)
    }
}

impl Cluster for Master {
    fn run(&mut self, name: &JobName, job: &Job, on_progress: OnProgress) -> Result<Report, Fault> {
        self.run_next(name, job, None, false, on_progress)
    }
}

struct Demand<'a> {
    master: &'a mut Master,
    chosen: Chosen,
    host: &'a Host,
}

impl Cluster for Demand<'_> {
    fn run(&mut self, name: &JobName, job: &Job, on_progress: OnProgress) -> Result<Report, Fault> {
        self.host.watch_job(&self.master.endpoint);
        let ending = self
            .master
            .run_next(name, job, self.chosen.clone(), true, on_progress);
        // The next job may be long in coming, and some workers still wait for this one to start.
        if ending.is_err() {
            self.master.tell_endings();
        }
        self.master.endpoint.rest();
        ending
    }
}

/// How the workers come by a job.
#[derive(Clone, Copy)]
enum Opening<'a> {
    /// They were welcomed with it.
    Lone,
    Assigned(Assign<'a>),
    /// The first call follows the assignment at once, which saves a round trip.
    Eager(Assign<'a>),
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
        opening: Opening,
        on_progress: OnProgress,
    ) -> Result<String, Fault> {
        let mut on_progress = |progress: Progress| {
            endpoint.reach_round(progress.round);
            on_progress(progress)
        };
        endpoint.run_attempts(async |_| self.attempt(endpoint, opening, &mut on_progress).await)
    }

    async fn attempt(
        &self,
        endpoint: &Endpoint,
        opening: Opening<'_>,
        on_progress: OnProgress<'_>,
    ) -> Result<String, Fault> {
        endpoint.call_together(self.graph.is_some());
        let (assign, called) = match opening {
            Opening::Lone => (None, None),
            Opening::Assigned(assign) => (Some(assign), None),
            Opening::Eager(assign) => (Some(assign), endpoint.assign_at_once(assign)),
        };
        let ungathered = called.is_some().then_some(endpoint);
        let members = if called.is_some() {
            Vec::new()
        } else {
            endpoint.gather(assign).await?
        };
        let names =
            called.unwrap_or_else(|| members.iter().map(|member| member.name.clone()).collect());
        let mut link = GrpcLink::new(endpoint, &names);
        let mut positions = Placement::new(&names, self.graph).positions;
        let position = positions.swap_remove(names.len());
        for (node, position) in positions.into_iter().enumerate() {
            let introduce = |graph| introduction::write(graph, &members, node, &position);
            link.send_opening(
                node,
                "start",
                &self.graph.map_or_else(Start::default, introduce),
            );
        }
        let store: Option<&dyn Store> = self.saves.as_ref().map(Checkpoints::as_store);
        let mut link: Box<dyn Link> = match self.graph {
            Some(_) => Box::new(link),
            None => Box::new(HubLink::new(link, ungathered)),
        };
        run_node(&mut *link, position, store, None, self.job, on_progress).await
    }
}
