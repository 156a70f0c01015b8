//! `fit` against the optimality conditions, over its options and the shapes of data.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::Scratch;
use crate::support::study::{Row, Study, csv, number};

#[test]
fn random_models_meet_the_kkt_conditions() {
    for seed in 0..48 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let sizes: Vec<usize> = (0..rng.random_range(2..6))
            .map(|_| rng.random_range(30..90))
            .collect();
        let mut study = Study::new(rng.random(), &sizes, seed);
        let scale = 10_f64.powf(rng.random_range(-2.0..3.0));
        study.set("a", |_, row| scale * number(row, "a"));
        [study.l1, study.l2] = [0, 1].map(|_| [0.0, 0.003, 0.05][rng.random_range(0..3)]);
        (study.standardize, study.intercept) = (rng.random(), rng.random_bool(0.7));
        let method = [
            "newton",
            "cadmm",
            "cladmm",
            "acc-cladmm",
            "async-cadmm",
            "dadmm-s",
        ][seed as usize % 6];
        study.fit(&format!("--transport sim --method {method}"));
    }
}

#[test]
fn every_method_keeps_the_exact_zeros_of_a_lasso() {
    let mut study = Study::new(true, &[100, 150, 80, 120], 5);
    study.l1 = 0.03;
    let zeros = |options: &str| {
        let result = study.fit(options);
        let zeros = result["coefficients"]
            .as_object()
            .unwrap()
            .iter()
            .filter(|(_, value)| **value == 0.0);
        zeros.map(|(name, _)| name.clone()).collect::<Vec<_>>()
    };
    let expected = zeros("");
    assert!((1..5).contains(&expected.len()));
    for method in
        "cadmm cladmm acc-cladmm async-cadmm dadmm dadmm-s dladmm acc-dladmm async-dadmm".split(' ')
    {
        assert_eq!(zeros(&format!("--method {method}")), expected, "{method}");
    }
}

/// Sparse rows over `width` features, and one column that is never zero and has a large mean.
fn wide(logistic: bool, width: usize) -> Study {
    let (mut study, mut rng) = (
        Study::new(logistic, &[0, 0, 0], 0),
        ChaCha8Rng::seed_from_u64(6),
    );
    for rows in &mut study.sites {
        for _ in 0..40 {
            let mut x: Vec<f64> = (0..width)
                .map(|k| {
                    f64::from(rng.random_bool(if k < 5 { 0.4 } else { 0.03 })) * rng.random::<f64>()
                })
                .collect();
            x[9] = 1990.0 + 30.0 * rng.random::<f64>();
            let signal = 3.0 * x[0] - 3.0 * x[1] + rng.random_range(-1.0..1.0);
            let y = if logistic {
                f64::from(signal > 0.0)
            } else {
                signal
            };
            let cells = (1..)
                .map(|k: usize| k.to_string())
                .zip(x)
                .chain([("y".into(), y)]);
            rows.push(cells.map(|(name, x)| (name, x.to_string())).collect());
        }
    }
    study
}

fn libsvm(rows: &[Row]) -> String {
    let line = |row: &Row| {
        let entries = row.iter().filter(|(name, x)| *name != "y" && *x != "0");
        row["y"].clone()
            + &entries
                .map(|(name, x)| format!(" {name}:{x}"))
                .collect::<String>()
            + "\n"
    };
    rows.iter().map(line).collect()
}

#[test]
fn wide_data_is_solved_by_working_sets_or_by_products() {
    for (logistic, width, l1, l2) in [
        (true, 700, 0.004, 0.0),
        (false, 700, 0.003, 0.001),
        (true, 2000, 0.0, 0.01),
        (false, 2000, 0.0, 0.01),
    ] {
        let (mut study, scratch) = (wide(logistic, width), Scratch::new());
        (study.l1, study.l2) = (l1, l2);
        study.fit("");
        let command = study.write(&scratch);
        study
            .sites
            .iter()
            .zip(1..)
            .for_each(|(rows, site)| scratch.write(&format!("s{site}.csv"), libsvm(rows)));
        for method in ["auto", "cadmm"] {
            study.assert_optimal(
                &scratch
                    .run(&format!("{command} --method {method}"))
                    .result("converged"),
            );
        }
    }
}

#[test]
fn a_wide_ridge_takes_about_one_round_per_row_however_weak_it_is() {
    for l2 in [1e-2, 1e-6] {
        let mut study = wide(false, 2000);
        study.l2 = l2;
        let result = study.fit("");
        assert!(
            result["rounds"].as_u64().unwrap() <= 130,
            "{l2}: {}",
            result["rounds"]
        );
    }
}

#[test]
fn a_wide_logistic_ridge_takes_few_rounds_and_its_verdict_holds_at_any_tolerance() {
    for l2 in [1e-1, 1e-3, 1e-6] {
        let (mut study, scratch) = (wide(true, 2000), Scratch::new());
        study.l2 = l2;
        let best = study.fit("");
        assert!(
            best["rounds"].as_u64().unwrap() <= 150,
            "{l2}: {}",
            best["rounds"]
        );
        let command = study.write(&scratch);
        for tolerance in [1e-2, 1e-5, 1e-8] {
            let result = scratch
                .run(&format!("{command} --tol {tolerance}"))
                .result("converged");
            let [found, least] = [&result, &best].map(|run| run["objective"].as_f64().unwrap());
            assert!(
                found / least - 1.0 <= tolerance,
                "{l2}, {tolerance}: {found} for {least}"
            );
        }
    }
}

/// With balanced labels the intercept starts at its optimum, so a step on it alone would be none.
#[test]
fn a_wide_ridge_goes_on_from_a_warm_start_that_it_rejects() {
    let (mut study, scratch) = (wide(true, 2000), Scratch::new());
    study.l2 = 0.01;
    let mut run = |parity: usize, options: &str| {
        let mut labels = (parity..).map(|count| count % 2);
        study.set("y", |_, _| labels.next().unwrap());
        let result = scratch
            .run(&format!("{} {options}", study.write(&scratch)))
            .result("converged");
        study.assert_optimal(&result);
    };
    run(0, "--out opposite");
    run(1, "--warm opposite --max-rounds 300");
}

#[test]
fn classes_that_lie_far_apart_take_eight_rounds_to_eight_digits() {
    let mut study = Study::new(true, &[300, 300, 300], 4);
    study.set("c", |_, row| number(row, "c") + 4.0 * number(row, "y"));
    let scratch = Scratch::new();
    let result = scratch
        .run(&format!("{} --tol 1e-8", study.write(&scratch)))
        .result("converged");
    assert!(
        result["rounds"].as_u64().unwrap() <= 8,
        "{}",
        result["rounds"]
    );
    let [found, least] = [&result, &study.fit("")].map(|run| run["objective"].as_f64().unwrap());
    assert!(found / least - 1.0 <= 1e-8);
}

#[test]
fn one_file_is_cut_by_count_or_by_a_column() {
    let (mut study, scratch) = (Study::new(true, &[200], 7), Scratch::new());
    let rows = &study.sites[0];
    let headless = csv(rows, rows[0].keys())
        .split_once('\n')
        .unwrap()
        .1
        .to_owned();
    scratch.write("all.csv", headless);
    let command = format!(
        "quorate fit all.csv --json --columns a,b,c,kind,y {}",
        study.options()
    );
    let cut = scratch
        .run(&format!("{command} --split 7"))
        .result("converged");
    study.assert_optimal(&cut);
    assert_eq!(cut["workers"], 7);

    let by_kind = scratch
        .run(&format!("{command} --split-by kind"))
        .result("converged");
    study.sites[0]
        .iter_mut()
        .for_each(|row| drop(row.remove("kind")));
    study.assert_optimal(&by_kind);
    assert_eq!(by_kind["workers"], 3);
}

#[test]
fn an_exact_fit_converges() {
    let (mut study, scratch) = (Study::new(false, &[30, 30], 8), Scratch::new());
    study.set("y", |_, row| 1e6 + 2.0 * number(row, "a"));
    for method in ["auto", "cadmm"] {
        let result = scratch
            .run(&format!("{} --method {method}", study.write(&scratch)))
            .result("converged");
        assert!((result["coefficients"]["a"].as_f64().unwrap() - 2.0).abs() < 1e-9);
    }
}
