//! The dialling side of a session: it keeps a stream open, with back-off, until the session ends.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use prost::Message;
use quorate_net::topology::MASTER;
use quorate_net::{Fault, FaultKind};

use super::dial::{Address, DialError, Opened};
use crate::grpc::endpoint::Shared;
use crate::grpc::packets::{Hello, Welcome};
use crate::grpc::peer_table::PeerTable;
use crate::grpc::{DEFAULT_WORKER_TIMEOUT, Endpoint, HANDSHAKE_TIMEOUT, Patience, VERSION};

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// A standing site that has dialled in vain for this long does so less often.
const QUIET_AFTER: Duration = Duration::from_secs(60);
const QUIET_PAUSE: Duration = Duration::from_secs(3);

const WRONG_NEIGHBOUR: &str =
    "that address leads to another worker. Check each worker's --advertise.";

/// A series of tries at one peer.
pub(in crate::grpc) struct Dialer {
    shared: Arc<Shared>,
    to_master: bool,
    patience: Patience,
    started: Instant,
    pause: Duration,
    has_told: bool,
}

impl Dialer {
    pub(in crate::grpc) fn new(shared: &Arc<Shared>, to_master: bool, patience: Patience) -> Self {
        Self {
            shared: Arc::clone(shared),
            to_master,
            patience,
            started: Instant::now(),
            pause: FIRST_PAUSE,
            has_told: false,
        }
    }

    fn whom(&self, address: &Address) -> String {
        let whom = if self.to_master {
            "the master"
        } else {
            "a neighbour"
        };
        format!("{whom} at {address}")
    }

    /// One try. With a `port`, it opens that port's session.
    pub(in crate::grpc) async fn call(
        &self,
        address: &Address,
        callee: &str,
        port: Option<usize>,
    ) -> Result<Opened, DialError> {
        let shared = &self.shared;
        let hello = || {
            let mut table = shared.peer_table();
            let hello = Hello {
                version: VERSION,
                name: shared.name.clone(),
                job_hash: if self.to_master {
                    Bytes::new()
                } else {
                    table.job_hash()
                },
                fingerprint: shared.fingerprint.clone(),
                callee: callee.into(),
                greeting: port.map(|port| table.sessions.greeting(port)),
                secret: Bytes::from_iter(shared.security.secret.into_iter().flatten()),
                is_standing: self.to_master && table.is_standing,
            };
            if let Some(audit) = &mut table.audit {
                let logged = audit.record(&self.whom(address), "hello", hello.encoded_len());
                logged.map_err(DialError::Untrusted)?;
            }
            Ok(hello)
        };
        let limit = self.patience.map_or(HANDSHAKE_TIMEOUT, |patience| {
            patience.clamp(Duration::from_secs(1), HANDSHAKE_TIMEOUT)
        });
        let greeting = address.greet(&shared.security, self.to_master, hello);
        let answer = tokio::time::timeout(limit, greeting).await;
        answer.unwrap_or_else(|_| Err(DialError::Unreachable("no answer".into())))
    }

    /// Decides whether a peer that has never answered is worth another try, and gives the reason.
    pub(in crate::grpc) fn retry_or_fail(
        &mut self,
        address: &Address,
        failure: DialError,
    ) -> Result<String, String> {
        let whom = self.whom(address);
        match failure {
            DialError::Refused(reason) => Err(format!("{whom} refused this worker: {reason}")),
            DialError::Untrusted(reason) => Err(format!("cannot join {whom}: {reason}")),
            DialError::Unreachable(reason) => {
                if self
                    .patience
                    .is_some_and(|patience| self.started.elapsed() >= patience)
                {
                    return Err(format!(
                        "cannot reach {whom}: {reason}. Check the address, and that nothing blocks the port."
                    ));
                }
                if !std::mem::replace(&mut self.has_told, true) {
                    tracing::info!("waiting for {whom} ({reason})");
                }
                Ok(format!("cannot reach {address}: {reason}"))
            }
        }
    }

    pub(in crate::grpc) async fn back_off(&mut self) {
        tokio::time::sleep(self.pause).await;
        let is_quiet = self.started.elapsed() > QUIET_AFTER && self.shared.peer_table().is_standing;
        self.pause = (2 * self.pause).min(if is_quiet { QUIET_PAUSE } else { LONGEST_PAUSE });
    }

    /// Serves `port` until its session ends.
    pub(in crate::grpc) async fn keep_connected(mut self, port: usize) {
        let shared = Arc::clone(&self.shared);
        // A port that was opened afresh has a dialer of its own.
        let token = |table: &PeerTable| table.sessions.greeting(port).token;
        let own_token = token(&shared.peer_table());
        let target = || {
            let table = Some(shared.peer_table()).filter(|table| token(table) == own_token)?;
            let (peer, session) = (&table.peers[port], &table.sessions.ports()[port]);
            let address = peer.address.clone().filter(|_| !session.has_ended())?;
            Some((address, peer.name.clone(), session.has_met()))
        };
        while let Some((address, name, has_met)) = target() {
            let outcome = match self.call(&address, &name, Some(port)).await {
                _ if token(&shared.peer_table()) != own_token => return,
                Ok(opened) => self.talk(port, opened).await,
                Err(failure) => Err(failure),
            };
            let verdict = outcome.err().map(|failure| match failure {
                // Whoever answers in a lost peer's place may not be the last word.
                DialError::Unreachable(reason) | DialError::Untrusted(reason) if has_met => {
                    Ok(reason)
                }
                DialError::Refused(reason) if has_met && !self.to_master => Ok(reason),
                failure => self.retry_or_fail(&address, failure),
            });
            shared.update(|table| match verdict {
                Some(Ok(reason)) => table.detach(port, reason),
                Some(Err(reason)) => table.end(port, reason),
                None => {}
            });
            self.back_off().await;
        }
    }

    /// Reads a new stream until it breaks, unless the welcome is not the right one.
    async fn talk(&mut self, port: usize, opened: Opened) -> Result<(), DialError> {
        let Opened {
            mut welcome,
            outgoing,
            incoming,
            serial,
        } = opened;
        let attached = self.shared.update(|table| {
            let name = table.peers[port].name.clone();
            let Some(greeting) = welcome.greeting.take().filter(|_| welcome.name == name) else {
                return Err(DialError::Untrusted(WRONG_NEIGHBOUR.into()));
            };
            if let Err(reason) = table.check_data(port, &welcome.fingerprint) {
                tracing::warn!("refused worker {name}: {reason}");
                outgoing.refuse(reason.clone());
                return Err(DialError::Untrusted(reason));
            }
            if self.to_master && !table.accept_terms(port, welcome) {
                let reason =
                    "it came back with another job. Start this worker again to take part in that.";
                table.end(port, reason.into());
                return Err(DialError::Untrusted(reason.into()));
            }
            table.peers[port].serial = serial;
            Ok(table.attach(port, &greeting, outgoing, None))
        });
        match attached {
            Ok(stream) => {
                self.shared.read(port, stream, incoming).await;
                (self.pause, self.patience, self.started) = (FIRST_PAUSE, None, Instant::now());
            }
            Err(_) => incoming.drain().await,
        }
        attached.map(drop)
    }
}

impl PeerTable {
    /// A master that restarts must bring the job that it had.
    fn accept_terms(&mut self, port: usize, terms: Welcome) -> bool {
        if self.sessions.ports()[port].has_met() {
            return terms.job == self.terms.job && terms.decentralized == self.terms.decentralized;
        }
        self.terms = terms;
        true
    }
}

impl Endpoint {
    /// Has this worker tell its master that it stays up for other masters.
    pub(crate) fn stand(&self) {
        self.shared.peer_table().is_standing = true;
    }

    /// Dials the master until it answers, and gives its terms. `timeout` overrides the master's.
    pub(crate) fn join_master(
        &self,
        address: &str,
        patience: Patience,
        timeout: Option<f64>,
    ) -> Result<Welcome, Fault> {
        let address = Address::parse(address)?;
        let port = self.shared.update(|table| {
            let port = table.register(MASTER);
            table.peers[port].address = Some(address);
            port
        });
        self.reactor
            .spawn(Dialer::new(&self.shared, true, patience).keep_connected(port));
        self.wait(|table| {
            let session = &table.sessions.ports()[port];
            if !session.has_met() {
                let fault = |reason| Fault::new(reason).of_kind(FaultKind::NotJoined);
                return session.ending().map(fault).map(Err);
            }
            let theirs = Some(table.terms.worker_timeout).filter(|&seconds| seconds > 0.0);
            table.patience = Some(timeout.or(theirs).unwrap_or(DEFAULT_WORKER_TIMEOUT));
            Some(Ok(table.terms.clone()))
        })
    }

    /// Drops what is left of a job, until the master calls for a new attempt. If it leaves instead,
    /// gives its reason.
    pub(crate) async fn idle(&self) -> String {
        self.until(|table| {
            while table.sessions.take(|_| true).is_some() {}
            let master = &table.sessions.ports()[table.port_of(MASTER)?];
            master.ending().map(String::from)
        })
        .await
    }
}
