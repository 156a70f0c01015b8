//! Each attempt of a master begins by waiting until all its workers have joined and read their data.

use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use quorate_admm::Fault;
use quorate_admm::link::Delivery;
use quorate_admm::topology::natural_order;

use super::packets::{Ready, Welcome};
use super::roster::Roster;
use super::standing::report_waits;
use super::{LARGEST_JOB, Switchboard};

/// A worker that is ready to start.
pub(crate) struct Member {
    pub(crate) name: String,
    /// Where its neighbours can reach it.
    pub(crate) address: String,
    /// Whether its own part of a graph is enough for it.
    pub(crate) takes_branch: bool,
}

impl Switchboard {
    /// Makes this node the master of `capacity` workers.
    pub(crate) fn host(&self, capacity: usize, terms: Welcome) -> Result<(), Fault> {
        if terms.job.len() > LARGEST_JOB {
            let limit = LARGEST_JOB >> 20;
            return Err(Fault::new(format!(
                "the job is over the limit of {limit} MiB. Use a smaller --grid."
            )));
        }
        let mut roster = self.shared.roster();
        (roster.capacity, roster.terms) = (Some(capacity), terms);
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
                    return shared.update(|roster| {
                        let port = roster.enlist(&name);
                        roster.end(port, reason);
                        roster.complete = true;
                    });
                }
            }
        });
    }

    /// Notes the newest round, for the status.
    pub(crate) fn reach_round(&self, round: u64) {
        self.shared.roster().round = round;
    }

    /// The workers in order. One that leaves before the first start frees its place.
    pub(crate) async fn gather(&self) -> Result<Vec<Member>, Fault> {
        self.shared.update(|roster| {
            let now = roster.now();
            roster.running = false;
            for peer in &mut roster.peers {
                (peer.ready, peer.asked) = (None, now);
            }
        });
        let mut deadline = None;
        self.until(|roster| {
            roster.read_readiness();
            match roster.obstacle(&mut deadline) {
                Some(fault) => Some(Err(fault)),
                None => roster.start().map(Ok),
            }
        })
        .await
    }
}

impl Roster {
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
            return ports.find_map(|(port, peer)| Some(Fault::new(port.ending()?).at(&peer.name)));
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
                 Start the others sooner, or raise --worker-timeout."
            ))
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
            }
        });
        let mut members = Vec::from_iter(members);
        members.sort_by(|a, b| natural_order(&a.name, &b.name));
        Some(members)
    }
}
