//! Which workers a master is waiting for: in its log, and on request.

use std::sync::Arc;
use std::time::Duration;

use quorate_net::Fault;
use quorate_net::link::sessions::{Contact, Port};
use quorate_net::topology::natural_order;

use crate::grpc::Reactor;
use crate::grpc::client::dial::{Address, DialError};
use crate::grpc::connection::root_cause;
use crate::grpc::endpoint::Shared;
use crate::grpc::packets::link_client::LinkClient;
use crate::grpc::packets::standing::Worker;
use crate::grpc::packets::{Inquiry, Standing};
use crate::grpc::peer_table::{Peer, PeerTable};
use crate::tls::Tls;

/// A wait of this long is logged, and again as often.
const LONG_WAIT: Duration = Duration::from_secs(30);

/// The most names in one line.
const MOST_NAMED: usize = 8;

impl PeerTable {
    /// `None` on a worker.
    pub(in crate::grpc) fn status(&self) -> Option<Standing> {
        let ports = self.sessions.ports().iter().zip(&self.peers);
        let joined =
            ports.filter(|(port, _)| self.complete || port.is_connected() || port.has_ended());
        let mut workers = Vec::from_iter(joined.map(|(port, peer)| self.describe(port, peer)));
        workers.sort_by(|a, b| natural_order(&a.name, &b.name));
        Some(Standing {
            expected: self.capacity? as u32,
            workers,
            round: self.round,
        })
    }

    fn describe(&self, port: &Port, peer: &Peer) -> Worker {
        let (state, since, reason) = match port.contact() {
            Contact::Ended(reason) => ("ended", None, &**reason),
            Contact::Lost { since, reason } => ("lost", Some(*since), &**reason),
            Contact::Connected if !self.is_chosen(&peer.name) => ("idle", None, ""),
            Contact::Connected => match (self.running, &peer.ready) {
                (false, None) => ("reading", Some(peer.asked), ""),
                (false, Some(_)) => ("ready", None, ""),
                _ if self.on_graph => ("running", None, ""),
                _ if port.is_awaited() => ("computing", Some(peer.asked), ""),
                _ => ("idle", None, ""),
            },
        };
        Worker {
            name: peer.name.clone(),
            state: state.into(),
            awaited: since.is_some(),
            seconds: since.map_or(0.0, |since| self.now() - since),
            reason: reason.into(),
        }
    }
}

/// One line on the workers that are missing, or have been awaited for `at_least` seconds.
pub(crate) fn waiting_for(status: &Standing, at_least: f64) -> Option<String> {
    let workers = status.workers.iter();
    let mut awaited = workers.filter(|worker| worker.awaited && worker.seconds >= at_least);
    let name = |worker: &Worker| {
        format!(
            "{} ({}, {:.0} s)",
            worker.name, worker.state, worker.seconds
        )
    };
    let mut parts = Vec::from_iter(awaited.by_ref().take(MOST_NAMED).map(name));
    let (unnamed, missing) = (
        awaited.count(),
        (status.expected as usize).saturating_sub(status.workers.len()),
    );
    parts.extend((unnamed > 0).then(|| format!("{unnamed} more")));
    parts
        .extend((missing > 0).then(|| format!("{missing} of {} workers to join", status.expected)));
    (!parts.is_empty()).then(|| format!("waiting for {}", parts.join(", ")))
}

pub(in crate::grpc) async fn report_waits(shared: Arc<Shared>) {
    loop {
        tokio::time::sleep(LONG_WAIT).await;
        let status = shared.peer_table().status().unwrap_or_default();
        if let Some(line) = waiting_for(&status, LONG_WAIT.as_secs_f64()) {
            tracing::info!("{line}");
        }
    }
}

/// Asks the master at `address`.
pub(crate) fn inspect(address: &str, tls: Option<&Tls>) -> Result<Standing, Fault> {
    let address = Address::parse(address)?;
    let ask = async {
        let connected = address.connect(tls, None, true).await;
        let (channel, _) = connected.map_err(
            |(DialError::Unreachable(reason)
             | DialError::Untrusted(reason)
             | DialError::Refused(reason))| reason,
        )?;
        let answer = LinkClient::new(channel).inspect(Inquiry {}).await;
        answer.map_err(|status| root_cause(&status))
    };
    let answer = Reactor::start()?.wait(async { tokio::time::timeout(LONG_WAIT, ask).await });
    match answer.unwrap_or_else(|_| Err("no answer".into())) {
        Ok(status) => Ok(status.into_inner()),
        Err(reason) => Err(Fault::new(format!("no status from {address}: {reason}"))),
    }
}
