//! Each attempt of a master begins by waiting until all its workers have joined and read their data.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use prost::Message;
use quorate_net::link::Delivery;
use quorate_net::link::sessions::Port;
use quorate_net::topology::natural_order;
use quorate_net::{Fault, FaultKind};

use super::status::report_waits;
use crate::grpc::packets::{Ready, Welcome};
use crate::grpc::peer_table::{Peer, PeerTable};
use crate::grpc::{Endpoint, LARGEST_JOB};

/// Gives the assignment for the worker of this name.
pub(crate) type Assign<'a> = &'a dyn Fn(&str) -> Bytes;

/// A worker that is ready to start.
pub(crate) struct Member {
    pub(crate) name: String,
    /// Where its neighbours can reach it.
    pub(crate) address: String,
    /// Whether its own part of a graph is enough for it.
    pub(crate) takes_branch: bool,
}

impl Endpoint {
    /// Makes this node the master of `capacity` workers. If any are `invited`, no others are let in.
    pub(crate) fn host(
        &self,
        capacity: usize,
        invited: &[String],
        terms: Welcome,
    ) -> Result<(), Fault> {
        if terms.job.len() > LARGEST_JOB {
            let limit = LARGEST_JOB >> 20;
            return Err(Fault::new(format!(
                "the job is over the limit of {limit} MiB. Use a smaller --grid."
            )));
        }
        let mut table = self.shared.peer_table();
        (table.capacity, table.terms) = (Some(capacity), terms);
        table.invited = invited.iter().cloned().collect();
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

    /// Leaves the last job behind, with all its frames that are under way. The next is for the
    /// `chosen` workers, or for all.
    pub(crate) fn begin_job(&self, chosen: Option<BTreeSet<String>>, time_limit: Option<f64>) {
        self.shared.update(|table| {
            (table.round, table.chosen, table.time_limit) = (0, chosen, time_limit);
            table.sessions.supersede();
            table.flush();
        });
    }

    /// Sends what is queued, and waits for nobody until the next job.
    pub(crate) fn rest(&self) {
        self.shared.update(|table| {
            (table.chosen, table.time_limit) = (Some(BTreeSet::new()), None);
            (table.interrupt, table.abandoned) = (None, None);
        });
        self.reactor.wait(tokio::task::yield_now());
    }

    /// Sends assignments that need no answer, in an attempt of their own.
    pub(crate) fn announce(&self, assign: Assign) {
        self.begin_job(Some(BTreeSet::new()), None);
        self.shared.update(|table| {
            table.sessions.begin();
            table.reset_readiness();
            table.assign(assign);
        });
    }

    /// Begins an attempt, in which no worker is ready yet.
    pub(crate) fn call_together(&self, on_graph: bool) {
        self.shared.update(|table| {
            table.reset_readiness();
            table.on_graph = on_graph;
        });
    }

    /// If the job's workers are all there, assigns it and gives their names in order. They may then be
    /// called before [`Endpoint::gather`] has heard from them.
    pub(crate) fn assign_at_once(&self, assign: Assign) -> Option<Vec<String>> {
        let mut table = self.shared.peer_table();
        let can_start = table.complete && table.obstacle(&mut None).is_none();
        if !(can_start && table.members().all(|(port, _)| port.is_connected())) {
            return None;
        }
        table.assign(assign);
        table.running = true;
        let mut names = Vec::from_iter(table.members().map(|(_, peer)| peer.name.clone()));
        names.sort_by(|a, b| natural_order(a, b));
        Some(names)
    }

    /// The job's workers in order, or all their refusals. One that leaves before the first start frees its place.
    pub(crate) async fn gather(&self, assign: Option<Assign<'_>>) -> Result<Vec<Member>, Fault> {
        let mut deadline = None;
        self.until(|table| {
            if let Some(assign) = assign.filter(|_| table.abandoned.is_none()) {
                table.assign(assign);
            }
            table.read_readiness();
            table
                .obstacle(&mut deadline)
                .map(Err)
                .or_else(|| table.start())
        })
        .await
    }
}

impl PeerTable {
    /// The workers of the present job.
    fn members(&self) -> impl Iterator<Item = (&Port, &Peer)> {
        let all = self.sessions.ports().iter().zip(&self.peers);
        all.filter(|(_, peer)| self.is_chosen(&peer.name))
    }

    /// One fault for all that have left or refuse.
    fn refusals(&self) -> Option<Fault> {
        let refusal = |(port, peer): (&Port, &Peer)| {
            let refused = peer
                .ready
                .as_ref()
                .and_then(|ready| ready.refusal.as_ref())
                .map(Fault::new);
            let left = || Some(Fault::new(port.ending()?).of_kind(FaultKind::LostPeer));
            Some(refused.or_else(left)?.at(&peer.name))
        };
        let mut faults = Vec::from_iter(self.members().filter_map(refusal));
        faults.sort_by(|a, b| {
            natural_order(
                a.worker.as_deref().unwrap_or_default(),
                b.worker.as_deref().unwrap_or_default(),
            )
        });
        Fault::together(faults)
    }

    fn reset_readiness(&mut self) {
        let now = self.now();
        self.running = false;
        for peer in &mut self.peers {
            (peer.ready, peer.is_assigned, peer.asked) = (None, false, now);
        }
    }

    /// Sends the assignment to those that lack it, which before the start are those that just joined.
    fn assign(&mut self, assign: Assign) {
        for (port, peer) in self.peers.iter_mut().enumerate() {
            if !std::mem::replace(&mut peer.is_assigned, true) {
                self.sessions.send(port, assign(&peer.name));
            }
        }
        self.flush();
    }

    fn read_readiness(&mut self) {
        loop {
            // In a job that has started, what follows a worker's readiness is a reply.
            let is_wanted =
                |delivery: &Delivery| !self.running || self.peers[delivery.port].ready.is_none();
            let Some(Delivery { port, frame }) = self.sessions.take(is_wanted) else {
                return;
            };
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
            let mut chosen = self.chosen.iter().flatten();
            if let Some(name) = chosen.find(|name| self.port_of(name).is_none()) {
                let what =
                    format!("no site is named {name}. Choose among the sites that have joined.");
                return Some(Fault::new(what).of_kind(FaultKind::Usage));
            }
            // Before the first start, those that are still reading may have more to add.
            let all_spoke = || {
                self.members()
                    .all(|(port, peer)| port.has_ended() || peer.ready.is_some())
            };
            let is_hopeless =
                self.members().any(|(port, _)| port.has_ended()) && (self.complete || all_spoke());
            return is_hopeless.then(|| self.refusals())?;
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

    fn start(&mut self) -> Option<Result<Vec<Member>, Fault>> {
        let is_ready = |(port, peer): (&Port, &Peer)| port.is_connected() && peer.ready.is_some();
        if !(self.complete || self.present() >= self.capacity?) || !self.members().all(is_ready) {
            return None;
        }
        (self.complete, self.running) = (true, true);
        self.patience = Some(self.terms.worker_timeout);
        let member = |(_, peer): (_, &Peer)| {
            let ready = peer.ready.as_ref()?;
            Some(Member {
                name: peer.name.clone(),
                address: ready.address.clone(),
                takes_branch: ready.takes_branch,
            })
        };
        let mut members = Vec::from_iter(self.members().filter_map(member));
        members.sort_by(|a, b| natural_order(&a.name, &b.name));
        Some(self.refusals().map_or(Ok(members), Err))
    }
}
