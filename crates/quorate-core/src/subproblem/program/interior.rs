//! A block's side of a primal-dual interior-point method on the whole problem (Mehrotra 1992).
//!
//! The whole Newton system is the sum of the blocks' systems, which overlap only at the ports.
//! Each block eliminates its own unknowns and hands over what is left on its ports, a Schur
//! complement; the sum of those gives the step of the agreed values and the prices.
//!
//! Slacks times their multipliers are in each connected part's unit of cost.

use std::ops::Range;

use super::iterate::Iterate;
use super::reduction::Reduction;
use super::standard::Standard;
use super::{Port, largest};

use crate::linalg::{axpy, difference};
use crate::subproblem::{BlockPattern, Condensed, Condensing, Predicted, Reach};

/// A program at its interior point.
pub(super) struct Interior<'a> {
    pub(super) form: &'a Standard,
    pub(super) ports: &'a [Port],
    pub(super) reduction: Reduction<'a>,
    pub(super) iterate: &'a mut Iterate,
    pub(super) point: &'a mut Vec<f64>,
}

impl Condensing for Interior<'_> {
    fn is_condensed(&self) -> bool {
        !self.iterate.gradient.is_empty()
    }

    fn size(&self) -> usize {
        self.reduction.size()
    }

    fn pattern(&self) -> Option<BlockPattern> {
        self.reduction.pattern()
    }

    fn start(&mut self, port_step: &[f64]) {
        self.factor();
        let rhs = self.iterate.rhs(self.point, |_| 0.0);
        *self.point = self.reduction.expand(&rhs, port_step);
        let point = &*self.point;
        let force = |j: usize| point[j] - self.form.bounds[j].nearest(0.0);
        let bounds = &mut self.iterate.bounds;
        let outside = bounds
            .iter()
            .map(|b| self.form.bounds[b.column].excess(point[b.column]));
        let least_slack = largest(outside.chain(bounds.iter().map(|bound| bound.slack)));
        let multiplier = largest(bounds.iter().map(|bound| force(bound.column))).max(1.0);
        for bound in bounds {
            bound.slack = (bound.side * (point[bound.column] - bound.value)).max(least_slack);
            bound.multiplier = multiplier * least_slack / bound.slack;
        }
        self.iterate.is_starting = false;
    }

    fn advance(&mut self, primal: f64, dual: f64) {
        self.iterate
            .advance(self.point, self.form.columns(), [primal, dual]);
    }

    fn condense(&mut self) -> Condensed {
        self.iterate.linearize(self.form, self.point);
        self.factor();

        let matrix = self.reduction.complement(&self.iterate.diagonal);
        let rhs = self.reduce(&self.iterate.rhs(self.point, |_| 0.0));

        let (n, point, bounds) = (self.form.columns(), &*self.point, &self.iterate.bounds);
        let (cost_unit, mut own) = (&self.form.cost_unit, self.iterate.gradient.clone());
        self.ports
            .iter()
            .for_each(|&port| own[self.form.index(port)] = 0.0);
        let bound_gap: f64 = bounds
            .iter()
            .map(|b| cost_unit[b.column] * b.multiplier * b.residual(point))
            .sum();
        let price_size = largest(point[n..].iter().chain(&self.form.cost).copied());
        let worth = |entries: Range<usize>| {
            entries
                .map(|k| cost_unit[k] * own[k] * point[k])
                .sum::<f64>()
                .abs()
        };
        let residual_gap = worth(0..n) + worth(n..point.len());
        let gap: f64 = bounds
            .iter()
            .map(|b| cost_unit[b.column] * b.slack * b.multiplier)
            .sum();

        let slopes = self
            .reduction
            .left_of(&self.iterate.gradient, self.ports.len());
        let price = |(&port, slope): (&Port, f64)| match port {
            Port::Column(_) => -slope,
            Port::Row(_) => point[self.form.index(port)] * self.form.price_unit(port),
        };
        Condensed {
            matrix,
            rhs,
            prices: self.ports.iter().zip(slopes).map(price).collect(),
            bounds: bounds.len(),
            complementarity: self.iterate.complementarity(),
            gap: gap + residual_gap + bound_gap.abs(),
            dual_residual: largest(own[..n].iter().copied()) / (1.0 + price_size),
        }
    }

    fn predict(&mut self, port_step: &[f64]) -> Predicted {
        self.iterate.miss.clear();
        let reach = self.complete(port_step, &vec![0.0; self.iterate.bounds.len()]);
        let mut products = [0.0; 3];

        let mut correcting = vec![0.0; self.form.size()];
        let mut centring = correcting.clone();
        for (bound, (slack, multiplier)) in
            self.iterate.bounds.iter().zip(&self.iterate.bound_steps)
        {
            products[0] += slack * bound.multiplier;
            products[1] += bound.slack * multiplier;
            products[2] += slack * multiplier;
            correcting[bound.column] -= bound.side * slack * multiplier / bound.slack;
            centring[bound.column] += bound.side / bound.slack;
        }
        // What the predicted step misses is added too. That refines the solve on the ports at no cost in rounds.
        let met = self
            .form
            .multiply_with(&self.iterate.diagonal, &self.iterate.step);
        let miss = difference(&self.iterate.rhs(self.point, |_| 0.0), &met);
        axpy(1.0, &miss, &mut correcting);
        self.iterate.miss = miss;
        let (correcting_rhs, centring_rhs) = (self.reduce(&correcting), self.reduce(&centring));
        Predicted {
            reach,
            products,
            correcting_rhs,
            centring_rhs,
        }
    }

    fn correct(&mut self, port_step: &[f64], target: f64) -> Reach {
        let steps = self.iterate.bound_steps.iter();
        let targets: Vec<f64> = steps.map(|(s, z)| target - s * z).collect();
        self.complete(port_step, &targets)
    }
}

impl Interior<'_> {
    fn factor(&mut self) {
        self.reduction.factor(&self.iterate.diagonal);
    }

    fn complete(&mut self, port_step: &[f64], targets: &[f64]) -> Reach {
        self.factor();
        let mut rhs = self.iterate.rhs(self.point, |k| targets[k]);
        (rhs.iter_mut().zip(std::mem::take(&mut self.iterate.miss)))
            .for_each(|(rhs, miss)| *rhs += miss);
        let step = self.reduction.expand(&rhs, port_step);
        self.iterate.aim(self.point, step, |k| targets[k])
    }

    fn reduce(&mut self, rhs: &[f64]) -> Vec<f64> {
        self.reduction.reduce(&self.iterate.diagonal, rhs)
    }
}
