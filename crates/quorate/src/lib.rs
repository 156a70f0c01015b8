//! Quorate solves one optimization problem across machines that each keep their own part of it.
//!
//! This crate builds the programs `quorate`, `quorate-master` and `quorate-worker`. As a library, it
//! runs their methods on functions of your own. A [`Block`] is one party's variables and cost.
//! A [`Solver`] runs coupled blocks in one process, and [`worker`] joins one block to a master.
//!
//! This is a lasso, min ‖x − (3, 0.5)‖²/2 + ‖z‖₁ with x − z = 0. One word changes the method.
//!
//! ```
//! use quorate::{Block, Map, Solver, Status, prox};
//!
//! let distance = |x: &[f64], gradient: &mut [f64]| {
//!     gradient.copy_from_slice(&[x[0] - 3.0, x[1] - 0.5]);
//!     (gradient[0].powi(2) + gradient[1].powi(2)) / 2.0
//! };
//! for method in ["admm", "ladmm-2", "acc-ladmm-2", "admm-pc"] {
//!     let x = Block::new(2).smooth(distance).coupled(Map::identity(2), vec![]);
//!     let z = Block::new(2).proximal(prox::ElasticNet::l1(1.0));
//!     let z = z.coupled(Map::scaled(2, -1.0), vec![]);
//!     let solution = Solver::new(vec![x, z], method, &[("tol", 1e-9)])?.solve(10_000)?;
//!
//!     assert_eq!(solution.status, Status::Converged);
//!     assert!((solution.points[1][0] - 2.0).abs() < 1e-7);
//!     assert_eq!(solution.points[1][1], 0.0);
//! }
//! # Ok::<(), quorate::Error>(())
//! ```

// Each module uses only those after it in: cli, cluster, site, node, grpc, output, tls.
#[doc(hidden)]
pub mod cli;
mod cluster;
mod grpc;
mod node;
mod output;
mod site;
mod tls;

#[doc(hidden)]
pub use cli::embed;
pub use cli::worker::with_block as worker;
pub use quorate_admm::Status;
pub use quorate_admm::{Error, Solution, Solver};
pub use quorate_core::prox::Proximal;
pub use quorate_core::subproblem::composite::{Block, LeastSquares, Map, Quadratic, Smooth};
pub use quorate_core::subproblem::nonlinear::Nonlinear;

/// Penalties and sets with an easy proximal operator, for [`Block::proximal`].
///
/// ```
/// use quorate::{Proximal, prox::Simplex};
///
/// let mut point = [0.75, 0.75, -1.0];
/// Simplex::new(1.0).prox(1.0, &mut point);
/// assert_eq!(point, [0.5, 0.5, 0.0]);
/// ```
pub mod prox {
    pub use quorate_core::prox::{
        Affine, Ball, Bounds, Concave, ElasticNet, GroupL2, Nuclear, Orthonormal, Simplex, TopK,
    };
}
