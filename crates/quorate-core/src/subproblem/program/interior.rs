//! A block's side of a primal-dual interior-point method on the whole problem (Mehrotra 1992).
//!
//! The whole Newton system is the sum of the blocks' systems, which overlap only at the ports.
//! Each block eliminates its own unknowns and hands over what is left on its ports, a Schur
//! complement; the sum of those gives the step of the agreed values and the prices.
//!
//! Slacks times their multipliers are in each connected part's unit of cost.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::reduction::Reduction;
use super::standard::Standard;
use super::{Port, largest};

use crate::linalg::{axpy, difference};
use crate::subproblem::{BlockPattern, Condensed, Condensing, Predicted, Reach};

/// Keeps the system quasi-definite. It damps steps and does not move the optimum. A block whose
/// ports are fixed is often overdetermined, and its complement is accurate only while the square
/// of this is above rounding.
const REGULARIZATION: f64 = 1e-7;
/// A column keeps its pace if it moves by this share of its last move, in a step of this length.
const STEADY: f64 = 0.7;
const LONG_STEP: f64 = 0.5;
/// Its regularization then falls by this factor, down to this share.
const LOOSENING: f64 = 10.0;
const LOOSEST: f64 = 1e-4;
/// No slack times its multiplier stays below this share of their mean.
const LEAST_PRODUCT: f64 = 0.3;
/// In the first step, the pull on a free column against that on a bounded one.
const FREE_PULL: f64 = 1e-4;
/// At a warm start, a residual above this many units is a change of the problem.
const CHANGED: f64 = 1e-4;
/// A column's room there is at most this many times its row's residual.
const FARTHEST_MISS: f64 = 10.0;
/// Keeps the first step defined where rows repeat each other.
const FIRST_ROW_REGULARIZATION: f64 = 1e-6;

/// side·(v[column] − value) = slack ≥ 0, with a multiplier ≥ 0.
#[derive(Clone, Serialize, Deserialize)]
struct Bound {
    column: usize,
    side: f64,
    value: f64,
    slack: f64,
    multiplier: f64,
}

impl Bound {
    fn residual(&self, point: &[f64]) -> f64 {
        self.side * (point[self.column] - self.value) - self.slack
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Iterate {
    bounds: Vec<Bound>,
    /// Whether the first, least-squares step is still to be taken.
    is_starting: bool,
    /// What the step adds to the diagonal, ports included.
    diagonal: Vec<f64>,
    /// The Lagrangian's gradient, bounds included.
    gradient: Vec<f64>,
    step: Vec<f64>,
    /// Per bound: the steps of its slack and of its multiplier.
    bound_steps: Vec<(f64, f64)>,
    /// Per column: its last move, and the share of the regularization that it gets.
    #[serde(default)]
    moves: Vec<(f64, f64)>,
    /// What the predicted step misses of its equations.
    #[serde(skip)]
    miss: Vec<f64>,
}

impl Iterate {
    /// Along an edge on which the cost hardly changes, the regularization sets the pace. So a column
    /// that keeps its pace through a long step gets less of it.
    fn loosen(&mut self, columns: usize, length: f64) {
        self.moves.resize(columns, (0.0, 1.0));
        for ((last, share), &step) in self.moves.iter_mut().zip(&self.step) {
            let is_crawling = step / std::mem::replace(last, step) > STEADY && length > LONG_STEP;
            let factor = if is_crawling {
                1.0 / LOOSENING
            } else {
                LOOSENING
            };
            *share = (*share * factor).clamp(LOOSEST, 1.0);
        }
    }

    /// A product far below the mean would cut the next steps short. Its smaller factor grows, which
    /// leaves a residual that falls with the mean.
    fn recentre(&mut self) {
        let product = |bound: &Bound| bound.slack * bound.multiplier;
        let least =
            LEAST_PRODUCT * self.bounds.iter().map(product).sum::<f64>() / self.bounds.len() as f64;
        for bound in self
            .bounds
            .iter_mut()
            .filter(|bound| product(bound) < least)
        {
            match bound.slack < bound.multiplier {
                true => bound.slack = least / bound.multiplier,
                false => bound.multiplier = least / bound.slack,
            }
        }
    }

    /// The iterate on the central path that keeps each slack less its multiplier as it is at `point`.
    /// Where the problem has changed around a column, both get room for a step of that size.
    pub fn around(form: &Standard, ports: &[Port], point: &[f64], product: f64) -> Self {
        let (mut iterate, mut slopes) = (Self::new(form, 0.0), form.gradient(point));
        // What is left at a port is borne by the other blocks.
        ports
            .iter()
            .for_each(|&port| slopes[form.index(port)] = 0.0);
        let (slopes, excesses) = slopes.split_at(form.columns());
        let pair = |bound: &Bound| {
            [bound.residual(point), bound.side * slopes[bound.column]].map(|x| x.max(0.0))
        };
        let mut misses = Vec::from_iter(slopes.iter().map(|slope| [0.0, slope.abs()]));
        for &(i, j, value) in form.matrix.iter().filter(|entry| entry.2 != 0.0) {
            misses[j][0] =
                misses[j][0].max(excesses[i].abs() / value.abs().max(1.0 / FARTHEST_MISS));
        }
        for bound in iterate
            .bounds
            .iter()
            .filter(|bound| pair(bound)[1] > pair(bound)[0])
        {
            misses[bound.column][1] = 0.0;
        }
        for bound in &mut iterate.bounds {
            let ([slack, multiplier], miss) = (pair(bound), misses[bound.column]);
            let gap = (slack - multiplier).abs();
            let larger = (gap + (gap * gap + 4.0 * product).sqrt()) / 2.0;
            let central = if slack > multiplier {
                [larger, product / larger]
            } else {
                [product / larger, larger]
            };
            let room = f64::from(miss[0] + miss[1] > CHANGED);
            [bound.slack, bound.multiplier] = [0, 1].map(|k| central[k] + miss[k] + room);
        }
        Self {
            is_starting: false,
            ..iterate
        }
    }

    /// No slack will start below `slack`.
    pub fn new(form: &Standard, slack: f64) -> Self {
        let ends = form.bounds.iter().enumerate().flat_map(|(column, range)| {
            [(1.0, range.lower), (-1.0, range.upper)].map(|(side, value)| Bound {
                column,
                side,
                value,
                slack,
                multiplier: 1.0,
            })
        });
        let bounds: Vec<Bound> = ends.filter(|bound| bound.value.is_finite()).collect();
        let bound_steps = vec![(0.0, 0.0); bounds.len()];
        Self {
            bounds,
            is_starting: true,
            diagonal: Vec::new(),
            gradient: Vec::new(),
            step: Vec::new(),
            miss: Vec::new(),
            moves: Vec::new(),
            bound_steps,
        }
    }
}

/// The diagonal under which a step leaves each row and column off by a fixed share of its own terms,
/// times the relative change of its unknown. So poor units do not slow the steps.
fn regularization(form: &Standard, point: &[f64]) -> Vec<f64> {
    let n = form.columns();
    let sizes = Vec::from_iter(point.iter().map(|entry| entry.abs() + 1.0));
    let mut terms = vec![0.0; point.len()];

    for (a, b, value) in form.triangle() {
        terms[a] = f64::max(terms[a], value.abs() * sizes[b]);
        terms[b] = f64::max(terms[b], value.abs() * sizes[a]);
    }
    let entry = |(k, (terms, size)): (usize, (f64, f64))| {
        let weight = if k < n {
            REGULARIZATION
        } else {
            -REGULARIZATION
        };
        weight * if terms > 0.0 { terms } else { 1.0 } / size
    };
    terms
        .into_iter()
        .zip(sizes)
        .enumerate()
        .map(entry)
        .collect()
}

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
        let rhs = self.rhs(|_| 0.0);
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
        let n = self.form.columns();
        for (k, (entry, step)) in self.point.iter_mut().zip(&self.iterate.step).enumerate() {
            *entry += step * if k < n { primal } else { dual };
        }
        for (bound, steps) in self
            .iterate
            .bounds
            .iter_mut()
            .zip(&self.iterate.bound_steps)
        {
            bound.slack += primal * steps.0;
            bound.multiplier += dual * steps.1;
        }
        self.iterate.recentre();
        self.iterate.loosen(n, primal);
    }

    fn condense(&mut self) -> Condensed {
        self.linearize();
        self.factor();

        let matrix = self.reduction.complement(&self.iterate.diagonal);
        let rhs = self.reduce(&self.rhs(|_| 0.0));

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
        let complementarity: f64 = bounds
            .iter()
            .map(|bound| bound.slack * bound.multiplier)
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
            complementarity,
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
        let miss = difference(&self.rhs(|_| 0.0), &met);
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

    fn linearize(&mut self) {
        let (n, iterate) = (self.form.columns(), &mut *self.iterate);
        if iterate.is_starting {
            self.point.fill(0.0);
        }
        iterate.gradient = self.form.gradient(self.point);
        iterate.diagonal = regularization(self.form, self.point);
        (iterate.diagonal.iter_mut().zip(&iterate.moves))
            .for_each(|(entry, (_, share))| *entry *= share);
        if iterate.is_starting {
            // Each column is pulled to its allowed value nearest to 0; a free one only weakly.
            for (j, range) in self.form.bounds.iter().enumerate() {
                let is_free = range.lower.is_infinite() && range.upper.is_infinite();
                iterate.diagonal[j] = if is_free { FREE_PULL } else { 1.0 };
                iterate.gradient[j] -= range.nearest(0.0);
            }
            iterate.diagonal[n..].fill(-FIRST_ROW_REGULARIZATION);
            return;
        }
        for bound in &iterate.bounds {
            iterate.diagonal[bound.column] += bound.multiplier / bound.slack;
            iterate.gradient[bound.column] -= bound.side * bound.multiplier;
        }
    }

    /// The right side of the step that aims each bound's slack times multiplier at its target.
    fn rhs(&self, target: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut rhs: Vec<f64> = self.iterate.gradient.iter().map(|g| -g).collect();
        if !self.iterate.is_starting {
            for (k, bound) in self.iterate.bounds.iter().enumerate() {
                let present = bound.multiplier * (bound.slack + bound.residual(self.point));
                rhs[bound.column] += bound.side * (target(k) - present) / bound.slack;
            }
        }
        rhs
    }

    fn complete(&mut self, port_step: &[f64], targets: &[f64]) -> Reach {
        self.factor();
        let mut rhs = self.rhs(|k| targets[k]);
        (rhs.iter_mut().zip(std::mem::take(&mut self.iterate.miss)))
            .for_each(|(rhs, miss)| *rhs += miss);
        let step = self.reduction.expand(&rhs, port_step);
        let mut reach = Reach::default();
        self.iterate.bound_steps.clear();
        for (bound, target) in self.iterate.bounds.iter().zip(targets) {
            let slack = bound.side * step[bound.column] + bound.residual(self.point);
            let multiplier = (target - bound.multiplier * (bound.slack + slack)) / bound.slack;
            reach.primal = reach.primal.max(-slack / bound.slack);
            reach.dual = reach.dual.max(-multiplier / bound.multiplier);
            self.iterate.bound_steps.push((slack, multiplier));
        }
        self.iterate.step = step;
        reach
    }

    fn reduce(&mut self, rhs: &[f64]) -> Vec<f64> {
        self.reduction.reduce(&self.iterate.diagonal, rhs)
    }
}
