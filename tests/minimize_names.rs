//! `minimize` with blocks that meet by name, against answers in closed form.

use serde_json::{Value, json};

use crate::support::{Finished, Scratch};

const SHAPES: [&str; 8] = [
    "",
    "--rho 1",
    "--secure-sum",
    "--graph path",
    "--method dadmm-s",
    "--method dadmm --graph path",
    "--max-delay 4",
    "--method async-dadmm",
];

/// ‖x − centre‖²/2, with `more` keys.
fn near(centre: &[f64], more: Value) -> Value {
    let size = centre.len();
    let identity =
        Vec::from_iter((0..size).map(|i| Vec::from_iter((0..size).map(|j| f64::from(i == j)))));
    let mut block = json!({"variables": size, "quadratic": {"matrix": identity, "linear": Vec::from_iter(centre.iter().map(|c| -c))}});
    block
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    block
}

fn run(scratch: &Scratch, blocks: &[Value], options: &str) -> Finished {
    let mut files = String::new();
    for (k, block) in blocks.iter().enumerate() {
        let mut block = block.clone();
        block["format"] = json!(1);
        scratch.write(&format!("b{k}.json"), block.to_string());
        files += &format!("b{k}.json ");
    }
    scratch.run(&format!(
        "quorate minimize {files} --json --transport sim {options}"
    ))
}

#[track_caller]
fn assert_named(found: &Value, wanted: &[(&str, f64)], what: &str) {
    let is_near = |&(name, x): &(&str, f64)| (found[name].as_f64().unwrap() - x).abs() < 1e-4;
    assert!(
        found.as_object().unwrap().len() == wanted.len() && wanted.iter().all(is_near),
        "{what}: {found}"
    );
}

/// The middle block's private variable is the sum of its other two.
fn chain() -> [Value; 3] {
    let sum = json!({"affine": {"matrix": [[1, -1, 1]], "right": [0]}});
    [
        near(&[1.0], json!({"names": ["a"]})),
        near(
            &[6.0, 2.0, 3.0],
            json!({"names": ["=b", null, "a"], "proximal": sum}),
        ),
        near(&[2.0], json!({"names": ["=b"]})),
    ]
}

#[test]
fn neighbours_agree_on_some_variables_and_keep_the_rest() {
    for shape in SHAPES {
        let scratch = Scratch::new();
        let result = run(&scratch, &chain(), &format!("--out out {shape}")).result("converged");
        assert_named(&result["variables"], &[("a", 1.0), ("=b", 3.0)], shape);
        let own = scratch.read("out/b1-variables.csv");
        let private: f64 = own
            .lines()
            .nth(2)
            .unwrap()
            .strip_prefix("[1],")
            .unwrap()
            .parse()
            .unwrap();
        assert!(
            (private - 4.0).abs() < 1e-4 && own.contains("'=b,"),
            "{own}"
        );
    }
}

#[test]
fn gradient_methods_take_names_without_private_variables() {
    let blocks = [
        near(&[1.0, 2.0], json!({"names": ["a", "b"]})),
        near(&[4.0, 5.0], json!({"names": ["b", "c"]})),
        near(&[7.0], json!({"names": ["c"]})),
    ];
    for method in ["cladmm", "acc-dladmm", "flex-consensus"] {
        let finished = run(&Scratch::new(), &blocks, &format!("--method {method}"));
        assert_named(
            &finished.result("converged")["variables"],
            &[("a", 1.0), ("b", 3.0), ("c", 6.0)],
            method,
        );
        finished.mentions(&["one block only, so check their spelling: a."]);
    }
}

fn markets() -> [Value; 3] {
    [
        near(
            &[0.0],
            json!({"map": {"scaled": 1}, "right": [6], "rows": ["heat"]}),
        ),
        near(
            &[0.0, 0.0],
            json!({"map": {"scaled": 1}, "rows": ["power", "heat"]}),
        ),
        near(
            &[0.0, 0.0],
            json!({"map": {"scaled": 1}, "right": [5, 7], "rows": ["power", "power"]}),
        ),
    ]
}

#[test]
fn rows_with_one_name_add_up_in_every_shape() {
    for shape in SHAPES
        .iter()
        .chain(&["--method admm-gbs", "--method ladmm-ps"])
    {
        let result = run(&Scratch::new(), &markets(), shape).result("converged");
        assert_named(&result["prices"], &[("heat", 3.0), ("power", 4.0)], shape);
        assert!(result["variables"].is_null());
    }
}

#[test]
fn blocks_may_share_rows_and_agree_at_once() {
    let blocks = [
        near(
            &[0.0],
            json!({"names": ["x"], "map": {"scaled": 1}, "right": [8], "rows": ["sum"]}),
        ),
        near(
            &[0.0, 0.0],
            json!({"names": ["x", null], "map": {"dense": [[0, 1]]}, "rows": ["sum"]}),
        ),
        near(&[0.0], json!({"names": ["x"]})),
    ];
    for shape in SHAPES {
        let result = run(&Scratch::new(), &blocks, shape).result("converged");
        assert_named(&result["variables"], &[("x", 2.0)], shape);
        assert_named(&result["prices"], &[("sum", 6.0)], shape);
    }
}

#[test]
fn a_private_variable_counts_in_every_verdict() {
    let other = near(
        &[1.0],
        json!({"names": ["a"], "proximal": {"box": {"lower": [0], "upper": [1]}}}),
    );
    let linear = |lower: Value| json!({"variables": 2, "names": ["a", null], "quadratic": {"linear": [0, 1]}, "proximal": {"box": {"lower": lower, "upper": [null, null]}}});
    for (lower, status) in [
        (json!([0, null]), "unbounded"),
        (json!([2, 0]), "infeasible"),
        (json!([0, -1e6]), "converged"),
    ] {
        let result = run(&Scratch::new(), &[other.clone(), linear(lower)], "").result(status);
        assert!(status != "converged" || (result["objective"].as_f64().unwrap() + 1e6).abs() < 2.0);
    }
}

#[test]
fn a_named_run_resumes_and_starts_warm_in_another_order() {
    for (mut blocks, key, list) in [
        (chain(), "variables", "names"),
        (markets(), "prices", "rows"),
    ] {
        let scratch = Scratch::new();
        let whole = run(&scratch, &blocks, "--out out").result("converged");
        let limit = whole["rounds"].as_u64().unwrap() - 2;
        run(
            &scratch,
            &blocks,
            &format!("--checkpoint saves --max-rounds {limit}"),
        );
        let resumed = run(&scratch, &blocks, "--checkpoint saves");
        resumed.mentions(&["resuming from checkpoint"]);
        assert_eq!(resumed.result("converged")[key], whole[key]);

        blocks[1][list].as_array_mut().unwrap().reverse();
        match list {
            "names" => blocks[1]["quadratic"]["linear"]
                .as_array_mut()
                .unwrap()
                .reverse(),
            _ => blocks[1]["map"] = json!({"dense": [[0, 1], [1, 0]]}),
        }
        let warm = run(&scratch, &blocks, "--warm out").result("converged");
        assert!(warm["rounds"].as_u64().unwrap() <= 10, "{warm}");
    }
}

#[test]
fn names_that_do_not_fit_are_refused() {
    for (keys, words) in [
        (json!({}), "b1 goes by position"),
        (json!({"names": ["a"]}), "1 `names` for 2 variables"),
        (json!({"names": ["a", "a"]}), "two variables a"),
        (json!({"names": ["a", ""]}), "empty"),
        (json!({"rows": ["r"]}), "no map"),
        (
            json!({"names": ["a", "b"], "map": {"scaled": 1}}),
            "`rows` too",
        ),
        (
            json!({"rows": ["r"], "map": {"scaled": 1}}),
            "1 `rows` for a map with 2",
        ),
    ] {
        let blocks = [
            near(&[1.0], json!({"names": ["a"]})),
            near(&[0.0, 0.0], keys),
        ];
        run(&Scratch::new(), &blocks, "").fails_with(&["b1", words]);
    }
}
