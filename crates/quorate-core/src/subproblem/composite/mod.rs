//! A user's own part of a problem: f(x) + h(x), its linear or nonlinear map, and its inequalities.

mod block;
mod certificate;
mod curvature;
mod diagonal;
mod inequalities;
mod inner;
mod least_squares;
mod map;
mod naming;
mod nonlinear;
mod outline;
mod prepared;
mod quadratic;
mod quasi_newton;
mod rays;
mod units;

pub use block::Block;
pub use certificate::{Certificate, Examination, ROUNDING_SHARE, Terms};
pub use inner::LocalModel;
pub use least_squares::LeastSquares;
pub use map::Map;
pub use naming::Naming;
pub use nonlinear::NamedProgram;
pub use outline::Outline;
pub use prepared::Prepared;
pub use quadratic::Quadratic;
pub use rays::RAY_TOLERANCE;

/// A differentiable function f. Any closure with the signature of [`Smooth::gradient`] is one.
pub trait Smooth {
    /// Writes ∇f(x) and returns f(x). A NaN ends the run with an error.
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64;

    /// L, an upper bound on the curvature's size. Without it, L is measured at the start and
    /// raised whenever two gradients show more.
    fn lipschitz(&self) -> Option<f64> {
        None
    }

    /// μ, a lower bound on the curvature. Without it, μ is measured at the start.
    fn convexity(&self) -> Option<f64> {
        None
    }

    /// Whether f is convex. A negative μ overrules this.
    fn is_convex(&self) -> bool {
        true
    }

    /// If f has a proximal operator of its own, moves `point` to argmin f(x) + weight·‖x − point‖²/2
    /// and returns true. Otherwise solves take gradient steps.
    fn prox(&mut self, _weight: f64, _point: &mut [f64]) -> bool {
        false
    }

    /// If f is a mean over rows that stochastic methods may sample: how many there are, and the
    /// greatest curvature of one.
    fn rows(&self) -> Option<(usize, f64)> {
        None
    }

    /// Writes the mean gradient of `rows`, which may repeat.
    fn batch_gradient(&mut self, x: &[f64], _rows: &[usize], gradient: &mut [f64]) {
        self.gradient(x, gradient);
    }

    /// If the Hessian is the same everywhere, writes the sizes on its diagonal and returns true.
    #[doc(hidden)]
    fn constant_diagonal(&self, _diagonal: &mut [f64]) -> bool {
        false
    }

    /// If f is known to be linear along d from every point: its slope, and the size of its terms.
    #[doc(hidden)]
    fn slope_along(&self, _d: &[f64]) -> Option<[f64; 2]> {
        None
    }

    /// If f is known to have nearly parallel columns: for each of so many, how nearly.
    #[doc(hidden)]
    fn separations(&self, _dimension: usize) -> Option<Vec<f64>> {
        None
    }

    /// Whether f is well formed, and defined on vectors of this length.
    fn accepts(&self, _dimension: usize) -> bool {
        true
    }
}

impl<F: FnMut(&[f64], &mut [f64]) -> f64> Smooth for F {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self(x, gradient)
    }
}
