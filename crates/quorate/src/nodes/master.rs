//! A master over gRPC. It coordinates a hub; on a graph it introduces neighbours and then watches.

use std::net::SocketAddr;
use std::path::Path;

use bytes::Bytes;
use quorate_admm::Fault;
use quorate_admm::link::sessions::farewell;
use quorate_admm::net::checkpoint::Store;
use quorate_admm::net::run_node;
use quorate_admm::topology::{Graph, MASTER, Seating};
use quorate_admm::wire::Progress;
use quorate_jobs::{Job, Report};

use super::checkpoints::Checkpoints;
use super::{Host, OnProgress, introduction};
use crate::grpc::packets::Welcome;
use crate::grpc::{GrpcLink, Security, Switchboard};

/// A master that is listening.
pub(crate) struct Master<'a> {
    job: &'a Job,
    graph: Option<Graph>,
    pub(super) board: Switchboard,
    address: SocketAddr,
}

impl<'a> Master<'a> {
    /// It waits `worker_timeout` seconds for a worker that is lost after the start.
    pub(crate) fn listen(
        job: &'a Job,
        workers: usize,
        address: &str,
        security: Security,
        worker_timeout: f64,
        host: &Host,
    ) -> Result<Self, Fault> {
        let graph = job.graph(workers)?;
        let board = Switchboard::start(MASTER, Bytes::new(), security, None)?;
        host.watch(&board);
        let terms = Welcome {
            job: job.to_json(),
            decentralized: graph.is_some(),
            worker_timeout,
            ..Welcome::default()
        };
        board.host(workers, terms)?;
        Ok(Self {
            job,
            graph,
            address: board.listen(address)?,
            board,
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits for the workers, and runs the job.
    pub(crate) fn run(
        self,
        checkpoint: Option<&Path>,
        on_progress: OnProgress,
    ) -> Result<Report, Fault> {
        // On a graph the root coordinates, so the master has nothing to save.
        let saves = Checkpoints::of_master(checkpoint.filter(|_| self.graph.is_none()), self.job)?;
        let store = saves.as_ref().map(Checkpoints::as_store);
        let mut on_progress = |progress: Progress| {
            self.board.reach_round(progress.round);
            on_progress(progress)
        };
        let ending = (self.board).persist(async |_| self.attempt(store, &mut on_progress).await);
        self.board.leave(ending.is_ok(), &farewell(&ending));
        Report::from_json(&ending?)
    }

    async fn attempt(
        &self,
        store: Option<&dyn Store>,
        on_progress: OnProgress<'_>,
    ) -> Result<String, Fault> {
        let members = self.board.gather().await?;
        let names: Vec<String> = members.iter().map(|member| member.name.clone()).collect();
        let mut link = GrpcLink::new(&self.board, &names);
        let mut seats = Seating::new(&names, self.graph.as_ref()).seats;
        let seat = seats.swap_remove(names.len());
        for (node, seat) in seats.into_iter().enumerate() {
            let introduce = |graph| introduction::write(graph, &members, node, &seat);
            let start = self.graph.as_ref().map(introduce);
            link.send_opening(node, "start", &start.unwrap_or_default());
        }
        run_node(&mut link, seat, store, None, self.job, on_progress).await
    }
}
