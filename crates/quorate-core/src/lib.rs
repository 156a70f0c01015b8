//! Quorate's numerics: functions, regularizers and local solvers. No IO and no async.
//!
//! This crate is an implementation detail of `quorate`, and makes no promise of stability.

mod function;
pub mod glm;
pub mod linalg;
mod metric;
mod separable;
pub mod solvers;

pub use function::{Curved, Function, FunctionError, Prox, Smooth};
pub use metric::Metric;
pub use separable::{Separable, Term};
