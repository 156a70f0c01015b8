//! A node's sessions on real sockets, from its first dial to its last goodbye.

use std::collections::HashSet;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures::executor::block_on;
use quorate_net::Fault;
use quorate_net::link::sessions::Port;
use quorate_net::topology::MASTER;
use tokio::sync::Notify;

use super::connection::Incoming;
use super::packets::packet::Kind;
use super::peer_table::PeerTable;
use super::{Audit, Reactor, Security};
use crate::tls::Tls;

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
    table: Mutex<PeerTable>,
    /// The refusals that standing sites have had. They dial again and again, but each is logged once.
    pub(super) refusals: Mutex<HashSet<blake3::Hash>>,
    /// Wakes the node's thread.
    changed: Notify,
}

impl Shared {
    pub(super) fn peer_table(&self) -> MutexGuard<'_, PeerTable> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the peer table, and lets the node's thread see it.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut PeerTable) -> T) -> T {
        let outcome = change(&mut self.peer_table());
        self.changed.notify_one();
        outcome
    }

    /// Feeds a stream to its session until it breaks or another replaces it.
    pub(super) async fn read(&self, port: usize, stream: u64, mut incoming: Incoming) {
        self.peer_table().readers += 1;
        let mut open = true;
        while open {
            let packet = incoming.next().await;
            let mut backed_up = false;
            self.update(|table| {
                open = table.is_current(port, stream) && packet.is_ok();
                match packet {
                    _ if !table.is_current(port, stream) => {}
                    Ok(Kind::Piece(piece)) => table.hear(port, piece),
                    Ok(Kind::Refusal(refusal)) => {
                        table.end(port, format!("it refused this node: {}", refusal.reason))
                    }
                    Ok(_) => table.expel(port, "it sent a packet out of turn"),
                    Err(reason) => table.detach(port, reason),
                }
                backed_up = open && table.sessions.ports()[port].is_backed_up();
            });
            while backed_up {
                tokio::time::sleep(Duration::from_millis(1)).await;
                backed_up = self.peer_table().sessions.ports()[port].is_backed_up();
            }
        }
        self.update(|table| table.readers -= 1);
    }

    /// Gives up on peers that have been lost for too long, and on a job that is interrupted.
    async fn keep_time(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_millis(100)).await;
            self.update(|table| {
                if let Some((_, reason)) = table
                    .interrupt
                    .take_if(|(flag, _)| flag.load(Ordering::Relaxed))
                {
                    table.abandoned = Some(reason);
                    table.sessions.supersede();
                    table.flush();
                }
                if let Some(patience) = table.patience {
                    let (now, patience) = (
                        table.now(),
                        patience.min(table.time_limit.unwrap_or(patience)),
                    );
                    (0..table.peers.len())
                        .for_each(|port| table.sessions.expire(port, now, patience));
                }
            });
        }
    }

    pub(super) async fn until<T>(&self, mut check: impl FnMut(&mut PeerTable) -> Option<T>) -> T {
        loop {
            let found = check(&mut self.peer_table());
            match found {
                Some(found) => return found,
                None => self.changed.notified().await,
            }
        }
    }
}

pub(crate) struct Endpoint {
    pub(super) shared: Arc<Shared>,
    pub(super) reactor: Reactor,
}

impl Endpoint {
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
            table: Mutex::new(PeerTable::new(audit)),
            refusals: Mutex::default(),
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
                    shared.update(|table| {
                        if table.abandoned.replace(reason).is_none() {
                            return table.say_goodbye(reason);
                        }
                        (0..table.peers.len()).for_each(|port| table.end(port, reason.into()));
                    });
                }
            }
        });
    }

    /// Once `flag` is set, ends the present job, and keeps the sessions for the next.
    pub(crate) fn interrupt_job_on(&self, flag: Arc<AtomicBool>, reason: &'static str) {
        self.shared.peer_table().interrupt = Some((flag, reason));
    }

    pub(crate) fn tls(&self) -> Option<&Tls> {
        self.shared.security.tls.as_ref()
    }

    /// Writes to the audit log, if there is one.
    pub(crate) fn audit(&self, write: impl FnOnce(&mut Audit)) {
        self.shared.peer_table().audit.as_mut().map(write);
    }

    /// The master's address, and under TLS the serial number of its certificate.
    pub(crate) fn master(&self) -> Option<(String, Option<String>)> {
        let table = self.shared.peer_table();
        let master = &table.peers[table.port_of(MASTER)?];
        Some((master.address.as_ref()?.to_string(), master.serial.clone()))
    }

    /// Blocks until `check` gives something.
    pub(super) fn wait<T>(&self, check: impl FnMut(&mut PeerTable) -> Option<T>) -> T {
        self.reactor.wait(self.shared.until(check))
    }

    /// Like [`Endpoint::wait`], within an attempt. If that is superseded, this never ends.
    pub(super) async fn until<T>(&self, mut check: impl FnMut(&mut PeerTable) -> Option<T>) -> T {
        let found = self.wait(|table| match table.sessions.is_superseded() {
            true => Some(None),
            false => check(table).map(Some),
        });
        match found {
            Some(found) => found,
            None => std::future::pending().await,
        }
    }

    /// Runs `attempt` to its end, and afresh whenever some process of the run has restarted.
    /// It is given its number, from 0.
    pub(crate) fn run_attempts<T>(&self, mut attempt: impl AsyncFnMut(u64) -> T) -> T {
        loop {
            let number = self.shared.peer_table().sessions.begin();
            let mut work = pin!(attempt(number));
            let ending = block_on(poll_fn(|context| {
                let polled = work.as_mut().poll(context);
                let sessions = &self.shared.peer_table().sessions;
                match polled {
                    Poll::Ready(ending) => Poll::Ready((!sessions.is_muted()).then_some(ending)),
                    Poll::Pending if sessions.is_superseded() => Poll::Ready(None),
                    Poll::Pending => Poll::Pending,
                }
            }));
            match ending {
                Some(ending) => return ending,
                // Such a worker cannot tell a restart from the next job.
                None if self.shared.peer_table().awaits_jobs() => {}
                None if self.shared.peer_table().abandoned.is_some() => {}
                None => tracing::info!("a process has restarted, so the run begins a new attempt"),
            }
        }
    }

    /// See [`Sessions::share_result`](quorate_net::link::sessions::Sessions::share_result).
    pub(crate) fn share_result(&self, ending: Result<String, Fault>) -> Result<String, Fault> {
        self.shared.peer_table().sessions.share_result(ending)
    }

    /// Says goodbye, and stays until every peer has all that was sent to it, or for a short while.
    pub(crate) fn leave(&self, succeeded: bool, farewell: &str) {
        self.shared.update(|table| table.say_goodbye(farewell));
        let linger = match succeeded {
            true => LINGER_AFTER_SUCCESS,
            false => LINGER_AFTER_FAULT,
        };
        self.wait_at_most(linger, |table| {
            table.sessions.ports().iter().all(Port::is_settled)
        });
        self.shared.update(PeerTable::hang_up);
        self.wait_at_most(Duration::from_secs(2), |table| table.readers == 0);
    }

    pub(super) fn wait_at_most(&self, limit: Duration, done: impl Fn(&PeerTable) -> bool) {
        let done = self.shared.until(|table| done(table).then_some(()));
        let _ = self
            .reactor
            .wait(async { tokio::time::timeout(limit, done).await });
    }
}

impl PeerTable {
    fn say_goodbye(&mut self, farewell: &str) {
        if std::mem::replace(&mut self.leaving, true) {
            return;
        }
        self.patience = Some(self.patience.unwrap_or(f64::MAX).min(LINGER_FOR_LOST));
        for port in 0..self.peers.len() {
            if !self.sessions.ports()[port].has_ended() {
                self.may_send(port, |audit, to| {
                    audit.record_of_job(to, "goodbye", farewell.len())
                });
            }
        }
        self.sessions.leave(farewell);
        self.flush();
    }
}
