//! Real data, with answers from independent solvers and round budgets.

use std::process::Command;

use crate::support::reference;

/// Runs the reference data's own checker with these arguments.
#[track_caller]
pub fn check(arguments: &str) {
    let mut checker = Command::new("python3");
    checker
        .arg(reference("check-cases"))
        .args(arguments.split_whitespace());
    let output = checker
        .env("QUORATE", env!("CARGO_BIN_EXE_quorate"))
        .output()
        .unwrap();
    let [report, errors] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{arguments}\n{report}{errors}");
}

#[test]
#[ignore = "needs the reference data"]
fn fit_meets_its_round_budgets() {
    check("fit");
}

#[test]
#[ignore = "needs the reference data"]
fn the_other_models_meet_their_round_budgets() {
    check("models");
}

#[test]
#[ignore = "needs the reference data"]
fn a_study_gets_the_numbers_of_r_within_its_round_budgets() {
    check("study");
}

#[test]
#[ignore = "needs the reference data"]
fn cadmm_solves_narrow_cases_in_forty_rounds_and_wide_ones_too() {
    let narrow = "heart diabetes-lasso cancer-ridge cancer-lasso housing adult a9a longley";
    check(&format!("{narrow} -- --method cadmm --max-rounds 40"));
    check("--tol 1e-4 reuters riboflavin -- --method cadmm");
}

#[test]
#[ignore = "needs the reference data"]
fn every_other_method_reaches_the_optimum() {
    for method in
        "cladmm acc-cladmm async-cadmm dadmm dadmm-s dladmm acc-dladmm async-dadmm".split(' ')
    {
        check(&format!(
            "--tol 1e-5 heart diabetes-lasso -- --method {method}"
        ));
    }
}

#[test]
#[ignore = "needs the reference data"]
fn auto_needs_no_tuning_on_graphs_or_without_waiting() {
    for options in [
        "--graph ring",
        "--graph path",
        "--min-arrivals 2 --max-delay 5",
    ] {
        check(&format!(
            "heart diabetes-lasso cancer-ridge housing -- {options}"
        ));
    }
}

#[test]
#[ignore = "needs the reference data"]
fn the_edge_metric_solves_an_ill_conditioned_case_on_a_ring() {
    check("cancer-ridge -- --method dadmm-s --graph ring --max-rounds 200");
}

#[test]
#[ignore = "needs the reference data"]
fn the_two_block_stochastic_and_flexible_methods_reach_the_optimum() {
    let methods = "admm bregman-admm ladmm-1 ladmm-2 acc-ladmm-1 acc-ladmm-2 acc-ladmm-3 svrg-admm sadmm-ma flex-consensus flex-proximal";
    for method in methods.split(' ') {
        check(&format!(
            "--tol 1e-4 heart diabetes-lasso -- --method {method}"
        ));
    }
}

#[test]
#[ignore = "needs the reference data"]
fn the_many_block_methods_schedule_a_campus() {
    for method in ["admm-gbs", "admm-pc", "ladmm-ps", "ladmm-spu"] {
        check(&format!("--tol 1e-3 campus-flatten -- --method {method}"));
    }
}
