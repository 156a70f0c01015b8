//! What a node knows of one peer.

use super::ledger::Ledger;
use crate::wire::Greeting;

/// The state of a session.
#[derive(Clone, Debug, PartialEq)]
pub enum Contact {
    /// Pieces flow.
    Connected,
    /// There is no connection, and the peer is waited for.
    Lost {
        /// When the wait began, in seconds.
        since: f64,
        /// What went wrong last.
        reason: String,
    },
    /// The session is over, for this reason.
    Ended(String),
}

/// One session.
pub struct Port {
    pub(super) token: u64,
    /// 0 until the peer has been met.
    pub(super) peer_token: u64,
    pub(super) ledger: Ledger,
    pub(super) contact: Contact,
    pub(super) echoes: u64,
    pub(super) awaited: bool,
    /// The frames in the inbox, and their bytes.
    pub(super) unread: (usize, usize),
}

impl Port {
    pub(super) fn new(token: u64, now: f64) -> Self {
        Self {
            token: token.max(1),
            peer_token: 0,
            ledger: Ledger::default(),
            contact: Contact::Lost {
                since: now,
                reason: "it has not connected".into(),
            },
            echoes: 0,
            awaited: false,
            unread: (0, 0),
        }
    }

    /// The state of the session.
    pub fn contact(&self) -> &Contact {
        &self.contact
    }

    /// Whether pieces flow.
    pub fn is_connected(&self) -> bool {
        self.contact == Contact::Connected
    }

    /// Whether the session is over.
    pub fn has_ended(&self) -> bool {
        self.ending().is_some()
    }

    /// Why the session is over, if it is.
    pub fn ending(&self) -> Option<&str> {
        match &self.contact {
            Contact::Ended(reason) => Some(reason),
            _ => None,
        }
    }

    /// Whether any process has been at the other end.
    pub fn has_met(&self) -> bool {
        self.peer_token != 0
    }

    /// Whether `greeting` comes from another process than the one that was met.
    pub fn is_newcomer(&self, greeting: &Greeting) -> bool {
        self.has_met() && greeting.token != self.peer_token
    }

    /// How many probes the peer has answered.
    pub fn echoes(&self) -> u64 {
        self.echoes
    }

    /// Whether the last frame went to the peer, rather than came from it.
    pub fn is_awaited(&self) -> bool {
        self.awaited
    }

    /// Whether reading should pause until the node has caught up.
    pub fn is_backed_up(&self) -> bool {
        self.unread.0 >= 1024 || self.unread.1 >= super::LARGEST_FRAME
    }

    /// Whether nothing more can or need be delivered to the peer.
    pub fn is_settled(&self) -> bool {
        self.has_ended() || self.ledger.all_acknowledged()
    }
}
