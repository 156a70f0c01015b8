//! What `describe` withholds, and where it runs. `python/tests/test_study.py` checks its numbers.

use serde_json::json;

use super::{number, trial};
use crate::support::Scratch;

#[test]
fn a_table_and_curves_are_the_same_on_a_graph_and_under_masks() {
    let scratch = trial();
    for (options, figure) in [
        ("--by arm", "/groups/drug/pressure/sd"),
        (
            "--formula 'Surv(days, died) ~ arm' --time-grid 7",
            "/log_rank/statistic",
        ),
    ] {
        let run = |more: &str| {
            let result = scratch.run(&format!("quorate describe stroke.csv --split-by centre {options} --json --out answer {more}")).result("converged");
            number(result.pointer(figure).unwrap())
        };
        let plain = run("");
        assert!(
            ["--graph ring", "--secure-sum"]
                .into_iter()
                .all(|more| (run(more) / plain - 1.0).abs() < 1e-12)
        );
    }
}

#[test]
fn ids_stay_at_their_sites_and_missing_cells_are_counted_by_site() {
    let finished = trial().run("quorate describe stroke.csv --split-by centre --json");
    let result = finished.result("converged");
    assert_eq!(
        result["columns"]["id"],
        json!({"missing": 0, "withheld": 2400, "levels": {}})
    );
    assert_eq!(
        result["missing_by_site"],
        json!({"pressure": {"porto": result["columns"]["pressure"]["missing"]}})
    );
    finished.mentions(&["id (2400)"]);
}

#[test]
fn a_cell_below_the_floor_cannot_be_read_or_found_as_a_difference() {
    let scratch = Scratch::new();
    let row = |k: usize| {
        let arm = if k < 40 { ["a", "b"][k % 2] } else { "secret" };
        let grade = if k == 0 {
            "unique"
        } else if k < 14 {
            "high"
        } else {
            "low"
        };
        format!(
            "{arm},{grade},{},{}\n",
            u8::from(k == 1),
            if k == 2 { 987_654 } else { k }
        )
    };
    scratch.write(
        "ward.csv",
        format!(
            "arm,grade,flag,size\n{}",
            String::from_iter((0..42).map(row))
        ),
    );
    let mut master =
        scratch.start("quorate-master --listen 127.0.0.1:0 --workers 1 describe --by arm --json");
    let address = master.says("listening on ");
    scratch.run(&format!(
        "quorate-worker --master {address} --data ward.csv --min-rows 5"
    ));
    let master = master.wait();
    let result = master.result("converged");
    assert!(
        ["secret", "unique", "987654"]
            .iter()
            .all(|word| !master.stdout.contains(word)),
        "{}",
        master.stdout
    );
    assert_eq!(
        (&result["rows"], &result["group_rows"]),
        (&json!(40), &json!({"a": 20, "b": 20}))
    );
    assert_eq!(
        result["groups"]["a"]["grade"],
        json!({"missing": 0, "withheld": 7, "levels": {"high": 0, "low": 13}})
    );
    assert_eq!(
        result["columns"]["grade"],
        json!({"missing": 0, "withheld": 7, "levels": {"high": 7, "low": 26}})
    );
    assert_eq!(
        (
            &result["groups"]["b"]["flag"]["mean"],
            &result["columns"]["flag"]["withheld"]
        ),
        (&json!(null), &json!(20))
    );
    master.mentions(&[
        "grade (7)",
        "quartiles may lie too near",
        "too few rows at some level of arm",
    ]);
}
