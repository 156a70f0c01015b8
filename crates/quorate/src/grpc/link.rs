//! One attempt's view of a [`Switchboard`], as a [`Link`].

use std::collections::VecDeque;

use async_trait::async_trait;
use bytes::Bytes;
use quorate_admm::link::{Delivery, Link};

use super::roster::Roster;
use super::{Audit, Switchboard};

pub(crate) struct GrpcLink<'a> {
    board: &'a Switchboard,
    /// The switchboard's port behind each of this link's, and the reverse.
    outward: Vec<usize>,
    inward: Vec<Option<usize>>,
    put_back: VecDeque<Delivery>,
    /// Whether frames were queued since the sockets were last driven.
    unflushed: bool,
    /// The switchboard's clock when the attempt began.
    started: f64,
}

impl<'a> GrpcLink<'a> {
    /// One port per name. Receiving blocks the thread.
    pub(crate) fn new(board: &'a Switchboard, peers: &[String]) -> Self {
        let mut roster = board.shared.roster();
        let outward = Vec::from_iter(peers.iter().map(|name| roster.enlist(name)));
        let mut inward = vec![None; roster.peers.len()];
        for (ours, &port) in outward.iter().enumerate() {
            inward[port] = Some(ours);
        }
        Self {
            board,
            outward,
            inward,
            put_back: VecDeque::new(),
            unflushed: false,
            started: roster.now(),
        }
    }

    /// Has these deliveries received again, before any others.
    pub(crate) fn put_back(&mut self, deliveries: VecDeque<Delivery>) {
        self.put_back = deliveries;
    }

    /// Sends a `Ready` or a `Start`, which the audit knows by `kind`.
    pub(crate) fn send_opening(&mut self, port: usize, kind: &str, message: &impl prost::Message) {
        let bytes = Bytes::from(message.encode_to_vec());
        self.post(port, bytes, |audit, to, bytes| {
            audit.record(to, kind, bytes.len())
        });
    }

    fn post(
        &mut self,
        port: usize,
        frame: Bytes,
        describe: impl FnOnce(&mut Audit, &str, &Bytes) -> Result<(), String>,
    ) {
        self.unflushed = true;
        let (port, mut roster) = (self.outward[port], self.board.shared.roster());
        if roster.may_send(port, |audit, to| describe(audit, to, &frame)) {
            roster.peers[port].asked = roster.now();
            roster.sessions.send(port, frame);
            roster.flush();
        }
    }

    fn take(&self, roster: &mut Roster) -> Option<Delivery> {
        let ours = |port: usize| *self.inward.get(port)?;
        let delivery = roster
            .sessions
            .take(|delivery| ours(delivery.port).is_some())?;
        Some(Delivery {
            port: ours(delivery.port)?,
            ..delivery
        })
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
        self.board.until(|roster| self.take(roster)).await
    }

    fn try_receive(&mut self) -> Option<Delivery> {
        let put_back = self.put_back.pop_front();
        put_back.or_else(|| self.take(&mut self.board.shared.roster()))
    }

    async fn before_work(&mut self) {
        if std::mem::take(&mut self.unflushed) {
            self.board.reactor.wait(tokio::task::yield_now());
        }
    }

    fn seconds(&self) -> f64 {
        self.board.shared.roster().now() - self.started
    }
}
