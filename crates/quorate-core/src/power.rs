//! The equations of an AC network in polar voltages, as a nonlinear program.

use crate::linalg::Entry;
use crate::subproblem::nonlinear::Nonlinear;

/// A quadratic cost, and rows that add linear terms, squares and the flows into branches.
#[derive(Clone, Default)]
pub struct PowerFlow {
    /// Per variable.
    pub bounds: Vec<[f64; 2]>,
    /// Per row.
    pub ranges: Vec<[f64; 2]>,
    /// Each priced variable, with the coefficients of 1, itself and its square.
    pub costs: Vec<(usize, [f64; 3])>,
    /// The rows' linear terms.
    pub linear: Vec<Entry>,
    /// The coefficients of variables' squares in the rows.
    pub squares: Vec<Entry>,
    /// The branch ends whose flows are in the rows.
    pub ends: Vec<BranchEnd>,
}

/// Where a branch meets a bus. Complex numbers are pairs, and powers are real and then reactive.
#[derive(Clone)]
pub struct BranchEnd {
    /// The variables of the near angle, the far angle, the near magnitude and the far magnitude.
    pub variables: [usize; 4],
    /// The current that flows in here, per unit of the near voltage and of the far one.
    pub admittances: [[f64; 2]; 2],
    /// The rows that the flow is taken from.
    pub balances: [usize; 2],
    /// The row that holds |S|²/(2·rating), and that rating. Near its limit, it changes as |S| does.
    pub limit: Option<(usize, f64)>,
}

/// One power, with its derivatives in the end's variables.
struct Flow {
    value: f64,
    gradient: [f64; 4],
    /// The lower triangle, row by row.
    hessian: [f64; 10],
}

impl BranchEnd {
    /// The admittances of the first end and the second, in the π model with a transformer at the first.
    pub fn admittances(
        resistance: f64,
        reactance: f64,
        charging: f64,
        tap: f64,
        shift: f64,
    ) -> [[[f64; 2]; 2]; 2] {
        let square = resistance.powi(2) + reactance.powi(2);
        let (g, b) = (resistance / square, -reactance / square);
        let own = [g, b + charging / 2.0];
        let mutual =
            |(sin, cos): (f64, f64)| [-(g * cos - b * sin) / tap, -(g * sin + b * cos) / tap];
        [
            [own.map(|y| y / tap.powi(2)), mutual(shift.sin_cos())],
            [own, mutual((-shift).sin_cos())],
        ]
    }

    /// Each power is a·v² + v·w·t(δ), where t = c·cos δ + s·sin δ.
    fn flows(&self, x: &[f64]) -> [Flow; 2] {
        let [near, far, v, w] = self.variables.map(|j| x[j]);
        let ((sin, cos), [[own_g, own_b], [g, b]]) = ((near - far).sin_cos(), self.admittances);
        [(own_g, g, b), (-own_b, -b, g)].map(|(a, c, s)| {
            let (t, turn) = (c * cos + s * sin, s * cos - c * sin);
            let mixed = v * w * t;
            Flow {
                value: a * v * v + mixed,
                gradient: [v * w * turn, -v * w * turn, 2.0 * a * v + w * t, v * t],
                hessian: [
                    -mixed,
                    mixed,
                    -mixed,
                    w * turn,
                    -w * turn,
                    2.0 * a,
                    v * turn,
                    -v * turn,
                    t,
                    0.0,
                ],
            }
        })
    }

    /// The power that flows into the branch.
    pub fn power(&self, x: &[f64]) -> [f64; 2] {
        self.flows(x).map(|flow| flow.value)
    }
}

impl Nonlinear for PowerFlow {
    fn bounds(&self) -> Vec<[f64; 2]> {
        self.bounds.clone()
    }

    fn ranges(&self) -> Vec<[f64; 2]> {
        self.ranges.clone()
    }

    fn values(&mut self, x: &[f64], rows: &mut [f64]) -> f64 {
        rows.fill(0.0);
        self.linear
            .iter()
            .for_each(|&(i, j, weight)| rows[i] += weight * x[j]);
        self.squares
            .iter()
            .for_each(|&(i, j, weight)| rows[i] += weight * x[j] * x[j]);
        for end in &self.ends {
            let [p, q] = end.power(x);
            rows[end.balances[0]] -= p;
            rows[end.balances[1]] -= q;
            end.limit
                .iter()
                .for_each(|&(i, rating)| rows[i] = (p * p + q * q) / (2.0 * rating));
        }
        self.costs
            .iter()
            .map(|&(j, [constant, linear, square])| constant + x[j] * (linear + x[j] * square))
            .sum()
    }

    fn derivatives(&mut self, x: &[f64], gradient: &mut [f64], jacobian: &mut Vec<Entry>) {
        self.costs
            .iter()
            .for_each(|&(j, [_, linear, square])| gradient[j] += linear + 2.0 * square * x[j]);
        jacobian.extend(&self.linear);
        jacobian.extend(
            self.squares
                .iter()
                .map(|&(i, j, weight)| (i, j, 2.0 * weight * x[j])),
        );
        for end in &self.ends {
            let [p, q] = end.flows(x);
            for (k, j) in end.variables.into_iter().enumerate() {
                jacobian.extend([
                    (end.balances[0], j, -p.gradient[k]),
                    (end.balances[1], j, -q.gradient[k]),
                ]);
                let slope = p.value * p.gradient[k] + q.value * q.gradient[k];
                jacobian.extend(end.limit.map(|(i, rating)| (i, j, slope / rating)));
            }
        }
    }

    fn hessian(&mut self, x: &[f64], multipliers: &[f64], hessian: &mut Vec<Entry>) {
        hessian.extend(
            self.costs
                .iter()
                .map(|&(j, [.., square])| (j, j, 2.0 * square)),
        );
        hessian.extend(
            self.squares
                .iter()
                .map(|&(i, j, weight)| (j, j, 2.0 * weight * multipliers[i])),
        );
        for end in &self.ends {
            let (flows, limit) = (
                end.flows(x),
                end.limit.map_or(0.0, |(i, rating)| multipliers[i] / rating),
            );
            for (k, (a, b)) in (0..4)
                .flat_map(|a| (0..=a).map(move |b| (a, b)))
                .enumerate()
            {
                let term = |(flow, balance): (&Flow, usize)| {
                    (limit * flow.value - multipliers[balance]) * flow.hessian[k]
                        + limit * flow.gradient[a] * flow.gradient[b]
                };
                let (i, j) = (end.variables[a], end.variables[b]);
                hessian.push((
                    i.max(j),
                    i.min(j),
                    flows.iter().zip(end.balances).map(term).sum(),
                ));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    const VARIABLES: usize = 5;
    const ROWS: usize = 6;

    /// The cost, the rows, and then the Lagrangian's gradient.
    fn functions(network: &mut PowerFlow, x: &[f64], multipliers: &[f64]) -> Vec<f64> {
        let (mut rows, mut gradient, mut jacobian) =
            (vec![0.0; ROWS], vec![0.0; VARIABLES], Vec::new());
        let cost = network.values(x, &mut rows);
        network.derivatives(x, &mut gradient, &mut jacobian);
        jacobian
            .iter()
            .for_each(|&(i, j, slope)| gradient[j] += slope * multipliers[i]);
        [vec![cost], rows, gradient].concat()
    }

    #[test]
    fn first_and_second_derivatives_match_differences() {
        for seed in 0..50 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let mut draw = |low: f64, high: f64| random.random_range(low..high);
            let both = BranchEnd::admittances(
                draw(0.0, 0.2),
                draw(0.05, 0.5),
                draw(0.0, 0.3),
                draw(0.9, 1.1),
                draw(-0.3, 0.3),
            );
            let end = |k: usize, variables| BranchEnd {
                variables,
                admittances: both[k],
                balances: [2 * k, 2 * k + 1],
                limit: Some((4 + k, 1.5)),
            };
            let mut network = PowerFlow {
                costs: vec![(4, [1.0, 2.0, 3.0])],
                linear: vec![(0, 4, 1.0)],
                squares: vec![(2, 3, 0.4), (1, 1, -0.7)],
                ends: vec![end(0, [0, 2, 1, 3]), end(1, [2, 0, 3, 1])],
                ..PowerFlow::default()
            };
            let x = Vec::from_iter((0..VARIABLES).map(|_| draw(0.5, 1.2)));
            let multipliers = Vec::from_iter((0..ROWS).map(|_| draw(-2.0, 2.0)));

            let (mut gradient, mut jacobian, mut hessian) =
                (vec![0.0; VARIABLES], Vec::new(), Vec::new());
            network.derivatives(&x, &mut gradient, &mut jacobian);
            network.hessian(&x, &multipliers, &mut hessian);
            let mut exact = vec![[0.0; VARIABLES]; 1 + ROWS + VARIABLES];
            exact[0].copy_from_slice(&gradient);
            jacobian
                .iter()
                .for_each(|&(i, j, slope)| exact[1 + i][j] += slope);
            for (i, j, value) in hessian {
                exact[1 + ROWS + i][j] += value;
                exact[1 + ROWS + j][i] += if i == j { 0.0 } else { value };
            }
            for j in 0..VARIABLES {
                let [ahead, behind] = [1e-6, -1e-6].map(|step| {
                    let mut moved = x.clone();
                    moved[j] += step;
                    functions(&mut network, &moved, &multipliers)
                });
                for (i, row) in exact.iter().enumerate() {
                    let difference = (ahead[i] - behind[i]) / 2e-6;
                    assert!(
                        (difference - row[j]).abs() < 1e-6 * (1.0 + row[j].abs()),
                        "seed {seed}: {i}, {j}"
                    );
                }
            }
        }
    }
}
