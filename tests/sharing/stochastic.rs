//! Stochastic programs from SMPS files.

use super::{assert_near, number};
use crate::reference_cases::check;
use crate::support::Scratch;

/// Papers cost 1 now, and each that is missing costs 3 on either of two days. What is not sold on
/// the first day is left for the second.
const CORE: &str = "NAME\nROWS\n N cost\n L room\n E first\n G second\nCOLUMNS\n buy cost 1 room 1\n buy first 1\n \
    lack1 cost 3 first 1\n left first -1 second 1\n lack2 cost 3 second 1\nRHS\n rhs room 100 first 1\n rhs second 1\nENDATA\n";
const TIME: &str = "TIME\nPERIODS\n buy room NOW\n lack1 first ONE\n lack2 second TWO\nENDATA\n";
const DEMANDS: [[f64; 3]; 2] = [[10.0, 20.0, 40.0], [1.0, 5.0, 13.0]];
const CHANCES: [f64; 3] = [0.2, 0.5, 0.3];

#[test]
fn three_stages_give_the_newsvendors_answer_however_they_are_dealt() {
    let scratch = Scratch::new();
    let line = |row: &str, day: usize, k: usize| {
        format!(" rhs {row} {} {}\n", DEMANDS[day][k], CHANCES[k])
    };
    let lines = String::from_iter(
        (0..3)
            .map(|k| line("first", 0, k))
            .chain((0..3).map(|k| line("second", 1, k))),
    );
    scratch.write("news.cor", CORE);
    scratch.write("news.tim", TIME);
    scratch.write(
        "news.sto",
        format!("STOCH\nINDEP DISCRETE\n{lines}ENDATA\n"),
    );
    let cost = |buy: f64| {
        let lack = |(a, b): (usize, usize)| {
            CHANCES[a] * CHANCES[b] * (DEMANDS[0][a] + DEMANDS[1][b] - buy).max(0.0)
        };
        buy + 3.0 * (0..9).map(|k| lack((k / 3, k % 3))).sum::<f64>()
    };
    let best = (0..100)
        .map(f64::from)
        .min_by(|a, b| cost(*a).total_cmp(&cost(*b)))
        .unwrap();
    for options in [
        "",
        "--split 1",
        "--split 2 --method admm",
        "--split 9 --graph ring",
        "--split 50",
    ] {
        let result = scratch
            .run(&format!(
                "quorate solve news.sto news.cor news.tim --json {options}"
            ))
            .result("converged");
        assert_eq!(
            result["variables"].as_object().unwrap().len(),
            1,
            "{options}"
        );
        assert_near(
            &[&result["objective"], &result["variables"]["buy"]].map(number),
            &[cost(best), best],
            1e-4,
        );
    }
    scratch
        .run("quorate solve news.cor news.sto")
        .fails_with(&["three files"]);
}

#[test]
#[ignore = "needs the reference data"]
fn published_stochastic_programs_are_solved() {
    check("smps-lands smps-kandw3r smps-sslp_5_25_100");
}
