//! Collectives: sums over all workers and exchanges with neighbours, on any link.
//!
//! Every node runs the same code. Calls travel down a tree and replies are added on the way up;
//! a hub is the tree of depth one whose root, the master, holds no data.

mod answering;
mod coordinator;
mod discovery;
mod gate;
mod journal;
mod lockstep;
mod mailbox;
mod neighbourhood;
mod node;
mod routing;
mod rules;
mod secure;
mod sums;

pub use coordinator::Collective;
pub use discovery::{Discovered, discover};
pub use journal::Resume;
pub use lockstep::{Lane, Runner};
pub use mailbox::withdraw;
pub use neighbourhood::Neighbourhood;
pub use node::{Coordinator, MOST_ITEMIZED, Responder, run_node, run_site};
pub use routing::Sparsity;
pub use rules::SiteRules;
pub use sums::{Relay, Sums};
