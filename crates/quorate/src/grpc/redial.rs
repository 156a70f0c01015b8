//! The dialling side of a session: it keeps a stream open, with back-off, until the session ends.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use prost::Message;
use quorate_admm::Fault;
use quorate_admm::topology::MASTER;

use super::connection::{Incoming, Outgoing};
use super::dial::{Address, Setback};
use super::packets::{Hello, Welcome};
use super::roster::Roster;
use super::switchboard::Shared;
use super::{DEFAULT_WORKER_TIMEOUT, HANDSHAKE_TIMEOUT, Patience, Switchboard, VERSION};

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

const WRONG_NEIGHBOUR: &str =
    "that address leads to another worker. Check each worker's --advertise.";

/// A series of tries at one peer.
pub(super) struct Caller {
    shared: Arc<Shared>,
    to_master: bool,
    patience: Patience,
    started: Instant,
    pause: Duration,
    has_told: bool,
}

impl Caller {
    pub(super) fn new(shared: &Arc<Shared>, to_master: bool, patience: Patience) -> Self {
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
    pub(super) async fn call(
        &self,
        address: &Address,
        callee: &str,
        port: Option<usize>,
    ) -> Result<(Welcome, Outgoing, Incoming), Setback> {
        let shared = &self.shared;
        let hello = || {
            let mut roster = shared.roster();
            let hello = Hello {
                version: VERSION,
                name: shared.name.clone(),
                job_hash: if self.to_master {
                    Bytes::new()
                } else {
                    roster.job_hash()
                },
                fingerprint: shared.fingerprint.clone(),
                callee: callee.into(),
                greeting: port.map(|port| roster.sessions.greeting(port)),
                secret: Bytes::from_iter(shared.security.secret.into_iter().flatten()),
            };
            if let Some(audit) = &mut roster.audit {
                let logged = audit.record(&self.whom(address), "hello", hello.encoded_len());
                logged.map_err(Setback::Mistrust)?;
            }
            Ok(hello)
        };
        let limit = self.patience.map_or(HANDSHAKE_TIMEOUT, |patience| {
            patience.clamp(Duration::from_secs(1), HANDSHAKE_TIMEOUT)
        });
        let greeting = address.greet(shared.security.tls.as_ref(), self.to_master, hello);
        let answer = tokio::time::timeout(limit, greeting).await;
        answer.unwrap_or_else(|_| Err(Setback::Unreachable("no answer".into())))
    }

    /// Decides whether a peer that has never answered is worth another try, and gives the reason.
    pub(super) fn bear(&mut self, address: &Address, setback: Setback) -> Result<String, String> {
        let whom = self.whom(address);
        match setback {
            Setback::Refused(reason) => Err(format!("{whom} refused this worker: {reason}")),
            Setback::Mistrust(reason) => Err(format!("cannot join {whom}: {reason}")),
            Setback::Unreachable(reason) => {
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

    pub(super) async fn back_off(&mut self) {
        tokio::time::sleep(self.pause).await;
        self.pause = (2 * self.pause).min(LONGEST_PAUSE);
    }

    /// Serves `port` until its session ends.
    pub(super) async fn keep_connected(mut self, port: usize) {
        let shared = Arc::clone(&self.shared);
        let target = || {
            let roster = shared.roster();
            let (peer, session) = (&roster.peers[port], &roster.sessions.ports()[port]);
            let address = peer.address.clone().filter(|_| !session.has_ended())?;
            Some((address, peer.name.clone(), session.has_met()))
        };
        while let Some((address, name, has_met)) = target() {
            let outcome = match self.call(&address, &name, Some(port)).await {
                Ok((welcome, outgoing, incoming)) => {
                    self.talk(port, welcome, outgoing, incoming).await
                }
                Err(setback) => Err(setback),
            };
            let verdict = outcome.err().map(|setback| match setback {
                // Whoever answers in a lost peer's place may not be the last word.
                Setback::Unreachable(reason) | Setback::Mistrust(reason) if has_met => Ok(reason),
                Setback::Refused(reason) if has_met && !self.to_master => Ok(reason),
                setback => self.bear(&address, setback),
            });
            shared.update(|roster| match verdict {
                Some(Ok(reason)) => roster.detach(port, reason),
                Some(Err(reason)) => roster.end(port, reason),
                None => {}
            });
            self.back_off().await;
        }
    }

    /// Reads a new stream until it breaks, unless the welcome is not the right one.
    async fn talk(
        &mut self,
        port: usize,
        mut welcome: Welcome,
        outgoing: Outgoing,
        incoming: Incoming,
    ) -> Result<(), Setback> {
        let attached = self.shared.update(|roster| {
            let name = roster.peers[port].name.clone();
            let Some(greeting) = welcome.greeting.take().filter(|_| welcome.name == name) else {
                return Err(Setback::Mistrust(WRONG_NEIGHBOUR.into()));
            };
            if let Err(reason) = roster.check_data(port, &welcome.fingerprint) {
                tracing::warn!("refused worker {name}: {reason}");
                outgoing.refuse(reason.clone());
                return Err(Setback::Mistrust(reason));
            }
            if self.to_master && !roster.accept_terms(port, welcome) {
                let reason =
                    "it came back with another job. Start this worker again to take part in that.";
                roster.end(port, reason.into());
                return Err(Setback::Mistrust(reason.into()));
            }
            Ok(roster.attach(port, &greeting, outgoing, None))
        });
        match attached {
            Ok(stream) => {
                self.shared.read(port, stream, incoming).await;
                (self.pause, self.patience) = (FIRST_PAUSE, None);
            }
            Err(_) => incoming.drain().await,
        }
        attached.map(drop)
    }
}

impl Roster {
    /// A master that restarts must bring the job that it had.
    fn accept_terms(&mut self, port: usize, terms: Welcome) -> bool {
        if self.sessions.ports()[port].has_met() {
            return terms.job == self.terms.job && terms.decentralized == self.terms.decentralized;
        }
        self.terms = terms;
        true
    }
}

impl Switchboard {
    /// Dials the master until it answers, and gives its terms. `timeout` overrides the master's.
    pub(crate) fn join_master(
        &self,
        address: &str,
        patience: Patience,
        timeout: Option<f64>,
    ) -> Result<Welcome, Fault> {
        let address = Address::parse(address)?;
        let port = self.shared.update(|roster| {
            let port = roster.enlist(MASTER);
            roster.peers[port].address = Some(address);
            port
        });
        self.reactor
            .spawn(Caller::new(&self.shared, true, patience).keep_connected(port));
        self.wait(|roster| {
            let session = &roster.sessions.ports()[port];
            if !session.has_met() {
                return session.ending().map(|reason| Err(Fault::new(reason)));
            }
            let theirs = Some(roster.terms.worker_timeout).filter(|&seconds| seconds > 0.0);
            roster.patience = Some(timeout.or(theirs).unwrap_or(DEFAULT_WORKER_TIMEOUT));
            Some(Ok(roster.terms.clone()))
        })
    }
}
