//! Who gets a session, once its name is beyond doubt.

use bytes::Bytes;

use crate::grpc::packets::Hello;
use crate::grpc::peer_table::PeerTable;

pub(super) enum Admission {
    /// Open or resume the session on this port.
    Admit(usize),
    /// Give this node's name, and no session.
    Introduce,
    /// Decide again shortly.
    Wait,
    Refuse(String),
    /// Refuse a standing site that only has to dial again. Nothing is amiss.
    Defer(&'static str),
}

/// A second process under one name is either a mistake, or a restart whose old connection has not
/// been seen to die. A probe tells which. This holds the count of echoes when it was sent.
#[derive(Default)]
pub(super) struct NameClash(Option<u64>);

impl PeerTable {
    /// `host` is this node's name.
    pub(super) fn decide(&mut self, host: &str, hello: &Hello, clash: &mut NameClash) -> Admission {
        let (name, port) = (&hello.name, self.port_of(&hello.name));
        if !self.invited.is_empty() && !self.invited.contains(name) {
            return Admission::Refuse("it is not among this run's --sites.".into());
        }
        if let Some(admission) = self.decide_standing(hello, port) {
            return admission;
        }
        if self.capacity.is_none() {
            if hello.job_hash != self.job_hash() {
                return Admission::Refuse(
                    "its job differs. Give every worker the same job file.".into(),
                );
            }
            if hello.callee != host {
                return Admission::Introduce;
            }
        }
        let (Some(port), Some(greeting)) = (port, &hello.greeting) else {
            return self.decide_unlisted(host, hello, port.is_some());
        };
        let session = &self.sessions.ports()[port];
        let is_newcomer = session.is_newcomer(greeting);
        if is_newcomer && session.is_connected() {
            let echoes = session.echoes();
            if clash.0.is_some_and(|before| before != echoes) {
                return Admission::Refuse(format!(
                    "another worker is already named {name}. Give each its own --name."
                ));
            }
            if clash.0.replace(echoes).is_none() {
                self.sessions.probe(port);
                self.flush();
            }
            return Admission::Wait;
        }
        if self.is_gathering() && !self.leaving && (is_newcomer || !session.has_met()) {
            return self.assign_port(port, hello);
        }
        if let Some(reason) = session.ending() {
            return Admission::Refuse(format!("the run has gone on without it: {reason}"));
        }
        match self.check_data(port, &hello.fingerprint) {
            Ok(()) => Admission::Admit(port),
            Err(reason) => Admission::Refuse(reason),
        }
    }

    /// A standing site has a fresh session with each master. One that was given up on can return between two jobs.
    fn decide_standing(&mut self, hello: &Hello, port: Option<usize>) -> Option<Admission> {
        let greeting = hello
            .greeting
            .as_ref()
            .filter(|_| hello.is_standing && self.capacity.is_some())?;
        let knows_us =
            port.is_some_and(|port| self.sessions.greeting(port).token == greeting.known);
        let ended = port.filter(|&port| self.sessions.ports()[port].has_ended());
        if greeting.known != 0 && !knows_us {
            return Some(Admission::Defer("it is another master than before."));
        }
        match ended {
            _ if greeting.known != 0 => None,
            _ if self.leaving => Some(Admission::Defer("the run has ended.")),
            Some(_) if self.is_gathering() => None,
            Some(_) if !self.terms.assigns_jobs => {
                Some(Admission::Defer("its part in the run has ended."))
            }
            Some(_) if self.running && self.is_chosen(&hello.name) => Some(Admission::Wait),
            Some(port) => Some(self.assign_port(port, hello)),
            None => None,
        }
    }

    /// For a caller that has no port, or wants no session.
    fn decide_unlisted(&mut self, host: &str, hello: &Hello, is_listed: bool) -> Admission {
        let name = &hello.name;
        let Some(capacity) = self.capacity else {
            return match (is_listed, self.complete) {
                (true, _) => Admission::Introduce,
                (false, false) => Admission::Wait,
                (false, true) => Admission::Refuse(format!(
                    "{host} does not list {name} as a neighbour. List each edge at both ends."
                )),
            };
        };
        if hello.greeting.is_none() {
            return Admission::Refuse("its hello has no greeting.".into());
        }
        let mut ports = self.sessions.ports().iter();
        let vacated = ports.position(|port| !port.is_connected() && !port.has_ended());
        match vacated {
            _ if self.leaving => Admission::Refuse("the run has ended.".into()),
            Some(port) if !self.complete => self.assign_port(port, hello),
            _ if self.peers.len() < capacity => {
                let port = self.register(name);
                self.assign_port(port, hello)
            }
            _ => Admission::Refuse(format!("the run already has its {capacity} workers.")),
        }
    }

    /// Before the start, a place belongs to whoever is connected, with whatever data.
    fn assign_port(&mut self, port: usize, hello: &Hello) -> Admission {
        self.reassign(port, &hello.name);
        self.peers[port].fingerprint = Some(Bytes::copy_from_slice(&hello.fingerprint));
        self.peers[port].asked = self.now();
        tracing::info!(
            "worker {} joined ({} of {})",
            hello.name,
            self.present() + 1,
            self.capacity.unwrap_or(0)
        );
        Admission::Admit(port)
    }

    /// How many workers are connected, or have said why they cannot take part.
    pub(super) fn present(&self) -> usize {
        let ports = self.sessions.ports().iter();
        ports
            .filter(|port| port.is_connected() || port.has_ended())
            .count()
    }

    pub(in crate::grpc) fn job_hash(&mut self) -> Bytes {
        let hash = || blake3::hash(self.terms.job.as_bytes());
        Bytes::copy_from_slice(self.hashed_job.get_or_insert_with(hash).as_bytes())
    }

    /// Every process behind one port must have the data that the first one had.
    pub(in crate::grpc) fn check_data(
        &mut self,
        port: usize,
        fingerprint: &[u8],
    ) -> Result<(), String> {
        let first = &mut self.peers[port].fingerprint;
        if *first.get_or_insert_with(|| Bytes::copy_from_slice(fingerprint)) == fingerprint {
            return Ok(());
        }
        Err("it came back with other data than it started the run with. Give it the same file, and the same TLS key.".into())
    }
}
