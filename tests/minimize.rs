//! `minimize`: users' own blocks, from files and from their own programs.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::study::timeless;
use crate::support::{Running, Scratch, project};

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array()
        .unwrap()
        .iter()
        .map(|x| x.as_f64().unwrap())
        .collect()
}

#[track_caller]
fn assert_near(found: &Value, wanted: &[f64], what: &str) {
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() < 1e-4;
    assert!(
        numbers(found).len() == wanted.len() && numbers(found).iter().zip(wanted).all(is_near),
        "{what}: {found}"
    );
}

/// The sample of format 1: ‖x − (4, 0)‖²/2 and ‖x − (0, 1)‖²/2 + 1.5‖x‖₁.
fn stored() -> String {
    let path = |name| {
        project()
            .join("tests/samples/blocks-1")
            .join(name)
            .display()
            .to_string()
    };
    format!(
        "quorate minimize --json {} {}",
        path("east.json"),
        path("west.json")
    )
}

#[test]
fn agreeing_blocks_meet_the_closed_form_in_every_shape() {
    for options in [
        "",
        "--rho 1",
        "--graph path",
        "--method dadmm-s",
        "--method async-cadmm",
        "--method async-dadmm",
        "--method admm",
    ] {
        let result = Scratch::new()
            .run(&format!("{} {options} --transport sim", stored()))
            .result("converged");
        assert_near(&result["variables"], &[1.25, 0.0], options);
    }
    Scratch::new()
        .run(&format!("{} --method cladmm", stored()))
        .fails_with(&["west", "gradient"]);
}

#[test]
fn coupled_blocks_agree_across_transports_and_keep_their_variables() {
    let scratch = Scratch::new();
    for method in ["auto", "admm-gbs", "ladmm-spu"] {
        let run = |transport| {
            let command = format!(
                "quorate example markets --json --out out --method {method} --transport {transport}"
            );
            timeless(scratch.run(&command).result("converged"))
        };
        let result = run("grpc");
        assert_eq!(run("threads"), result);
        assert_eq!(run("sim"), result);
        // The hills' plant is inside its box, so it makes power until its marginal cost is the price.
        let (prices, table) = (
            numbers(&result["prices"]),
            scratch.read("out/hills-variables.csv"),
        );
        let power: f64 = table
            .lines()
            .nth(1)
            .unwrap()
            .strip_prefix("0,")
            .unwrap()
            .parse()
            .unwrap();
        assert!(
            (4.0 + 2.0 * power - prices[0] - 0.5 * prices[1]).abs() < 1e-3,
            "{table}"
        );
        assert!(result["variables"].is_null());
    }
    scratch
        .run("quorate example markets --json --secure-sum")
        .result("converged");
    scratch
        .run("quorate example markets --secure-sum --method admm-pc")
        .fails_with(&["cannot hide", "ladmm-ps"]);
}

#[test]
fn mb_admm_reports_that_it_diverges_on_three_blocks() {
    let finished = Scratch::new()
        .run("quorate example three-blocks --json --method mb-admm --transport threads");
    finished.result("diverged");
}

#[test]
fn advice_names_only_options_that_were_given() {
    for (options, advice, absent) in [
        ("three-blocks --method mb-admm", "another --method", "--rho"),
        (
            "three-blocks --method mb-admm --rho 1",
            "Change --rho",
            "another --method",
        ),
        ("markets --max-rounds 5", "Raise --max-rounds.", "--rho"),
        ("markets --max-rounds 5", "Raise --max-rounds.", "--tol"),
        ("markets --max-rounds 9 --rho 1e-6", "fixed --rho", "--tol"),
        (
            "hospitals --min-arrivals 9",
            "more than the 4 workers",
            "--max-delay",
        ),
        (
            "lens --max-delay 3",
            "Leave out --max-delay.",
            "--min-arrivals",
        ),
        ("sparse-signal --secure-sum", "Leave that out.", "ladmm-ps"),
    ] {
        let finished = Scratch::new().run(&format!("quorate example {options} --transport sim"));
        finished.mentions(&[advice]);
        assert!(!finished.stderr.contains(absent), "{}", finished.stderr);
    }
}

#[test]
fn admm_gnc_meets_each_worker_s_inequalities_and_the_shared_equations() {
    // On the line x = y, the western disc ends where (t + 1)² + t² = 9.
    let result = Scratch::new()
        .run("quorate example discs --json")
        .result("converged");
    assert_eq!(result["method"], "admm-gnc");
    assert_near(
        &result["variables"],
        &[(17.0_f64.sqrt() - 1.0) / 2.0; 2],
        "discs",
    );
    Scratch::new()
        .run("quorate example discs --method cadmm")
        .fails_with(&["cadmm needs", "no inequalities"]);
}

#[test]
fn a_bad_block_file_is_named_with_its_fault() {
    let block = |keys: Value| {
        let mut block = json!({ "format": 1, "variables": 2 });
        block
            .as_object_mut()
            .unwrap()
            .extend(keys.as_object().unwrap().clone());
        format!("{block:#}")
    };
    for (content, parts) in [
        (
            block(json!({ "format": 2 })),
            &["b.json, line 2", "reads format 1"][..],
        ),
        (
            block(json!({ "variables": 4_000_000_000_u64 })),
            &["b.json", "`variables` a number from 1 to"],
        ),
        (
            block(json!({ "proximl": 1 })),
            &["b.json, line 4", "proximl"],
        ),
        (
            block(json!({ "map": { "dense": [[1, 2], [3]] } })),
            &["b.json, line", "row 1"],
        ),
        (
            block(json!({ "quadratic": { "matrix": [[1, 2, 3, 4]] } })),
            &["b.json", "2 by 2"],
        ),
        (
            block(json!({ "proximal": { "l1": -1 } })),
            &["worker b", "out of range"],
        ),
        (
            block(json!({ "map": { "sparse": { "rows": 1, "entries": [[0, 2, 1]] } } })),
            &["worker b", "wrong shape"],
        ),
        (
            block(json!({ "map": { "scaled": 1 } })),
            &["a and b", "map"],
        ),
        (
            block(json!({ "variables": 3 })),
            &["block a has 2 variables", "block b has 3"],
        ),
        (
            block(json!({ "inequalities": [{ "matrix": [[1, 0], [0, -2]] }] })),
            &["worker b", "not convex"],
        ),
        (
            block(json!({ "quadratic": { "linear": [1e-170, 0] } })),
            &["worker b", "Change its units"],
        ),
        (String::new(), &["b.json, line 1"]),
    ] {
        let scratch = Scratch::new();
        scratch.write("a.json", block(json!({})));
        scratch.write("b.json", content);
        scratch
            .run("quorate minimize a.json b.json --transport threads")
            .fails_with(parts);
    }
}

#[test]
fn own_worker_programs_join_a_master() {
    let scratch = Scratch::new();
    let program = Path::new(env!("CARGO_BIN_EXE_quorate")).with_file_name("examples/own_worker");
    let mut master =
        scratch.start("quorate-master --listen 127.0.0.1:0 --workers 2 minimize --json");
    let address = master.says("listening on ");
    // Together the readings are symmetric about 5.
    let workers = [("east.txt", "1 2 4 100"), ("west.txt", "6 8 9 -90")].map(|(file, readings)| {
        scratch.write(file, readings);
        let arguments = [
            "--master",
            address.split([' ', ';', ',']).next().unwrap(),
            "--data",
            file,
        ]
        .map(String::from);
        Running::start(&program, &arguments, &scratch.path(""))
    });
    assert_near(
        &master.wait().result("converged")["variables"],
        &[5.0],
        "the centre",
    );
    assert_eq!(workers.map(|worker| worker.wait().code), [Some(0); 2]);
}

#[test]
fn no_scale_or_start_makes_a_wrong_point_pass() {
    let bowl = |curvature: [f64; 2], linear: [f64; 2]| json!({ "matrix": [[curvature[0], 0], [0, curvature[1]]], "linear": linear });
    let round = |linear| bowl([1.0, 1.0], linear);
    let strip = |lower: f64, upper: f64| json!({ "box": { "lower": [null, lower], "upper": [null, upper] } });
    let identity = json!({ "scaled": 1 });
    // Two blocks, and the first one's second variable at the answer, if there is one.
    let cases = [
        (
            "a far start",
            json!({ "quadratic": round([0.0, -1.0]), "map": identity, "start": [1e10, 1e10] }),
            json!({ "quadratic": round([0.0, -3.0]), "map": identity, "right": [0, 1] }),
            Some(-0.5),
        ),
        (
            "a stiff variable",
            json!({ "quadratic": bowl([1e10, 1.0], [-1e10, -5.0]) }),
            json!({ "quadratic": bowl([1e10, 1.0], [-1e10, -5.0]) }),
            Some(5.0),
        ),
        (
            "a small row",
            json!({ "quadratic": round([0.0; 2]), "map": { "dense": [[1, 0], [0, 1e-7]] }, "right": [1, 1e-7] }),
            json!({ "quadratic": round([0.0; 2]), "map": { "scaled": 0 } }),
            Some(1.0),
        ),
        (
            "a large row",
            json!({ "proximal": strip(1.0, 2.0), "map": identity, "right": [1e7, 0] }),
            json!({ "proximal": strip(1.0, 2.0), "map": identity }),
            None,
        ),
        (
            "right sides that cancel",
            json!({ "proximal": strip(1.0, 2.0), "map": identity, "right": [0, 1e7] }),
            json!({ "proximal": strip(1.0, 2.0), "map": identity, "right": [0, -1e7] }),
            None,
        ),
        (
            "a large agreed variable",
            json!({ "quadratic": round([-1e7, 0.0]), "proximal": strip(0.0, 1.0) }),
            json!({ "quadratic": round([-1e7, 0.0]), "proximal": strip(2.0, 3.0) }),
            None,
        ),
        (
            "large slopes that cancel",
            json!({ "quadratic": bowl([1.0, 0.0], [-1e7, 1.0]) }),
            json!({ "quadratic": bowl([1.0, 0.0], [1e7, 1.0]) }),
            None,
        ),
        (
            "a faint saddle",
            json!({ "quadratic": bowl([1.0, -1e-7], [-1.0, 0.0]) }),
            json!({ "quadratic": bowl([1.0, 0.0], [-1.0, 0.0]) }),
            None,
        ),
    ];
    for (what, first, second, answer) in cases {
        let scratch = Scratch::new();
        for (name, mut block) in [("a.json", first), ("b.json", second)] {
            (block["format"], block["variables"]) = (json!(1.0), json!(2.0));
            scratch.write(name, block.to_string());
        }
        let finished = scratch.run(
            "quorate minimize a.json b.json --transport sim --max-rounds 3000 --json --out out",
        );
        let result: Value = serde_json::from_str(&finished.stdout)
            .unwrap_or_else(|_| panic!("{what}: {finished:?}"));
        let found: f64 = scratch
            .read("out/a-variables.csv")
            .trim()
            .rsplit(',')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        let is_right = answer.is_some_and(|answer: f64| (found - answer).abs() < 1e-3);
        assert!(
            result["status"] != "converged" || is_right,
            "{what}: {found}"
        );
        assert!(what != "a far start" || result["status"] == "converged");
    }
}
