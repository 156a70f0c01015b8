//! Quorate's verbs. Each reads a worker's file, builds its fᵢ, and names the answer.
//!
//! This crate is an implementation detail of `quorate`, and makes no promise of stability.

pub mod examples;
mod fit;
mod job;
mod options;
mod report;
mod source;
mod verb;

pub use job::Job;
pub use options::{Options, not_negative, positive};
pub use report::{Cell, Report, Sheet};
pub use source::Source;
pub use verb::AnyVerb;
