//! Quorate's methods and the layers that carry them. Async, but with no runtime and no files.
//!
//! Each layer uses only those below it:
//!
//! - [`driver`] runs one of the [`methods`], some of which move `blocks`, on a [`Problem`]: a
//!   [`smooth`], [`kinked`] or [`sharing`] one, or one of users' [`own`] functions;
//! - [`worker`] is the other half of each method, beside a private function;
//! - [`net`] turns frames into sums and exchanges, along a [`topology`];
//! - [`link`] carries frames, on threads or in the simulator.
//!
//! This crate is an implementation detail of `quorate`, and makes no promise of stability.

mod balance;
mod blocks;
pub mod driver;
mod equalities;
mod fault;
pub mod kinked;
pub mod link;
pub mod methods;
pub mod net;
pub mod own;
pub mod path;
mod problem;
pub mod sharing;
pub mod smooth;
pub mod topology;
pub mod wire;
pub mod worker;

pub use equalities::Equalities;
pub use fault::{Fault, Halt};
pub use problem::{Curvature, Newtonian, Problem, Reading, Status};
