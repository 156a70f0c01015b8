//! A triangle of equal lines, whose congested dispatch is known by hand.

use super::{SHAPES, assert_near, number, numbers};
use crate::support::{Finished, Scratch};

/// Bus 1 has cheap power and bus 2 dear power, for the load at bus 3. Line 2 carries 2/3 of the
/// first and 1/3 of the second, and only 80 MW. Buses 4 and 5 are an island with a piecewise cost.
/// Bus 6, generator 4 and branch 4 are out of service.
const CASE: &str = "\
mpc.baseMVA = 100;
mpc.bus = [
 1 3 0 0 0 0 1;
 2 2 0 0 0 0 2;
 3 1 140 0 10 0 3;
 4 2 0 0 0 0 3;
 5 1 30 0 0 0 7;
 6 4 999 0 0 0 9;
];
mpc.gen = [
 1 0 0 0 0 1 100 1 200 0;
 2 0 0 0 0 1 100 1 200 0;
 4 0 0 0 0 1 100 1 50 0;
 3 0 0 0 0 1 100 0 500 0;
];
mpc.gencost = [
 2 0 0 2 10 0;
 2 0 0 3 0.1 18 5;
 1 0 0 3 0 0 20 100 50 400;
 2 0 0 2 1 7;
];
mpc.branch = [
 1 2 0 0.1 0 0 0 0 0 0 1 -360 360;
 1 3 0 0.1 0 80 0 0 0 0 1 -360 360;
 2 3 0 0.1 0 200 0 0 0 0 1 -360 360;
 1 3 0 0.1 0 500 0 0 0 0 0 -360 360;
 4 5 0 0.2 0 60 0 0 0 0 1 -30 30;
];
";
const COST: f64 = 900.0 + (360.0 + 1080.0 + 5.0) + 200.0;

fn grid(case: &str, options: &str) -> (Scratch, Finished) {
    let scratch = Scratch::new();
    scratch.write("case.m", case);
    let finished = scratch.run(&format!("quorate grid case.m --json {options}"));
    (scratch, finished)
}

#[test]
fn congestion_gives_each_bus_its_own_price() {
    let shapes = SHAPES.map(|shape| format!("--transport sim {shape}"));
    for options in shapes.iter().map(String::as_str).chain([
        "--graph ties",
        "--areas 1",
        "--areas 2",
        "--areas 5",
    ]) {
        let result = grid(CASE, options).1.result("converged");
        assert_near(&[number(&result["objective"])], &[COST], 1e-6);
        assert_near(
            &numbers(&result["generation"]),
            &[90.0, 60.0, 30.0, 0.0],
            1e-4,
        );
        assert_near(
            &numbers(&result["flows"]),
            &[10.0, 80.0, 70.0, 0.0, 30.0],
            1e-4,
        );
        let prices: Vec<f64> = result["prices"]
            .as_object()
            .unwrap()
            .values()
            .map(number)
            .collect();
        assert_near(&prices, &[10.0, 30.0, 50.0, 10.0, 10.0], 1e-3);
    }
}

#[test]
fn only_the_matpower_model_sees_taps_and_phase_shifts() {
    // A tap of 2 doubles line 2's reactance. Its shift of 0.04 rad then drives 10 MW round the loop.
    let case = CASE.replace(
        "80 0 0 0 0 1",
        &format!("80 0 0 2 {} 1", 0.04_f64.to_degrees()),
    );
    assert_near(
        &[number(&grid(&case, "").1.result("converged")["objective"])],
        &[COST],
        1e-6,
    );
    for areas in ["", "--areas 1"] {
        let result = grid(&case, &format!("--model matpower {areas}"))
            .1
            .result("converged");
        assert_near(
            &numbers(&result["flows"]),
            &[85.0, 65.0, 85.0, 0.0, 30.0],
            1e-4,
        );
    }
}

#[test]
fn exported_areas_solve_to_the_same_cost() {
    let (scratch, finished) = grid(CASE, "--export parts");
    finished.result("converged");
    let files = [1, 2, 3, 7]
        .map(|area| format!("parts/area{area}.qps"))
        .join(" ");
    let result = scratch
        .run(&format!("quorate solve {files} --agree 'tie_*' --json"))
        .result("converged");
    assert_near(
        &[&result["objective"], &result["variables"]["tie_2_flow"]].map(number),
        &[COST, 80.0],
        1e-5,
    );
}

#[test]
fn an_infeasible_case_names_its_lines_or_its_island() {
    for options in ["", "--areas 1", "--method admm"] {
        let (_, finished) = grid(&CASE.replace("0.1 0 200", "0.1 0 60"), options);
        let lines = finished.result("infeasible")["at_fault"].to_string();
        assert!(
            lines.contains("line 2 (bus 1 to 3)")
                && lines.contains("line 3")
                && !lines.contains("line 5"),
            "{lines}"
        );
    }
    let (_, finished) = grid(&CASE.replace(" 5 1 30", " 5 1 55"), "");
    finished.result("infeasible");
    finished.mentions(&["bus 4 draw 55.00 MW"]);
}

#[test]
fn workers_by_hand_take_their_area_from_their_name() {
    let (scratch, _) = grid(CASE, "");
    let run = |names: &[&str]| {
        let command = format!(
            "quorate-master --listen 127.0.0.1:0 --workers {} grid --areas 2 --json",
            names.len()
        );
        let mut master = scratch.start(&command);
        let address = master.says("listening on ");
        let start = |name| {
            scratch.start(&format!(
                "quorate-worker --master {address} --data case.m --name {name}"
            ))
        };
        let _workers: Vec<_> = names.iter().map(start).collect();
        master.wait()
    };
    assert_near(
        &[number(
            &run(&["area2", "area1"]).result("converged")["objective"],
        )],
        &[COST],
        1e-6,
    );
    run(&["area1"]).fails_with(&["2 areas", "1 workers"]);
    run(&["area1", "north"]).fails_with(&["north", "area1, area2"]);
    grid(CASE, "--areas 6")
        .1
        .fails_with(&["--areas", "5 buses"]);
}

/// The island's power costs 5 and then 10. The line loses 1 MW and a tenth, and costs 2 a MW, so power
/// from bus 4 reaches bus 3 at 13.33, and the line runs at its limit of 15 MW.
#[test]
fn a_dc_line_carries_cheap_power_between_islands() {
    let line =
        "mpc.dcline = [4 3 1 0 0 0 0 1 1 -15 15 0 0 0 0 1 0.1];\nmpc.dclinecost = [2 0 0 2 2 0];";
    let with_line = format!("{CASE}{line}");
    let by_hand = CASE
        .replace("3 1 140", "3 1 127.5")
        .replace("4 2 0 0", "4 2 15 0");
    let expected = number(&grid(&by_hand, "").1.result("converged")["objective"]) + 30.0;
    for options in ["", "--areas 1", "--areas 5", "--areas 5 --graph ties"] {
        let result = grid(&with_line, options).1.result("converged");
        assert_near(&[number(&result["objective"])], &[expected], 1e-5);
        assert_near(&numbers(&result["dc_flows"]), &[15.0], 1e-4);
    }
}

#[test]
fn what_the_model_leaves_out_is_named() {
    let case = CASE.replace("200 0 0 0 0 1", "200 0 0 0 1 1") + "mpc.storage = [1 5];";
    grid(&case, "")
        .1
        .mentions(&["phase shifts (1)", "--model matpower", "storage"]);
    assert!(!grid(&case, "--model matpower").1.stderr.contains("phase"));
}

#[test]
fn a_generator_whose_piecewise_cost_is_nothing_is_certified() {
    let case = CASE.replace("1 0 0 3 0 0 20 100 50 400", "1 0 0 3 0 0 20 0 50 0");
    let result = grid(&case, "--method interior").1.result("converged");
    assert_near(&[number(&result["objective"])], &[COST - 200.0], 1e-6);
}
