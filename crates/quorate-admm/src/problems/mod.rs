//! Every kind of problem: the coordinator's stop, and the workers' evidence for it.

mod balance;
pub mod composite;
mod definition;
pub(crate) mod history;
pub mod nonconvex;
pub mod piecewise;
pub mod sharing;
pub mod smooth;

pub use definition::Definition;
