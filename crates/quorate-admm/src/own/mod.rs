//! Problems made of users' own [`Block`](quorate_core::composite::Block)s, which are coupled or
//! agree on x. They are judged by their KKT residuals.
//!
//! [`Solver`] runs coupled blocks in one process. Across workers, [`OwnSite`] holds one block and
//! [`solve`] coordinates.

mod agreeing;
mod auditor;
mod choice;
mod evidence;
mod judge;
mod outline;
mod problem;
mod site;
mod solver;

pub use problem::{Solved, solve};
pub use site::OwnSite;
pub use solver::{Error, Solution, Solver};

/// The default of `--tol`, unless the method has a looser one.
const TOLERANCE: f64 = 1e-6;
