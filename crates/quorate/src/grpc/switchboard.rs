//! A node's sessions on real sockets, from its first dial to its last goodbye.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures::executor::block_on;
use quorate_admm::Fault;
use quorate_admm::link::sessions::Port;
use tokio::sync::Notify;

use super::connection::Incoming;
use super::packets::packet::Kind;
use super::roster::Roster;
use super::{Audit, Reactor, Security};

/// How long a node that has ended stays for peers that have not heard yet.
const LINGER_AFTER_SUCCESS: Duration = Duration::from_secs(60);
const LINGER_AFTER_FAULT: Duration = Duration::from_secs(5);

/// A peer that is lost by then has most likely left, and only its last acknowledgement was cut off.
const LINGER_FOR_LOST: f64 = 10.0;

/// What the streams' tasks hold.
pub(super) struct Shared {
    pub(super) name: String,
    pub(super) fingerprint: Bytes,
    pub(super) security: Security,
    roster: Mutex<Roster>,
    /// Wakes the node's thread.
    changed: Notify,
}

impl Shared {
    pub(super) fn roster(&self) -> MutexGuard<'_, Roster> {
        self.roster.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the roster, and lets the node's thread see it.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut Roster) -> T) -> T {
        let outcome = change(&mut self.roster());
        self.changed.notify_one();
        outcome
    }

    /// Feeds a stream to its session until it breaks or another replaces it.
    pub(super) async fn read(&self, port: usize, stream: u64, mut incoming: Incoming) {
        self.roster().readers += 1;
        let mut open = true;
        while open {
            let packet = incoming.next().await;
            let mut backed_up = false;
            self.update(|roster| {
                open = roster.is_current(port, stream) && packet.is_ok();
                match packet {
                    _ if !roster.is_current(port, stream) => {}
                    Ok(Kind::Piece(piece)) => roster.hear(port, piece),
                    Ok(Kind::Refusal(refusal)) => {
                        roster.end(port, format!("it refused this node: {}", refusal.reason))
                    }
                    Ok(_) => roster.expel(port, "it sent a packet out of turn"),
                    Err(reason) => roster.detach(port, reason),
                }
                backed_up = open && roster.sessions.ports()[port].is_backed_up();
            });
            while backed_up {
                tokio::time::sleep(Duration::from_millis(1)).await;
                backed_up = self.roster().sessions.ports()[port].is_backed_up();
            }
        }
        self.update(|roster| roster.readers -= 1);
    }

    /// Gives up on peers that have been lost for too long.
    async fn keep_time(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_millis(100)).await;
            self.update(|roster| {
                if let Some(patience) = roster.patience {
                    let now = roster.now();
                    (0..roster.peers.len())
                        .for_each(|port| roster.sessions.expire(port, now, patience));
                }
            });
        }
    }

    pub(super) async fn until<T>(&self, mut check: impl FnMut(&mut Roster) -> Option<T>) -> T {
        loop {
            let found = check(&mut self.roster());
            match found {
                Some(found) => return found,
                None => self.changed.notified().await,
            }
        }
    }
}

pub(crate) struct Switchboard {
    pub(super) shared: Arc<Shared>,
    pub(super) reactor: Reactor,
}

impl Switchboard {
    pub(crate) fn start(
        name: &str,
        fingerprint: Bytes,
        security: Security,
        audit: Option<Audit>,
    ) -> Result<Self, Fault> {
        let shared = Arc::new(Shared {
            name: name.into(),
            fingerprint,
            security,
            roster: Mutex::new(Roster::new(audit)),
            changed: Notify::new(),
        });
        let reactor = Reactor::start()?;
        reactor.spawn(Arc::clone(&shared).keep_time());
        Ok(Self { shared, reactor })
    }

    /// Once `flag` is set, says goodbye, and soon afterwards ends the sessions that are left.
    pub(crate) fn abandon_on(&self, flag: Arc<AtomicBool>, reason: &'static str) {
        let shared = Arc::clone(&self.shared);
        self.reactor.spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_millis(50)).await;
                if flag.load(Ordering::Relaxed) {
                    shared.update(|roster| {
                        if roster.abandoned.replace(reason).is_none() {
                            return roster.say_goodbye(reason);
                        }
                        (0..roster.peers.len()).for_each(|port| roster.end(port, reason.into()));
                    });
                }
            }
        });
    }

    /// Blocks until `check` gives something.
    pub(super) fn wait<T>(&self, check: impl FnMut(&mut Roster) -> Option<T>) -> T {
        self.reactor.wait(self.shared.until(check))
    }

    /// Like [`Switchboard::wait`], within an attempt. If that is superseded, this never ends.
    pub(super) async fn until<T>(&self, mut check: impl FnMut(&mut Roster) -> Option<T>) -> T {
        let found = self.wait(|roster| match roster.sessions.is_superseded() {
            true => Some(None),
            false => check(roster).map(Some),
        });
        match found {
            Some(found) => found,
            None => std::future::pending().await,
        }
    }

    /// Runs `attempt` to its end, and afresh whenever some process of the run has restarted.
    /// It is given its number, from 0.
    pub(crate) fn persist<T>(&self, mut attempt: impl AsyncFnMut(u64) -> T) -> T {
        loop {
            let number = self.shared.roster().sessions.begin();
            let mut work = pin!(attempt(number));
            let ending = block_on(poll_fn(|context| {
                let polled = work.as_mut().poll(context);
                let sessions = &self.shared.roster().sessions;
                match polled {
                    Poll::Ready(ending) => Poll::Ready((!sessions.is_muted()).then_some(ending)),
                    Poll::Pending if sessions.is_superseded() => Poll::Ready(None),
                    Poll::Pending => Poll::Pending,
                }
            }));
            match ending {
                Some(ending) => return ending,
                None => tracing::info!("a process has restarted, so the run begins a new attempt"),
            }
        }
    }

    /// Says goodbye, and stays until every peer has all that was sent to it, or for a short while.
    pub(crate) fn leave(&self, succeeded: bool, farewell: &str) {
        self.shared.update(|roster| roster.say_goodbye(farewell));
        let linger = match succeeded {
            true => LINGER_AFTER_SUCCESS,
            false => LINGER_AFTER_FAULT,
        };
        self.wait_at_most(linger, |roster| {
            roster.sessions.ports().iter().all(Port::is_settled)
        });
        self.shared.update(Roster::hang_up);
        self.wait_at_most(Duration::from_secs(2), |roster| roster.readers == 0);
    }

    pub(super) fn wait_at_most(&self, limit: Duration, done: impl Fn(&Roster) -> bool) {
        let done = self.shared.until(|roster| done(roster).then_some(()));
        let _ = self
            .reactor
            .wait(async { tokio::time::timeout(limit, done).await });
    }
}

impl Roster {
    fn say_goodbye(&mut self, farewell: &str) {
        if std::mem::replace(&mut self.leaving, true) {
            return;
        }
        self.patience = self.patience.map(|limit| limit.min(LINGER_FOR_LOST));
        for port in 0..self.peers.len() {
            if !self.sessions.ports()[port].has_ended() {
                self.may_send(port, |audit, to| {
                    audit.record(to, "goodbye", farewell.len())
                });
            }
        }
        self.sessions.leave(farewell);
        self.flush();
    }
}
