//! `--secure-sum` gives the same answers, and refuses what it cannot hide.

use crate::reference_cases::check;
use crate::support::Scratch;
use crate::support::study::{Study, number, timeless};

#[test]
fn fit_costs_one_more_round_and_repeats_bit_for_bit() {
    let mut study = Study::new(true, &[70, 90, 60, 80], 41);
    study.set("a", |_, row| 1e-4 * number(row, "a"));
    study.set("b", |_, row| 1e7 * (9.0 + number(row, "b")));
    let (plain, masked) = (study.fit(""), study.fit("--secure-sum"));
    assert_eq!(masked["rounds"], plain["rounds"].as_u64().unwrap() + 1);
    assert_eq!(
        timeless(masked),
        timeless(study.fit("--secure-sum --transport threads"))
    );
    for options in ["--method cadmm", "--method acc-cladmm", "--graph path"] {
        study.fit(&format!("--secure-sum {options}"));
    }
}

#[test]
fn every_example_with_a_hub_gives_its_plain_answer() {
    let scratch = Scratch::new();
    for name in ["lasso", "factories", "depots", "regions"] {
        let objective = |options: &str| {
            let result = scratch
                .run(&format!("quorate example {name} --json {options}"))
                .result("converged");
            result["objective"].as_f64().unwrap()
        };
        assert!(
            (objective("--secure-sum") / objective("") - 1.0).abs() < 1e-6,
            "{name}"
        );
    }
}

#[test]
fn what_cannot_be_hidden_is_refused_by_name() {
    let (mut study, scratch) = (Study::new(false, &[30, 30, 30], 42), Scratch::new());
    let command = study.write(&scratch) + " --secure-sum";
    for (options, part) in [
        ("--method dadmm-s", "dadmm-s"),
        ("--method async-cadmm", "async-cadmm"),
        ("--max-delay 3", "--max-delay"),
    ] {
        let refused = scratch.run(&format!("{command} {options}"));
        assert_eq!(refused.code, Some(2));
        refused.mentions(&["--secure-sum", part]);
    }
    scratch
        .run("quorate fit s1.csv s2.csv --target y --secure-sum")
        .fails_with(&["three workers"]);
    study.set("a", |_, row| 1e17 * number(row, "a"));
    study.write(&scratch);
    scratch.run(&command).fails_with(&["2e31", "larger units"]);
}

#[test]
#[ignore = "needs the reference data"]
fn the_reference_cases_pass_masked() {
    check("heart housing a9a campus-flatten longley lands four-blocks case24 -- --secure-sum");
}
