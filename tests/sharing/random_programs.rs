//! Random coupled programs, against the same problem in one file, which Clarabel solves.

use std::collections::{BTreeMap, HashMap};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{assert_near, number, table};
use crate::support::Scratch;

/// Minimize Σ cost·x + square·x²/2 over 0 ≤ x ≤ 10·unit, with every row at most its right side.
#[derive(Default)]
struct Model {
    /// Name, cost, square and unit.
    columns: Vec<(String, f64, f64, f64)>,
    rows: BTreeMap<String, (Vec<(String, f64)>, f64)>,
}

impl Model {
    /// Columns `z0` and `z1` are agreed, and rows `s0` to `s2` shared. Units span 1e-2 to 1e3.
    fn random(rng: &mut ChaCha8Rng, worker: usize, is_quadratic: bool) -> Self {
        let mut model = Self::default();
        for j in 0..8 {
            let name = if j < 2 {
                format!("z{j}")
            } else {
                format!("x{worker}_{j}")
            };
            let unit = 10_f64.powi(j % 6 - 2);
            let square = if is_quadratic {
                rng.random_range(0.0..2.0)
            } else {
                0.0
            };
            model.columns.push((
                name,
                rng.random_range(-9.0..3.0) / unit,
                square / unit / unit,
                unit,
            ));
        }
        for i in 0..7 {
            let name = if i < 3 {
                format!("s{i}")
            } else {
                format!("r{worker}_{i}")
            };
            let unit = 10_f64.powi(i % 4 - 1);
            let term = |column: &(String, f64, f64, f64)| {
                (
                    column.0.clone(),
                    rng.random_range(-1.0..3.0) * unit / column.3,
                )
            };
            let terms = model.columns.iter().map(term).collect();
            model
                .rows
                .insert(name, (terms, rng.random_range(5.0..30.0) * unit));
        }
        model
    }

    fn pooled(parts: &[Self]) -> Self {
        let mut whole = Self::default();
        for part in parts {
            whole.columns.extend(part.columns.iter().cloned());
            for (name, (terms, side)) in &part.rows {
                let row = whole.rows.entry(name.clone()).or_default();
                row.0.extend(terms.iter().cloned());
                row.1 += side;
            }
        }
        whole
    }

    fn to_lp(&self) -> String {
        let [mut linear, mut squares, mut rows, mut bounds] = [const { String::new() }; 4];
        for (name, cost, square, unit) in &self.columns {
            linear += &format!(" {cost:+} {name}");
            squares += &format!(" {square:+} {name} ^ 2");
            bounds += &format!(" {name} <= {}\n", 10.0 * unit);
        }
        for (name, (terms, side)) in &self.rows {
            let sum: String = terms
                .iter()
                .map(|(column, value)| format!(" {value:+} {column}"))
                .collect();
            rows += &format!(" {name}:{sum} <= {side}\n");
        }
        format!("min\n{linear} + [{squares} ] / 2\nst\n{rows}bounds\n{bounds}end\n")
    }
}

fn write_parts(scratch: &Scratch, seed: u64) -> Vec<Model> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let parts: Vec<Model> = (0..3)
        .map(|worker| Model::random(&mut rng, worker, seed % 2 == 1))
        .collect();
    (0..3).for_each(|k| scratch.write(&format!("w{k}.lp"), parts[k].to_lp()));
    parts
}

const SOLVE: &str =
    "quorate solve w0.lp w1.lp w2.lp --agree z? --share s? --json --out out --transport sim";

#[test]
fn the_objective_and_the_prices_are_the_pooled_ones() {
    for seed in 0..6 {
        let scratch = Scratch::new();
        let mut whole = Model::pooled(&write_parts(&scratch, seed));
        let optimum = |whole: &Model| {
            scratch.write("whole.lp", whole.to_lp());
            number(
                &scratch
                    .run("quorate solve whole.lp --json --transport sim")
                    .result("converged")["objective"],
            )
        };
        let best = optimum(&whole);
        let slopes = ["s0", "s1", "s2"].map(|row| {
            let side = whole.rows[row].1;
            let [above, below, _] = [1e-5, -1e-5, 0.0].map(|change| {
                whole.rows.get_mut(row).unwrap().1 = side * (1.0 + change);
                optimum(&whole)
            });
            (above - below) / (2e-5 * side)
        });
        for method in ["interior", "admm"] {
            let result = scratch
                .run(&format!("{SOLVE} --method {method}"))
                .result("converged");
            assert_near(&[number(&result["objective"])], &[best], 1e-6);
            assert_near(
                &["s0", "s1", "s2"].map(|row| number(&result["prices"][row])),
                &slopes,
                1e-3,
            );
        }
    }
}

#[test]
fn the_written_files_have_the_reported_objective_and_violation() {
    let stops = [
        ("", "converged"),
        ("--max-rounds 8", "max_rounds"),
        ("--method admm --max-rounds 12", "max_rounds"),
        ("--method cladmm-ps --max-rounds 30", "max_rounds"),
        (
            "--method async-dadmm --sim-jitter 20 --tol 1e-2",
            "converged",
        ),
        (
            "--min-arrivals 1 --sim-slow 1 --max-rounds 40",
            "max_rounds",
        ),
    ];
    for (seed, (options, status)) in (0..).zip(stops) {
        let scratch = Scratch::new();
        let parts = write_parts(&scratch, seed);
        let result = scratch.run(&format!("{SOLVE} {options}")).result(status);
        let (mut objective, mut violation) = (0.0, 0.0_f64);
        let mut excesses: HashMap<&String, f64> = HashMap::new();
        let mut copies: Vec<HashMap<String, f64>> = Vec::new();
        for (k, part) in parts.iter().enumerate() {
            let written = table(&scratch, &format!("out/w{k}-variables.csv")).into_iter();
            let x: HashMap<String, f64> = written
                .map(|row| (row[0].clone(), row[1].parse().unwrap()))
                .collect();
            for (name, cost, square, unit) in &part.columns {
                assert!((0.0..=10.0 * unit).contains(&x[name]));
                objective += (cost + square * x[name] / 2.0) * x[name];
                let others = copies.iter().filter_map(|other| other.get(name));
                violation =
                    others.fold(violation, |worst, other| worst.max((other - x[name]).abs()));
            }
            for (name, (terms, side)) in &part.rows {
                *excesses.entry(name).or_default() +=
                    terms.iter().map(|(j, a)| a * x[j]).sum::<f64>() - side;
            }
            copies.push(x);
        }
        let violation = excesses.into_values().fold(violation, f64::max);
        assert_near(
            &[&result["objective"], &result["violation"]].map(number),
            &[objective, violation],
            1e-10,
        );
    }
}
