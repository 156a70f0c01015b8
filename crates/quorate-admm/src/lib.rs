//! Quorate's methods and the layers that carry them. Async, but with no runtime and no files.
//!
//! Each layer uses only those below it:
//!
//! - [`driver`] runs one of the [`methods`] on a [`Problem`], such as a [`smooth`] one;
//! - [`worker`] is the other half of each method, beside a private function;
//! - [`net`] turns frames into sums and exchanges, along a [`topology`];
//! - [`link`] carries frames, on threads or in the simulator.
//!
//! This crate is an implementation detail of `quorate`, and makes no promise of stability.

mod blocks;
pub mod driver;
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

pub use fault::{Fault, Halt};
pub use problem::{Curvature, Newtonian, Problem, Reading, Status};
