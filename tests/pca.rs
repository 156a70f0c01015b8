//! `pca`, against a covariance that the test computes from the pooled rows.

use quorate_core::linalg::{Symmetric, axpy, dot, norm};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::support::Scratch;

const COLUMNS: usize = 9;

/// Writes three sites' files, of which the last lists its columns backwards.
fn write(scratch: &Scratch, seed: u64) -> Symmetric {
    write_in_units(scratch, seed, [1.0; COLUMNS])
}

fn write_in_units(scratch: &Scratch, seed: u64, units: [f64; COLUMNS]) -> Symmetric {
    let (mut rng, mut pooled) = (ChaCha8Rng::seed_from_u64(seed), Vec::new());
    for (site, count) in [40, 150, 70].into_iter().enumerate() {
        let order =
            Vec::from_iter((0..COLUMNS).map(|k| if site == 2 { COLUMNS - 1 - k } else { k }));
        let mut lines = vec![Vec::from_iter(order.iter().map(|k| format!("c{k}"))).join(",")];
        for _ in 0..count {
            let traits = [4.0, 3.0, 2.0].map(|spread| rng.random_range(-spread..spread));
            let cell = |k: usize| {
                1e4 + site as f64 * 0.3
                    + traits[k / 3]
                    + 0.3 * traits[k % 3]
                    + rng.random_range(-1.0..1.0)
            };
            let row = Vec::from_iter((0..COLUMNS).map(cell).zip(units).map(|(x, unit)| x * unit));
            lines.push(Vec::from_iter(order.iter().map(|&k| row[k].to_string())).join(","));
            pooled.push(row);
        }
        scratch.write(&format!("s{site}.csv"), lines.join("\n"));
    }
    let mean = |entry: &dyn Fn(&Vec<f64>) -> f64| {
        pooled.iter().map(entry).sum::<f64>() / pooled.len() as f64
    };
    let centre = Vec::from_iter((0..COLUMNS).map(|k| mean(&|row| row[k])));
    Symmetric::from_fn(COLUMNS, |i, j| {
        mean(&|row| (row[i] - centre[i]) * (row[j] - centre[j]))
    })
}

fn run(scratch: &Scratch, options: &str, status: &str) -> (Value, Vec<Vec<f64>>) {
    let result = scratch
        .run(&format!(
            "quorate pca s0.csv s1.csv s2.csv --json {options}"
        ))
        .result(status);
    let column = |named: &Value| {
        Vec::from_iter((0..COLUMNS).map(|k| named[format!("c{k}")].as_f64().unwrap()))
    };
    let loadings = Vec::from_iter(result["loadings"].as_array().unwrap().iter().map(column));
    for (i, a) in loadings.iter().enumerate() {
        for (j, b) in loadings.iter().enumerate() {
            assert!((dot(a, b) - f64::from(i == j)).abs() < 1e-8, "{options}");
        }
    }
    (result, loadings)
}

#[test]
fn without_l1_the_loadings_are_the_pooled_eigenvectors() {
    let scratch = Scratch::new();
    let covariance = write(&scratch, 0);
    let spread = |k: usize| covariance.row(k)[k].sqrt();
    let correlation = Symmetric::from_fn(COLUMNS, |i, j| {
        covariance.row(i)[j] / (spread(i) * spread(j))
    });
    for (options, matrix) in [
        ("", &covariance),
        ("--graph ring", &covariance),
        ("--standardize --secure-sum", &correlation),
    ] {
        let (result, loadings) = run(&scratch, &format!("--rank 3 --l1 0 {options}"), "converged");
        assert_eq!(result["method"], "ipds-admm");
        for ((v, value), reported) in loadings
            .iter()
            .zip(matrix.eigenvalues().iter().rev())
            .zip(result["variances"].as_array().unwrap())
        {
            let mut residual = matrix.apply(v);
            axpy(-value, v, &mut residual);
            assert!(
                norm(&residual) < 1e-9 && (reported.as_f64().unwrap() - value).abs() < 1e-9,
                "{options}"
            );
        }
    }
}

#[test]
fn no_unit_changes_the_loadings() {
    for seed in 0..3 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let units = [0; COLUMNS].map(|_| 10_f64.powf(rng.random_range(-6.0..6.0)));
        // Columns in different units have the same components only once they are standardized.
        for (units, options) in [
            ([units[0]; COLUMNS], "--graph ring"),
            (units, "--standardize"),
        ] {
            let [wanted, found] = [[1.0; COLUMNS], units].map(|units| {
                let scratch = Scratch::new();
                write_in_units(&scratch, seed, units);
                run(
                    &scratch,
                    &format!("--rank 3 --l1 0 --transport sim {options}"),
                    "converged",
                )
                .1
            });
            for (wanted, found) in wanted.iter().zip(&found) {
                assert!(
                    1.0 - dot(wanted, found).abs() < 1e-8,
                    "seed {seed}, {options}"
                );
            }
        }
    }
}

#[test]
fn with_l1_the_loadings_are_orthonormal_sparse_and_no_turn_improves_them() {
    for (seed, l1) in (1..).zip([0.05, 0.3, 1.0, 3.0, 100.0]) {
        let scratch = Scratch::new();
        let covariance = write(&scratch, seed);
        let (result, loadings) = run(
            &scratch,
            &format!("--rank 3 --l1 {l1} --transport threads"),
            "stationary",
        );
        assert!(loadings.concat().contains(&0.0), "l1 = {l1}");
        let cost = |v: &Vec<f64>| {
            l1 * v.iter().map(|x| x.abs()).sum::<f64>() - dot(v, &covariance.apply(v)) / 2.0
        };
        let objective = |loadings: &[Vec<f64>]| {
            covariance.diagonal().iter().sum::<f64>() / 2.0 + loadings.iter().map(cost).sum::<f64>()
        };
        assert!((objective(&loadings) / result["objective"].as_f64().unwrap() - 1.0).abs() < 1e-9);
        // Turns in the plane of two columns keep the loadings orthonormal.
        for (i, j) in (0..COLUMNS)
            .flat_map(|i| (0..COLUMNS).map(move |j| (i, j)))
            .filter(|(i, j)| i != j)
        {
            let (mut turned, (sin, cos)) = (loadings.clone(), 1e-4_f64.sin_cos());
            turned
                .iter_mut()
                .for_each(|v| (v[i], v[j]) = (cos * v[i] - sin * v[j], sin * v[i] + cos * v[j]));
            assert!(
                objective(&turned) > objective(&loadings) - 1e-10,
                "l1 = {l1}"
            );
        }
    }
}

#[test]
fn a_rank_or_method_that_does_not_fit_is_refused() {
    let scratch = Scratch::new();
    write(&scratch, 0);
    scratch
        .run("quorate pca s0.csv s1.csv --rank 10")
        .fails_with(&["--rank is 10", "9 columns"]);
    let finished = scratch.run("quorate pca s0.csv --method ladmm-2");
    assert_eq!(finished.code, Some(2));
    finished.mentions(&["ladmm-2 needs a convex problem"]);
    scratch
        .run("quorate pca s0.csv --l1 0.3 --max-rounds 2 --json")
        .result("max_rounds");
}

#[test]
fn a_dominant_column_does_not_hide_the_other_components() {
    let scratch = Scratch::new();
    let row = |k: i32| {
        let [a, b, c] = [1.0, 2.3, 5.9].map(|pace| (pace * f64::from(k * k)).sin());
        format!("{},{},{}\n", 1e5 * a, b + c, b + 0.5 * c)
    };
    scratch.write(
        "rows.csv",
        format!("a,b,c\n{}", String::from_iter((0..200).map(row))),
    );
    let finished = scratch.run("quorate pca rows.csv --l1 5 --max-rounds 2000 --json");
    finished.result("max_rounds");
    finished.mentions(&["--standardize"]);
    scratch
        .run("quorate pca rows.csv --rank 3 --json")
        .result("converged");
}
