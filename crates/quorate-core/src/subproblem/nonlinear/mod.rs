//! Smooth nonlinear programs, which need not be convex, by a primal-dual interior-point method with
//! inertia correction and a filter line search (Wächter and Biegler 2006).
//!
//! Every row may be breached at a linear cost, so the program always has an interior, and one with no
//! feasible point ends where its breaches are least. [`Barrier`] is one party's half of the method,
//! and [`Search`] the half that sees only sums. A local solve is the two in one process.

mod barrier;
mod block;
mod differences;
mod evidence;
mod iterate;
mod messages;
mod model;
mod search;
#[cfg(test)]
mod tests;

pub use barrier::Barrier;
pub use block::NonlinearBlock;
pub use messages::{Direct, Direction, Merit, Motion, Move, NewtonSystem, SHORTER, Weights};
pub use search::{Next, Search};

/// A smooth cost f(x) and smooth constraints c(x), with their first and second derivatives.
///
/// Derivatives are lists of (row, column, value). Entries in one place add up. A list that keeps its
/// places from call to call saves time. A NaN says that x is outside the functions' domain.
pub trait Nonlinear {
    /// Each variable's least and greatest value, which may be infinite. An empty list leaves all free.
    fn bounds(&self) -> Vec<[f64; 2]> {
        Vec::new()
    }

    /// Each constraint's least and greatest value. Equal ends make an equation.
    fn ranges(&self) -> Vec<[f64; 2]> {
        Vec::new()
    }

    /// Gives f(x), and writes c(x).
    fn values(&mut self, x: &[f64], constraints: &mut [f64]) -> f64;

    /// Writes the gradient of f over zeros, and lists ∂cᵢ/∂xⱼ as (i, j, value).
    fn derivatives(
        &mut self,
        x: &[f64],
        gradient: &mut [f64],
        jacobian: &mut Vec<(usize, usize, f64)>,
    );

    /// Lists the lower triangle of the Hessian of f + Σ multiplierᵢ·cᵢ.
    fn hessian(&mut self, x: &[f64], multipliers: &[f64], hessian: &mut Vec<(usize, usize, f64)>);
}

/// A function, where it starts, and where it meets the others.
pub struct NonlinearProgram {
    /// Its cost and constraints.
    pub function: Box<dyn Nonlinear>,
    /// The first point.
    pub start: Vec<f64>,
    /// Each variable's typical size. Empty to judge them from the start and the bounds.
    pub units: Vec<f64>,
    /// What a breach of each constraint counts against. Empty for the constraint's own terms.
    pub sizes: Vec<f64>,
    /// Its coupled quantities.
    pub ports: Vec<Port>,
}

/// A linear function of the variables, which others see.
#[derive(Clone, Debug)]
pub struct Port {
    /// What must hold of it.
    pub kind: PortKind,
    /// Its variables, with their coefficients.
    pub terms: Vec<(usize, f64)>,
    /// What is taken from their sum.
    pub offset: f64,
    /// A typical change in it, if that does not follow from its variables' units.
    pub unit: Option<f64>,
}

/// What must hold of a port's quantity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortKind {
    /// It is one variable, and all its copies are equal.
    Agreed,
    /// It is agreed because its variables are. It only adds to the metric of ADMM.
    Implied,
    /// It adds up to 0 over the parties.
    Shared,
}

impl Port {
    /// The port of an agreed variable.
    pub fn agreed(variable: usize) -> Self {
        Self {
            kind: PortKind::Agreed,
            terms: vec![(variable, 1.0)],
            offset: 0.0,
            unit: None,
        }
    }

    fn activity(&self, x: &[f64]) -> f64 {
        self.terms.iter().map(|&(j, weight)| weight * x[j]).sum()
    }
}
