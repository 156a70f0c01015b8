//! Quorate's verbs. Each reads a worker's file, builds its fᵢ, and names the answer.
//!
//! This crate is an implementation detail of `quorate`, and makes no promise of stability.

// Each of these imports only from those that are listed after it.
mod spec;

mod verbs;

mod design;

mod dataset;
mod formula;

mod report;

pub use dataset::{Consent, Held, Source};
pub use report::{Cell, Report, Sheet, VerbResult, significant};
pub use spec::{AnyVerb, Job, Options};
pub use verbs::examples;
pub use verbs::fit::{Predictions, predict, predict_from};
pub use verbs::numbers::{not_negative, positive};
