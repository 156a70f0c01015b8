//! Quorate's network: from frames between two nodes to sums over all workers. Async, but with no
//! runtime, sockets or files, so the same code runs on threads, in the simulator and over gRPC.
//!
//! Each module uses only those below it:
//!
//! - [`collective`] turns frames into sums and exchanges;
//! - [`checkpoint`] stores a node's state, and `masking` hides a worker's part of a sum;
//! - [`query`] gives each message its typed reply and its kind of disclosure;
//! - [`link`] carries frames, and [`topology`] says between whom;
//! - [`wire`] has the messages.
//!
//! This crate is an implementation detail of `quorate`, and makes no promise of stability.

pub mod checkpoint;
pub mod collective;
mod fault;
pub mod link;
mod masking;
pub mod query;
pub mod topology;
pub mod wire;

pub use fault::{Fault, FaultKind, Halt};
pub use masking::Notary;
