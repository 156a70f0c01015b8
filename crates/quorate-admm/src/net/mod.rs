//! Collectives: sums over all workers and exchanges with neighbours, on any link.
//!
//! Every node runs the same code. Calls travel down a tree and replies are added on the way up;
//! a hub is the tree of depth one whose root, the master, holds no data.

mod collective;
mod discovery;
mod mailbox;
mod neighbourhood;
mod node;

pub use collective::Collective;
pub use discovery::{Discovered, discover};
pub use mailbox::withdraw;
pub use neighbourhood::Neighbourhood;
pub use node::{Coordinator, Responder, run_node};
