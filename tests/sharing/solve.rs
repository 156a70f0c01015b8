//! Small programs whose answers are known by hand.

use super::{SHAPES, assert_near, number, table};
use crate::support::{Finished, Scratch};

fn solve(models: &[&str], options: &str) -> (Scratch, Finished) {
    let scratch = Scratch::new();
    let names: Vec<String> = (0..models.len()).map(|k| format!("w{k}.lp")).collect();
    names
        .iter()
        .zip(models)
        .for_each(|(name, model)| scratch.write(name, model));
    let finished = scratch.run(&format!(
        "quorate solve {} --json --out out {options}",
        names.join(" ")
    ));
    (scratch, finished)
}

/// Each would make without end, but for the pool. The second earns more per unit, up to 4.
const MAKERS: [&str; 3] = [
    "max\n 3 x\nst\n pool: x <= 4\nend",
    "max\n 10 x\nst\n pool: 2 x <= 3\n own: x <= 4\nend",
    "max\n x + 1\nst\n pool: x <= 3\nend",
];

#[test]
fn blocks_that_are_unbounded_alone_are_bounded_by_a_shared_row() {
    for shape in SHAPES {
        let (scratch, finished) = solve(&MAKERS, &format!("--share pool --transport sim {shape}"));
        let result = finished.result("converged");
        let found = [
            &result["objective"],
            &result["prices"]["pool"],
            &result["totals"]["pool"],
        ];
        assert_near(&found.map(number), &[47.0, 3.0, 10.0], 1e-4);
        let first_numbers = |name: &str| {
            [0, 1, 2].map(|k| {
                table(&scratch, &format!("out/w{k}-{name}.csv"))[0][1]
                    .parse()
                    .unwrap()
            })
        };
        assert_near(&first_numbers("variables"), &[2.0, 4.0, 0.0], 1e-4);
        // Each worker's own use of the pool.
        assert_near(&first_numbers("prices"), &[2.0, 8.0, 0.0], 1e-4);
    }
}

#[test]
fn prices_have_the_sign_of_the_objectives_change() {
    let models = [
        "min\n 2 x + 0 y + [ 2 z ^ 2 ] / 2\nst\n need: x >= 5\n cap: x + y <= 3\n mix: z = 4\n idle: y <= 9\nend",
        "min\n 7 x + [ 2 z ^ 2 ] / 2\nst\n need: x >= 1\n mix: z = 2\nend",
    ];
    for method in ["auto", "admm"] {
        let options =
            format!("--share need --share cap --share mix --share idle --method {method}");
        let result = solve(&models, &options).1.result("converged");
        let prices = ["need", "cap", "mix", "idle"].map(|row| number(&result["prices"][row]));
        assert_near(&prices, &[7.0, -5.0, 6.0, 0.0], 1e-4);
    }
}

#[test]
fn blocks_that_are_feasible_alone_but_not_together_name_the_row() {
    let models = [
        "min\n x + y\nst\n water: x <= 1\n power: y <= 50\n own: x + y >= 3\nbounds\n y <= 1\nend",
        "min\n x\nst\n water: x <= 1\n power: x <= 50\nbounds\n x >= 0.5\nend",
    ];
    for shape in SHAPES {
        let (scratch, finished) = solve(
            &models,
            &format!("--share water --share power --transport sim {shape}"),
        );
        assert_eq!(
            finished.result("infeasible")["at_fault"],
            serde_json::json!(["water"]),
            "{shape}"
        );
        assert!(!scratch.path("out/w0-variables.csv").exists());
    }
    let apart = [
        "min\n z + v\nst\n low: z <= 1\nend",
        "min\n z + v\nst\n high: z >= 1.001\nend",
    ];
    let result = solve(&apart, "--agree z --agree v").1.result("infeasible");
    assert_eq!(result["at_fault"], serde_json::json!(["z"]));
}

#[test]
fn a_block_that_is_infeasible_alone_names_its_own_rows() {
    let broken =
        "max\n x\nst\n pool: x <= 1\n low: x - y <= 1\n fine: x <= 7\n high: x - y >= 2\nend";
    for method in ["auto", "admm"] {
        let (_, finished) = solve(
            &[MAKERS[0], broken],
            &format!("--share pool --method {method}"),
        );
        finished.result("infeasible");
        finished.mentions(&["worker w1 is infeasible by itself", "low", "high"]);
    }
    solve(&["min\n x\nst\n c: x >= 0\nbounds\n 3 <= x <= 2\nend"], "")
        .1
        .result("infeasible");
}

#[test]
fn a_ray_across_workers_is_unbounded_only_if_there_is_a_feasible_point() {
    let seller = "max\n 3 sell\nst\n trade: sell = 0\nend";
    let buyer = "max\n - 2 buy\nst\n trade: - buy = 0\n other: y <= 1\nend";
    for shape in SHAPES {
        let (_, finished) = solve(
            &[seller, buyer],
            &format!("--share trade --transport sim {shape}"),
        );
        finished.result("unbounded");
        finished.mentions(&["its columns sell", "its columns buy."]);
    }
    let needy = seller.replace("end", "other: y <= 0\nbounds\n y >= 2\nend");
    solve(&[&needy, buyer], "--share trade --share other")
        .1
        .result("infeasible");
    solve(&[seller.replace("= 0", ">= 0").as_str()], "")
        .1
        .result("unbounded");
}

#[test]
fn an_objective_near_zero_keeps_its_relative_accuracy() {
    let steep = "min\n [ 2000 x ^ 2 ] / 2\nst\n pool: x >= 0\nbounds\n x <= 500\nend";
    // An optimum of 0 has no relative error. It is found to 1e-12 of a typical cost, 2000·500².
    for (need, best, error) in [("0.02", 0.2, 2e-7), ("-3", 0.0, 5e-4)] {
        for method in ["auto", "admm"] {
            let other = steep.replace(">= 0", &format!(">= {need}"));
            let result = solve(&[steep, &other], &format!("--share pool --method {method}"))
                .1
                .result("converged");
            assert_near(&[number(&result["objective"])], &[best], error);
        }
    }
}

#[test]
fn mistakes_are_named() {
    solve(&MAKERS, "--share pool --share 'pol*'")
        .1
        .fails_with(&["--share pol*", "matches no row"]);
    solve(&MAKERS, "--agree X")
        .1
        .fails_with(&["--agree X", "matches no column"]);
    let flipped = MAKERS[2].replace("<=", ">=");
    solve(&[MAKERS[0], &flipped], "--share pool")
        .1
        .fails_with(&["pool", "<=", ">="]);
    solve(&["min\n [ x ^ 2 + 4 x * y + y ^ 2 ] / 2\nst\nend"], "")
        .1
        .fails_with(&["w0.lp", "nonconvex"]);
    solve(&[MAKERS[0], "min\n x\nst\n c: x >> 1\nend"], "")
        .1
        .fails_with(&["w1.lp", "line 4"]);
    let whole = "max\n n\nst\n c: 2 n <= 3\ngeneral\n n\nend";
    solve(&[whole], "").1.fails_with(&["integer", "--relax"]);
    assert_near(
        &[number(
            &solve(&[whole], "--relax").1.result("converged")["objective"],
        )],
        &[1.5],
        1e-8,
    );
}

#[test]
fn tiny_steps_are_not_convergence() {
    for options in ["--rho 1e12", "--rho 1e-12", "--rho 1e12 --method cladmm-ps"] {
        let models = [
            "min\n [ 2 z ^ 2 ] / 2 - 8 z\nst\n pool: z <= 9\nend",
            "min\n z\nst\n pool: z <= 9\nbounds\n z <= 50\nend",
        ];
        let (_, finished) = solve(
            &models,
            &format!("--agree z --share pool --max-rounds 60 --transport sim {options}"),
        );
        assert!(number(&finished.result("max_rounds")["rounds"]) <= 60.0);
    }
}

#[test]
fn a_dec_file_cuts_one_model_with_linking_rows_and_columns() {
    let scratch = Scratch::new();
    let model = "min\n a + 2 b + 3 c + s + [ 2 a ^ 2 + 2 a * b + 2 b ^ 2 ] / 2\nst\n \
                 first: a + c >= 2\n second: b + c >= 3\n link: 1 <= a + b + s <= 6\nend";
    scratch.write("whole.lp", model);
    scratch.write("whole.dec", "NBLOCKS 2\nBLOCK 1\nfirst\nBLOCK 2\nsecond\n");
    let whole = scratch
        .run("quorate solve whole.lp --json")
        .result("converged");
    let cut = scratch
        .run("quorate solve whole.lp --blocks whole.dec --json")
        .result("converged");
    assert_eq!(cut["workers"], 2);
    assert_near(
        &[number(&cut["objective"])],
        &[number(&whole["objective"])],
        1e-6,
    );
    scratch.write("whole.dec", "BLOCK 1\nfirst\nthird\n");
    scratch
        .run("quorate solve whole.lp --blocks whole.dec")
        .fails_with(&["whole.dec", "line 3", "no row"]);
}

#[test]
fn a_worker_keeps_its_variables_and_names_stay_text() {
    let scratch = Scratch::new();
    let model =
        "ROWS\n N cost\n G =need\nCOLUMNS\n =secret cost 2 =need 1\nRHS\n r =need 3\nENDATA";
    scratch.write("a.mps", model);
    let mut master = scratch
        .start("quorate-master --listen 127.0.0.1:0 --workers 1 solve --share =* --json --out hub");
    let address = master.says("listening on ");
    scratch
        .run(&format!(
            "quorate-worker --master {address} --data a.mps --json --out own"
        ))
        .result("converged");
    assert!(
        !master.wait().stdout.contains("secret") && !scratch.path("hub/a-variables.csv").exists()
    );
    assert_eq!(table(&scratch, "own/a-variables.csv")[0][0], "'=secret");
    assert_eq!(table(&scratch, "hub/prices.csv")[0][0], "'=need");
}

#[test]
fn large_terms_hide_no_contradiction_and_no_slope() {
    let follower = "min\n 2 y\nst\n low: - y >= 0\n high: - y <= 0\nend";
    let cases = [
        (
            "min\n - 3 x\nst\n low: x >= 10\n high: x <= 5\nend",
            "infeasible",
        ),
        (
            "min\n - 3 x\nst\n low: x >= 1\n high: x <= 0\nbounds\n x <= 1e9\nend",
            "infeasible",
        ),
        (
            "min\n - u + [ 2 u ^ 2 - 4 u * v + 2 v ^ 2 ] / 2\nst\n low: x >= 1\n high: x <= 2\nend",
            "unbounded",
        ),
    ];
    for (model, status) in cases {
        for method in ["auto", "admm"] {
            let options = format!("--share low --share high --transport sim --method {method}");
            solve(&[model, follower], &options).1.result(status);
        }
    }
}

#[test]
fn right_sides_that_cancel_leave_no_breach() {
    let models = ["0.3", "-0.1", "-0.2"].map(|end| format!("min\n x\nst\n pool: x <= {end}\nend"));
    let (_, finished) = solve(
        &models.each_ref().map(String::as_str),
        "--share pool --transport sim",
    );
    assert_near(
        &[number(&finished.result("converged")["objective"])],
        &[0.0],
        1e-12,
    );
}

#[test]
fn large_terms_that_cancel_do_not_excuse_a_contradiction() {
    // Far out, x − y ≥ 1 and x − y ≤ 0 both hold to many digits of their terms.
    let models = [
        "min\n x\nst\n above: x >= 1\n below: x <= 0\nbounds\n x >= 1e8\nend",
        "min\n y\nst\n above: - y >= 0\n below: - y <= 0\nend",
    ];
    for method in ["auto", "admm"] {
        let finished = solve(
            &models,
            &format!("--share above --share below --method {method} --max-rounds 3000"),
        )
        .1;
        assert_eq!(finished.code, Some(3), "{finished:#?}");
        assert!(!finished.stdout.contains("unbounded"));
    }
}

#[test]
fn a_line_against_dates_is_not_called_flat() {
    // The points lie on a line, but for misses of ±0.1 that no line reduces.
    let site = |first: u32| {
        let row = |k: u32| {
            format!(
                " r{k}: {} slope + level + e{k} = {}\n",
                1_700_000_000 + 60 * (first + k),
                f64::from(first + k) + [0.1, -0.1, -0.1, 0.1][k as usize]
            )
        };
        let free = ["slope", "level", "e0", "e1", "e2", "e3"]
            .map(|name| format!(" {name} free\n"))
            .concat();
        format!(
            "min\n [ e0 ^ 2 + e1 ^ 2 + e2 ^ 2 + e3 ^ 2 ] / 2\nst\n{}bounds\n{free}end",
            String::from_iter((0..4).map(row))
        )
    };
    let run = |options: &str| {
        solve(
            &[&site(0), &site(4)],
            &format!("--agree slope --agree level {options}"),
        )
        .1
    };
    assert_near(
        &[number(&run("").result("converged")["objective"])],
        &[0.04],
        1e-5,
    );
    run("--method admm --max-rounds 500").result("max_rounds");
}

#[test]
fn admm_goes_on_where_the_interior_point_method_crawls() {
    let models = [
        "min\n x\nst\n trade: x = 10\nend",
        "min\n - 1.0001 y\nst\n trade: - y = 0\nbounds\n y <= 1e9\nend",
    ];
    for method in ["auto", "admm"] {
        let result = solve(&models, &format!("--share trade --method {method}"))
            .1
            .result("converged");
        assert_near(&[number(&result["objective"])], &[-99_990.0], 1e-5);
    }
}
