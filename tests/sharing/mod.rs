//! `solve`, `schedule` and `grid`.

mod ac;
mod grid;
mod random_programs;
mod schedule;
mod solve;
mod stochastic;
mod units;
mod wide;

use serde_json::Value;

use crate::reference_cases::check;
use crate::support::Scratch;

/// Every way in which a sharing problem can be run.
const SHAPES: [&str; 8] = [
    "",
    "--method admm",
    "--method cladmm-ps",
    "--graph ring",
    "--method dadmm-s",
    "--method dadmm --graph path",
    "--min-arrivals 2 --max-delay 5 --sim-slow 1",
    "--method async-dadmm --sim-jitter 20",
];

fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is not a number"))
}

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(number).collect()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * (1.0 + b.abs());
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_near),
        "{found:?} is not {expected:?}"
    );
}

/// The cells below the header of a table with no quotes in it.
fn table(scratch: &Scratch, name: &str) -> Vec<Vec<String>> {
    let cells = |line: &str| line.split(',').map(str::to_owned).collect();
    scratch.read(name).lines().skip(1).map(cells).collect()
}

#[test]
#[ignore = "needs the reference data"]
fn the_reference_cases_meet_their_round_budgets() {
    check("files solve schedule grid");
}

#[test]
#[ignore = "needs the reference data"]
fn the_reference_cases_are_solved_in_every_shape() {
    check("solve case14 case73 case118 -- --method admm");
    check("case24 case118 -- --graph ties");
    check("--tol 1e-3 four-blocks campus-flatten -- --method cladmm-ps");
    for options in ["--graph ring", "--min-arrivals 2 --max-delay 5"] {
        check(&format!(
            "--tol 1e-4 lands four-blocks campus-flatten -- {options}"
        ));
    }
}

#[test]
#[ignore = "needs the reference data"]
fn a_published_model_is_cut_along_its_blocks() {
    let stem = crate::support::reference("data/block-structured/decomposition").join("block_milp");
    let command = format!(
        "quorate solve {0}.lp --blocks {0}.dec --relax --json",
        stem.display()
    );
    let result = Scratch::new().run(&command).result("converged");
    assert_eq!(result["workers"], 4);
    assert_near(&[number(&result["objective"])], &[-120.198_809_5], 1e-6);
}

#[test]
#[ignore = "needs Docker"]
fn the_cluster_of_depots_gives_the_local_answer() {
    let local = Scratch::new()
        .run("quorate example depots --json")
        .result("converged");
    let result = crate::compose::cluster("cladmm-ps --json").result("converged");
    assert_eq!(result["method"], "cladmm-ps");
    assert_near(
        &[number(&result["objective"])],
        &[number(&local["objective"])],
        2e-6,
    );
}
