//! Convex constraints c(x) ≤ 0, which enter a solve as γC + βC²/2 with C = max(0, c)
//! (Zhao 2022, equations 144 to 148).
//!
//! That term has a kink at c = 0. It equals the greatest μc − (μ − γ)₊²/(2β) over μ ≥ 0, so the
//! solve takes proximal steps on μ, each of which is a smooth problem in x.

use super::{Certificate, Smooth};
use crate::linalg::{axpy, dot, norm, sum_over, update};
use crate::subproblem::demands;

/// A price has settled when it moves by this share, well below any stop's tolerance.
const SETTLED: f64 = 1e-11;

pub(super) struct Inequality {
    c: Box<dyn Smooth>,
    /// γ. It never falls, so it is no price.
    pub(super) exact_weight: f64,
    /// μ, the price at the last solve.
    pub(super) price: f64,
    /// The step on μ.
    stride: f64,
    gradient: Vec<f64>,
}

impl Inequality {
    pub(super) fn new(c: Box<dyn Smooth>, dimension: usize) -> Self {
        Self {
            c,
            exact_weight: 0.0,
            price: 0.0,
            stride: 0.0,
            gradient: vec![0.0; dimension],
        }
    }

    /// Makes the term about ten times as stiff as the rest of the solve, at the boundary or at x.
    pub(super) fn prepare(&mut self, x: &[f64], stiffness: f64) {
        let value = self.c.gradient(x, &mut self.gradient);
        let steepness = dot(&self.gradient, &self.gradient) + value.abs();
        self.stride = 10.0 * stiffness / steepness.max(1e-100);
    }

    fn next_price(&mut self, x: &[f64], beta: f64) -> f64 {
        let free = self.price + self.stride * self.c.gradient(x, &mut self.gradient);
        let beyond = (free - self.exact_weight).max(0.0);
        free.clamp(0.0, self.exact_weight) + beyond * beta / (beta + self.stride)
    }

    pub(super) fn add_gradient(&mut self, x: &[f64], beta: f64, out: &mut [f64]) {
        axpy(self.next_price(x, beta), &self.gradient, out);
    }

    /// One step on μ. True if it has settled.
    pub(super) fn reprice(&mut self, x: &[f64], beta: f64) -> bool {
        let price = self.next_price(x, beta);
        (price - std::mem::replace(&mut self.price, price)).abs() <= SETTLED * price
    }

    /// γ += βC.
    pub(super) fn ascend(&mut self, x: &[f64], beta: f64) {
        self.exact_weight += beta * self.c.gradient(x, &mut self.gradient).max(0.0);
    }

    /// Adds μ∇c. Notes the breach, and about how far x is from where it should be: inside the
    /// set, and on its boundary if there is a price.
    pub(super) fn certify(&mut self, x: &[f64], out: &mut [f64], found: &mut Certificate) {
        let value = self.c.gradient(x, &mut self.gradient);
        axpy(self.price, &self.gradient, out);
        let miss = if self.price > 0.0 {
            value.abs()
        } else {
            value.max(0.0)
        };
        let reach = sum_over(&self.gradient, x, |slope, x| slope.abs() * (1.0 + x.abs()));
        found.breach = found.breach.max(value);
        found.misplacement = found
            .misplacement
            .max(miss / norm(&self.gradient).max(1e-100));
        found.relative_misplacement = found.relative_misplacement.max(miss / reach.max(1e-100));
        let terms = sum_over(&self.gradient, x, |slope, x| (slope * x).abs());
        let demand = (value - dot(&self.gradient, x)).max(0.0);
        let terms = demands::counted(terms, demands::weight(demand, terms));
        found.own_misplacement = found
            .own_misplacement
            .max(miss / terms.max(f64::MIN_POSITIVE));
    }

    /// Adds |μ∇c|, at the point last certified.
    pub(super) fn add_terms(&self, forces: &mut [f64]) {
        let price = self.price;
        update(
            forces,
            &self.gradient,
            &self.gradient,
            move |sum, slope, _| sum + (price * slope).abs(),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::subproblem::composite::Quadratic;

    #[test]
    fn the_weight_never_falls_so_only_the_price_returns_to_zero() {
        let mut below_one = Inequality::new(Box::new(Quadratic::new(&[], vec![1.0]).plus(-1.0)), 1);
        let visits = [3.0, 0.0, 1.5, -4.0].map(|x| {
            below_one.prepare(&[x], 1.0);
            while !below_one.reprice(&[x], 2.0) {}
            below_one.ascend(&[x], 2.0);
            (below_one.exact_weight, below_one.price > 0.0)
        });
        assert_eq!(
            visits,
            [(4.0, true), (4.0, false), (5.0, true), (5.0, false)]
        );
    }
}
