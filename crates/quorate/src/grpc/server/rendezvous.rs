//! Each attempt of a master begins by waiting until all its workers have joined and read their data.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use prost::Message;
use quorate_net::link::Delivery;
use quorate_net::topology::natural_order;
use quorate_net::{Fault, FaultKind};

use super::status::report_waits;
use crate::grpc::packets::{Assignment, Ready, Welcome};
use crate::grpc::peer_table::PeerTable;
use crate::grpc::{Endpoint, LARGEST_JOB};

/// A worker that is ready to start.
pub(crate) struct Member {
    pub(crate) name: String,
    /// Where its neighbours can reach it.
    pub(crate) address: String,
    /// Whether its own part of a graph is enough for it.
    pub(crate) takes_branch: bool,
    /// Why it cannot take part in the job that it was assigned.
    pub(crate) refusal: Option<String>,
}

impl Endpoint {
    /// Makes this node the master of `capacity` workers.
    pub(crate) fn host(&self, capacity: usize, terms: Welcome) -> Result<(), Fault> {
        if terms.job.len() > LARGEST_JOB {
            let limit = LARGEST_JOB >> 20;
            return Err(Fault::new(format!(
                "the job is over the limit of {limit} MiB. Use a smaller --grid."
            )));
        }
        let mut table = self.shared.peer_table();
        (table.capacity, table.terms) = (Some(capacity), terms);
        self.reactor.spawn(report_waits(Arc::clone(&self.shared)));
        Ok(())
    }

    /// Asks `dead` now and then for a worker that cannot come back, and why, and stops waiting for it.
    pub(crate) fn give_up_on(
        &self,
        mut dead: impl FnMut() -> Option<(String, String)> + Send + 'static,
    ) {
        let shared = Arc::clone(&self.shared);
        self.reactor.spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_millis(50)).await;
                if let Some((name, reason)) = dead() {
                    return shared.update(|table| {
                        let port = table.register(&name);
                        table.end(port, reason);
                        table.complete = true;
                    });
                }
            }
        });
    }

    /// Notes the newest round, for the status.
    pub(crate) fn reach_round(&self, round: u64) {
        self.shared.peer_table().round = round;
    }

    /// Leaves the last job behind, with all its frames that are under way.
    pub(crate) fn end_job(&self) {
        self.shared.update(|table| {
            table.round = 0;
            table.sessions.supersede();
            table.flush();
        });
    }

    /// Sends an assignment that needs no answer, in an attempt of its own.
    pub(crate) fn announce(&self, assignment: &Assignment) {
        self.end_job();
        self.shared.update(|table| {
            table.sessions.begin();
            table.reset_readiness();
            table.assign(&assignment.encode_to_vec().into());
        });
    }

    /// The workers in order. One that leaves before the first start frees its place.
    pub(crate) async fn gather(
        &self,
        assignment: Option<&Assignment>,
    ) -> Result<Vec<Member>, Fault> {
        self.shared.update(|table| {
            table.reset_readiness();
            table.on_graph = assignment.map_or(table.terms.decentralized, |job| job.decentralized);
        });
        let assignment = assignment.map(|message| Bytes::from(message.encode_to_vec()));
        let mut deadline = None;
        self.until(|table| {
            if let Some(assignment) = &assignment {
                table.assign(assignment);
            }
            table.read_readiness();
            match table.obstacle(&mut deadline) {
                Some(fault) => Some(Err(fault)),
                None => table.start().map(Ok),
            }
        })
        .await
    }
}

impl PeerTable {
    fn reset_readiness(&mut self) {
        let now = self.now();
        self.running = false;
        for peer in &mut self.peers {
            (peer.ready, peer.is_assigned, peer.asked) = (None, false, now);
        }
    }

    /// Sends the assignment to those that lack it, which before the start are those that just joined.
    fn assign(&mut self, assignment: &Bytes) {
        for (port, peer) in self.peers.iter_mut().enumerate() {
            if !std::mem::replace(&mut peer.is_assigned, true) {
                self.sessions.send(port, assignment.clone());
            }
        }
        self.flush();
    }

    fn read_readiness(&mut self) {
        while let Some(Delivery { port, frame }) = self.sessions.take(|_| true) {
            let peer = &mut self.peers[port];
            match frame.map(Ready::decode) {
                Ok(Ok(ready)) if peer.ready.is_none() => peer.ready = Some(ready),
                Ok(_) => self.expel(port, "it sent a frame out of turn"),
                Err(reason) if !self.complete => {
                    tracing::info!("worker {} cannot take part: {reason}", peer.name)
                }
                Err(_) => {}
            }
        }
    }

    /// Why the run cannot start. A worker that cannot read its data keeps its place until it comes
    /// back mended or all have come, so that late workers are not left to wait for ever.
    fn obstacle(&self, deadline: &mut Option<f64>) -> Option<Fault> {
        if let Some(reason) = self.abandoned {
            return Some(Fault::new(reason));
        }
        let (capacity, present) = (self.capacity?, self.present());
        if self.complete || present >= capacity {
            let mut ports = self.sessions.ports().iter().zip(&self.peers);
            return ports.find_map(|(port, peer)| {
                Some(
                    Fault::new(port.ending()?)
                        .of_kind(FaultKind::LostPeer)
                        .at(&peer.name),
                )
            });
        }
        // A master that has restarted learns from its workers that the run had begun.
        let timeout = self.terms.worker_timeout;
        let mut readiness = self.peers.iter().filter_map(|peer| peer.ready.as_ref());
        if readiness.any(|ready| ready.rejoining) {
            deadline.get_or_insert(self.now() + timeout);
        }
        (self.now() >= (*deadline)?).then(|| {
            let names = Vec::from_iter(self.peers.iter().map(|peer| &*peer.name)).join(", ");
            Fault::new(format!(
                "only {present} of {capacity} workers came back within {timeout} s of the master's restart: {names}. \
                 Start the others sooner, or allow more time with --worker-timeout."
            )).of_kind(FaultKind::LostPeer)
        })
    }

    fn start(&mut self) -> Option<Vec<Member>> {
        if self.present() < self.capacity? || self.peers.iter().any(|peer| peer.ready.is_none()) {
            return None;
        }
        (self.complete, self.running) = (true, true);
        self.patience = Some(self.terms.worker_timeout);
        let members = self.peers.iter_mut().map(|peer| {
            let ready = peer.ready.take().unwrap_or_default();
            Member {
                name: peer.name.clone(),
                address: ready.address,
                takes_branch: ready.takes_branch,
                refusal: ready.refusal,
            }
        });
        let mut members = Vec::from_iter(members);
        members.sort_by(|a, b| natural_order(&a.name, &b.name));
        Some(members)
    }
}
