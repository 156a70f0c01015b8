//! Tables that could be read in more than one way, and what a fit says about itself.

use serde_json::{Value, json};

use crate::support::cohort::assert_close;
use crate::support::{Finished, Scratch};

/// Rows of x, a group of two and y = 2x + 5·group ± 1. `cells` spells a row's x and group.
fn site(cells: impl Fn(usize, usize) -> String) -> String {
    let row = |k: usize| {
        format!(
            "{},{}\n",
            cells(k / 4, k % 2),
            2 * (k / 4) + 5 * (k % 2) + (k & 2)
        )
    };
    (0..24).fold("x,g,y\n".to_owned(), |text, k| text + &row(k))
}

fn with_levels(levels: [&str; 2]) -> String {
    site(|x, group| format!("{x},{}", levels[group]))
}

fn fit(files: &[String], options: &str) -> (Scratch, Finished) {
    let (scratch, names) = (Scratch::new(), &["east", "west"][..files.len()]);
    names
        .iter()
        .zip(files)
        .for_each(|(name, text)| scratch.write(name, text));
    let finished = scratch.run(&format!(
        "quorate fit {} --json --out out --target y {options}",
        names.join(" ")
    ));
    (scratch, finished)
}

fn assert_value(found: &Value, expected: f64) {
    assert_close(found.as_f64().unwrap(), expected, 1e-5, "a figure");
}

#[test]
fn truth_values_and_kinds_of_space_are_one_level() {
    let cases = [
        (["FALSE", "TRUE"], ["False", "true"], "g=TRUE"),
        (
            ["day ward", "night ward"],
            ["day\u{a0}ward", "night\u{a0}ward"],
            "g=night ward",
        ),
    ];
    for (east, west, name) in cases {
        let (scratch, finished) = fit(&[with_levels(east), with_levels(west)], "");
        let result = finished.result("converged");
        assert_value(&result["coefficients"][name], 5.0);
        assert_eq!(result["model"]["references"], json!({"g": east[0]}));
        assert_eq!(result["warnings"], json!([]));
        let predict = |file| {
            scratch
                .run(&format!("quorate predict out/result.json {file}"))
                .stdout
        };
        assert_eq!(predict("east"), predict("west"));
    }
    let alone = fit(&[with_levels(["False", "True"])], "")
        .1
        .result("converged");
    assert_value(&alone["coefficients"]["g=True"], 5.0);
}

#[test]
fn sites_that_spell_levels_differently_are_both_named() {
    for (west, words) in [
        (["f", "m"], "letter case"),
        (["female", "male"], "spell them alike"),
    ] {
        let finished = fit(&[with_levels(["F", "M"]), with_levels(west)], "").1;
        finished.mentions(&["g has", "at east", "at west", words]);
    }
    let sparse = ["1 0:1 1:2\n2 0:2\n4 1:1\n", "1 1:1 2:2\n2 1:2\n4 2:1\n"].map(String::from);
    fit(&sparse, "")
        .1
        .mentions(&["from 0 at east", "no feature 0 at west"]);
}

#[test]
fn marks_for_a_missing_value_drop_rows_and_are_counted_by_column_and_site() {
    let clean = with_levels(["a", "b"]);
    let files = [
        format!("{clean}.,a,99\n-99.0,NULL,99\n"),
        format!("{clean}3,NULL,99\n"),
    ];
    let (scratch, finished) = fit(&files, "--missing -99,.,NULL");
    let result = finished.result("converged");
    assert_value(&result["coefficients"]["x"], 2.0);
    assert_eq!(
        (&result["rows"], &result["dropped_rows"]),
        (&json!(48), &json!(3))
    );
    finished.mentions(&["g (east 1, west 1), x (east 2)"]);
    scratch
        .run("quorate predict out/result.json east")
        .mentions(&["2 of 26 rows have no prediction"]);

    assert!(
        !fit(&files, "--missing -99,.,NULL --secure-sum")
            .1
            .stderr
            .contains("east 1")
    );
    fit(&files, "").1.fails_with(&["line 26", "--missing"]);
    fit(&files[1..], "")
        .1
        .mentions(&["In g, 'NULL'", "--missing"]);
    fit(&["x,y\n1,\n,2\n,3\n".into()], "")
        .1
        .fails_with(&["x (east 2), y (east 1)"]);
}

#[test]
fn doubtful_cells_are_pointed_out() {
    let censored = site(|x, group| {
        format!(
            "{},{group}",
            if x < 4 { "<4".into() } else { x.to_string() }
        )
    });
    fit(&[censored], "")
        .1
        .mentions(&["x has numbers and values with <"]);
    fit(&[with_levels(["07", "007"])], "--categorical g")
        .1
        .mentions(&["codes of g", "leading zeros"]);
    let ditto = site(|x, group| format!("{x},{}", if (x, group) == (2, 0) { "\"" } else { "a" }));
    fit(&[ditto], "--drop g").1.mentions(&["lines 10 to 12"]);
}

/// Rows of an arm, a dose and a label. Arm `a` has no `sick`.
fn trial() -> String {
    let counts = [
        ("a,0", 0, 9),
        ("a,1", 0, 7),
        ("b,0", 10, 20),
        ("b,1", 15, 5),
    ];
    let rows = counts.map(|(cell, sick, well)| {
        format!("{cell},sick\n").repeat(sick) + &format!("{cell},well\n").repeat(well)
    });
    format!("arm,dose,y\n{}", rows.concat())
}

#[test]
fn the_event_is_named_everywhere() {
    let (scratch, finished) = fit(&[trial()], "--loss logistic --drop arm");
    let model = &finished.result("converged")["model"];
    assert_eq!(
        (&model["event"], &model["events"]),
        (&json!("well"), &json!(41))
    );
    finished.mentions(&["well counts as 1", "--positive"]);
    assert!(
        scratch
            .read("out/report.html")
            .contains("y = well, in 41 rows")
    );
    let chosen =
        scratch.run("quorate fit east --target y --loss logistic --drop arm --positive sick");
    assert!(chosen.stdout.contains("y = sick, in 25 rows") && chosen.stderr.is_empty());
}

/// Arm `b` alone is a table of two by two, whose log odds ratio has Woolf's error.
#[test]
fn a_reference_with_no_events_costs_the_other_terms_nothing() {
    let (scratch, finished) = fit(&[trial()], "--loss logistic --positive sick --std-errors");
    let result = finished.result("converged");
    assert_value(&result["coefficients"]["dose"], 6.0_f64.ln());
    assert_value(
        &result["std_errors"]["dose"],
        (1.0 / 10.0 + 1.0 / 20.0 + 1.0 / 15.0 + 1.0 / 5.0_f64).sqrt(),
    );
    assert_eq!(result["no_estimate"], json!(["intercept", "arm=b"]));
    finished.mentions(&["reference arm=a"]);
    assert!(scratch.read("out/coefficients.csv").contains("arm=b,,"));
}

#[test]
fn a_cox_model_knows_which_terms_run_off() {
    let rows = |keeps: fn(usize) -> bool| {
        let row = |k: usize| {
            format!(
                "{},{},{},{}\n",
                k + 1,
                k * 7 % 11,
                k % 2,
                usize::from(k.is_multiple_of(2))
            )
        };
        (0..40)
            .filter(|&k| keeps(k))
            .fold("t,age,arm,y\n".to_owned(), |text, k| text + &row(k))
    };
    let cox = |text, options| fit(&[text], &format!("--loss cox --time t {options}")).1;
    let result = cox(rows(|_| true), "--std-errors").result("converged");
    let rest = cox(rows(|k| k.is_multiple_of(2)), "--std-errors --drop arm").result("converged");
    assert_eq!(result["no_estimate"], json!(["arm"]));
    assert_value(
        &result["std_errors"]["age"],
        rest["std_errors"]["age"].as_f64().unwrap(),
    );

    cox("t,score,y\n1,9,1\n2,7,1\n3,4,0\n4,3,1\n5,1,1\n".into(), "").result("unbounded");
    cox(rows(|_| true) + "-99,1,0,1\n", "").fails_with(&["line 42", "--time"]);
    let (scratch, strata) = fit(
        &[rows(|_| true), rows(|k| k < 30)],
        "--loss cox --time t --drop arm",
    );
    let page = scratch.read("out/report.html");
    assert!(page.contains("stratified by site") && !page.contains("pooling"));
    assert_eq!(
        strata.result("converged")["model"]["strata"],
        json!(["east", "west"])
    );
}

#[test]
fn an_l1_of_zero_that_is_given_is_scored() {
    let result = fit(&[with_levels(["a", "b"])], "--cv 3 --l1 0")
        .1
        .result("converged");
    assert_eq!(result["path"].as_array().unwrap().len(), 1);
    assert_value(&result["coefficients"]["g=b"], 5.0);
}
