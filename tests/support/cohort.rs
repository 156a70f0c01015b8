//! Generated rows with a target for every loss, and each loss written out from its definition.

use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use super::Scratch;

pub const LOSSES: [&str; 10] = [
    "squared",
    "logistic",
    "poisson",
    "gamma",
    "tweedie --power 1.3",
    "huber --delta 0.7",
    "quantile --quantile 0.8",
    "hinge",
    "multinomial",
    "cox --time time",
];
const FEATURES: [&str; 4] = ["intercept", "dose", "age", "ward=west"];
const CLASSES: [&str; 3] = ["a", "b", "c"];

#[derive(Clone)]
pub struct Row {
    pub site: usize,
    pub x: [f64; 4],
    pub y: f64,
    pub weight: f64,
    pub offset: f64,
    pub time: f64,
}

#[derive(Clone)]
pub struct Cohort {
    options: &'static str,
    pub loss: &'static str,
    pub rows: Vec<Row>,
}

impl Cohort {
    /// Three sites of 30, 60 and 90 rows, with weights and, where they apply, offsets.
    pub fn new(options: &'static str) -> Self {
        let (loss, mut rng) = (
            options.split(' ').next().unwrap(),
            ChaCha8Rng::seed_from_u64(5),
        );
        let row = |index: usize| {
            let x = [
                1.0,
                rng.random_range(-1.0..1.0),
                rng.random_range(20.0..80.0),
                f64::from(rng.random_bool(0.4)),
            ];
            let (signal, noise) = (
                x[1] + 0.02 * (x[2] - 50.0) - 0.5 * x[3],
                rng.random_range(-2.0..2.0_f64),
            );
            let y = match loss {
                "logistic" | "hinge" | "cox" => f64::from(signal + noise > 0.0),
                "multinomial" => (signal + noise + 1.5).floor().clamp(0.0, 2.0),
                "poisson" | "tweedie" => (signal + noise / 2.0).exp().floor(),
                "gamma" => (signal + noise / 2.0).exp(),
                _ => signal + noise,
            };
            Row {
                site: [0, 1, 1, 2, 2, 2][index / 30],
                x,
                y,
                weight: rng.random_range(0.5..2.0),
                offset: f64::from(loss != "multinomial") * rng.random_range(-0.3..0.3),
                time: f64::from(rng.random_range(1..15)),
            }
        };
        Self {
            options,
            loss,
            rows: (0..180).map(row).collect(),
        }
    }

    /// Writes the sites' files, and gives the command that fits them.
    pub fn write(&self, scratch: &Scratch) -> String {
        let mut files = [(); 3].map(|()| String::from("dose,age,ward,y,w,shift,time\n"));
        for Row {
            site,
            x,
            y,
            weight,
            offset,
            time,
        } in &self.rows
        {
            let (ward, [_, dose, age, _]) = (["east", "west"][x[3] as usize], x);
            let y = if self.loss == "multinomial" {
                CLASSES[*y as usize].into()
            } else {
                y.to_string()
            };
            writeln!(
                files[*site],
                "{dose},{age},{ward},{y},{weight},{offset},{time}"
            )
            .unwrap();
        }
        (0..3).for_each(|site| scratch.write(&format!("s{site}.csv"), &files[site]));
        let roles = match self.loss {
            "multinomial" => "--drop time,shift",
            "cox" => "--offset shift",
            _ => "--drop time --offset shift",
        };
        format!(
            "quorate fit s0.csv s1.csv s2.csv --target y --weight w {roles} --loss {} --transport threads --json",
            self.options
        )
    }

    pub fn fit(&self, options: &str) -> Value {
        let scratch = Scratch::new();
        scratch
            .run(&format!("{} {options}", self.write(&scratch)))
            .result("converged")
    }

    pub fn names(&self) -> Vec<String> {
        match self.loss {
            "multinomial" => CLASSES
                .iter()
                .flat_map(|class| FEATURES.map(|name| format!("{class}:{name}")))
                .collect(),
            _ => FEATURES.map(String::from).into(),
        }
    }

    /// The coefficients of a result, or of one station of its path, in the order of the names.
    pub fn point(&self, result: &Value) -> Vec<f64> {
        let of = |name: &String| {
            if name == "intercept" {
                &result[name]
            } else {
                &result["coefficients"][name]
            }
        };
        self.names()
            .iter()
            .map(|name| of(name).as_f64().unwrap_or(0.0))
            .collect()
    }

    pub fn eta(row: &Row, beta: &[f64]) -> f64 {
        row.offset
            + row
                .x
                .iter()
                .zip(beta)
                .map(|(x, beta)| x * beta)
                .sum::<f64>()
    }

    /// Σ w·loss.
    pub fn total(&self, beta: &[f64]) -> f64 {
        let loss = |row: &Row| {
            let (y, eta) = (row.y, Self::eta(row, beta));
            let r = y - eta;
            match self.loss {
                "squared" => r * r / 2.0,
                "logistic" => (1.0 + eta.exp()).ln() - y * eta,
                "poisson" => eta.exp() - y * eta,
                "gamma" => y * (-eta).exp() + eta,
                "tweedie" => y * (-0.3 * eta).exp() / 0.3 + (0.7 * eta).exp() / 0.7,
                "huber" if r.abs() <= 0.7 => r * r / 2.0,
                "huber" => 0.7 * (r.abs() - 0.35),
                "quantile" => (0.8 * r).max(-0.2 * r),
                "hinge" => (1.0 - (2.0 * y - 1.0) * eta).max(0.0),
                "multinomial" => {
                    let etas = Vec::from_iter(beta.chunks(4).map(|beta| Self::eta(row, beta)));
                    etas.iter().map(|eta| eta.exp()).sum::<f64>().ln() - etas[y as usize]
                }
                _ => y * (self.efron(row, beta) - eta),
            }
        };
        self.rows.iter().map(|row| row.weight * loss(row)).sum()
    }

    /// The mean log of the risk set's size, as the events tied with `row` leave it bit by bit.
    fn efron(&self, row: &Row, beta: &[f64]) -> f64 {
        let at_risk = self
            .rows
            .iter()
            .filter(|other| other.site == row.site && other.time >= row.time);
        let tied = at_risk
            .clone()
            .filter(|other| other.time == row.time && other.y == 1.0);
        let risk = |other: &Row| other.weight * Self::eta(other, beta).exp();
        let (all, dying, count) = (
            at_risk.map(risk).sum::<f64>(),
            tied.clone().map(risk).sum::<f64>(),
            tied.count().max(1),
        );
        (0..count)
            .map(|k| (all - dying * k as f64 / count as f64).ln())
            .sum::<f64>()
            / count as f64
    }

    pub fn weight(&self) -> f64 {
        self.rows.iter().map(|row| row.weight).sum()
    }

    pub fn objective(&self, beta: &[f64], l1: f64, l2: f64) -> f64 {
        let slopes = beta.chunks(4).flat_map(|block| &block[1..]);
        self.total(beta) / self.weight()
            + slopes.map(|b| l1 * b.abs() + l2 * b * b / 2.0).sum::<f64>()
    }

    /// The objective is as stated, and no nearby point has one that is lower by `slack`.
    #[track_caller]
    pub fn assert_optimal(&self, result: &Value, l1: f64, l2: f64, slack: f64) {
        let (beta, mut rng) = (self.point(result), ChaCha8Rng::seed_from_u64(1));
        let found = self.objective(&beta, l1, l2);
        assert_close(
            result["objective"].as_f64().unwrap(),
            found,
            1e-11,
            self.loss,
        );
        for trial in 0..200 {
            let mut near = beta.clone();
            for (k, entry) in near.iter_mut().enumerate() {
                let size = 0.1_f64.powi(1 + trial % 5) * [1.0, 1.0, 0.02, 1.0][k % 4];
                *entry += f64::from(rng.random_bool(0.5)) * size * rng.random_range(-1.0..1.0);
            }
            assert!(
                self.objective(&near, l1, l2) >= found - slack * found.abs(),
                "{}: {result}",
                self.loss
            );
        }
    }

    /// The rows that `keep` accepts.
    pub fn only(&self, keep: impl Fn(&Row) -> bool) -> Self {
        Self {
            rows: self.rows.iter().filter(|row| keep(row)).cloned().collect(),
            ..*self
        }
    }
}

#[track_caller]
pub fn assert_close(got: f64, want: f64, tolerance: f64, what: &str) {
    assert!(
        (got - want).abs() <= tolerance * want.abs(),
        "{what}: {got} is not {want}"
    );
}
