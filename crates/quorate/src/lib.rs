//! Quorate solves one optimization problem across machines that each keep their own part of it.
//!
//! This crate builds the programs `quorate`, `quorate-master` and `quorate-worker`. Their command
//! lines, job files and results are the stable interface; there is no public Rust API yet.

#[doc(hidden)]
pub mod cli;
mod grpc;
mod nodes;
mod output;
mod tls;

#[doc(hidden)]
pub use cli::embed;
