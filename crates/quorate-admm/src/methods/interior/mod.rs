//! Interior-point methods (Mehrotra 1992). An iteration is three sums: the Newton system, the
//! predicted step, and how far the corrected step may go. Their count hardly depends on the problem.

mod nonlinear;
pub(crate) mod piecewise;
mod ports;
mod system;
mod worker;

pub(crate) use nonlinear::NonlinearInterior;
pub use piecewise::PiecewiseBarrier;
pub(crate) use ports::InteriorPoint;
