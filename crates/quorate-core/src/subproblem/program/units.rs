//! Units in which a program's numbers are near 1, whatever units its author chose.
//!
//! Their logarithms fit, by least squares, every entry of A to 1 (Curtis and Reid 1972), every right
//! side and bound to 1, and every port to what the other workers have found. Multiplying a row or a
//! column only multiplies its unit. Parts that are not connected get their own unit of cost.

use serde::{Deserialize, Serialize};

use super::{Interval, Port, Program};
use crate::linalg::{ConjugateGradients, dot};

/// A bound only limits a size, so it weighs less than an entry or a right side.
const BOUND_WEIGHT: f64 = 0.1;
/// So does a product in the cost, which ties two columns' units through their curvatures.
const PRODUCT_WEIGHT: f64 = 0.01;
/// The fit ends when a unit would move by about this much, in logarithms.
const SETTLED: f64 = 1e-4;
/// No range lies further from 0 than this many units.
const FURTHEST_DEMAND: f64 = 100.0;
const MOST_ITERATIONS: usize = 400;
const EQUILIBRATION_PASSES: usize = 4;
/// A row whose terms vanish at a point gets this share of the others' level as its unit.
const VANISHING: f64 = 1e-6;
/// A number whose logarithm is this near a whole one counts as a power of ten.
const NEAR_POWER: f64 = 1e-3;

/// The size of one scaled unit of each column and each row. They are powers of two, which scale
/// without rounding, so that a value at a bound stays exactly there.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Units {
    pub columns: Vec<f64>,
    pub rows: Vec<f64>,
    /// Per column and then per row: the cost that counts as 1 in its connected part.
    pub costs: Vec<f64>,
}

/// What is known of a port's sizes, as natural logarithms.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortScale {
    /// Of its quantity.
    pub quantity: Option<f64>,
    /// Of the cost of that much.
    pub cost: Option<f64>,
}

/// Equations on the logarithms of the units. The nodes are the columns and then the rows.
struct Fit {
    /// (a, b, difference, weight) for node a − node b = difference.
    edges: Vec<(usize, usize, f64, f64)>,
    /// (node, value, weight).
    anchors: Vec<(usize, f64, f64)>,
    /// Per node: the first node of its connected part.
    parts: Vec<usize>,
}

/// Per connected part: a weighted mean.
struct Means<'a>(&'a [usize], Vec<(f64, f64)>);

impl<'a> Means<'a> {
    fn of(parts: &'a [usize], values: impl IntoIterator<Item = (usize, f64, f64)>) -> Self {
        let mut sums = vec![(0.0, 0.0); parts.len()];
        for (node, value, weight) in values {
            let (total, weights) = &mut sums[parts[node]];
            (*total, *weights) = (*total + weight * value, *weights + weight);
        }
        Self(parts, sums)
    }

    fn at(&self, node: usize) -> Option<f64> {
        let (total, weight) = self.1[self.0[node]];
        (weight > 0.0).then(|| total / weight)
    }
}

fn log(x: f64) -> Option<f64> {
    x.is_normal().then(|| x.abs().ln())
}

impl Fit {
    fn new(program: &Program, curvatures: &[f64]) -> Self {
        let n = program.columns.len();
        let entry = |&(i, j, value): &super::Entry| Some((n + i, j, log(value)?, 1.0));
        let products = program
            .quadratic
            .iter()
            .filter(|(i, j, value)| i != j && *value != 0.0);
        let product = |&(i, j, _): &super::Entry| {
            Some((
                i,
                j,
                (log(curvatures[j])? - log(curvatures[i])?) / 2.0,
                PRODUCT_WEIGHT,
            ))
        };
        let edges = Vec::from_iter(
            program
                .matrix
                .iter()
                .filter_map(entry)
                .chain(products.filter_map(product)),
        );
        let columns = program.columns.iter().map(|range| (range, BOUND_WEIGHT));
        let ranges = columns.chain(program.rows.iter().map(|range| (range, 1.0)));
        let anchor = |(node, (&range, weight))| Some((node, least_end(range)?.ln(), weight));
        let parts = connected_parts(
            n + program.rows.len(),
            edges.iter().map(|edge| (edge.0, edge.1)),
        );
        Self {
            anchors: ranges.enumerate().filter_map(anchor).collect(),
            edges,
            parts,
        }
    }

    /// Conjugate gradients on the normal equations.
    fn solve(&self) -> Vec<f64> {
        let size = self.parts.len();
        let (mut logs, mut residual, mut diagonal) =
            (vec![0.0; size], vec![0.0; size], vec![0.0; size]);
        for &(a, b, difference, weight) in &self.edges {
            (residual[a], residual[b]) = (
                residual[a] + weight * difference,
                residual[b] - weight * difference,
            );
            (diagonal[a], diagonal[b]) = (diagonal[a] + weight, diagonal[b] + weight);
        }
        for &(node, value, weight) in &self.anchors {
            (residual[node], diagonal[node]) =
                (residual[node] + weight * value, diagonal[node] + weight);
        }
        let mut search = ConjugateGradients::new(vec![0.0; size]);
        for _ in 0..MOST_ITERATIONS {
            let moves = Vec::from_iter(
                residual
                    .iter()
                    .zip(&diagonal)
                    .map(|(r, d)| r / d.max(f64::MIN_POSITIVE)),
            );
            if moves.iter().all(|change| change.abs() <= SETTLED) {
                break;
            }
            search.turn(&moves, dot(&residual, &moves));
            let (direction, mut image) = (search.direction(), vec![0.0; size]);
            for &(a, b, _, weight) in &self.edges {
                let pull = weight * (direction[a] - direction[b]);
                (image[a], image[b]) = (image[a] + pull, image[b] - pull);
            }
            self.anchors
                .iter()
                .for_each(|&(node, _, weight)| image[node] += weight * direction[node]);
            search.advance(dot(direction, &image), &image, &mut logs, &mut residual);
        }
        logs
    }
}

impl Units {
    /// The nearest number that can be a unit.
    pub fn round(size: f64) -> f64 {
        size.log2().round().clamp(-200.0, 200.0).exp2()
    }

    /// The units, given what `others` know of the ports, and what is then known of the ports.
    pub fn of(program: &Program, ports: &[Port], others: &[PortScale]) -> (Self, Vec<PortScale>) {
        let (n, curvatures) = (program.columns.len(), curvatures(program));
        let node = |port: &Port| match *port {
            Port::Column(j) => j,
            Port::Row(i) => n + i,
        };
        let told = || ports.iter().map(node).zip(others);
        let mut fit = Fit::new(program, &curvatures);
        fit.anchors
            .extend(told().filter_map(|(node, scale)| Some((node, scale.quantity?, 1.0))));
        let (mut logs, parts) = (fit.solve(), &fit.parts);
        equilibrate(program, &mut logs);

        // A part's level comes from its anchors, or failing those from where its squares have their minima.
        let anchored = Means::of(
            parts,
            fit.anchors
                .iter()
                .map(|&(node, value, weight)| (node, value - logs[node], weight)),
        );
        let minima = (0..n).filter_map(|j| {
            Some((
                j,
                log(program.cost[j])? - log(curvatures[j])? - logs[j],
                1.0,
            ))
        });
        let curved = Means::of(parts, minima);
        let level = |node| anchored.at(node).or(curved.at(node));
        logs.iter_mut()
            .enumerate()
            .for_each(|(node, log)| *log += level(node).unwrap_or(0.0));
        raise_to_demands(program, parts, &mut logs);

        let cost = |j: usize| {
            Some((
                j,
                log(program.cost[j].abs() * logs[j].exp() + curvatures[j] * (2.0 * logs[j]).exp())?,
                1.0,
            ))
        };
        let own = Means::of(parts, (0..n).filter_map(cost));
        let heard = Means::of(
            parts,
            told().filter_map(|(node, scale)| Some((node, scale.cost?, 1.0))),
        );
        // A price is what the dearer side would pay, so the greater unit counts.
        let cost = |node| {
            own.at(node)
                .filter(|_| level(node).is_some() || heard.at(node).is_none())
                .into_iter()
                .chain(heard.at(node))
                .reduce(f64::max)
        };

        let scale = |node: usize| PortScale {
            quantity: level(node).map(|_| logs[node]),
            cost: level(node).and(cost(node)),
        };
        let units = Self {
            columns: logs[..n].iter().map(|log| Self::round(log.exp())).collect(),
            rows: logs[n..].iter().map(|log| Self::round(log.exp())).collect(),
            costs: (0..logs.len())
                .map(|node| Self::round(cost(node).unwrap_or(0.0).exp()))
                .collect(),
        };
        (units, ports.iter().map(node).map(scale).collect())
    }
}

impl Units {
    /// The units in which the program's author wrote it.
    pub fn written(program: &Program) -> Self {
        Self::with_costs(
            program,
            vec![1.0; program.columns.len()],
            vec![1.0; program.rows.len()],
        )
    }

    /// Units that suit the point x: each row's terms add up to 1, and each column's largest entry is 1.
    pub fn around(&self, program: &Program, x: &[f64]) -> Self {
        let terms = program.activities(x).1;
        let scaled = terms
            .iter()
            .zip(&self.rows)
            .map(|(terms, unit)| terms / unit);
        let least = VANISHING * super::largest(scaled).max(f64::MIN_POSITIVE);
        let rows = Vec::from_iter(
            terms
                .iter()
                .zip(&self.rows)
                .map(|(terms, unit)| Self::round(terms.max(least * unit))),
        );
        let mut leverage = vec![0.0_f64; x.len()];
        program
            .matrix
            .iter()
            .for_each(|&(i, j, value)| leverage[j] = leverage[j].max(value.abs() / rows[i]));
        let column = |(leverage, &unit): (f64, &f64)| {
            if leverage > 0.0 {
                Self::round(1.0 / leverage)
            } else {
                unit
            }
        };
        Self::with_costs(
            program,
            leverage
                .into_iter()
                .zip(&self.columns)
                .map(column)
                .collect(),
            rows,
        )
    }

    fn with_costs(program: &Program, columns: Vec<f64>, rows: Vec<f64>) -> Self {
        let curvatures = curvatures(program);
        let parts = Fit::new(program, &curvatures).parts;
        let cost = |(j, unit): (usize, &f64)| {
            Some((
                j,
                log((program.cost[j].abs() + curvatures[j] * unit) * unit)?,
                1.0,
            ))
        };
        let means = Means::of(&parts, columns.iter().enumerate().filter_map(cost));
        let costs = (0..parts.len())
            .map(|node| Self::round(means.at(node).unwrap_or(0.0).exp()))
            .collect();
        Self {
            columns,
            rows,
            costs,
        }
    }
}

/// The diagonal of Q.
pub(super) fn curvatures(program: &Program) -> Vec<f64> {
    let mut curvatures = vec![0.0; program.columns.len()];
    program
        .quadratic
        .iter()
        .filter(|(i, j, _)| i == j)
        .for_each(|&(j, _, value)| curvatures[j] += value);
    curvatures
}

/// A range that leaves out 0 forces a size, which tiny right sides elsewhere do not undo. So each
/// part's units grow until no such range is far out.
fn raise_to_demands(program: &Program, parts: &[usize], logs: &mut [f64]) {
    let mut rises = vec![0.0_f64; parts.len()];
    for (node, range) in program.columns.iter().chain(&program.rows).enumerate() {
        if let Some(demand) = log(range.nearest(0.0)) {
            rises[parts[node]] = rises[parts[node]].max(demand - logs[node] - FURTHEST_DEMAND.ln());
        }
    }
    logs.iter_mut()
        .zip(parts)
        .for_each(|(log, &part)| *log += rises[part]);
}

/// Makes the largest entry of each row and column near 1 (Ruiz 2001).
fn equilibrate(program: &Program, logs: &mut [f64]) {
    let n = program.columns.len();
    let entries = Vec::from_iter(
        program
            .matrix
            .iter()
            .filter_map(|&(i, j, value)| Some((n + i, j, log(value)?))),
    );
    for _ in 0..EQUILIBRATION_PASSES {
        let mut most = vec![f64::NEG_INFINITY; logs.len()];
        for &(row, column, value) in &entries {
            let size = value + logs[column] - logs[row];
            (most[row], most[column]) = (most[row].max(size), most[column].max(size));
        }
        for (node, most) in most
            .into_iter()
            .enumerate()
            .filter(|(_, most)| most.is_finite())
        {
            logs[node] += if node < n { -most / 2.0 } else { most / 2.0 };
        }
    }
}

/// Per node: the first node that the `edges` connect it with.
fn connected_parts(nodes: usize, edges: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    let mut parents = Vec::from_iter(0..nodes);
    let root = |parents: &mut Vec<usize>, mut node: usize| {
        while parents[node] != node {
            parents[node] = parents[parents[node]];
            node = parents[node];
        }
        node
    };
    for (a, b) in edges {
        let (a, b) = (root(&mut parents, a), root(&mut parents, b));
        parents[a.max(b)] = a.min(b);
    }
    (0..nodes).map(|node| root(&mut parents, node)).collect()
}

/// The size of a range's nearer end, but for 0. Powers of ten from a million up are left out, and so
/// is 999999: people write them for "no limit".
fn least_end(range: Interval) -> Option<f64> {
    let is_token =
        |end: f64| end >= 999_999.0 && (end.log10() - end.log10().round()).abs() < NEAR_POWER;
    // A limit is only in the way of 0. An end that keeps a value away from 0 is meant.
    let is_limit = range.nearest(0.0) == 0.0;
    let ends = [range.lower.abs(), range.upper.abs()].into_iter();
    ends.filter(|&end| end.is_normal() && !(is_limit && is_token(end)))
        .reduce(f64::min)
}
