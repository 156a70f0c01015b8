//! Problems whose parties meet in a few coupled quantities: agreed variables, and shared rows
//! whose excesses must add up to 0.
//!
//! This is consensus on the agreed values and on the shared rows' prices. A party's function is
//! its cost in the first and minus its dual function in the second, and its prox is one local
//! solve. So the hub, graph and asynchronous loops serve as they are. [`Party`] is the worker's
//! side, and [`SharingProblem`] the coordinator's. Each kind of subproblem brings its [`Termination`].

mod certificates;
mod costs;
mod coupling;
mod loads;
mod nonlinear;
pub(crate) mod party;
mod problem;
mod programs;
mod progress;
mod rounding;
mod scales;
mod stationarity;
mod termination;

pub use certificates::SideSolver;
pub use costs::Costs;
pub use costs::MOST_DENSE;
pub use coupling::{Coupling, Quantity};
pub use loads::{Goal, Loads};
pub use nonlinear::NonlinearPrograms;
pub use party::{Party, PortPlan};
pub use problem::SharingProblem;
pub use programs::Programs;
pub use scales::equilibrate;
pub use stationarity::Stationarity;
pub use termination::{Finding, Outline, Termination, Witness};
