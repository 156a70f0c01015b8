//! What a node's thread and its streams' tasks share: the sessions, and who is behind each.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use bytes::Bytes;
use quorate_net::link::sessions::Sessions;
use quorate_net::topology::MASTER;
use quorate_net::wire::{Greeting, Piece, piece};

use super::Audit;
use super::client::dial::Address;
use super::connection::Outgoing;
use super::packets::packet::Kind;
use super::packets::{Ready, Welcome};

/// The process behind one port.
#[derive(Default)]
pub(super) struct Peer {
    pub(super) name: String,
    /// That of the first process under this name.
    pub(super) fingerprint: Option<Bytes>,
    /// Where to dial it, if this side dials.
    pub(super) address: Option<Address>,
    /// The serial number of its certificate, if this side dials.
    pub(super) serial: Option<String>,
    /// What it told this master in the present attempt.
    pub(super) ready: Option<Ready>,
    /// Whether it has been sent the present attempt's assignment.
    pub(super) is_assigned: bool,
    /// When it was last given something to do, in seconds.
    pub(super) asked: f64,
    outgoing: Option<Outgoing>,
    /// Tells its present stream from the earlier ones.
    stream: u64,
}

impl Peer {
    /// How messages refer to it.
    pub(super) fn title(&self) -> String {
        match &*self.name {
            MASTER => "the master".into(),
            name => format!("worker {name}"),
        }
    }
}

pub(super) struct PeerTable {
    pub(super) sessions: Sessions,
    /// By port.
    pub(super) peers: Vec<Peer>,
    /// What a master tells its workers, or what a worker was told. It has no greeting.
    pub(super) terms: Welcome,
    pub(super) hashed_job: Option<blake3::Hash>,
    /// How many workers a master needs. `None` on a worker.
    pub(super) capacity: Option<usize>,
    /// The only workers that a master lets in. If there are none, it lets in any.
    pub(super) invited: BTreeSet<String>,
    /// The workers that a master's present job is for, unless it is for all.
    pub(super) chosen: Option<BTreeSet<String>>,
    /// Whether this is a worker that stays up for other masters.
    pub(super) is_standing: bool,
    /// Whether the peers are final: a master has started, or a worker knows all its neighbours.
    pub(super) complete: bool,
    /// Whether a master has sent this attempt's starts.
    pub(super) running: bool,
    /// Whether a master's present job is on a graph.
    pub(super) on_graph: bool,
    pub(super) leaving: bool,
    /// Why this node's owner has called the run off.
    pub(super) abandoned: Option<&'static str>,
    /// Once it is set, the present job alone is called off, for this reason.
    pub(super) interrupt: Option<(Arc<AtomicBool>, &'static str)>,
    /// The present job's time limit, which no wait for a lost peer passes.
    pub(super) time_limit: Option<f64>,
    /// How many seconds a lost peer is waited for. `None` is for ever.
    pub(super) patience: Option<f64>,
    pub(super) round: u64,
    pub(super) audit: Option<Audit>,
    /// How many streams are being read.
    pub(super) readers: usize,
    streams: u64,
    started: Instant,
}

/// The standard library seeds each `RandomState` from the system.
fn token() -> u64 {
    RandomState::new().hash_one(Instant::now())
}

impl PeerTable {
    pub(super) fn new(audit: Option<Audit>) -> Self {
        Self {
            sessions: Sessions::default(),
            peers: Vec::new(),
            terms: Welcome::default(),
            hashed_job: None,
            capacity: None,
            invited: BTreeSet::new(),
            chosen: None,
            is_standing: false,
            interrupt: None,
            time_limit: None,
            complete: false,
            running: false,
            on_graph: false,
            leaving: false,
            abandoned: None,
            patience: None,
            round: 0,
            audit,
            readers: 0,
            streams: 0,
            started: Instant::now(),
        }
    }

    pub(super) fn now(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub(super) fn port_of(&self, name: &str) -> Option<usize> {
        self.peers.iter().position(|peer| peer.name == name)
    }

    /// The port of `name`, which is added if it has none.
    pub(super) fn register(&mut self, name: &str) -> usize {
        self.port_of(name).unwrap_or_else(|| {
            self.peers.push(Peer {
                name: name.into(),
                ..Peer::default()
            });
            self.sessions.open(token(), self.now())
        })
    }

    /// Gives a port to `name`, with nothing left of who had it.
    pub(super) fn reassign(&mut self, port: usize, name: &str) {
        self.sessions.reopen(port, token(), self.now());
        self.peers[port] = Peer {
            name: name.into(),
            ..Peer::default()
        };
    }

    /// Whether this is a master whose workers may still come and go freely.
    pub(super) fn is_gathering(&self) -> bool {
        self.capacity.is_some() && !self.complete
    }

    pub(super) fn is_chosen(&self, name: &str) -> bool {
        self.chosen
            .as_ref()
            .is_none_or(|chosen| chosen.contains(name))
    }

    /// Whether this is a worker whose master assigns job after job.
    pub(super) fn awaits_jobs(&self) -> bool {
        self.capacity.is_none() && self.terms.assigns_jobs
    }

    /// Logs a message before it leaves. If that fails the session ends, and nothing may be sent.
    pub(super) fn may_send(
        &mut self,
        port: usize,
        describe: impl FnOnce(&mut Audit, &str) -> Result<(), String>,
    ) -> bool {
        let logged = self
            .audit
            .as_mut()
            .map(|audit| describe(audit, &self.peers[port].title()));
        let failure = logged.and_then(Result::err);
        failure.map(|reason| self.end(port, reason)).is_none()
    }

    /// Moves a session to a new stream, and gives the stream's number. A listener passes its `welcome`.
    pub(super) fn attach(
        &mut self,
        port: usize,
        greeting: &Greeting,
        outgoing: Outgoing,
        welcome: Option<Welcome>,
    ) -> u64 {
        let (session, title) = (&self.sessions.ports()[port], self.peers[port].title());
        match (session.has_met(), session.is_newcomer(greeting)) {
            _ if self.leaving => {}
            (true, true) => tracing::info!("{title} has restarted"),
            (true, false) => tracing::info!("{title} is back"),
            (false, _) => {}
        }
        self.sessions.meet(port, greeting);
        if let Some(welcome) = welcome {
            let greeting = Some(self.sessions.greeting(port));
            outgoing.send(Kind::Welcome(Welcome {
                greeting,
                ..welcome
            }));
        }
        self.streams += 1;
        let peer = &mut self.peers[port];
        (peer.outgoing, peer.stream) = (Some(outgoing), self.streams);
        self.flush();
        self.evict_if_ended(port);
        self.streams
    }

    pub(super) fn is_current(&self, port: usize, stream: u64) -> bool {
        self.peers[port].stream == stream
    }

    /// Notes that a port's present stream has broken.
    pub(super) fn detach(&mut self, port: usize, reason: String) {
        self.peers[port].outgoing = None;
        if self.sessions.ports()[port].is_connected() && !self.leaving {
            let title = self.peers[port].title();
            match self.patience {
                Some(limit) => tracing::warn!("lost {title} ({reason}); waiting up to {limit} s"),
                None => tracing::warn!("{title} left before the start: {reason}"),
            }
        }
        self.sessions.lose(port, self.now(), reason);
    }

    pub(super) fn hear(&mut self, port: usize, piece: Piece) {
        let is_goodbye = piece.kind() == piece::Kind::Goodbye;
        let had_ended = self.sessions.ports()[port].has_ended();
        self.sessions.hear(port, piece);
        self.flush();
        if is_goodbye && self.sessions.ports()[port].has_ended() {
            self.peers[port].outgoing = None;
        } else if !had_ended {
            self.evict_if_ended(port);
        }
    }

    /// Ends a session, and tells the peer nothing.
    pub(super) fn end(&mut self, port: usize, reason: String) {
        self.sessions.end(port, reason);
        self.peers[port].outgoing = None;
    }

    /// Ends the session of a peer that has broken the protocol.
    pub(super) fn expel(&mut self, port: usize, what: &str) {
        self.sessions
            .end(port, quorate_net::Fault::protocol(what).message);
        self.evict_if_ended(port);
    }

    /// Before the start, a peer that breaks the protocol only loses its place.
    fn evict_if_ended(&mut self, port: usize) {
        let Some(reason) = self.sessions.ports()[port].ending().map(String::from) else {
            return;
        };
        let peer = &mut self.peers[port];
        let name = peer.name.clone();
        if let Some(outgoing) = peer.outgoing.take() {
            outgoing.refuse(reason.clone());
        }
        if self.is_gathering() {
            tracing::warn!("refused worker {name}: {reason}");
            self.reassign(port, &name);
        }
    }

    /// Queues what the sessions have to send.
    pub(super) fn flush(&mut self) {
        while let Some((port, piece)) = self.sessions.transmit() {
            if let Some(outgoing) = &self.peers[port].outgoing {
                outgoing.send(Kind::Piece(piece));
            }
        }
    }

    /// Ends this side of every stream.
    pub(super) fn hang_up(&mut self) {
        (0..self.peers.len()).for_each(|port| self.end(port, "this node has left the run.".into()));
    }
}
