//! `grid --model ac`.

mod physics;

use serde_json::Value;

use super::{assert_near, number, numbers};
use crate::reference_cases::check;
use crate::support::{Finished, Scratch, project, reference};
use physics::assert_obeys;

/// It has a tap, a shift, shunts, a full line, an angle at its limit, piecewise and reactive costs, a DC
/// line to an island, and a bus, a generator and a branch that are out of service.
fn case() -> String {
    std::fs::read_to_string(project().join("tests/samples/areas-1/whole.m")).unwrap()
}

/// Ipopt's, on the pooled problem.
const COST: f64 = 4_640.573_642;

fn grid(case: &str, options: &str) -> (Scratch, Finished) {
    let scratch = Scratch::new();
    scratch.write("case.m", case);
    let finished = scratch.run(&format!("quorate grid case.m --model ac --json {options}"));
    (scratch, finished)
}

fn objective(result: &Value) -> f64 {
    number(&result["objective"])
}

#[test]
fn the_written_answer_obeys_the_network_in_every_shape() {
    for shape in [
        "",
        "--areas 1",
        "--areas 7",
        "--graph ties",
        "--secure-sum",
        "--graph ties --secure-sum --transport sim",
    ] {
        for (method, tolerance) in [("interior", 1e-6), ("two-level-admm", 1e-4)] {
            let result = grid(&case(), &format!("{shape} --method {method}"))
                .1
                .result("stationary");
            assert_obeys(&case(), &result, 100.0 * tolerance);
            assert_near(&[objective(&result)], &[COST], 2.0 * tolerance);
        }
    }
}

/// The receiving end is at its highest voltage v, and the sending end gives the load and r·(P² + Q²)/v².
#[test]
fn the_loss_on_one_line_is_that_of_the_closed_form() {
    let case = "mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 0 1 1.5 0.5; 2 1 80 60 0 0 2 1 0 0 1 1.05 0.9];
        mpc.gen = [1 0 0 200 -200 1 100 1 200 0];
        mpc.gencost = [2 0 0 2 10 0];
        mpc.branch = [1 2 0.05 0.1 0 0 0 0 0 0 1 -360 360];";
    let (result, loss) = (
        grid(case, "").1.result("stationary"),
        0.05 / 1.05_f64.powi(2),
    );
    assert_eq!(result["method"], "interior");
    assert_near(
        &numbers(&result["generation"]),
        &[80.0 + 100.0 * loss],
        1e-6,
    );
    assert_near(
        &numbers(&result["reactive_generation"]),
        &[60.0 + 200.0 * loss],
        1e-5,
    );
    assert_near(
        &["1", "2"].map(|bus| number(&result["prices"][bus])),
        &[10.0, 10.0 * (1.0 + 1.6 * loss)],
        1e-5,
    );
}

#[test]
fn a_price_is_the_cost_of_more_load() {
    let solve = |load: &str| {
        grid(
            &case().replace(" 3 1 140 ", &format!(" 3 1 {load} ")),
            "--tol 1e-9",
        )
        .1
        .result("stationary")
    };
    let slope = (objective(&solve("140.1")) - objective(&solve("139.9"))) / 0.2;
    assert_near(&[number(&solve("140")["prices"]["3"])], &[slope], 1e-4);
}

#[test]
fn with_no_feasible_point_the_place_is_named_and_nothing_is_claimed() {
    let starved = case().replace(" 5 1 30 ", " 5 1 130 ");
    for options in [
        "",
        "--areas 1",
        "--secure-sum",
        "--method two-level-admm --max-rounds 300",
    ] {
        let (_, finished) = grid(&starved, options);
        let result = finished.result("max_rounds");
        finished.mentions(&["no feasible point was found", "bus 5 with", "MW short"]);
        assert_eq!(result["at_fault"][0], "bus 5", "{options}");
        assert!(number(&result["violation"]) > 50.0);
    }
}

#[test]
fn areas_run_from_their_own_files_which_hold_nothing_of_the_others() {
    let (scratch, finished) = grid(&case(), "--export own");
    let whole = finished.result("stationary");
    let first = scratch.read("own/area1.m");
    // The load at bus 3, the costs at bus 2, the line from bus 4 to bus 5, and the converter at bus 5.
    assert!(!first.contains("\t-4\t4\t"), "{first}");
    assert!(
        !first.contains("\t140\t") && !first.contains("\t18\t") && !first.contains("\t4\t5\t"),
        "{first}"
    );

    let files = "own/area3.m own/area1.m own/area2.m";
    let launched = scratch
        .run(&format!("quorate grid {files} --model ac --json"))
        .result("stationary");
    let mut master =
        scratch.start("quorate-master --listen 127.0.0.1:0 --workers 3 grid --model ac --json");
    let address = master.says("listening on ");
    let _workers =
        Vec::from_iter(files.split(' ').map(|file| {
            scratch.start(&format!("quorate-worker --master {address} --data {file}"))
        }));
    for result in [launched, master.wait().result("stationary")] {
        for key in [
            "objective",
            "voltages",
            "generation",
            "flows",
            "prices",
            "generator_buses",
            "branch_buses",
        ] {
            assert_eq!(result[key], whole[key], "{key}");
        }
    }
    let on_ties = scratch.run(&format!(
        "quorate grid {files} --model ac --json --graph ties --method two-level-admm"
    ));
    assert_obeys(&case(), &on_ties.result("stationary"), 0.01);
}

#[test]
fn files_that_do_not_make_one_network_are_refused() {
    let (scratch, _) = grid(&case(), "--export own");
    scratch.run("quorate grid case.m --model ac --areas 3 --export cut");
    let first = scratch.read("own/area1.m");
    scratch.write("tie.m", first.replace("\t0.02\t0.1\t", "\t0.02\t0.2\t"));
    scratch.write(
        "short.m",
        first.replace("mpc.gen_rows = [\n\t1;", "mpc.gen_rows = ["),
    );
    scratch.write(
        "later.m",
        first.replace("one_area = [\n\t1", "one_area = [\n\t2"),
    );
    for (files, words) in [
        ("", "one of 3 areas, but the run has 2"),
        ("cut/area1.m", "different networks"),
        ("case.m", "whole case"),
        ("cut/area2.m", "both hold area 2"),
        ("tie.m", "is not the same at worker area1"),
        ("short.m", "mpc.gen and mpc.gen_rows"),
        ("later.m", "later format"),
        ("own/area1.m --areas 2", "--areas needs the whole case"),
    ] {
        scratch
            .run(&format!(
                "quorate grid own/area2.m own/area3.m {files} --model ac"
            ))
            .fails_with(&[words]);
    }
    scratch
        .run("quorate grid own/area1.m")
        .fails_with(&["one area", "--model ac"]);
    grid(&case().replacen(" 1.06 0.94;", " 0.9 0.94;", 1), "")
        .1
        .fails_with(&["case.m", "Vmax is below Vmin"]);
    grid(&case(), "--method cladmm-ps")
        .1
        .fails_with(&["does not take nonlinear programs"]);
}

#[test]
fn a_change_to_one_file_that_would_be_misread_is_refused() {
    let (scratch, _) = grid(&case(), "--export own");
    let others = |area: usize| {
        [1, 2, 3]
            .map(|k| {
                if k == area {
                    "changed.m".into()
                } else {
                    format!("own/area{k}.m")
                }
            })
            .join(" ")
    };
    for (area, old, new, words) in [
        (
            2,
            "\t2\t2\t20\t",
            "\t2\t3\t20\t",
            "buses 1 and 2 are both reference",
        ),
        (
            1,
            "gen_rows = [\n\t1",
            "gen_rows = [\n\t2",
            "both hold row 2 of the whole case's mpc.gen",
        ),
        (1, "\t-15\t15\t", "\t-15\t5\t", "DC line 1 is not the same"),
        (
            1,
            "\t-5\t5\t0\t0\t",
            "\t-5\t5\t0\t3\t",
            "reactive power at an end in another area",
        ),
        (
            1,
            "\tInf\t0;",
            "\t1.01\t0;",
            "voltage limits, but is in another area",
        ),
        (
            3,
            "dclinecost = [\n\t2\t0\t0\t1\t0",
            "dclinecost = [\n\t2\t0\t0\t2\t9\t0",
            "starts in another area",
        ),
    ] {
        let file = scratch.read(&format!("own/area{area}.m"));
        assert!(file.contains(old), "{old}");
        scratch.write("changed.m", file.replacen(old, new, 1));
        scratch
            .run(&format!("quorate grid {} --model ac", others(area)))
            .fails_with(&[words]);
    }
}

/// Each slope at the ends of such a line is tiny beside its terms, wherever the point is.
#[test]
fn a_line_with_almost_no_impedance_gets_no_false_verdict() {
    for reactance in ["1e-5", "1e-6", "1e-7"] {
        let case = case().replace(" 8 3 0.02 0.15 0.03 ", &format!(" 8 3 0 {reactance} 0 "));
        let pooled = objective(&grid(&case, "--areas 1").1.result("stationary"));
        for method in ["interior", "two-level-admm"] {
            let (_, finished) = grid(
                &case,
                &format!("--method {method} --max-rounds 400 --transport threads"),
            );
            match finished.code {
                Some(0) => assert_near(
                    &[objective(&finished.result("stationary"))],
                    &[pooled],
                    2e-4,
                ),
                _ => finished.mentions(&[if reactance == "1e-5" {
                    "best point"
                } else {
                    "almost no impedance"
                }]),
            }
        }
    }
}

#[test]
fn a_free_supply_a_huge_rating_and_a_price_of_lost_load_are_solved() {
    let free = "mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 0 1 1.1 0.9; 2 1 80 20 0 0 2 1 0 0 1 1.1 0.9];
        mpc.gen = [1 0 0 200 -200 1 100 1 200 0; 2 0 0 9 -9 1 100 1 200 0];
        mpc.gencost = [2 0 0 2 0 0; 2 0 0 2 30 0];
        mpc.branch = [1 2 0.05 0.1 0 0 0 0 0 0 1 -360 360];";
    assert!(objective(&grid(free, "").1.result("stationary")).abs() < 1e-6);
    let huge = case().replace(" 0.04 0 0 0 ", " 0.04 1e15 0 0 ");
    let lost_load = case()
        .replace(" 10 -10 1 100 0 500 ", " 0 0 1 100 1 500 ")
        .replace(" 2 0 0 2 1 7 ", " 2 0 0 2 1e8 0 ");
    for case in [huge, lost_load] {
        assert_near(
            &[objective(&grid(&case, "").1.result("stationary"))],
            &[COST],
            2e-6,
        );
    }
}

#[test]
fn stored_areas_of_format_1_still_run() {
    let files = [1, 2, 3].map(|k| {
        project()
            .join(format!("tests/samples/areas-1/area{k}.m"))
            .display()
            .to_string()
    });
    let result = Scratch::new()
        .run(&format!(
            "quorate grid {} --model ac --json",
            files.join(" ")
        ))
        .result("stationary");
    assert_near(&[objective(&result)], &[COST], 2e-6);
}

#[test]
fn a_run_resumes_with_the_same_bits_and_starts_warm_in_fewer_rounds() {
    for method in ["--method interior", "--method two-level-admm"] {
        let (scratch, finished) = grid(&case(), &format!("{method} --out first"));
        let (whole, command) = (
            finished.result("stationary"),
            format!("quorate grid case.m --model ac --json {method}"),
        );
        scratch
            .run(&format!("{command} --checkpoint saved --max-rounds 21"))
            .result("max_rounds");
        let resumed = scratch.run(&format!("{command} --checkpoint saved"));
        resumed.mentions(&["resum"]);
        assert_eq!(resumed.result("stationary")["voltages"], whole["voltages"]);

        let warm = scratch
            .run(&format!("{command} --warm first"))
            .result("stationary");
        assert!(
            number(&warm["rounds"]) < 0.7 * number(&whole["rounds"]),
            "{} of {}",
            warm["rounds"],
            whole["rounds"]
        );
        let page = scratch.read("first/report.html");
        assert!(page.contains("Voltages") && page.contains("100.0%"));
        assert!(
            scratch
                .read("first/voltages.csv")
                .starts_with("bus,magnitude,angle\n")
        );
    }
}

#[test]
#[ignore = "needs the reference data"]
fn pglib_cases_reach_their_published_costs_by_both_methods() {
    let published = std::fs::read_to_string(reference("data/pglib-opf/baseline.csv")).unwrap();
    let cases = [
        ("14_ieee", "--areas 2"),
        ("24_ieee_rts", ""),
        ("30_ieee", "--areas 2"),
        ("73_ieee_rts", ""),
        ("118_ieee", "--areas 4"),
        ("300_ieee", "--areas 4"),
    ];
    for (name, areas) in cases {
        let case =
            std::fs::read_to_string(reference(&format!("data/pglib-opf/pglib_opf_case{name}.m")))
                .unwrap();
        let row = published
            .lines()
            .find(|row| row.contains(&format!("case{name},")))
            .unwrap();
        let cost: f64 = row.rsplit(',').next().unwrap().parse().unwrap();
        for method in ["auto", "two-level-admm"] {
            let result = grid(&case, &format!("{areas} --method {method}"))
                .1
                .result("stationary");
            assert_obeys(&case, &result, 0.1);
            assert_near(&[objective(&result)], &[cost], 2e-4);
        }
    }
    check(
        "ac-case89_pegase ac-case197_snem__api ac-case240_pserc__api ac-case179_goc__sad ac-case588_sdet__sad ac-case1951_rte",
    );
}
