//! Coupled programs that are built from their answer.

use std::fmt::Write;

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use crate::support::Scratch;

/// A variable from 0 to `upper`. An agreed one has no worker.
struct Column {
    name: String,
    worker: Option<usize>,
    cost: f64,
    square: f64,
    upper: f64,
    /// Its optimal value, and what an error in that counts against.
    value: f64,
    unit: f64,
}

/// A constraint that its terms are at most `right`. A shared one has no worker.
struct Row {
    name: String,
    worker: Option<usize>,
    terms: Vec<(usize, f64)>,
    right: f64,
    /// Its optimal multiplier, and what an error in that counts against.
    price: f64,
    unit: f64,
}

#[derive(Default)]
pub struct Problem {
    workers: usize,
    columns: Vec<Column>,
    rows: Vec<Row>,
}

impl Problem {
    fn add_column(&mut self, name: String, worker: Option<usize>, cost: f64, value: f64) -> usize {
        self.columns.push(Column {
            name,
            worker,
            cost,
            square: 0.0,
            upper: f64::INFINITY,
            value,
            unit: 1.0,
        });
        self.columns.len() - 1
    }

    /// The row holds at the optimum with this `slack`.
    fn add_row(
        &mut self,
        name: String,
        worker: Option<usize>,
        terms: Vec<(usize, f64)>,
        slack: f64,
        price: f64,
    ) {
        let right = slack
            + terms
                .iter()
                .map(|&(j, a)| a * self.columns[j].value)
                .sum::<f64>();
        self.rows.push(Row {
            name,
            worker,
            terms,
            right,
            price,
            unit: 1.0,
        });
    }

    /// Three workers and 26 variables. As many lie between their bounds as rows bind, so the optimum
    /// and its prices are unique. The costs are then whatever meets the KKT conditions.
    pub fn with_optimum(rng: &mut ChaCha8Rng, part: &str, is_quadratic: bool) -> Self {
        let mut problem = Self {
            workers: 3,
            ..Self::default()
        };
        problem.add_column(format!("z{part}0"), None, 0.0, rng.random_range(1.0..3.0));
        problem.add_column(format!("z{part}1"), None, rng.random_range(0.5..2.0), 0.0);
        for (worker, k) in (0..3).flat_map(|worker| (0..8).map(move |k| (worker, k))) {
            let (value, force) = (rng.random_range(1.0..3.0), rng.random_range(0.5..2.0));
            // The cost starts as the multiplier of its bound.
            let (cost, value) =
                [(0.0, value), (-force, value), (force, 0.0)][[0, 0, 0, 1, 2, 2, 2, 2][k]];
            let j = problem.add_column(format!("x{part}{k}"), Some(worker), cost, value);
            problem.columns[j].upper = [5.0, f64::INFINITY, f64::INFINITY, value, 4.0]
                .get(k)
                .copied()
                .unwrap_or(f64::INFINITY);
        }
        for (worker, k) in [Some(0), Some(1), Some(2), None]
            .into_iter()
            .flat_map(|worker| (0..4).map(move |k| (worker, k)))
        {
            let is_in = |column: &Column| {
                worker.map_or(column.worker.is_some(), |_| {
                    column.worker.is_none() || column.worker == worker
                })
            };
            let columns = (0..problem.columns.len()).filter(|&j| is_in(&problem.columns[j]));
            let terms = Vec::from_iter(columns.map(|j| {
                (
                    j,
                    rng.random_range(0.3..2.0) * if rng.random_bool(0.35) { -1.0 } else { 1.0 },
                )
            }));
            let (binds, size) = (
                k < if matches!(worker, Some(1 | 2)) { 2 } else { 3 },
                rng.random_range(0.5..2.0),
            );
            let name = format!("{}{part}{k}", if worker.is_some() { "r" } else { "s" });
            problem.add_row(
                name,
                worker,
                terms,
                if binds { 0.0 } else { size },
                if binds { size } else { 0.0 },
            );
        }
        for column in problem.columns.iter_mut().filter(|_| is_quadratic) {
            column.square = rng.random_range(0.0..2.0) * f64::from(rng.random_bool(0.5));
            column.cost -= column.square * column.value;
        }
        for row in &problem.rows {
            row.terms
                .iter()
                .for_each(|&(j, a)| problem.columns[j].cost -= a * row.price);
        }
        problem
    }

    /// Each worker's product needs many of the next one's, and only the first has an order.
    pub fn chain(rng: &mut ChaCha8Rng, workers: usize) -> Self {
        let (mut problem, mut amount) = (
            Self {
                workers,
                ..Self::default()
            },
            500.0,
        );
        let first = problem.add_column("x".into(), Some(0), rng.random_range(1.0..100.0), amount);
        problem.add_row("order".into(), Some(0), vec![(first, -1.0)], 0.0, 0.0);
        for worker in 1..workers {
            let needs = 10_f64.powf(rng.random_range(-1.0..3.0));
            amount *= needs;
            problem.add_column(
                "x".into(),
                Some(worker),
                rng.random_range(1.0..100.0),
                amount,
            );
            problem.add_row(
                format!("s{worker}"),
                None,
                vec![(worker - 1, needs), (worker, -1.0)],
                0.0,
                0.0,
            );
            problem.rows[worker].right = 0.0;
        }
        let mut carried = 0.0;
        for (row, column) in problem.rows.iter_mut().zip(&problem.columns).rev() {
            (row.price, row.unit) = (column.cost + carried, column.cost + carried);
            carried = row.price * row.terms[0].1;
        }
        problem
    }

    /// The objective at the optimum, and the size of its terms.
    pub fn objective(&self) -> (f64, f64) {
        let terms = self
            .columns
            .iter()
            .flat_map(|x| [x.cost * x.value, x.square * x.value * x.value / 2.0]);
        terms.fold((0.0, 0.0), |(sum, size), term| {
            (sum + term, size + term.abs())
        })
    }

    /// Each agreed value and each price: its key in the result, its name, its value and its unit.
    pub fn answers(&self) -> impl Iterator<Item = (&str, &str, f64, f64)> {
        let values = self
            .columns
            .iter()
            .filter(|x| x.worker.is_none())
            .map(|x| ("variables", &*x.name, x.value, x.unit));
        let prices = self
            .rows
            .iter()
            .filter(|row| row.worker.is_none())
            .map(|row| ("prices", &*row.name, -row.price, row.unit));
        values.chain(prices)
    }

    /// Multiplies every row, every column and the objective by a factor of its own.
    pub fn rescale(&mut self, rng: &mut ChaCha8Rng, factor: fn(&mut ChaCha8Rng) -> f64) {
        let (money, sizes) = (
            factor(rng),
            Vec::from_iter(self.columns.iter().map(|_| factor(rng))),
        );
        for (x, size) in self.columns.iter_mut().zip(&sizes) {
            (x.cost, x.square) = (x.cost * money / size, x.square * money / size / size);
            (x.upper, x.value, x.unit) = (x.upper * size, x.value * size, x.unit * size);
        }
        for row in &mut self.rows {
            let size = factor(rng);
            row.terms
                .iter_mut()
                .for_each(|(j, a)| *a *= size / sizes[*j]);
            (row.right, row.price, row.unit) = (
                row.right * size,
                row.price * money / size,
                row.unit * money / size,
            );
        }
    }

    pub fn add_private_cost(&mut self, cost: f64) {
        let j = self.add_column("fixed".into(), Some(1), cost / 3e4, 3e4);
        self.add_row("duty".into(), Some(1), vec![(j, -1.0)], 0.0, cost / 3e4);
    }

    /// Gives the same workers the rows and columns of another problem.
    pub fn join(&mut self, mut other: Self) {
        let terms = other.rows.iter_mut().flat_map(|row| &mut row.terms);
        terms.for_each(|(j, _)| *j += self.columns.len());
        self.columns.extend(other.columns);
        self.rows.extend(other.rows);
    }

    /// The optimal prices of a linear program are then a ray of Farkas's lemma.
    pub fn ask_for_less_than_the_optimum(&mut self) {
        let terms = self.columns.iter().map(|x| x.cost).enumerate().collect();
        self.add_row(
            "sbudget".into(),
            None,
            terms,
            -0.01 * self.objective().1,
            0.0,
        );
    }

    /// One worker gains more from using up a shared row than another pays to make room in it.
    pub fn add_endless_trade(&mut self) {
        let (sell, buy) = (
            self.add_column("sell".into(), Some(0), -3.0, 0.0),
            self.add_column("buy".into(), Some(2), 2.0, 0.0),
        );
        let shared = self
            .rows
            .iter_mut()
            .find(|row| row.worker.is_none())
            .unwrap();
        shared.terms.extend([(sell, 1.0), (buy, -1.0)]);
    }

    /// Writes the workers' files, and gives the command that solves them. The first worker that has
    /// a part in an agreed cost or in a shared right side has all of it.
    pub fn write(&self, scratch: &Scratch) -> String {
        for worker in 0..self.workers {
            let [mut linear, mut squares, mut rows, mut bounds] = [const { String::new() }; 4];
            for x in self
                .columns
                .iter()
                .filter(|x| x.worker.is_none_or(|own| own == worker))
            {
                let share = f64::from(x.worker.unwrap_or(0) == worker);
                write!(linear, " {:+e} {}", share * x.cost, x.name).unwrap();
                write!(squares, " {:+e} {} ^ 2", share * x.square, x.name).unwrap();
                writeln!(bounds, " {} <= {:e}", x.name, x.upper).unwrap();
            }
            for row in &self.rows {
                let owner = |j: usize| row.worker.or(self.columns[j].worker).unwrap_or(0);
                let own = row.terms.iter().filter(|(j, _)| owner(*j) == worker);
                let terms = String::from_iter(
                    own.map(|&(j, a)| format!(" {a:+e} {}", self.columns[j].name)),
                );
                let right = if owner(row.terms[0].0) == worker {
                    row.right
                } else {
                    0.0
                };
                if !terms.is_empty() {
                    writeln!(rows, " {}:{terms} <= {right:e}", row.name).unwrap();
                }
            }
            scratch.write(
                &format!("w{worker}.lp"),
                format!("min\n{linear} + [{squares} ] / 2\nst\n{rows}bounds\n{bounds}end\n"),
            );
        }
        let files = String::from_iter((0..self.workers).map(|worker| format!(" w{worker}.lp")));
        let agrees = self.columns.iter().any(|x| x.worker.is_none());
        format!(
            "quorate solve{files} --share s*{}",
            if agrees { " --agree z*" } else { "" }
        )
    }
}
