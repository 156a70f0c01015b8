//! Loads on four hourly slots, whose best schedules are known by hand.

use std::collections::HashMap;

use serde_json::json;

use super::{SHAPES, assert_near, number, numbers, table};
use crate::support::{Finished, Scratch};

const HEADER: &str = "id,arrival,departure,energy_kwh,max_kw\n";
const GRID: &str = "time,base_kw,price\n2025-01-20 22:00,10,0.4\n2025-01-20 23:00,4,0.1\n\
                    2025-01-21 00:00,2,0.2\n2025-01-21 01:00,20,0.3\n";
/// The van is there for half of the first slot. The bus cannot use the first two.
const SITES: [&str; 2] = [
    "van,2025-01-20 22:30,2025-01-21 02:00,12,8\n",
    "bus,2025-01-21 00:00,2025-01-21 02:00,8,6\n",
];

fn schedule(grid: &str, sites: &[&str], options: &str) -> (Scratch, Finished) {
    let scratch = Scratch::new();
    scratch.write("grid.csv", grid);
    let names: Vec<String> = (0..sites.len()).map(|k| format!("s{k}.csv")).collect();
    names
        .iter()
        .zip(sites)
        .for_each(|(name, rows)| scratch.write(name, format!("{HEADER}{rows}")));
    let command = format!(
        "quorate schedule {} --grid grid.csv --json --out out {options}",
        names.join(" ")
    );
    let finished = scratch.run(&command);
    (scratch, finished)
}

#[test]
fn flattening_fills_the_valley_in_every_shape() {
    for shape in SHAPES {
        let options = format!("--tol 1e-11 --transport sim {shape}");
        let result = schedule(GRID, &[SITES[0], SITES[1], ""], &options)
            .1
            .result("converged");
        let level = 34.0 / 3.0;
        assert_near(
            &numbers(&result["total_kw"]),
            &[level - 10.0, level - 4.0, level - 2.0, 2.0],
            1e-4,
        );
        assert_near(
            &numbers(&result["prices"]),
            &[level, level, level, 22.0],
            1e-4,
        );
        assert_near(
            &[number(&result["objective"])],
            &[(3.0 * level * level + 22.0 * 22.0) / 2.0],
            1e-8,
        );
    }
}

#[test]
fn a_limit_has_the_price_of_the_slot_that_loads_are_pushed_to() {
    let limited = "time,base_kw,price,limit_kw\n2025-01-20 22:00,10,0.4,\n2025-01-20 23:00,4,0.1,9\n\
                   2025-01-21 00:00,2,0.2,11\n2025-01-21 01:00,20,0.3,99\n";
    let result = schedule(limited, &SITES, "--objective cost")
        .1
        .result("converged");
    assert_near(&numbers(&result["total_kw"]), &[0.0, 5.0, 9.0, 6.0], 1e-4);
    assert_near(&numbers(&result["prices"])[1..], &[0.3; 3], 1e-9);
    assert_near(
        &numbers(&result["limit_prices"]),
        &[0.0, -0.2, -0.1, 0.0],
        1e-9,
    );

    let result = schedule(limited, &SITES, "--tol 1e-9")
        .1
        .result("converged");
    assert_near(&numbers(&result["total_kw"]), &[4.0, 5.0, 9.0, 2.0], 1e-4);
}

#[test]
fn the_peak_is_the_lowest_limit_that_works() {
    let result = schedule(GRID, &SITES, "--objective peak")
        .1
        .result("converged");
    assert_near(&[number(&result["objective"])], &[22.0], 1e-6);
    schedule(GRID, &SITES, "--objective cost --limit 22")
        .1
        .result("converged");
    for shape in SHAPES {
        let options = format!("--objective cost --limit 21.9 --transport sim {shape}");
        let (scratch, finished) = schedule(GRID, &SITES, &options);
        assert_eq!(
            finished.result("infeasible")["at_fault"],
            json!(["2025-01-21 01:00"])
        );
        finished.mentions(&["0.1000 kWh"]);
        assert!(!scratch.path("out/s0-schedule.csv").exists());
    }
}

#[test]
fn sites_that_fit_alone_but_not_together_name_the_slots() {
    let late = "car,2025-01-20 23:00,2025-01-21 01:00,21,30\n";
    schedule(GRID, &[late], "--limit 23").1.result("converged");
    let result = schedule(GRID, &[late, late], "--limit 23")
        .1
        .result("infeasible");
    assert_eq!(
        result["at_fault"],
        json!(["2025-01-20 23:00", "2025-01-21 00:00"])
    );
}

#[test]
fn a_load_that_cannot_get_its_energy_is_named_at_its_worker() {
    let short =
        "ok,2025-01-20 22:00,2025-01-20 23:00,7,7\nlorry,2025-01-20 22:00,2025-01-20 23:30,12,7\n";
    let (scratch, finished) = schedule(GRID, &[SITES[0], short], "");
    finished.fails_with(&["s1.csv", "line 3", "lorry is 1.5 kWh short"]);

    let mut master =
        scratch.start("quorate-master --listen 127.0.0.1:0 --workers 1 schedule --grid grid.csv");
    let address = master.says("listening on ");
    scratch
        .run(&format!("quorate-worker --master {address} --data s1.csv"))
        .fails_with(&["lorry"]);
    let told = master.wait();
    told.fails_with(&["s1", "line 3"]);
    assert!(!told.stderr.contains("lorry"));
}

#[test]
fn stays_cross_a_change_of_clocks() {
    // Berlin's clocks go back at 03:00, so the hour from 02:00 comes twice.
    let hours = ["01:00", "02:00", "02:00", "03:00"];
    let grid = |offsets: [&str; 4]| {
        let rows = hours
            .iter()
            .zip(offsets)
            .map(|(hour, offset)| format!("2025-10-26 {hour}{offset},0\n"));
        format!("time,base_kw\n{}", rows.collect::<String>())
    };
    let (local, with_offsets) = (
        grid([""; 4]),
        grid(["+02:00", "+02:00", "+01:00", "+01:00"]),
    );
    let in_utc = "a,2025-10-25T23:30:00Z,2025-10-26T02:15:00Z,11,4\n";
    let on_the_wall = "a,26.10.2025 01:30,26.10.2025 03:15,11,4\n";
    let zone = "--time-zone Europe/Berlin";
    for (grid, site, options) in [
        (&with_offsets, in_utc, ""),
        (&local, in_utc, zone),
        (&with_offsets, on_the_wall, zone),
    ] {
        let result = schedule(grid, &[site], options).1.result("converged");
        assert_near(&numbers(&result["total_kw"]), &[2.0, 4.0, 4.0, 1.0], 1e-9);
    }
    schedule(&local, &[on_the_wall], "")
        .1
        .fails_with(&["grid.csv", "line 4", "--time-zone"]);
    schedule(&with_offsets, &[on_the_wall], "")
        .1
        .fails_with(&["s0.csv", "line 2", "--time-zone"]);
}

#[test]
fn mistakes_get_their_line_and_column() {
    let mistakes = [
        ("a,2025-01-20 23:00,2025-01-20 22:00,1,7\n", "departure"),
        ("a,2025-01-20 22:00,2025-01-20 23:00,,7\n", "energy_kwh"),
        ("a,2025-01-20 22:00,2025-01-20 23:00,1,-7\n", "negative"),
        ("a,01/02/2025 22:00,01/02/2025 23:00,1,7\n", "day and month"),
        (
            "a,2025-02-20 22:00,2025-02-20 23:00,1,7\n",
            "that the slots cover",
        ),
    ];
    for (row, words) in mistakes {
        schedule(GRID, &[row], "--transport sim")
            .1
            .fails_with(&["s0.csv", "line 2", words]);
    }
    schedule(&GRID.replace("price", "cost"), &SITES, "--objective cost")
        .1
        .fails_with(&["price"]);
}

#[test]
fn the_written_schedules_have_the_reported_cost_and_violation() {
    for (options, status) in [("", "converged"), ("--max-rounds 5", "max_rounds")] {
        let scratch = Scratch::new();
        let result = scratch
            .run(&format!(
                "quorate example depots --json --out out {options}"
            ))
            .result(status);
        let input = |name: &str| table(&scratch, &format!("quorate-example-depots/{name}.csv"));
        let hours = |time: &str| {
            [(8, 24.0), (11, 1.0), (14, 1.0 / 60.0)]
                .map(|(at, unit)| unit * value(&time[at..at + 2]))
                .iter()
                .sum::<f64>()
        };
        let mut totals: HashMap<String, f64> = HashMap::new();
        for site in ["east", "north", "south", "west"] {
            let written = table(&scratch, &format!("out/{site}-schedule.csv"));
            for load in input(site) {
                let mut energy = 0.0;
                for row in written.iter().filter(|row| row[0] == load[0]) {
                    let present = hours(&load[2]).min(hours(&row[1]) + 1.0)
                        - hours(&load[1]).max(hours(&row[1]));
                    assert!(
                        (0.0..=value(&load[4]) * present.min(1.0) + 1e-11)
                            .contains(&value(&row[2])),
                        "{row:?}"
                    );
                    energy += value(&row[2]);
                    *totals.entry(row[1].clone()).or_default() += value(&row[2]);
                }
                assert_near(&[energy], &[value(&load[3])], 1e-10);
            }
        }
        let (mut cost, mut violation) = (0.0, 0.0_f64);
        for slot in input("grid") {
            let total = totals.get(&slot[0]).unwrap_or(&0.0);
            (cost, violation) = (
                cost + value(&slot[2]) * total,
                violation.max(value(&slot[1]) + total - 800.0),
            );
        }
        assert_near(
            &[&result["objective"], &result["violation"]].map(number),
            &[cost, violation],
            1e-8,
        );
    }
}

fn value(cell: &str) -> f64 {
    cell.parse().unwrap()
}

#[test]
fn an_id_stays_text() {
    let (scratch, finished) = schedule(GRID, &[&SITES[0].replace("van", "=1+1")], "");
    finished.result("converged");
    assert_eq!(table(&scratch, "out/s0-schedule.csv")[0][0], "'=1+1");
}

#[test]
fn a_slot_with_no_room_does_not_stall_the_others() {
    let at = |hour: u32| format!("2025-06-30 {hour:02}:00");
    let slots = [
        (0.1, "100"),
        (0.3, ""),
        (0.0, ""),
        (-0.05, ""),
        (0.0, "0"),
        (0.1, ""),
        (0.1, "30"),
        (15.0, ""),
    ];
    let grid = String::from_iter(
        (0..)
            .zip(slots)
            .map(|(hour, (price, limit))| format!("{},0,{price},{limit}\n", at(hour))),
    );
    let sites = [
        &[(0, 2, 0.74, 3.7), (3, 6, 9.9, 11.0), (0, 3, 19.8, 11.0)][..],
        &[(4, 7, 3.33, 3.7), (1, 5, 8.8, 22.0), (3, 8, 1.85, 3.7)],
        &[(0, 8, 52.8, 11.0)],
    ];
    let sites = sites.map(|loads| {
        String::from_iter(loads.iter().map(|&(from, to, energy, power)| {
            format!("van{from}{to},{},{},{energy},{power}\n", at(from), at(to))
        }))
    });
    let finished = schedule(
        &format!("time,base_kw,price,limit_kw\n{grid}"),
        &sites.each_ref().map(String::as_str),
        "--objective cost --max-rounds 1000",
    )
    .1;
    // Each load fills its cheapest open slots: 31.55 kWh at −0.05, 22 at 0, and the rest at 0.1.
    assert_near(
        &[number(&finished.result("converged")["objective"])],
        &[0.1 * 43.67 - 0.05 * 31.55],
        1e-5,
    );
}

#[test]
fn slots_may_be_intervals_and_their_spacing_settles_the_order_of_a_date() {
    let cost = |grid: &str, load: &str| {
        let result = schedule(grid, &[load], "--objective cost --missing .")
            .1
            .result("converged");
        number(&result["objective"])
    };
    let plain = "van,2025-02-01 22:00,2025-02-02 01:00,12,8\n";
    let forms = [
        (
            [
                "2025-02-01 22:00-23:00",
                "2025-02-01 23:00-00:00",
                "2025-02-02 00:00-01:00",
            ],
            plain,
        ),
        (
            [
                "01.02.2025 22:00 - 01.02.2025 23:00",
                "01.02.2025 23:00 - 02.02.2025 00:00",
                "02.02.2025 00:00 - 02.02.2025 01:00",
            ],
            plain,
        ),
        (
            ["01/02/2025 22:00", "01/02/2025 23:00", "02/02/2025 00:00"],
            "van,01/02/2025 22:00,02/02/2025 01:00,12,8\n",
        ),
        (
            ["02/01/2025 22:00", "02/01/2025 23:00", "02/02/2025 00:00"],
            plain,
        ),
    ];
    for ([first, second, third], load) in forms {
        let grid = format!(
            "time,base_kw,price,limit_kw,zone\n{first},1,0.4,.\n{second},1,0.1,.\n{third},1,0.2,.\n"
        );
        assert_near(&[cost(&grid, load)], &[8.0 * 0.1 + 4.0 * 0.2], 1e-5);
    }
}

#[test]
fn an_interval_of_another_length_is_refused() {
    for [first, second] in [
        ["1:00 - 2:00 PM", "2:00 - 3:00 PM"],
        ["09:00 - 09:15", "10:00 - 10:15"],
    ] {
        let grid = format!("time,base_kw\n6/30/2025 {first},1\n6/30/2025 {second},1\n");
        schedule(&grid, &[""], "")
            .1
            .fails_with(&["line 3", "does not end"]);
    }
}

/// The slot at 05:00 has no room, so 11 kWh go to the next, at 15. The other loads cost 0.005.
#[test]
fn a_slot_with_no_room_does_not_stall_the_run() {
    let grid = "\
time,base_kw,price,limit_kw
2025-06-30T00:00,5.0,0.3,35.0
2025-06-30T01:00,0.0,0.1,30.0
2025-06-30T02:00,40.0,0.0,1000040.0
2025-06-30T03:00,5.0,0.1,1000005.0
2025-06-30T04:00,-10.0,15.0,90.0
2025-06-30T05:00,5.0,15.0,5.0
2025-06-30T06:00,40.0,15.0,140.0
2025-06-30T07:00,-10.0,-0.05,999990.0
";
    let sites = [
        "\
c0,2025-06-30T04:00,2025-06-30T08:00,0.0,0.05
c1,2025-06-30T01:00,2025-06-30T08:00,0.0,22.0
c2,2025-06-30T05:00,2025-06-30T07:00,11.0,11.0
",
        "\
c0,2025-06-30T02:00,2025-06-30T07:00,1.85,3.7
",
        "\
c0,2025-06-30T01:00,2025-06-30T08:00,0.175,0.05
c1,2025-06-30T00:00,2025-06-30T03:00,0.0,22.0
c2,2025-06-30T03:00,2025-06-30T07:00,0.0,3.7
",
    ];
    let result = schedule(grid, &sites, "--objective cost")
        .1
        .result("converged");
    assert_near(&[number(&result["objective"])], &[165.005], 1e-5);
}
