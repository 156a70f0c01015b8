//! Solvers for the problems that one node solves alone.

mod barrier;
mod momentum;
mod newton_prox;
mod quadratic;
mod ridge;
mod secants;
mod truncated;

pub use barrier::{Barrier, centring_target};
pub(crate) use momentum::Momentum;
pub use newton_prox::NewtonProx;
pub use quadratic::Quadratic;
pub use ridge::{Ridge, RidgeBound};
pub use secants::Secants;
pub(crate) use secants::{Pair, two_loop};
pub use truncated::TruncatedStep;

/// Up to this many coordinates, a Hessian is cheap enough to form and send whole.
pub const NARROW: usize = 500;

/// Where a quadratic model of the objective is lowest, and how much it falls on the way.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Step {
    /// The model's minimizer.
    pub target: Vec<f64>,
    /// The model's fall, which estimates the distance from the optimal value.
    pub decrease: f64,
}
