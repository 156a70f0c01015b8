//! Links over gRPC: one two-way stream per pair of nodes, opened again whenever it breaks.
//!
//! A node's [`Switchboard`] holds its sessions. Tasks on its [`Reactor`] feed it: one per stream
//! that the node dials or that its door admits.

mod admission;
mod audit;
mod connection;
mod dial;
mod door;
mod link;
mod lobby;
mod neighbours;
mod porter;
mod reactor;
mod redial;
mod roster;
mod standing;
mod switchboard;

#[allow(clippy::all)]
pub(crate) mod packets {
    tonic::include_proto!("quorate.link.v1");
}

use std::time::Duration;

pub(crate) use audit::Audit;
pub(crate) use dial::socket_addresses;
pub(crate) use link::GrpcLink;
pub(crate) use lobby::Member;
use reactor::Reactor;
pub(crate) use standing::{inspect, waiting_for};
pub(crate) use switchboard::Switchboard;

/// How a node proves who it is, and whom it lets in.
#[derive(Clone, Default)]
pub(crate) struct Security {
    pub(crate) tls: Option<crate::tls::Tls>,
    /// Whether it may listen beyond loopback without TLS.
    pub(crate) insecure: bool,
    /// What the launcher's processes know, and other users' do not.
    pub(crate) secret: Option<[u8; 32]>,
}

/// How long to keep dialling an address that has never answered. `None` is for ever.
pub(crate) type Patience = Option<Duration>;

/// In seconds.
pub(crate) const DEFAULT_WORKER_TIMEOUT: f64 = 600.0;

/// The version of `proto/`.
const VERSION: u32 = 1;

/// The most bytes of a job's JSON, which travels in one packet.
const LARGEST_JOB: usize = 64 << 20;

/// HTTP/2's flow-control window. The default of 64 KiB would cost a round trip per Hessian row.
const WINDOW: u32 = 16 << 20;

/// HTTP/2's largest frame, which is not one of ours.
const HTTP2_FRAME: u32 = 1 << 20;

const KEEP_ALIVE_EVERY: Duration = Duration::from_secs(5);
const KEEP_ALIVE_TIMEOUT: Duration = Duration::from_secs(15);

/// How long a connection may take to be admitted. It outlasts the keep-alive's verdict on an
/// earlier connection under the same name.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);
