//! `--warm` and `--time-limit`.

use serde_json::Value;

use crate::support::Scratch;

fn number(result: &Value, key: &str) -> f64 {
    result[key].as_f64().unwrap()
}

#[track_caller]
fn assert_same_objective(found: &Value, expected: &Value) {
    let ratio = number(found, "objective") / number(expected, "objective");
    assert!((ratio - 1.0).abs() < 1e-5, "{found} is not {expected}");
}

#[test]
fn an_unchanged_problem_is_certified_within_ten_rounds() {
    for example in [
        "hospitals",
        "lasso",
        "factories",
        "factories --method admm",
        "depots",
        "regions",
        "markets",
        "denoise",
        "lens",
        "discs",
    ] {
        let scratch = Scratch::new();
        let run = |options| {
            scratch
                .run(&format!("quorate example {example} --json {options}"))
                .result("converged")
        };
        let (cold, warm) = (run("--out first"), run("--warm first"));
        assert_same_objective(&warm, &cold);
        assert!(number(&warm, "rounds") <= 10.0, "{example}: {warm}");
        assert_eq!(warm["warnings"], cold["warnings"]);
    }
}

#[test]
fn the_second_plan_takes_fewer_rounds_from_the_first() {
    let scratch = Scratch::new();
    let warm = scratch
        .run("quorate example batteries --json --out mine")
        .result("converged");
    let files = ["ash", "elm", "oak"]
        .map(|name| format!("quorate-example-batteries/later/{name}.lp"))
        .join(" ");
    let cold = scratch
        .run(&format!("quorate solve {files} --share limit_* --json"))
        .result("converged");

    assert_same_objective(&warm, &cold);
    assert!(
        number(&warm, "rounds") < number(&cold, "rounds"),
        "{warm}\n{cold}"
    );
    assert!(scratch.read("mine/ash-variables.csv").contains("buy_96"));
}

#[test]
fn a_wrong_start_costs_only_rounds() {
    for example in [
        "factories",
        "factories --method admm",
        "regions",
        "depots",
        "markets",
    ] {
        let scratch = Scratch::new();
        let run = |options| {
            scratch.run(&format!(
                "quorate example {example} --json --transport sim {options}"
            ))
        };
        let cold = run("--out first").result("converged");
        for factor in [-3.0, 1e9] {
            for entry in std::fs::read_dir(scratch.path("first")).unwrap() {
                let name = entry.unwrap().file_name().into_string().unwrap();
                let spoil = |line: &str| match line
                    .rsplit_once(',')
                    .map(|(rest, last)| (rest, last.parse::<f64>()))
                {
                    Some((rest, Ok(x))) => format!("{rest},{}\n", factor * (x + 1.0)),
                    _ => format!("{line}\n"),
                };
                let text = scratch.read(&format!("first/{name}"));
                scratch.write(
                    &format!("wrong/{name}"),
                    String::from_iter(text.lines().map(spoil)),
                );
            }
            assert_same_objective(&run("--warm wrong").result("converged"), &cold);
        }
        let lost = run("--warm nowhere");
        lost.mentions(&["start cold"]);
        assert_same_objective(&lost.result("converged"), &cold);
    }
}

#[test]
fn a_run_that_is_out_of_time_writes_its_best_point() {
    let tables = [
        ("hospitals --method cladmm", "coefficients"),
        ("regions", "area1-variables"),
        ("depots --method cladmm-ps", "east-schedule"),
        ("markets --method dadmm-s", "hills-variables"),
    ];
    for (example, table) in tables {
        let scratch = Scratch::new();
        let command = format!("quorate example {example} --json --transport sim --sim-latency 100");
        let whole = number(
            &scratch.run(&command).result("converged"),
            "simulated_seconds",
        );
        let cut = scratch
            .run(&format!("{command} --time-limit {} --out out", whole / 2.0))
            .result("time_limit");
        assert!(
            number(&cut, "simulated_seconds") < 0.8 * whole,
            "{example}: {whole}, {cut}"
        );
        assert!(scratch.read(&format!("out/{table}.csv")).lines().count() > 1);
        scratch
            .run(&format!("{command} --time-limit {}", 2.0 * whole))
            .result("converged");
    }
}

#[test]
fn a_model_of_another_loss_is_no_start() {
    let scratch = Scratch::new();
    let run = |options| {
        scratch
            .run(&format!(
                "quorate example hospitals --target cholesterol --json {options}"
            ))
            .result("converged")
    };
    run("--loss squared --out squared");
    assert_same_objective(&run("--loss gamma --warm squared"), &run("--loss gamma"));
}
