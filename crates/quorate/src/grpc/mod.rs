//! Links over gRPC: one two-way stream per pair of nodes.

mod connection;
mod door;
mod link;
mod lobby;
mod neighbours;
mod reactor;

#[allow(clippy::all)]
pub(crate) mod packets {
    tonic::include_proto!("quorate.link.v1");
}

pub(crate) use connection::{Connection, Patience, dial};
pub(crate) use door::Door;
pub(crate) use link::GrpcLink;
pub(crate) use lobby::{Member, gather};
pub(crate) use neighbours::join_neighbours;
pub(crate) use reactor::Reactor;

/// The version of `proto/`.
const VERSION: u32 = 1;

/// The most bytes of a frame in one packet. gRPC's default limit is 4 MiB.
const CHUNK: usize = 1 << 20;

/// HTTP/2's flow-control window. The default of 64 KiB would cost a round trip per Hessian row.
const WINDOW: u32 = 16 << 20;

const KEEP_ALIVE_EVERY: std::time::Duration = std::time::Duration::from_secs(15);
const KEEP_ALIVE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(45);
