//! Quorate's numerics: functions, regularizers and local solvers. No IO and no async.
//!
//! This crate is an implementation detail of `quorate`, and makes no promise of stability.

pub mod components;
mod function;
pub mod glm;
pub mod linalg;
mod metric;
pub mod partition;
pub mod piecewise;
pub mod power;
pub mod prox;
pub mod saved;
mod separable;
pub mod solvers;
pub mod subproblem;

pub use function::{Curved, Function, FunctionError, Prox, Sampled, Smooth};
pub use metric::Metric;
pub use separable::{Separable, Term};

/// A weight or a penalty in this range can be squared and inverted, and stay finite.
pub const USABLE_WEIGHTS: std::ops::Range<f64> = 1e-100..1e100;
