//! A node's sessions with its peers: one state machine, with no IO, under gRPC and the simulator.
//!
//! A session outlives its connections. Frames are cut into numbered pieces, which are kept until
//! they are acknowledged, so a dropped connection costs only time. A peer that comes back as a new
//! process has forgotten the run, so every node then drops its work and begins a new *attempt*.
//! Attempts are numbered, and the highest number spreads from peer to peer.
//!
//! After each call, the caller must send what [`Sessions::transmit`] gives.

mod ledger;
mod port;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use bytes::Bytes;

use super::Delivery;
use crate::Fault;
use crate::wire::piece::Kind;
use crate::wire::{Greeting, Piece};
use ledger::{Arrival, Ledger, too_large};
pub use port::{Contact, Port};

/// The most bytes in one piece. gRPC's default limit is 4 MiB.
pub const LARGEST_PIECE: usize = 1 << 20;

/// The most bytes in one frame.
pub const LARGEST_FRAME: usize = 1 << 30;

/// The farewell of a node that has its result.
pub const FINISHED: &str =
    "it had finished when a restart called for a new attempt. Run the job again.";

/// Far beyond any honest count, and far from overflow.
const LAST_ATTEMPT: u64 = 1 << 32;

/// All of one process's sessions, by port.
#[derive(Default)]
pub struct Sessions {
    ports: Vec<Port>,
    /// The highest attempt heard of.
    attempt: u64,
    /// The attempt that the node is working on.
    playing: u64,
    /// Whether a frame was held back because its attempt was over.
    muted: bool,
    farewell: Option<Bytes>,
    /// The run's result: this node's, for peers that restart too late, or one that a peer has handed on.
    result: Option<String>,
    inbox: VecDeque<Delivery>,
    outbox: VecDeque<(usize, Piece)>,
}

/// What a node says as it leaves. Peers show it if they have not heard how the run ended.
pub fn farewell<T>(ending: &Result<T, Fault>) -> String {
    match ending {
        Ok(_) => FINISHED.into(),
        Err(Fault {
            worker: Some(worker),
            message,
            ..
        }) => format!("it ended the run because of worker {worker}: {message}"),
        Err(fault) => format!("it ended the run: {}", fault.message),
    }
}

impl Sessions {
    /// Adds a port. `token` must differ from that of every earlier session with the same peer.
    pub fn open(&mut self, token: u64, now: f64) -> usize {
        self.ports.push(Port::new(token, now));
        self.ports.len() - 1
    }

    /// Forgets all about a port's peer, so that another can take its place.
    pub fn reopen(&mut self, port: usize, token: u64, now: f64) {
        self.inbox.retain(|delivery| delivery.port != port);
        self.ports[port] = Port::new(token, now);
    }

    /// The sessions, by port.
    pub fn ports(&self) -> &[Port] {
        &self.ports
    }

    /// What to say on a new connection. The listener says it after [`Sessions::meet`].
    pub fn greeting(&self, port: usize) -> Greeting {
        let port = &self.ports[port];
        Greeting {
            token: port.token,
            known: port.peer_token,
            received: port.ledger.received(),
            attempt: self.attempt,
        }
    }

    /// Moves a session to a new connection, on which the peer has said `theirs`.
    pub fn meet(&mut self, port: usize, theirs: &Greeting) {
        if theirs.token == 0 || theirs.attempt >= LAST_ATTEMPT {
            return self.breach(port, "its greeting is not valid");
        }
        let session = &mut self.ports[port];
        if session.has_ended() {
            return;
        }
        let (newcomer, knows_us) = (session.is_newcomer(theirs), theirs.known == session.token);
        session.peer_token = theirs.token;
        if newcomer {
            session.ledger = Ledger::default();
            if let Some(farewell) = self.farewell.clone() {
                let with_result = self
                    .result
                    .as_ref()
                    .map(|result| Bytes::from([&farewell, &b"\0"[..], result.as_bytes()].concat()));
                let farewell = with_result
                    .filter(|both| both.len() <= LARGEST_PIECE)
                    .unwrap_or(farewell);
                session.ledger.number(Kind::Goodbye, 0, farewell);
            }
        }
        let received = if knows_us { theirs.received } else { 0 };
        if let Err(breach) = session.ledger.acknowledge(received) {
            return self.breach(port, &breach);
        }
        session.contact = Contact::Connected;
        let unacknowledged = session.ledger.unacknowledged();
        self.outbox
            .extend(unacknowledged.map(|piece| (port, piece)));
        // A peer that knew an earlier process here will raise its attempt, so do the same now.
        let we_restarted = theirs.known != 0 && !knows_us;
        let (ours, theirs) = (
            self.attempt + u64::from(newcomer),
            theirs.attempt + u64::from(we_restarted),
        );
        self.advance(ours.max(theirs));
        // The attempt may have risen since the dialler's greeting left.
        self.note(port, Kind::Note);
    }

    /// Notes that a port has no connection, and why.
    pub fn lose(&mut self, port: usize, now: f64, reason: String) {
        let contact = &mut self.ports[port].contact;
        match contact {
            Contact::Connected => *contact = Contact::Lost { since: now, reason },
            Contact::Lost { reason: last, .. } => *last = reason,
            Contact::Ended(_) => {}
        }
    }

    /// Ends the session if its peer has been lost for `patience` seconds.
    pub fn expire(&mut self, port: usize, now: f64, patience: f64) {
        if let Contact::Lost { since, reason } = &self.ports[port].contact
            && now >= since + patience
        {
            let reason = format!(
                "no connection for {patience} s ({reason}). Start it again sooner, or allow more time with --worker-timeout."
            );
            self.end(port, reason);
        }
    }

    /// Ends a session. The node learns why after the frames that came before.
    pub fn end(&mut self, port: usize, reason: String) {
        if !self.ports[port].has_ended() {
            self.ports[port].contact = Contact::Ended(reason.clone());
            self.ports[port].ledger = Ledger::default();
            let frame = Err(reason);
            self.inbox.push_back(Delivery { port, frame });
        }
    }

    fn breach(&mut self, port: usize, what: &str) {
        self.end(port, Fault::protocol(what).message);
    }

    /// Takes a piece from the port's present connection.
    pub fn hear(&mut self, port: usize, piece: Piece) {
        let (kind, attempt) = (piece.kind(), piece.attempt);
        if !self.ports[port].is_connected() {
            return;
        }
        if attempt >= LAST_ATTEMPT {
            return self.breach(port, "its attempt is not valid");
        }
        self.advance(attempt);
        let session = &mut self.ports[port];
        session.echoes += u64::from(kind == Kind::Echo);
        match session.ledger.accept(piece) {
            Err(breach) => return self.breach(port, &breach),
            Ok(Arrival::Frame(frame)) if attempt == self.attempt && self.farewell.is_none() => {
                session.awaited = false;
                session.unread = (session.unread.0 + 1, session.unread.1 + frame.len());
                let frame = Ok(frame);
                self.inbox.push_back(Delivery { port, frame });
            }
            Ok(Arrival::Goodbye(reason)) => {
                self.note(port, Kind::Note);
                let Some((FINISHED, result)) = reason.split_once('\0') else {
                    return self.end(port, reason);
                };
                self.result.get_or_insert_with(|| result.into());
                return self.end(port, FINISHED.into());
            }
            Ok(_) => {}
        }
        if kind == Kind::Probe {
            self.note(port, Kind::Echo);
        } else if self.ports[port].ledger.owes_acknowledgement() {
            self.note(port, Kind::Note);
        }
    }

    /// Asks a connected peer to show that it is alive: see [`Port::echoes`].
    pub fn probe(&mut self, port: usize) {
        self.note(port, Kind::Probe);
    }

    fn note(&mut self, port: usize, kind: Kind) {
        if self.ports[port].is_connected() {
            let note = self.ports[port].ledger.note(kind, self.attempt);
            self.outbox.push_back((port, note));
        }
    }

    fn advance(&mut self, attempt: u64) {
        if attempt > self.attempt && self.farewell.is_none() {
            self.attempt = attempt;
            self.inbox.retain(|delivery| delivery.frame.is_err());
            for port in 0..self.ports.len() {
                self.ports[port].unread = (0, 0);
                self.note(port, Kind::Note);
            }
        }
    }

    /// Calls for a new attempt, so that no frame that is under way reaches the next job.
    pub fn supersede(&mut self) {
        self.advance(self.attempt + 1);
    }

    /// Starts work on the newest attempt, and gives its number.
    pub fn begin(&mut self) -> u64 {
        (self.playing, self.muted) = (self.attempt, false);
        // The last attempt may have read of a session's end, which this one must learn too.
        self.inbox.retain(|delivery| delivery.frame.is_ok());
        for (port, session) in self.ports.iter().enumerate() {
            if let Contact::Ended(reason) = &session.contact {
                let frame = Err(reason.clone());
                self.inbox.push_back(Delivery { port, frame });
            }
        }
        self.playing
    }

    /// Whether the node must drop its work and [`Sessions::begin`] again.
    pub fn is_superseded(&self) -> bool {
        self.playing != self.attempt
    }

    /// Whether some frame of this attempt was never sent. If so, its ending does not count.
    pub fn is_muted(&self) -> bool {
        self.muted
    }

    /// Sends a frame, now or once the port is connected.
    pub fn send(&mut self, port: usize, mut frame: Bytes) {
        if self.is_superseded() {
            self.muted = true;
        } else if frame.len() > LARGEST_FRAME {
            let frame = Err(too_large());
            self.inbox.push_back(Delivery { port, frame });
        } else {
            self.ports[port].awaited = true;
            while frame.len() > LARGEST_PIECE {
                self.post(port, Kind::Part, frame.split_to(LARGEST_PIECE));
            }
            self.post(port, Kind::Whole, frame);
        }
    }

    fn post(&mut self, port: usize, kind: Kind, data: Bytes) {
        let session = &mut self.ports[port];
        if !session.has_ended() {
            let piece = session.ledger.number(kind, self.attempt, data);
            if session.is_connected() {
                self.outbox.push_back((port, piece));
            }
        }
    }

    /// The first delivery that is `wanted`, unless the attempt is superseded.
    pub fn take(&mut self, wanted: impl Fn(&Delivery) -> bool) -> Option<Delivery> {
        if self.is_superseded() {
            return None;
        }
        let delivery = self.inbox.remove(self.inbox.iter().position(wanted)?)?;
        if let Ok(frame) = &delivery.frame {
            let unread = &mut self.ports[delivery.port].unread;
            *unread = (unread.0 - 1, unread.1 - frame.len());
        }
        Some(delivery)
    }

    /// Keeps a result for peers that restart while this node is leaving. If the attempt failed because this
    /// node is such a peer, gives the result that it was handed.
    pub fn share_result(&mut self, ending: Result<String, Fault>) -> Result<String, Fault> {
        let handed = self.result.take();
        let result = ending.or_else(|fault| {
            handed
                .filter(|_| fault.message.contains(FINISHED))
                .ok_or(fault)
        })?;
        Ok(self.result.insert(result).clone())
    }

    /// Says goodbye on every port. The process should stay until each [`Port::is_settled`].
    pub fn leave(&mut self, farewell: &str) {
        let farewell = &farewell[..farewell.floor_char_boundary(LARGEST_PIECE)];
        let farewell = Bytes::copy_from_slice(farewell.as_bytes());
        self.inbox.clear();
        for port in 0..self.ports.len() {
            self.ports[port].unread = (0, 0);
            self.post(port, Kind::Goodbye, farewell.clone());
        }
        self.farewell = Some(farewell);
    }

    /// The next piece to put on a port's connection.
    pub fn transmit(&mut self) -> Option<(usize, Piece)> {
        self.outbox.pop_front()
    }
}
