//! Links over gRPC: one two-way stream per pair of nodes, opened again whenever it breaks.
//!
//! A node's [`Endpoint`] holds its sessions. Tasks on its [`Reactor`] feed it: one per stream
//! that the node dials (`client`) or admits (`server`). `peers` joins the neighbours of a graph.

mod audit;
mod client;
mod connection;
mod endpoint;
mod link;
mod peer_table;
mod peers;
mod reactor;
mod server;

#[allow(clippy::all)]
pub(crate) mod packets {
    tonic::include_proto!("quorate.link.v1");
}

use std::time::Duration;

pub(crate) use audit::Audit;
pub(crate) use client::dial::socket_addresses;
pub(crate) use client::proxy::Proxy;
pub(crate) use endpoint::Endpoint;
pub(crate) use link::GrpcLink;
use reactor::Reactor;
pub(crate) use server::rendezvous::{Assign, Member};
pub(crate) use server::status::{inspect, waiting_for};

/// How a node proves who it is, whom it lets in, and how it gets out.
#[derive(Clone, Default)]
pub(crate) struct Security {
    pub(crate) tls: Option<crate::tls::Tls>,
    /// Whether it may listen beyond loopback without TLS.
    pub(crate) insecure: bool,
    /// What the launcher's processes know, and other users' do not.
    pub(crate) secret: Option<[u8; 32]>,
    /// What a worker reaches its master through.
    pub(crate) proxy: Option<Proxy>,
}

/// How long to keep dialling an address that has never answered. `None` is for ever.
pub(crate) type Patience = Option<Duration>;

/// In seconds.
pub(crate) const DEFAULT_WORKER_TIMEOUT: f64 = 600.0;

/// The version of `proto/`.
const VERSION: u32 = 1;

/// The header of a worker that can take job after job. As a field of the hello, it would change the
/// messages of every lone job.
const TAKES_JOBS: &str = "quorate-takes-jobs";

/// The most bytes of a job's JSON, which travels in one packet.
const LARGEST_JOB: usize = 64 << 20;

/// HTTP/2's flow-control window. The default of 64 KiB would cost a round trip per Hessian row.
const WINDOW: u32 = 16 << 20;

/// HTTP/2's largest frame, which is not one of ours. A keep-alive can pass only between two.
const HTTP2_FRAME: u32 = 64 << 10;

const KEEP_ALIVE_EVERY: Duration = Duration::from_secs(5);
const KEEP_ALIVE_TIMEOUT: Duration = Duration::from_secs(15);

/// How long a connection may take to be admitted. It outlasts the keep-alive's verdict on an
/// earlier connection under the same name.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);
