//! Checks a point and its prices on the original data, each row and column against its own terms
//! (Oettli and Prager 1964). Nothing here knows how large anything should be.
//!
//! A row whose terms all vanish at the optimum passes only with exact zeros, which solvers do not
//! give. So small values are rounded first. That takes units, but it only chooses the candidate.

use super::units::curvatures;
use super::{Interval, Port, Program, largest};
use crate::subproblem::{Evidence, PortEvidence, ProofRequest, demands};

/// A ray is exact for a matrix whose entries each differ from the given ones by at most this share.
pub const RAY_TOLERANCE: f64 = 1e-9;
/// A ray must show this share of its terms,
const RAY_MARGIN: f64 = 1e-7;
/// and this many times what those differences could explain at the candidate.
const DOUBT_MARGIN: f64 = 10.0;
/// In a row or column that fails, values below this share of their unit are rounded in any case.
const SMALL: f64 = 1e-4;
/// A number that is given exactly counts with this share among a row's terms.
const EXACT: f64 = 1e-8;
/// Rounding in one row can make its neighbours fail. This many layers of them are followed.
const MOST_PASSES: usize = 30;

/// A point x and prices y, which are positive where a row is held by its upper end.
#[derive(Clone)]
pub(super) struct Candidate<'a> {
    program: &'a Program,
    ports: &'a [Port],
    /// Whether y is meant as a ray of Farkas's lemma. The program then has no costs.
    is_ray: bool,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    x_unit: Vec<f64>,
    y_unit: Vec<f64>,
    is_agreed: Vec<bool>,
    is_shared: Vec<bool>,
    curvatures: Vec<f64>,
    /// Per column: the share at which its terms count against its reduced cost.
    pub counted: Vec<f64>,
    /// Where a quantity and its price both vanish: whether the smaller is rounded, or else the price of a
    /// row and the value of a column.
    rounds_the_smaller: bool,
    /// Whether that has made a difference.
    has_chosen: bool,
}

/// Per row or per column: a sum, and the sum of its terms' absolute values.
#[derive(Clone, Copy, Default)]
struct Sum {
    total: f64,
    terms: f64,
}

impl Sum {
    fn add(&mut self, term: f64) {
        (self.total, self.terms) = (self.total + term, self.terms + term.abs());
    }
}

/// All that the errors are made of.
struct Sums {
    /// Ax.
    rows: Vec<Sum>,
    /// The reduced costs c + Qx + Aᵀy.
    columns: Vec<Sum>,
    /// Per row: the weight of the [`demands`] of its columns.
    demands: Vec<f64>,
    /// Per row: the greatest share that its price has in a column's terms.
    price_share: Vec<f64>,
    /// Per column: the greatest share of some row's terms that one unit of it would be.
    leverage: Vec<f64>,
}

/// Whether a ray with this relative `error` proves its point. `value` is the least excess that prices
/// show, or the fall of the cost.
pub fn is_ray(error: f64, value: f64, value_terms: f64, turnover: f64) -> bool {
    error <= RAY_TOLERANCE
        && value > RAY_MARGIN * value_terms + DOUBT_MARGIN * RAY_TOLERANCE * turnover
}

/// |part| / whole, where nothing is no part of nothing.
pub fn share(part: f64, whole: f64) -> f64 {
    if part == 0.0 { 0.0 } else { part.abs() / whole }
}

/// The end that a positive `pull` presses a value against is the upper one.
fn pressed_end(range: Interval, pull: f64) -> f64 {
    if pull > 0.0 { range.upper } else { range.lower }
}

/// Where the matrix has a term. A file may also list zeros.
fn places(program: &Program) -> impl Iterator<Item = (usize, usize)> {
    let terms = program.matrix.iter().filter(|entry| entry.2 != 0.0);
    terms.map(|&(i, j, _)| (i, j))
}

impl<'a> Candidate<'a> {
    /// Each of `x` and `y` comes with its units.
    pub fn new(
        program: &'a Program,
        ports: &'a [Port],
        is_ray: bool,
        [x, x_unit]: [Vec<f64>; 2],
        [y, y_unit]: [Vec<f64>; 2],
    ) -> Self {
        let (mut is_agreed, mut is_shared) = (vec![false; x.len()], vec![false; y.len()]);
        ports.iter().for_each(|port| match *port {
            Port::Column(j) => is_agreed[j] = true,
            Port::Row(i) => is_shared[i] = true,
        });
        Self {
            program,
            ports,
            is_ray,
            counted: vec![1.0; x.len()],
            rounds_the_smaller: true,
            has_chosen: false,
            x,
            y,
            x_unit,
            y_unit,
            is_agreed,
            is_shared,
            curvatures: curvatures(program),
        }
    }

    /// Takes the common values, rounds, and measures.
    pub fn examine(&mut self, request: &ProofRequest) -> Evidence {
        let mut other = Self {
            rounds_the_smaller: false,
            ..self.clone()
        };
        let (first, error) = (self.examine_once(request), |found: &Evidence| {
            found.primal.max(found.dual)
        });
        let second = (self.has_chosen && error(&first) > request.tolerance)
            .then(|| other.examine_once(request));
        match second.filter(|second| error(second) < error(&first)) {
            Some(second) => {
                *self = other;
                second
            }
            None => first,
        }
    }

    fn examine_once(&mut self, request: &ProofRequest) -> Evidence {
        for (y, &range) in self.y.iter_mut().zip(&self.program.rows) {
            *y = if pressed_end(range, *y).is_finite() {
                *y
            } else {
                0.0
            };
        }
        for (port, &common) in self.ports.iter().zip(&request.point) {
            match *port {
                Port::Column(j) => self.x[j] = common,
                Port::Row(i) => self.y[i] = common,
            }
        }
        let mut sums = self.sums();
        let unrounded = self.port_evidence(&sums);
        if self.round_as_asked(request) {
            sums = self.sums();
        }
        for _ in 0..MOST_PASSES {
            if !self.round_failures(&sums, request) {
                break;
            }
            sums = self.sums();
        }
        let mut evidence = self.evidence(&sums);
        (evidence.ports.iter_mut().zip(unrounded))
            .for_each(|(port, before)| port.unrounded = before.unrounded);
        evidence
    }

    fn sums(&self) -> Sums {
        let Self { program, x, y, .. } = self;
        let (mut rows, mut columns) =
            (vec![Sum::default(); y.len()], vec![Sum::default(); x.len()]);
        columns
            .iter_mut()
            .zip(&program.cost)
            .for_each(|(sum, &cost)| sum.add(cost));
        program
            .whole_quadratic()
            .for_each(|(i, j, value)| columns[i].add(value * x[j]));
        for &(i, j, value) in &program.matrix {
            let term = value * x[j];
            // A fixed column is part of the right side, so its size excuses no more than its rounding.
            let is_fixed = program.columns[j].lower == program.columns[j].upper;
            rows[i].total += term;
            rows[i].terms += term.abs() * if is_fixed { EXACT } else { 1.0 };
            columns[j].add(value * y[i]);
        }
        let (mut price_share, mut leverage) = (vec![0.0_f64; y.len()], vec![0.0_f64; x.len()]);
        let mut demands = vec![0.0; y.len()];
        for &(i, j, value) in &program.matrix {
            let end = program.rows[i].nearest(rows[i].total).abs();
            demands[i] += demands::weight(value * program.columns[j].nearest(0.0), rows[i].terms);
            price_share[i] = price_share[i].max(share(value * y[i], columns[j].terms));
            leverage[j] = leverage[j].max(share(value, rows[i].terms + end));
        }
        program.whole_quadratic().for_each(|(i, j, value)| {
            leverage[j] = leverage[j].max(share(value, columns[i].terms))
        });
        Sums {
            rows,
            columns,
            demands,
            price_share,
            leverage,
        }
    }

    /// Row i's breach.
    fn primal_error(&self, sums: &Sums, i: usize) -> f64 {
        let (Sum { total, terms }, range) = (sums.rows[i], self.program.rows[i]);
        range.breach(total, terms, sums.demands[i])
    }

    /// Row i's relative slack, times the share of its price.
    fn slack_error(&self, sums: &Sums, i: usize) -> f64 {
        let (Sum { total, terms }, end) =
            (sums.rows[i], pressed_end(self.program.rows[i], self.y[i]));
        if self.y[i] == 0.0 || self.is_ray {
            0.0
        } else {
            sums.price_share[i] * share(total - end, terms + end.abs())
        }
    }

    /// How far column j is from the bound that this reduced cost presses it against: as a share of
    /// itself and the bound, or of its rows' terms if that is less. 1 if there is no such bound.
    fn distance(&self, sums: &Sums, j: usize, slope: f64) -> f64 {
        let (x, end) = (self.x[j], pressed_end(self.program.columns[j], -slope));
        match sums.leverage[j] {
            _ if !end.is_finite() => 1.0,
            _ if self.is_ray || x == end => 0.0,
            0.0 => share(x - end, x.abs() + end.abs()),
            leverage => share(x - end, x.abs() + end.abs()).min(leverage * (x - end).abs()),
        }
    }

    /// Column j's relative reduced cost, times that distance.
    fn dual_error(&self, sums: &Sums, j: usize) -> f64 {
        let Sum { total, terms } = sums.columns[j];
        share(total, self.counted[j] * terms) * self.distance(sums, j, total)
    }

    /// Zeroes x[j] if it is that `small` and is this worker's to change. True if that changed it.
    fn zero_value(&mut self, j: usize, small: f64) -> bool {
        let is_free = !self.is_agreed[j] && self.program.columns[j].nearest(0.0) == 0.0;
        is_free
            && self.x[j].abs() <= small * self.x_unit[j]
            && std::mem::take(&mut self.x[j]) != 0.0
    }

    fn zero_price(&mut self, i: usize, small: f64) -> bool {
        !self.is_shared[i]
            && self.y[i].abs() <= small * self.y_unit[i]
            && std::mem::take(&mut self.y[i]) != 0.0
    }

    /// Per row and per column: whether all its terms are that `small`.
    fn vanishing(&self, small: f64) -> (Vec<bool>, Vec<bool>) {
        let program = self.program;
        let (mut rows, mut columns) = (
            vec![true; self.y.len()],
            Vec::from_iter(program.cost.iter().map(|&cost| cost == 0.0)),
        );
        let is_small = |j: usize| self.x[j].abs() <= small * self.x_unit[j];
        for (i, j) in places(program) {
            rows[i] &= is_small(j);
            columns[j] &= self.y[i].abs() <= small * self.y_unit[i];
        }
        program
            .whole_quadratic()
            .for_each(|(i, j, _)| columns[i] &= is_small(j));
        (rows, columns)
    }

    /// Zeroes the terms of these rows and columns. True if that changed any.
    fn zero_terms(&mut self, (rows, columns): (Vec<bool>, Vec<bool>), small: f64) -> bool {
        let (program, mut has_changed) = (self.program, false);
        for (i, j) in places(program) {
            has_changed |= rows[i] && self.zero_value(j, small);
            has_changed |= columns[j] && self.zero_price(i, small);
        }
        program
            .whole_quadratic()
            .for_each(|(i, j, _)| has_changed |= columns[i] && self.zero_value(j, small));
        has_changed
    }

    /// Only the coordinator sees whether a port or the objective fails, so it says what to round for those.
    fn round_as_asked(&mut self, request: &ProofRequest) -> bool {
        let mut has_changed = false;
        if request.vanishing.contains(&true) {
            let ((rows, columns), mut asked) = (
                self.vanishing(SMALL),
                (vec![false; self.y.len()], vec![false; self.x.len()]),
            );
            for (port, _) in self
                .ports
                .iter()
                .zip(&request.vanishing)
                .filter(|(_, vanishes)| **vanishes)
            {
                match *port {
                    Port::Row(i) => asked.0[i] = rows[i],
                    Port::Column(j) => asked.1[j] = columns[j],
                }
            }
            has_changed = self.zero_terms(asked, SMALL);
        }
        (0..self.x.len()).for_each(|j| has_changed |= self.zero_value(j, request.negligible));
        (0..self.y.len()).for_each(|i| has_changed |= self.zero_price(i, request.negligible));
        has_changed
    }

    /// Rounds what is small in the own rows and columns that fail. True if that changed anything.
    fn round_failures(&mut self, sums: &Sums, request: &ProofRequest) -> bool {
        let (small, tolerance) = (request.negligible.max(SMALL), request.tolerance);
        let (mut rows, mut columns) = self.vanishing(small);
        let (mut ends, mut idle) = (Vec::new(), Vec::new());
        let [mut sizes, mut price_sizes] =
            [rows.len(), columns.len()].map(|count| vec![0.0_f64; count]);
        for (i, j) in places(self.program) {
            sizes[i] = sizes[i].max(self.x[j].abs() / self.x_unit[j]);
            price_sizes[j] = price_sizes[j].max(self.y[i].abs() / self.y_unit[i]);
        }
        for (i, vanishes) in rows.iter_mut().enumerate() {
            let is_slack = !self.is_shared[i] && self.slack_error(sums, i) > tolerance;
            // Either the price or the terms are on their way to 0, and the smaller is the likelier.
            let is_priced = self.rounds_the_smaller
                && is_slack
                && *vanishes
                && sizes[i] < self.y[i].abs() / self.y_unit[i]
                && pressed_end(self.program.rows[i], self.y[i]) == 0.0;
            *vanishes &=
                is_priced || (!self.is_shared[i] && self.primal_error(sums, i) > tolerance);
            idle.extend((is_slack && !is_priced).then_some(i));
            self.has_chosen |= is_priced;
        }
        for (j, vanishes) in columns.iter_mut().enumerate() {
            let fails = !self.is_agreed[j] && self.dual_error(sums, j) > tolerance;
            let end = pressed_end(self.program.columns[j], -sums.columns[j].total);
            // With curvature, a column can also move to its own minimum.
            let least = self.program.columns[j]
                .nearest(self.x[j] - sums.columns[j].total / self.curvatures[j]);
            let end = if self.curvatures[j] > 0.0 && (!*vanishes || self.x[j] == 0.0) {
                least
            } else {
                end
            };
            // Likewise for its distance from that end, and its prices.
            let distance = (self.x[j] - end).abs() / self.x_unit[j];
            let is_unpriced = self.rounds_the_smaller
                && *vanishes
                && self.curvatures[j] == 0.0
                && (f64::MIN_POSITIVE..distance).contains(&price_sizes[j]);
            let is_near = distance <= small && !is_unpriced;
            *vanishes &= fails && !is_near;
            self.has_chosen |= fails && is_unpriced && distance <= small;
            ends.extend((fails && is_near).then_some((j, end)));
        }
        let mut has_changed = self.zero_terms((rows, columns), small) || !ends.is_empty();
        ends.into_iter().for_each(|(j, end)| self.x[j] = end);
        idle.into_iter()
            .for_each(|i| has_changed |= self.zero_price(i, small));
        has_changed
    }

    /// Where its bound is far or absent, a reduced cost counts as a change of the column's cost.
    fn column_gap(&self, j: usize, slope: f64) -> f64 {
        slope.abs()
            * (self.x[j] - pressed_end(self.program.columns[j], -slope))
                .abs()
                .min(self.x[j].abs())
    }

    fn port_evidence(&self, sums: &Sums) -> Vec<PortEvidence> {
        let of_port = |port: &Port| {
            let (Sum { total, terms }, weights) = match *port {
                Port::Row(i) => {
                    // The workers' right sides may cancel, and leave their rounding.
                    let (mut sum, range) = (sums.rows[i], self.program.rows[i]);
                    let end = range.lower.abs().min(range.upper.abs());
                    sum.terms += if end.is_finite() { EXACT * end } else { 0.0 };
                    (sum, [sums.price_share[i], sums.demands[i]])
                }
                Port::Column(j) => {
                    let (x, Interval { lower, upper }) = (self.x[j], self.program.columns[j]);
                    let nearness = |end: f64| {
                        if end.is_finite() {
                            1.0 / share(x - end, x.abs() + end.abs()).max(f64::EPSILON)
                        } else {
                            0.0
                        }
                    };
                    (
                        Sum {
                            terms: self.counted[j] * sums.columns[j].terms,
                            ..sums.columns[j]
                        },
                        [lower, upper].map(nearness),
                    )
                }
            };
            PortEvidence {
                total,
                terms,
                weights,
                unrounded: [total, terms],
            }
        };
        self.ports.iter().map(of_port).collect()
    }

    fn evidence(&self, sums: &Sums) -> Evidence {
        let Self { program, x, y, .. } = self;
        let own_rows = || (0..y.len()).filter(|&i| !self.is_shared[i]);
        let own_columns = || (0..x.len()).filter(|&j| !self.is_agreed[j]);
        let outside = || {
            x.iter()
                .zip(&program.columns)
                .map(|(&x, range)| (range.excess(x), x.abs() + range.nearest(x).abs()))
        };
        let mut evidence = Evidence {
            primal: largest(
                own_rows()
                    .map(|i| self.primal_error(sums, i))
                    .chain(outside().map(|(excess, terms)| share(excess, terms))),
            ),
            dual: largest(
                own_rows()
                    .map(|i| self.slack_error(sums, i))
                    .chain(own_columns().map(|j| self.dual_error(sums, j))),
            ),
            violation: largest(
                own_rows()
                    .map(|i| program.rows[i].excess(sums.rows[i].total))
                    .chain(outside().map(|(excess, _)| excess)),
            ),
            turnover: x
                .iter()
                .zip(&sums.columns)
                .map(|(x, sum)| x.abs() * sum.terms)
                .sum(),
            ..Evidence::default()
        };
        let priced = || {
            own_rows()
                .filter(|&i| y[i] != 0.0)
                .map(|i| (i, pressed_end(program.rows[i], y[i])))
        };
        let bound = |j: usize, slope: f64| pressed_end(program.columns[j], -slope);
        evidence.gap = priced()
            .map(|(i, end)| (y[i] * (sums.rows[i].total - end)).abs())
            .sum::<f64>()
            + own_columns()
                .map(|j| self.column_gap(j, sums.columns[j].total))
                .sum::<f64>();
        (evidence.value, evidence.value_terms) = program.objective(x);

        evidence.ports = self.port_evidence(sums);
        if self.is_ray {
            // Every feasible x has yᵀ(Ax − ends) ≤ 0. This is the least of that within the bounds.
            let mut least = Sum::default();
            priced().for_each(|(i, end)| least.add(-y[i] * end));
            for j in own_columns()
                .filter(|&j| share(sums.columns[j].total, sums.columns[j].terms) > RAY_TOLERANCE)
            {
                let slope = sums.columns[j].total;
                least.add(if bound(j, slope).is_finite() {
                    slope * bound(j, slope)
                } else {
                    0.0
                });
            }
            (evidence.value, evidence.value_terms) = (least.total, least.terms);
            let weights = (0..y.len()).map(|i| {
                if self.is_shared[i] {
                    0.0
                } else {
                    y[i] / self.y_unit[i]
                }
            });
            evidence.rows = super::cold::weightiest(&Vec::from_iter(weights));
        }
        evidence
    }
}
