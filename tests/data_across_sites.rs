//! What differs between sites' data, and what goes wrong in it.

use crate::support::Scratch;
use crate::support::study::{Study, csv, number, timeless, warnings};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn study(logistic: bool) -> Study {
    Study::new(logistic, &[80, 120, 60], 1)
}

fn by_both_methods(study: &Study) -> [serde_json::Value; 2] {
    ["", "--method cadmm"].map(|method| study.fit(method))
}

#[track_caller]
fn assert_refused(study: &Study, options: &str, parts: &[&str]) {
    let scratch = Scratch::new();
    let command = study.write(&scratch);
    for transport in ["grpc", "threads"] {
        scratch
            .run(&format!("{command} {options} --transport {transport}"))
            .fails_with(parts);
    }
}

#[test]
fn columns_from_tiny_to_huge_need_no_scaling() {
    for logistic in [false, true] {
        let mut study = study(logistic);
        study.set("a", |_, row| 1e-4 * number(row, "a"));
        study.set("b", |_, row| 1e7 * (5.0 + number(row, "b")));
        study.set("c", |_, row| 2000.0 + number(row, "c"));
        by_both_methods(&study);
        (study.l1, study.l2) = (1e-6, 1e-8);
        by_both_methods(&study);
    }
}

#[test]
fn no_unit_of_a_column_or_of_the_target_changes_a_fit() {
    for seed in 0..4 {
        let (mut rng, plain) = (
            ChaCha8Rng::seed_from_u64(seed),
            Study::new(seed % 2 == 1, &[60, 90, 40], seed),
        );
        let mut unit = || 10_f64.powf(rng.random_range(-6.0..6.0));
        let units = [("a", unit()), ("b", unit()), ("c", unit())];
        let target_unit = if plain.logistic { 1.0 } else { unit() };
        let mut scaled = Study {
            sites: plain.sites.clone(),
            ..plain
        };
        for (name, unit) in units.into_iter().chain([("y", target_unit)]) {
            scaled.set(name, |_, row| unit * number(row, name));
        }
        let wanted = plain.fit("--transport sim");
        for options in ["", "--method admm", "--method dadmm --graph ring"] {
            let scratch = Scratch::new();
            let command = format!("{} {options} --transport sim", scaled.write(&scratch));
            let found = scratch.run(&command).result("converged");
            for (name, unit) in units {
                let [found, wanted] =
                    [&found, &wanted].map(|result| result["coefficients"][name].as_f64().unwrap());
                assert!(
                    (found * unit / target_unit - wanted).abs() < 1e-3,
                    "seed {seed}, {options}: {name}"
                );
            }
        }
    }
}

#[test]
fn columns_are_matched_by_name() {
    let (study, scratch) = (study(true), Scratch::new());
    let command = study.write(&scratch);
    let ordered = scratch.run(&command).result("converged");
    scratch.write(
        "s2.csv",
        csv(&study.sites[1], study.sites[1][0].keys().rev()).replacen("kind", " KIND", 1),
    );
    assert_eq!(
        scratch.run(&command).result("converged")["coefficients"],
        ordered["coefficients"]
    );
}

#[test]
fn a_missing_column_is_named_with_its_site() {
    let mut study = study(false);
    study.sites[1]
        .iter_mut()
        .for_each(|row| drop(row.remove("b")));
    assert_refused(&study, "", &["worker s2", "no column b", "--drop"]);
    assert_refused(&study, "--drop b,typo", &["--drop", "typo", "no site has"]);
    assert_refused(
        &study,
        "--target nothing",
        &["no column nothing", "Its columns are"],
    );
}

#[test]
fn a_level_at_one_site_and_a_site_with_one_class_are_pooled() {
    let mut study = study(true);
    study.set("kind", |site, row| {
        if site == 1 && number(row, "c") > 0.5 {
            "a first".into()
        } else {
            row["kind"].clone()
        }
    });
    study.sites[2].retain(|row| row["y"] == "1");
    for result in by_both_methods(&study) {
        assert!(
            result["coefficients"]["kind=x"].is_number()
                && result["coefficients"]["kind=a first"].is_null()
        );
    }
}

#[test]
fn rows_count_equally_when_one_site_is_a_thousand_times_larger() {
    let mut study = Study::new(false, &[5000, 5], 2);
    study.set("y", |site, row| number(row, "y") + 100.0 * site as f64);
    by_both_methods(&study);
}

#[test]
fn a_site_with_no_rows_is_named_and_the_rest_are_pooled() {
    let study = Study::new(true, &[90, 0, 0, 70], 3);
    for options in [
        "",
        "--method cadmm",
        "--method cladmm",
        "--method dadmm-s --graph path",
        "--min-arrivals 2",
    ] {
        assert!(warnings(&study.fit(options)).contains("worker s2 has no usable rows"));
    }
    let scratch = Scratch::new();
    scratch.write("empty.csv", "a,y\n1,\n");
    scratch
        .run("quorate fit empty.csv --target y")
        .fails_with(&["no site has a usable row"]);
}

#[test]
fn rows_with_a_missing_cell_are_dropped_and_counted() {
    let (study, scratch) = (study(false), Scratch::new());
    let command = study.write(&scratch);
    scratch.write(
        "s1.csv",
        scratch.read("s1.csv") + "NA,1,1,x,1\n1,?,1,x,1\n\n1,1,1,,1\n1,1,1,only here,NaN\n",
    );
    let result = scratch.run(&command).result("converged");
    study.assert_optimal(&result);
    assert_eq!(result["dropped_rows"], 4);
    assert!(warnings(&result).contains("dropped 4 of 264 rows"));
}

#[test]
fn labels_that_are_not_two_are_listed() {
    let mut study = study(true);
    study.sites[0][0].insert("y".into(), "2".into());
    assert_refused(
        &study,
        "",
        &["two labels", "0 (at s1, s2, s3)", "1 (at", "2 (at s1)"],
    );
    study.sites[0].remove(0);
    study.set("y", |site, row| {
        if site == 1 {
            ["no", "yes"][number(row, "y") as usize].into()
        } else {
            row["y"].clone()
        }
    });
    assert_refused(
        &study,
        "",
        &["0 (at s1, s3)", "1 (at", "no (at s2)", "yes (at s2)"],
    );
    assert_refused(
        &Study::new(false, &[50], 1),
        "--loss logistic",
        &["over 10 values"],
    );
}

#[test]
fn the_larger_label_is_one_unless_another_is_named() {
    let (mut study, scratch) = (study(true), Scratch::new());
    let usual = study.fit("")["intercept"].as_f64().unwrap();
    study.set("y", |_, row| if row["y"] == "1" { "10" } else { "9" });
    let command = study.write(&scratch);
    let intercept = |options| {
        scratch
            .run(&format!("{command} {options}"))
            .result("converged")["intercept"]
            .as_f64()
            .unwrap()
    };
    assert_eq!(intercept(""), usual);
    assert!((intercept("--positive 9") + usual).abs() < 1e-9);
}

#[test]
fn a_typo_in_a_number_column_is_shown_at_its_worker_alone() {
    for typo in ["12O.5", "inf"] {
        let mut study = Study::new(false, &[40, 40], 4);
        study.sites[1][6].insert("b".into(), typo.into());
        let (place, cell) = ("s2.csv, line 8, column 2 (b)", format!("{typo:?}"));
        assert_refused(&study, "", &[place, &cell]);

        let scratch = Scratch::new();
        study.write(&scratch);
        let mut master =
            scratch.start("quorate-master --listen 127.0.0.1:0 --workers 2 fit --target y");
        let address = master.says("listening on ");
        scratch
            .run(&format!("quorate-worker --master {address} --data s2.csv"))
            .fails_with(&[place, &cell]);
        let other = scratch.run(&format!("quorate-worker --master {address} --data s1.csv"));
        for outsider in [master.wait(), other] {
            outsider.fails_with(&["worker s2", place]);
            assert!(!outsider.stderr.contains(&cell), "{}", outsider.stderr);
        }
    }
}

#[test]
fn text_at_one_site_never_turns_a_number_column_into_levels() {
    let mut study = study(false);
    study.set("c", |site, row| {
        if site == 2 {
            "low".into()
        } else {
            number(row, "c").round().abs().to_string()
        }
    });
    assert_refused(
        &study,
        "",
        &["s3.csv, line 2, column 3 (c)", "--categorical"],
    );
    let scratch = Scratch::new();
    let result = scratch
        .run(&format!("{} --categorical c", study.write(&scratch)))
        .result("converged");
    assert!(
        result["coefficients"]["c=low"].is_number() && result["coefficients"]["c=1"].is_number()
    );
}

#[test]
fn an_id_column_stays_at_its_site() {
    let (mut study, scratch) = (study(false), Scratch::new());
    let plain = timeless(study.fit(""));
    study.set("patient", |_, row| format!("secret{}", row["a"]));
    let command = study.write(&scratch);
    let refused = scratch.run(&command);
    refused.fails_with(&["(patient)", "--drop"]);
    assert!(!refused.stderr.contains("secret"));
    assert_eq!(
        scratch
            .run(&format!("{command} --drop patient"))
            .result("converged")["coefficients"],
        plain["coefficients"]
    );
}

#[test]
fn constant_and_copied_columns_are_left_out_by_name() {
    for logistic in [false, true] {
        let mut study = study(logistic);
        study.set("fixed", |_, _| 0.1);
        study.set("twin", |_, row| number(row, "a"));
        study.set("total", |_, row| {
            3.0 * number(row, "a") - number(row, "c") + 7.0
        });
        for options in [
            "",
            "--method cadmm",
            "--method acc-cladmm",
            "--method dadmm-s",
        ] {
            let result = study.fit(options);
            assert!(
                warnings(&result).contains("constant: fixed")
                    && warnings(&result).contains("columns: total, twin")
            );
            assert!(
                ["fixed", "twin", "total"]
                    .iter()
                    .all(|name| result["coefficients"][name] == 0.0)
            );
        }
    }
}

#[test]
fn separated_classes_have_no_finite_answer() {
    let (mut study, scratch) = (study(true), Scratch::new());
    study.set("y", |_, row| {
        u8::from(number(row, "a") + number(row, "b") > 0.2)
    });
    for options in ["", "--method cadmm", "--graph ring"] {
        let finished = scratch.run(&format!("{} {options}", study.write(&scratch)));
        finished.result("unbounded");
        finished.mentions(&["no finite answer", "--l2"]);
    }
    study.l2 = 1e-3;
    by_both_methods(&study);
}

#[test]
fn a_level_with_one_class_is_named() {
    let mut study = study(true);
    study.set("y", |_, row| {
        if row["kind"] == "z" {
            "0".into()
        } else {
            row["y"].clone()
        }
    });
    assert!(warnings(&study.fit("")).contains("stable values: kind=z."));
}

#[test]
fn tiny_steps_are_not_convergence() {
    let scratch = Scratch::new();
    let command = study(true).write(&scratch);
    for method in ["auto", "cladmm", "dadmm-s", "async-cadmm"] {
        scratch
            .run(&format!(
                "{command} --rho 1e12 --max-rounds 100 --method {method}"
            ))
            .result("max_rounds");
    }
}

#[test]
fn the_round_limit_gives_the_best_point_and_its_distance() {
    let (study, scratch) = (study(true), Scratch::new());
    let best = study.fit("")["objective"].as_f64().unwrap();
    let finished = scratch.run(&format!(
        "{} --method cladmm --max-rounds 20 --out run",
        study.write(&scratch)
    ));
    let result = finished.result("max_rounds");
    finished.mentions(&["round limit", "--max-rounds"]);
    assert_eq!(result["rounds"], 20);
    let objective = result["objective"].as_f64().unwrap();
    let trace = scratch.read("run/trace.csv");
    let traced = trace
        .lines()
        .skip(1)
        .map(|line| line.split(',').nth(1).unwrap().parse().unwrap());
    assert_eq!(traced.fold(f64::INFINITY, f64::min), objective);
    let ratio = result["optimality"].as_f64().unwrap() / (objective / best - 1.0);
    assert!((1.0..4.0).contains(&ratio), "{ratio}");
}

#[test]
fn a_huge_libsvm_index_is_only_a_name() {
    let scratch = Scratch::new();
    scratch.write("one", "3 4000000000:1\n5 4000000000:2\n");
    scratch.write("two", "1\n0 7:1\n");
    let result = scratch
        .run("quorate fit one two --json")
        .result("converged");
    let found = [
        &result["intercept"],
        &result["coefficients"]["7"],
        &result["coefficients"]["4000000000"],
    ];
    for (found, exact) in found.iter().zip([1.0, -1.0, 2.0]) {
        assert!((found.as_f64().unwrap() - exact).abs() < 1e-9, "{result}");
    }
}
