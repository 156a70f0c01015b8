//! Likelihoods whose last coordinates are spreads, such as a random effect's. They are not convex.

use super::{Evidence, Model, Weighted};
use crate::linalg::{Symmetric, axpy};
use crate::{Curved, Function, Smooth};

/// A standard deviation as unit·sinh(s). Far from 0, s is its logarithm, in which a likelihood is
/// nearly convex. A likelihood is even in s, so a spread of 0 is a minimum like any other.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    /// About the least spread that the rows can tell from none.
    pub unit: f64,
}

impl Spread {
    /// The spread at `s`, with its sign. It is also its own second derivative.
    pub fn at(self, s: f64) -> f64 {
        self.unit * Self::bounded(s).sinh()
    }

    pub(super) fn slope(self, s: f64) -> f64 {
        self.unit * Self::bounded(s).cosh()
    }

    /// The s of a spread.
    pub fn coordinate(self, spread: f64) -> f64 {
        (spread / self.unit).asinh()
    }

    /// A wild trial point is then only a bad one, and not an overflow.
    fn bounded(s: f64) -> f64 {
        s.clamp(-40.0, 40.0)
    }
}

/// Minus a log-likelihood to second order. Nothing in it is divided by Σw.
pub struct Expansion {
    pub(super) value: f64,
    pub(super) gradient: Vec<f64>,
    pub(super) hessian: Symmetric,
}

impl Expansion {
    /// A trial point that is worse than any other, and bent so that it cannot pass for a minimum.
    fn overflowed(size: usize) -> Self {
        Self {
            value: 1e300,
            gradient: vec![0.0; size],
            hessian: Symmetric::from_fn(size, |i, j| if i == j { -1e25 } else { 0.0 }),
        }
    }
}

/// A likelihood that finds all its derivatives in one pass.
pub trait Likelihood {
    /// The rows.
    fn data(&self) -> &Weighted;

    /// How many coordinates follow the coefficients.
    fn spreads(&self) -> usize;

    /// [`Expansion::value`] alone.
    fn value(&self, x: &[f64]) -> f64;

    /// The value, the gradient and the Hessian.
    fn expand(&self, x: &[f64]) -> Expansion;

    /// The log-likelihood is this, less the value.
    fn constant(&self) -> f64;

    /// The sums behind standard errors.
    fn evidence(&self, x: &[f64], sandwich: bool) -> Option<Evidence>;
}

/// A site's fᵢ from a [`Likelihood`].
pub struct WithSpread<L> {
    likelihood: L,
    latest: Option<(Vec<f64>, Expansion)>,
}

impl<L: Likelihood> WithSpread<L> {
    /// The function.
    pub fn new(likelihood: L) -> Self {
        Self {
            likelihood,
            latest: None,
        }
    }

    fn at(&mut self, x: &[f64]) -> &Expansion {
        self.latest.take_if(|(at, _)| at != x);
        let find = || {
            let (mut found, unit) = (self.likelihood.expand(x), self.likelihood.data().unit);
            found.value *= unit;
            found.gradient.iter_mut().for_each(|entry| *entry *= unit);
            found.hessian.scale(unit);
            let is_finite = found
                .gradient
                .iter()
                .chain(&found.hessian.pack())
                .chain([&found.value])
                .all(|x| x.is_finite());
            let found = if is_finite {
                found
            } else {
                Expansion::overflowed(x.len())
            };
            (x.to_vec(), found)
        };
        &self.latest.get_or_insert_with(find).1
    }
}

impl<L: Likelihood> Function for WithSpread<L> {
    fn dimension(&self) -> usize {
        self.likelihood.data().design().width() + self.likelihood.spreads()
    }

    fn share(&self) -> f64 {
        self.likelihood.data().share()
    }

    fn smooth(&mut self) -> Option<&mut dyn Smooth> {
        Some(self)
    }

    fn curved(&mut self) -> Option<&mut dyn Curved> {
        Some(self)
    }
}

impl<L: Likelihood> Smooth for WithSpread<L> {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let found = self.at(x);
        gradient.copy_from_slice(&found.gradient);
        found.value
    }

    fn lipschitz(&mut self) -> f64 {
        f64::MAX
    }

    fn values_along(&mut self, x: &[f64], direction: &[f64], steps: &[f64]) -> Vec<f64> {
        let value_at = |&step: &f64| {
            let mut trial = x.to_vec();
            axpy(step, direction, &mut trial);
            self.value(&trial)
        };
        steps.iter().map(value_at).collect()
    }
}

impl<L: Likelihood> Curved for WithSpread<L> {
    fn hessian(&mut self, x: &[f64], columns: &[usize]) -> Symmetric {
        self.at(x).hessian.restricted(columns)
    }

    fn hessian_diagonal(&mut self, x: &[f64]) -> Vec<f64> {
        self.at(x).hessian.diagonal()
    }

    fn hessian_product(&mut self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.at(x).hessian.apply(v)
    }

    fn is_quadratic(&self) -> bool {
        false
    }
}

impl<L: Likelihood> Model for WithSpread<L> {
    fn value(&mut self, x: &[f64]) -> f64 {
        self.likelihood.value(x) * self.likelihood.data().unit
    }

    fn evidence(&mut self, x: &[f64], sandwich: bool) -> Option<Evidence> {
        self.likelihood.evidence(x, sandwich)
    }

    fn log_likelihood(&mut self, x: &[f64], _: f64) -> Option<f64> {
        Some(self.likelihood.constant() - self.likelihood.value(x))
    }
}
