//! One attempt's view of an [`Endpoint`], as a [`Link`].

use std::collections::VecDeque;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use quorate_net::link::{Delivery, Link};
use quorate_net::{Fault, FaultKind};

use super::peer_table::PeerTable;
use super::{Audit, Endpoint};

pub(crate) struct GrpcLink<'a> {
    endpoint: &'a Endpoint,
    /// The endpoint's port behind each of this link's, and the reverse.
    outward: Vec<usize>,
    inward: Vec<Option<usize>>,
    put_back: VecDeque<Delivery>,
    /// Whether a peer's empty frame ends its part, so that its later frames wait for the next link.
    is_for_one_job: bool,
    /// Whether frames were queued since the sockets were last driven.
    unflushed: bool,
    /// The endpoint's clock when the attempt began.
    started: f64,
}

impl<'a> GrpcLink<'a> {
    /// One port per name. Receiving blocks the thread.
    pub(crate) fn new(endpoint: &'a Endpoint, peers: &[String]) -> Self {
        let mut table = endpoint.shared.peer_table();
        let outward = Vec::from_iter(peers.iter().map(|name| table.register(name)));
        let mut inward = vec![None; table.peers.len()];
        for (ours, &port) in outward.iter().enumerate() {
            inward[port] = Some(ours);
        }
        Self {
            endpoint,
            outward,
            inward,
            put_back: VecDeque::new(),
            is_for_one_job: false,
            unflushed: false,
            started: table.now(),
        }
    }

    pub(crate) fn endpoint(&self) -> &'a Endpoint {
        self.endpoint
    }

    /// For one job of a list with no master. It must be followed by [`GrpcLink::end_job`].
    pub(crate) fn for_one_job(endpoint: &'a Endpoint, peers: &[String]) -> Self {
        Self {
            is_for_one_job: true,
            ..Self::new(endpoint, peers)
        }
    }

    /// Tells each peer that no frame of this job follows, and drops frames until each has said so.
    pub(crate) async fn end_job(mut self) -> Result<(), Fault> {
        for port in 0..self.outward.len() {
            self.send_opening(port, "end of job", &());
        }
        let endpoint = self.endpoint;
        let drain = |table: &mut PeerTable| {
            while self.take(table).is_some() {}
            let mut awaited = self
                .outward
                .iter()
                .filter(|&&port| self.inward[port].is_some())
                .peekable();
            if awaited.peek().is_none() {
                return Some(Ok(()));
            }
            awaited.find_map(|&port| {
                let lost = Fault::new(table.sessions.ports()[port].ending()?);
                Some(Err(lost
                    .of_kind(FaultKind::LostPeer)
                    .at(&table.peers[port].name)))
            })
        };
        endpoint.until(drain).await
    }

    /// Waits, for at most `limit`, until each connected peer has answered the last frame to it.
    pub(crate) fn await_answers(&self, limit: Duration) {
        self.endpoint.wait_at_most(limit, |table| {
            let mut ports = self
                .outward
                .iter()
                .map(|&port| &table.sessions.ports()[port]);
            table.sessions.is_superseded()
                || !ports.any(|port| port.is_connected() && port.is_awaited())
        });
    }

    /// Has these deliveries received again, before any others.
    pub(crate) fn put_back(&mut self, deliveries: VecDeque<Delivery>) {
        self.put_back = deliveries;
    }

    /// Sends a message that is no `Frame`, which the audit knows by `kind`.
    pub(crate) fn send_opening(&mut self, port: usize, kind: &str, message: &impl prost::Message) {
        let bytes = Bytes::from(message.encode_to_vec());
        self.post(port, bytes, |audit, to, bytes| {
            audit.record_of_job(to, kind, bytes.len())
        });
    }

    fn post(
        &mut self,
        port: usize,
        frame: Bytes,
        describe: impl FnOnce(&mut Audit, &str, &Bytes) -> Result<(), String>,
    ) {
        self.unflushed = true;
        let (port, mut table) = (self.outward[port], self.endpoint.shared.peer_table());
        if table.may_send(port, |audit, to| describe(audit, to, &frame)) {
            table.peers[port].asked = table.now();
            table.sessions.send(port, frame);
            table.flush();
        }
    }

    fn take(&mut self, table: &mut PeerTable) -> Option<Delivery> {
        let ours = |port: usize| *self.inward.get(port)?;
        let delivery = table
            .sessions
            .take(|delivery| ours(delivery.port).is_some())?;
        let port = ours(delivery.port)?;
        if self.is_for_one_job && delivery.frame.as_ref().is_ok_and(Bytes::is_empty) {
            self.inward[delivery.port] = None;
        }
        Some(Delivery { port, ..delivery })
    }
}

#[async_trait(?Send)]
impl Link for GrpcLink<'_> {
    fn send(&mut self, port: usize, frame: Bytes) {
        self.post(port, frame, Audit::record_frame);
    }

    async fn receive(&mut self) -> Delivery {
        if let Some(delivery) = self.try_receive() {
            return delivery;
        }
        self.unflushed = false;
        let endpoint = self.endpoint;
        endpoint.until(|table| self.take(table)).await
    }

    fn try_receive(&mut self) -> Option<Delivery> {
        let (put_back, endpoint) = (self.put_back.pop_front(), self.endpoint);
        put_back.or_else(|| self.take(&mut endpoint.shared.peer_table()))
    }

    async fn before_work(&mut self) {
        if std::mem::take(&mut self.unflushed) {
            self.endpoint.reactor.wait(tokio::task::yield_now());
        }
    }

    fn seconds(&self) -> f64 {
        self.endpoint.shared.peer_table().now() - self.started
    }
}
