//! Collectives: sums over all workers and exchanges with neighbours, on any link.
//!
//! Every node runs the same code. Calls travel down a tree and replies are added on the way up;
//! a hub is the tree of depth one whose root, the master, holds no data.

pub mod checkpoint;
mod collective;
mod conductor;
mod discovery;
pub(crate) mod lockstep;
mod mailbox;
mod masking;
mod neighbourhood;
mod node;

pub use collective::Collective;
pub use discovery::{Discovered, discover};
pub use lockstep::Sums;
pub use mailbox::withdraw;
pub(crate) use masking::add_masked;
pub use neighbourhood::Neighbourhood;
pub use node::{Coordinator, MOST_ITEMIZED, Responder, run_node};
