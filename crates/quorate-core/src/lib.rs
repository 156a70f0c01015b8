//! Quorate's numerics: functions, regularizers and local solvers. No IO and no async.
//!
//! This crate is an implementation detail of `quorate`, and makes no promise of stability.

pub mod block;
pub mod components;
pub mod composite;
mod function;
pub mod glm;
pub mod linalg;
pub mod loads;
mod metric;
pub mod partition;
pub mod program;
pub mod prox;
mod separable;
pub mod solvers;

pub use function::{Curved, Function, FunctionError, Kinked, Prox, Sampled, Smooth};
pub use metric::Metric;
pub use separable::{Separable, Term};
