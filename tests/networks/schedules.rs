//! Seeded schedules of drops, stalls, partitions and crashes in the simulator, for every shape.
//!
//! `QUORATE_SCHEDULES=10000` runs more of them. A failure prints the command that replays it.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::support::study::{Study, timeless};
use crate::support::{Finished, Scratch};

const SCHEDULES: u64 = 300;

/// Each shape's command, and whether it is synchronous.
fn shapes(scratch: &Scratch) -> Vec<(String, bool)> {
    let fit = Study::new(true, &[30, 40, 25, 35], 31).write(scratch);
    scratch
        .run("quorate example factories --transport sim --json")
        .result("converged");
    let files =
        ["leeds", "lille", "linz"].map(|name| format!("quorate-example-factories/{name}.lp"));
    vec![
        (format!("{fit} --method cadmm"), true),
        (
            format!("quorate solve {} --share pool_* --json", files.join(" ")),
            true,
        ),
        (format!("{fit} --method dadmm-s --graph ring"), true),
        (
            format!("{fit} --method async-cadmm --min-arrivals 2"),
            false,
        ),
        (format!("{fit} --method async-dadmm --graph ring"), false),
    ]
}

/// What a schedule led to, if it is allowed to.
fn judge(
    run: &Finished,
    calm: &Value,
    is_synchronous: bool,
    is_impatient: bool,
) -> Option<&'static str> {
    if run.code == Some(1) {
        let timed_out = is_impatient && run.stderr.contains("no connection for");
        // A process that is killed after others have left with the result has no one to rejoin.
        let came_late = run.stderr.contains("it had finished when a restart");
        return (timed_out.then_some("timed out"))
            .or(came_late.then_some("crashed at the very end"));
    }
    let mut result = timeless(serde_json::from_str(&run.stdout).ok()?);
    result.as_object_mut()?.shift_remove("faults");
    let gap = (result["objective"].as_f64()? / calm["objective"].as_f64()? - 1.0).abs();
    match is_synchronous {
        true => (result == *calm).then_some("same bits"),
        false => (result["status"] == "converged" && gap <= result["tolerance"].as_f64()?)
            .then_some("within tolerance"),
    }
}

#[test]
fn every_schedule_ends_in_the_right_answer_or_a_justified_error() {
    let count =
        std::env::var("QUORATE_SCHEDULES").map_or(SCHEDULES, |count| count.parse().unwrap());
    let (scratch, mut tally) = (Scratch::new(), BTreeMap::<String, u64>::new());
    let shapes = shapes(&scratch);
    for ((command, is_synchronous), first) in shapes.iter().zip(0..) {
        let command = format!("{command} --transport sim --sim-jitter 20 --sim-loss 0.02");
        let calm = scratch.run(&command).result("converged");
        let span = 1200.0 * calm["simulated_seconds"].as_f64().unwrap();
        let calm = timeless(calm);
        for seed in (first..count).step_by(shapes.len()) {
            // Outages last up to 0.5 s each, so only the short timeout can run out.
            let (faults, is_impatient) = (1 + seed % 13, seed % 7 == 0);
            let timeout = if is_impatient { 0.3 } else { 60.0 };
            let command = format!(
                "{command} --seed {seed} --sim-faults {faults} --sim-fault-span {span} --sim-outage 500 --worker-timeout {timeout}"
            );
            let run = scratch.run(&command);
            let outcome = judge(&run, &calm, *is_synchronous, is_impatient);
            *tally
                .entry(
                    outcome
                        .unwrap_or_else(|| panic!("{command}\n{run:#?}"))
                        .into(),
                )
                .or_default() += 1;
            let result: Value = serde_json::from_str(&run.stdout).unwrap_or_default();
            for (kind, count) in result["faults"].as_object().into_iter().flatten() {
                *tally.entry(kind.clone()).or_default() += count.as_u64().unwrap();
            }
        }
    }
    println!("{count} schedules: {tally:?}");
    for kind in ["drops", "stalls", "partitions", "crashes", "reconnections"] {
        assert!(tally[kind] > count / 2, "too few {kind} struck: {tally:?}");
    }
    assert!(
        tally["timed out"] > 0 && tally["same bits"] + tally["within tolerance"] > count * 3 / 4,
        "{tally:?}"
    );
}
