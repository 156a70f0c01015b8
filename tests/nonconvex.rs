//! `fit` with the sigmoid loss and the l0, MCP and SCAD penalties.

use serde_json::Value;

use crate::support::Scratch;

/// A table's rows, each with its target last.
fn rows(scratch: &Scratch, file: &str) -> (Vec<String>, Vec<Vec<f64>>) {
    let text = scratch.read(file);
    let cell = |cell: &str| {
        cell.parse()
            .unwrap_or(if cell == "pass" { 1.0 } else { -1.0 })
    };
    let rows = text
        .lines()
        .skip(1)
        .map(|line| line.split(',').map(cell).collect());
    (
        text.lines()
            .next()
            .unwrap()
            .split(',')
            .map(String::from)
            .collect(),
        rows.collect(),
    )
}

/// The mean loss, and each coefficient with the loss's slope along it. The intercept is last.
fn slopes(
    result: &Value,
    (names, rows): &(Vec<String>, Vec<Vec<f64>>),
    loss: fn(f64, f64) -> (f64, f64),
) -> (f64, Vec<(f64, f64)>) {
    let coefficient = |name: &String| {
        result["coefficients"]
            .get(name)
            .unwrap_or(&result["intercept"])
            .as_f64()
            .unwrap()
    };
    let (mut mean, mut terms) = (
        0.0,
        Vec::from_iter(names.iter().map(|name| (coefficient(name), 0.0))),
    );
    for (y, x) in rows.iter().filter_map(|row| row.split_last()) {
        let features = || x.iter().chain(&[1.0]);
        let (value, slope) = loss(*y, features().zip(&terms).map(|(x, term)| x * term.0).sum());
        mean += value / rows.len() as f64;
        features()
            .zip(&mut terms)
            .for_each(|(x, term)| term.1 += slope * x / rows.len() as f64);
    }
    (mean, terms)
}

#[test]
fn concave_penalties_find_the_true_support_and_leave_it_unshrunk() {
    let scratch = Scratch::new();
    scratch.run("quorate example lasso");
    let file = "quorate-example-lasso/sensors.csv";
    let table = rows(&scratch, file);
    // Each large coefficient costs this much.
    for (penalty, cost) in [
        ("l0 --l1 0.02", 0.02),
        ("mcp --l1 0.1", 0.015),
        ("scad --l1 0.1", 0.0235),
        ("mcp --l1 0.1 --concavity 5", 0.025),
    ] {
        for method in ["auto", "ladmm-mb", "flex-proximal", "spider-admm"] {
            let command = format!(
                "quorate fit {file} --target output --split 3 --json --transport threads --penalty {penalty} --method {method}"
            );
            let result = scratch.run(&command).result("stationary");
            let (loss, terms) =
                slopes(&result, &table, |y, eta| ((eta - y).powi(2) / 2.0, eta - y));
            let support = Vec::from_iter((0..terms.len()).filter(|&k| terms[k].0 != 0.0));
            assert_eq!(support, [2, 7, 15, 20], "{command}");
            assert!(
                support.iter().all(|&k| terms[k].1.abs() < 1e-5),
                "{command}"
            );
            assert!(
                (result["objective"].as_f64().unwrap() - loss - 3.0 * cost).abs() < 1e-9,
                "{command}"
            );
        }
    }
}

#[test]
fn every_nonconvex_method_makes_the_sigmoid_loss_stationary() {
    let scratch = Scratch::new();
    let methods = [
        "auto",
        "flex-consensus",
        "flex-proximal",
        "ladmm-mb",
        "padmm-ea",
        "spider-admm",
        "sadmm-nc",
        "ipds-admm",
    ];
    for method in methods {
        let command =
            format!("quorate example mislabelled --json --transport sim --method {method}");
        let result = scratch.run(&command).result("stationary");
        let sigmoid = |y: f64, eta: f64| {
            (
                1.0 / (1.0 + (y * eta).exp()),
                -y / (2.0 * (eta / 2.0).cosh()).powi(2),
            )
        };
        let (_, terms) = slopes(
            &result,
            &rows(&scratch, "quorate-example-mislabelled/parts.csv"),
            sigmoid,
        );
        let tolerance = result["tolerance"].as_f64().unwrap();
        for (k, (coefficient, slope)) in terms.iter().enumerate() {
            assert!(
                (slope + f64::from(k < 3) * 0.002 * coefficient).abs() < tolerance,
                "{method}: {terms:?}"
            );
        }
        assert!(
            (terms[1].0 / terms[0].0 + 2.0).abs() < 0.25,
            "{method}: {terms:?}"
        );
    }
}

#[test]
fn a_loss_that_flattens_out_under_a_flat_penalty_still_ends() {
    let command =
        "quorate example mislabelled --l2 0 --penalty mcp --l1 0.01 --json --max-rounds 500";
    Scratch::new().run(command).result("stationary");
}

#[test]
fn a_convex_method_or_analysis_refuses_a_nonconvex_model() {
    let scratch = Scratch::new();
    scratch
        .run("quorate example mislabelled --method cadmm")
        .fails_with(&["cadmm needs a convex problem"]);
    for (options, reason) in [
        ("screening --cv 5", "need a convex model"),
        ("screening --loss quantile", "need a smooth loss"),
        ("screening --l1 0", "needs a weight"),
        ("lasso --concavity 3", "belongs to --penalty"),
        ("lasso --set batch=5", "has no parameters"),
    ] {
        let finished = scratch.run(&format!("quorate example {options}"));
        assert_eq!(finished.code, Some(2), "{options}");
        finished.mentions(&[reason]);
    }
}

#[test]
fn a_column_that_explains_nearly_everything_does_not_end_the_run_early() {
    let scratch = Scratch::new();
    let row = |k: i32| {
        let [a, b, noise] = [1.0, 2.3, 5.9].map(|pace| (pace * f64::from(k * k)).sin());
        format!("{a},{b},{}\n", 1e9 * a + 5.0 * b + 0.01 * noise)
    };
    scratch.write(
        "rows.csv",
        format!("a,b,y\n{}", String::from_iter((0..200).map(row))),
    );
    for method in ["auto", "ladmm-mb"] {
        let command = format!(
            "quorate fit rows.csv --target y --penalty mcp --l1 0.1 --json --transport sim --method {method}"
        );
        let slope = scratch.run(&command).result("stationary")["coefficients"]["b"]
            .as_f64()
            .unwrap();
        assert!((slope - 5.0).abs() < 0.01, "{method}: {slope}");
    }
}
