//! Many coupled quantities: what each worker sends, which method runs, and who must consent.

use std::fmt::Write;
use std::ops::Range;

use serde_json::Value;

use super::{assert_near, number};
use crate::reference_cases::check;
use crate::support::study::timeless;
use crate::support::{Finished, Scratch};

fn wish(party: usize, slot: usize) -> f64 {
    2.0 + ((7 * slot + 3 * party) % 11) as f64 / 4.0
}

/// Each party would take its wish in each of its slots, at a cost of half the square of the miss.
/// The parties in a slot share 1 for each. Gives the arguments.
fn write(scratch: &Scratch, slots: &[Range<usize>]) -> String {
    let mut files = String::new();
    for (party, own) in slots.iter().enumerate() {
        let [mut squares, mut rows, mut bounds] = [const { String::new() }; 3];
        for t in own.clone() {
            write!(squares, " + miss{t} ^ 2").unwrap();
            writeln!(bounds, " take{t} >= -9").unwrap();
            writeln!(
                rows,
                " own{t}: take{t} + miss{t} = {}\n pool{t}: take{t} <= 1",
                wish(party, t)
            )
            .unwrap();
        }
        scratch.write(
            &format!("p{party}.lp"),
            format!("min\n [{squares} ] / 2\nst\n{rows}bounds\n{bounds}end"),
        );
        write!(files, "p{party}.lp ").unwrap();
    }
    files + "--share pool* --json"
}

/// Every party in a slot misses its wish by the same amount, which is minus the price.
#[track_caller]
fn assert_prices(result: &Value, slots: &[Range<usize>], tolerance: f64) {
    for t in 0..slots.iter().map(|own| own.end).max().unwrap() {
        let parties = (0..slots.len()).filter(|&party| slots[party].contains(&t));
        let misses = Vec::from_iter(parties.map(|party| wish(party, t) - 1.0));
        let price = -misses.iter().sum::<f64>() / misses.len() as f64;
        assert_near(
            &[number(&result["prices"][format!("pool{t}")])],
            &[price],
            tolerance,
        );
    }
}

#[test]
fn more_quantities_than_a_dense_matrix_holds_get_their_prices() {
    let (scratch, slots) = (Scratch::new(), [0..3000, 1000..4000, 2500..5000]);
    let command = format!("quorate solve {}", write(&scratch, &slots));
    for (options, method) in [
        ("", "interior-sparse"),
        ("--graph path", "interior-sparse"),
        ("--secure-sum", "admm"),
        ("--method admm", "admm"),
    ] {
        let result = scratch
            .run(&format!("{command} {options}"))
            .result("converged");
        assert_eq!(result["method"], method, "{options}");
        assert_prices(&result, &slots, 2e-3);
    }
    scratch
        .run(&format!("{command} --method interior"))
        .fails_with(&["at most 4000"]);
}

#[test]
fn a_workers_bytes_do_not_follow_the_quantities_of_others() {
    for options in [
        "--method interior-sparse",
        "--method admm --set exact=0",
        "--method admm --set exact=1",
        "--method cladmm-ps",
    ] {
        let per_round = |others: usize| {
            let scratch = Scratch::new();
            let arguments = write(&scratch, &[0..20, 0..others, 10..others]);
            let bytes = |rounds: u64| {
                let finished = scratch.run(&format!("quorate solve {arguments} {options} --tol 1e-30 --max-rounds {rounds} --transport sim"));
                let usage = &finished.result("max_rounds")["usage"][0];
                number(&usage["sent"]) + number(&usage["received"])
            };
            // The set-up lists all names once.
            bytes(14) - bytes(8)
        };
        let [few, many] = [200, 2000].map(per_round);
        assert!(few > 0.0 && many < 2.0 * few, "{options}: {few}, {many}");
    }
}

fn by_hand(options: &str, consents: [&str; 2]) -> Finished {
    let scratch = Scratch::new();
    write(&scratch, &[0..400, 0..400]);
    let mut master = scratch.start(&format!(
        "quorate-master --listen 127.0.0.1:0 --workers 2 solve --share pool* --json {options}"
    ));
    let address = master.says("listening on ");
    let address = address.split([' ', ',', ';']).next().unwrap();
    let _workers = [0, 1].map(|k| {
        scratch.start(&format!(
            "quorate-worker --master {address} --data p{k}.lp {}",
            consents[k]
        ))
    });
    master.wait()
}

#[test]
fn structure_leaves_a_worker_only_with_its_consent() {
    let consent = "--disclose structure";
    assert_eq!(
        by_hand("", [consent; 2]).result("converged")["method"],
        "interior-sparse"
    );
    let withheld = by_hand("", [consent, ""]);
    assert_eq!(withheld.result("converged")["method"], "interior");
    withheld.mentions(&[consent, "times less work"]);
    by_hand("--method interior-sparse", [consent, ""]).fails_with(&["p1", consent]);
}

#[test]
fn both_kinds_of_round_give_the_same_bits_on_every_transport_and_after_a_checkpoint() {
    let (scratch, slots) = (Scratch::new(), [0..60, 20..90, 50..120]);
    let command = format!("quorate solve {}", write(&scratch, &slots));
    for (k, options) in ["--method admm --set exact=0", "--method interior-sparse"]
        .iter()
        .enumerate()
    {
        let run = |more: &str, status| {
            timeless(
                scratch
                    .run(&format!("{command} {options} {more}"))
                    .result(status),
            )
        };
        let whole = run("", "converged");
        assert_prices(&whole, &slots, 2e-3);
        assert_eq!(run("--transport threads", "converged"), whole);
        let saving = format!("--transport sim --checkpoint saves-{k}");
        run(
            &format!(
                "{saving} --max-rounds {}",
                number(&whole["rounds"]) as u64 * 2 / 3
            ),
            "max_rounds",
        );
        let resumed = scratch.run(&format!("{command} {options} {saving}"));
        resumed.mentions(&["resuming from checkpoint"]);
        assert_eq!(
            resumed.result("converged")["prices"],
            whole["prices"],
            "{options}"
        );
    }
}

#[test]
#[ignore = "needs the reference data"]
fn the_smaller_wide_cases_meet_their_round_budgets() {
    check("homes-day homes-week regions-week regions-month periods-month resources-1000");
    check("--tol 1e-4 homes-day -- --method admm");
}
