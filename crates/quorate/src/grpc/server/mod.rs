//! The side of a session that listens, and what only a master does there.

mod admission;
mod listener;
pub(super) mod rendezvous;
mod service;
pub(super) mod status;
