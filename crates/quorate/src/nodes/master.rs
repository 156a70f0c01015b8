//! A master over gRPC. It coordinates a hub; on a graph it introduces neighbours and then watches.

use futures::executor::block_on;
use quorate_admm::Fault;
use quorate_admm::net::run_node;
use quorate_admm::topology::{Graph, Seating};
use quorate_jobs::{Job, Report};

use super::OnProgress;
use crate::grpc::packets::packet::Kind;
use crate::grpc::packets::{Start, Welcome};
use crate::grpc::{Door, GrpcLink, Member, Reactor, gather};

/// A master that is listening.
pub(crate) struct Master<'a> {
    job: &'a Job,
    graph: Option<Graph>,
    workers: usize,
    reactor: Reactor,
    door: Door,
}

impl<'a> Master<'a> {
    pub(crate) fn listen(job: &'a Job, workers: usize, address: &str) -> Result<Self, Fault> {
        let graph = job.graph(workers)?;
        let reactor = Reactor::start()?;
        let door = reactor.wait(Door::open(address))?;
        Ok(Self {
            job,
            graph,
            workers,
            reactor,
            door,
        })
    }

    pub(crate) fn address(&self) -> std::net::SocketAddr {
        self.door.address
    }

    /// Waits for the workers, unless `give_up` ends first, and runs the job.
    pub(crate) fn run(
        self,
        give_up: impl Future<Output = Fault>,
        on_progress: OnProgress,
    ) -> Result<Report, Fault> {
        let Self {
            job,
            graph,
            workers,
            reactor,
            door,
        } = self;
        let welcome = Welcome {
            job: job.to_json(),
            decentralized: graph.is_some(),
            ..Welcome::default()
        };
        let members = reactor.wait(async {
            tokio::select! {
                biased;
                members = gather(door, workers, welcome) => members,
                fault = give_up => Err(fault),
            }
        })?;
        let names: Vec<String> = members.iter().map(|member| member.name.clone()).collect();
        for (node, member) in members.iter().enumerate() {
            let start = graph
                .as_ref()
                .map(|graph| introduction(graph, &members, node));
            member
                .connection
                .send(Kind::Start(start.unwrap_or_default()));
        }
        let seat = Seating::new(&names, graph.as_ref())
            .seats
            .swap_remove(workers);
        let mut link = GrpcLink::new(reactor, members.into_iter().map(|member| member.connection));
        let ending = block_on(run_node(&mut link, seat, None, job, on_progress));
        link.close();
        Report::from_json(&ending?)
    }
}

fn introduction(graph: &Graph, members: &[Member], node: usize) -> Start {
    Start {
        names: members.iter().map(|member| member.name.clone()).collect(),
        edges: graph
            .edges()
            .flat_map(|(u, v)| [u as u32, v as u32])
            .collect(),
        addresses: graph
            .neighbours(node)
            .iter()
            .map(|&other| members[other].address.clone())
            .collect(),
    }
}
