//! A block's slacks and multipliers in the interior-point method, and the Newton system that they give.

use serde::{Deserialize, Serialize};

use super::standard::Standard;
use crate::subproblem::Reach;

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
/// A bold step oversteps at most one in this many bounds, and is at most this many times as long for it.
/// Their slacks or multipliers keep this share, which leaves a residual.
const OVERSTEPPED: usize = 100;
const BOLDEST: f64 = 2.0;
const LEFT_BEHIND: f64 = 0.01;
/// In the first step, the pull on a free column against that on a bounded one.
const FREE_PULL: f64 = 1e-4;
/// Keeps the first step defined where rows repeat each other.
const FIRST_ROW_REGULARIZATION: f64 = 1e-6;

/// side·(v[column] − value) = slack ≥ 0, with a multiplier ≥ 0.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Bound {
    pub column: usize,
    pub side: f64,
    pub value: f64,
    pub slack: f64,
    pub multiplier: f64,
}

impl Bound {
    pub fn residual(&self, point: &[f64]) -> f64 {
        self.side * (point[self.column] - self.value) - self.slack
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Iterate {
    pub bounds: Vec<Bound>,
    /// Whether the first, least-squares step is still to be taken.
    pub is_starting: bool,
    /// What the step adds to the diagonal, ports included.
    pub diagonal: Vec<f64>,
    /// The Lagrangian's gradient, bounds included.
    pub gradient: Vec<f64>,
    pub step: Vec<f64>,
    /// Per bound: the steps of its slack and of its multiplier.
    pub bound_steps: Vec<(f64, f64)>,
    /// Per column: its last move, and the share of the regularization that it gets.
    #[serde(default)]
    moves: Vec<(f64, f64)>,
    /// How many more steps may overstep some bounds.
    #[serde(default)]
    pub bold_steps: u32,
    /// What the predicted step misses of its equations.
    #[serde(skip)]
    pub miss: Vec<f64>,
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
        let least = LEAST_PRODUCT * self.complementarity() / self.bounds.len() as f64;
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

    /// Forms the Newton system at `point`.
    pub fn linearize(&mut self, form: &Standard, point: &mut [f64]) {
        if self.is_starting {
            point.fill(0.0);
        }
        self.gradient = form.gradient(point);
        self.diagonal = regularization(form, point);
        (self.diagonal.iter_mut().zip(&self.moves)).for_each(|(entry, (_, share))| *entry *= share);
        if self.is_starting {
            // Each column is pulled to its allowed value nearest to 0; a free one only weakly.
            for (j, range) in form.bounds.iter().enumerate() {
                let is_free = range.lower.is_infinite() && range.upper.is_infinite();
                self.diagonal[j] = if is_free { FREE_PULL } else { 1.0 };
                self.gradient[j] -= range.nearest(0.0);
            }
            self.diagonal[form.columns()..].fill(-FIRST_ROW_REGULARIZATION);
            return;
        }
        for bound in &self.bounds {
            self.diagonal[bound.column] += bound.multiplier / bound.slack;
            self.gradient[bound.column] -= bound.side * bound.multiplier;
        }
    }

    /// The right side of the step that aims each bound's slack times multiplier at its target.
    pub fn rhs(&self, point: &[f64], target: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut rhs: Vec<f64> = self.gradient.iter().map(|g| -g).collect();
        if !self.is_starting {
            for (k, bound) in self.bounds.iter().enumerate() {
                let present = bound.multiplier * (bound.slack + bound.residual(point));
                rhs[bound.column] += bound.side * (target(k) - present) / bound.slack;
            }
        }
        rhs
    }

    /// Takes the solution for that right side, and finds the steps of the slacks and multipliers.
    pub fn aim(&mut self, point: &[f64], step: Vec<f64>, target: impl Fn(usize) -> f64) -> Reach {
        let mut reach = Reach::default();
        self.bound_steps.clear();
        for (k, bound) in self.bounds.iter().enumerate() {
            let slack = bound.side * step[bound.column] + bound.residual(point);
            let multiplier = (target(k) - bound.multiplier * (bound.slack + slack)) / bound.slack;
            reach.primal = reach.primal.max(-slack / bound.slack);
            reach.dual = reach.dual.max(-multiplier / bound.multiplier);
            self.bound_steps.push((slack, multiplier));
        }
        self.step = step;
        if self.bold_steps == 0 || self.bounds.is_empty() {
            return reach;
        }
        let (skipped, pairs) = (self.bounds.len() / OVERSTEPPED, || {
            self.bounds.iter().zip(&self.bound_steps)
        });
        let ratios = [
            Vec::from_iter(pairs().map(|(bound, steps)| -steps.0 / bound.slack)),
            Vec::from_iter(pairs().map(|(bound, steps)| -steps.1 / bound.multiplier)),
        ];
        let [primal, dual] = ratios.map(|mut ratios| {
            *ratios
                .select_nth_unstable_by(skipped, |a, b| b.total_cmp(a))
                .1
        });
        Reach {
            primal: primal.max(reach.primal / BOLDEST),
            dual: dual.max(reach.dual / BOLDEST),
        }
    }

    /// Goes these shares of that step. The first so many entries of `point` are `columns`.
    pub fn advance(&mut self, point: &mut [f64], columns: usize, [primal, dual]: [f64; 2]) {
        for (k, (entry, step)) in point.iter_mut().zip(&self.step).enumerate() {
            *entry += step * if k < columns { primal } else { dual };
        }
        self.bold_steps = self.bold_steps.saturating_sub(1);
        let go = |x: f64, change: f64| {
            if x + change > 0.0 {
                x + change
            } else {
                LEFT_BEHIND * x
            }
        };
        for (bound, steps) in self.bounds.iter_mut().zip(&self.bound_steps) {
            (bound.slack, bound.multiplier) = (
                go(bound.slack, primal * steps.0),
                go(bound.multiplier, dual * steps.1),
            );
        }
        self.recentre();
        self.loosen(columns, primal);
    }

    /// The sum of the slacks times their multipliers.
    pub fn complementarity(&self) -> f64 {
        self.bounds
            .iter()
            .map(|bound| bound.slack * bound.multiplier)
            .sum()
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
            bold_steps: 0,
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
