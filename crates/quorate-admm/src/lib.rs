//! Quorate's problems and methods. Async, but with no runtime and no files.
//!
//! Methods propose points, and problems judge them. Each module uses only those below it:
//!
//! - [`driver`] steps a method until its problem gives a verdict. [`path`] does that for many
//!   penalties and folds at once, [`minimize()`] for users' blocks, and [`Solver`] for those in one process;
//! - [`registry`] names the methods, and pairs each with the problems that can serve it;
//! - [`worker`] hands each query to the worker's half of a method or of a problem;
//! - [`methods`] has both halves of every method;
//! - [`problems`] has both halves of every stop;
//! - [`problem`] has the traits through which the two meet.
//!
//! This crate is an implementation detail of `quorate`, and makes no promise of stability.

pub mod driver;
pub mod methods;
mod minimize;
pub mod path;
pub mod problem;
pub mod problems;
pub mod registry;
mod restarts;
mod settings;
mod solver;
pub mod worker;

pub use minimize::{Minimized, minimize};
pub use problem::{Assessment, Status};
pub use settings::Settings;
pub use solver::{Error, Solution, Solver};
