//! Quorate's verbs. Each reads a worker's file, builds its fᵢ, and names the answer.
//!
//! This crate is an implementation detail of `quorate`, and makes no promise of stability.

mod coupled;
pub mod examples;
mod fit;
mod grid;
mod job;
mod minimize;
mod options;
mod page;
mod pca;
mod report;
mod schedule;
mod solve;
mod source;
mod verb;

use fit::facts::listed;
pub use fit::{Predictions, predict, predict_from};
pub use job::Job;
pub use options::{Options, not_negative, positive};
pub use report::{Cell, Report, Sheet, significant};
pub use source::{Held, Source};
pub use verb::AnyVerb;
