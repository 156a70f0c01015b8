//! Formulas and filters: their errors, their transports, comparisons, and the page.
//! `python/tests/test_study.py` checks their numbers against independent implementations.

use serde_json::{Value, json};

use super::{number, trial};
use crate::support::Scratch;

const FIT: &str = "quorate fit stroke.csv --split-by centre";

#[track_caller]
fn assert_close(found: &Value, expected: f64, tolerance: f64) {
    assert!(
        (number(found) - expected).abs() <= tolerance * expected.abs(),
        "{found} is not {expected}"
    );
}

#[test]
fn every_kind_of_model_is_the_same_on_a_graph_under_masks_and_after_a_checkpoint() {
    let scratch = trial();
    let models = [
        "--loss logistic --formula 'died ~ arm*sex + rcs(age, 4)' --where 'age > 35' --cluster severity",
        "--loss logistic --formula 'died ~ arm + (1 | site())'",
        "--formula 'pressure ~ arm + age + (1 | severity)'",
        "--loss negbin --formula 'I(365 - days) ~ arm + age'",
        "--loss cox --formula 'Surv(days, died) ~ arm + age + strata(sex)' --baseline common --time-grid 7",
    ];
    for (k, model) in models.into_iter().enumerate() {
        let run = |more: &str| scratch.run(&format!("{FIT} {model} --std-errors --json {more}"));
        let plain = run("--transport threads").result("converged");
        run(&format!("--checkpoint saved{k} --max-rounds 6"));
        for more in [
            "--graph ring",
            "--secure-sum",
            &format!("--checkpoint saved{k}"),
        ] {
            let other = run(more).result("converged");
            for key in ["coefficients", "std_errors"] {
                assert_close(
                    &other[key]["arm=placebo"],
                    number(&plain[key]["arm=placebo"]),
                    1e-7,
                );
            }
        }
    }
}

#[test]
fn old_options_and_their_formula_give_one_model() {
    let scratch = trial();
    let fit = |options: &str| {
        scratch
            .run(&format!(
                "{FIT} --loss logistic --std-errors --json {options}"
            ))
            .result("converged")
    };
    let old = fit("--target died --drop id,days");
    for options in [
        "--formula 'died ~ . - id - days'",
        "--formula 'died ~ arm + age + sex + severity + pressure'",
        "--target died --drop id,days --where 'age > 0'",
    ] {
        let new = fit(options);
        assert_eq!(
            (&new["rows"], &new["dropped_rows"]),
            (&old["rows"], &old["dropped_rows"])
        );
        for (name, error) in old["std_errors"].as_object().unwrap() {
            assert_close(&new["std_errors"][name], number(error), 1e-9);
        }
    }
}

#[test]
fn a_mistake_is_named_before_any_worker_starts() {
    let scratch = trial();
    for (options, words) in [
        ("--formula 'died ~ arm + (age'", "character 14"),
        ("--formula 'died ~ arm' --where 'sex = 1'", "=="),
        ("--formula 'died ~ arm' --target died", "Leave out --target"),
        ("--formula 'Surv(days, died) ~ arm'", "--loss cox"),
        ("--formula 'died ~ arm' --loss cox", "Surv(time, event)"),
        (
            "--formula 'days ~ (1 | sex)' --loss gamma",
            "a random intercept needs",
        ),
        ("--formula 'days ~ (1 | sex)' --method cadmm", "newton"),
        ("--formula 'days ~ age' --loss negbin --cv 3", "--cv"),
        ("--formula 'days ~ site()' --secure-sum", "site()"),
        (
            "--formula 'Surv(days, died) ~ arm' --loss cox --baseline common --secure-sum",
            "--time-grid",
        ),
        ("--formula 'days ~ age' --compare other", "[[jobs]]"),
    ] {
        let finished = scratch.run(&format!("{FIT} {options}"));
        assert_eq!(finished.code, Some(2), "{options}");
        finished.mentions(&[words]);
    }
}

#[test]
fn a_site_explains_a_failure_without_quoting_a_cell_to_the_master() {
    let scratch = Scratch::new();
    scratch.write(
        "ward.csv",
        "weight,dose,y\n70,-4321,1\n80,2,3\n75,3,4\n90,5,4\n",
    );
    for (options, words) in [
        (
            "--formula 'y ~ log(dose)'",
            "log(dose) is infinite or undefined",
        ),
        ("--formula 'y ~ I(1 / (dose + 4000 + 321))'", "is infinite"),
        (
            "--formula 'y ~ dose + (1 | weight)'",
            "does not vary within any group",
        ),
        ("--formula 'y ~ wieght'", "Did you mean weight?"),
        (
            "--formula 'y ~ dose' --where 'weight > 100'",
            "no site has a usable row that meets --where",
        ),
        (
            "--formula 'Surv(weight, y > 1) ~ dose' --loss cox --baseline common",
            "--disclose event-times",
        ),
    ] {
        let mut master = scratch.start(&format!(
            "quorate-master --listen 127.0.0.1:0 --workers 1 fit {options}"
        ));
        let address = master.says("listening on ");
        scratch.run(&format!(
            "quorate-worker --master {address} --data ward.csv"
        ));
        let master = master.wait();
        master.fails_with(&[words]);
        assert!(!master.stderr.contains("-4321"), "{}", master.stderr);
    }
}

#[test]
fn a_floor_counts_cells_after_the_filter_and_rows_with_a_weight() {
    let scratch = Scratch::new();
    let row = |k: usize| {
        format!(
            "{},{},{},{},{},{}\n",
            k % 7,
            ["a", "b"][k % 2],
            if k < 3 || k % 2 == 1 && k > 20 {
                "u"
            } else {
                "v"
            },
            u8::from(k < 2),
            k,
            u8::from(k < 4)
        )
    };
    scratch.write(
        "ward.csv",
        format!("y,f,g,flag,k,w\n{}", String::from_iter((0..60).map(row))),
    );
    for (options, words) in [
        ("--formula 'y ~ f + g'", None),
        ("--formula 'y ~ f*g'", Some("a cell of f:g")),
        ("--formula 'y ~ flag'", Some("flag")),
        ("--formula 'y ~ rcs(k, c(10, 30, 50))'", None),
        (
            "--formula 'y ~ rcs(k, c(57, 70, 80))'",
            Some("a piece of rcs"),
        ),
        ("--formula 'y ~ I(k == 7)'", Some("I(k == 7)")),
        ("--formula 'y ~ g' --where 'k < 20'", Some("the column g")),
        ("--formula 'y ~ k' --weight w", Some("the job")),
        ("--formula 'y ~ f' --cv 10", Some("a fold of --cv")),
    ] {
        let mut master = scratch.start(&format!(
            "quorate-master --listen 127.0.0.1:0 --workers 1 fit --json {options}"
        ));
        let address = master.says("listening on ");
        scratch.run(&format!(
            "quorate-worker --master {address} --data ward.csv --min-rows 5"
        ));
        match words {
            Some(words) => master.wait().fails_with(&[words, "5"]),
            None => drop(master.wait().result("converged")),
        }
    }
}

#[test]
fn nested_jobs_are_compared_by_their_deviances_and_only_on_the_same_rows() {
    let scratch = trial();
    let paper = scratch.read("paper.toml");
    scratch.write("more.toml", format!("{paper}\n[[jobs]]\nname = 'fewer'\nformula = 'died ~ arm + pressure'\ncompare = 'primary'\n"));
    let finished = scratch.run("quorate run more.toml --json");
    finished.fails_with(&["job primary used other rows"]);
    let jobs: Value = serde_json::from_str(&finished.stdout).unwrap();
    let deviance = |k: usize| number(&jobs[k]["inference"]["deviance"]);
    let comparison = &jobs[1]["comparison"];
    assert_close(&comparison["statistic"], deviance(0) - deviance(1), 1e-9);
    assert_close(
        &comparison["statistic"],
        number(&jobs[1]["tests"]["arm:sex"]["statistic"]),
        0.05,
    );
    assert_eq!(
        (&comparison["df"], &jobs[1]["warnings"]),
        (&json!(1), &json!([]))
    );
    scratch.write(
        "offset.toml",
        paper.replace("arm*sex", "arm*sex + offset(age / 1e6)"),
    );
    scratch
        .run("quorate run offset.toml")
        .mentions(&["a special case of the other"]);
    for (old, new, words) in [
        (
            "compare = \"primary\"",
            "compare = 'first'",
            "no earlier job",
        ),
        ("died ~ arm*", "days > 9 ~ arm*", "different targets"),
    ] {
        scratch.write("bad.toml", paper.replace(old, new));
        scratch
            .run("quorate run bad.toml")
            .fails_with(&["bad.toml, line 11", words]);
    }
}

#[test]
fn a_prediction_keeps_columns_as_they_are_spelled_and_counts_rows_without_one() {
    let scratch = Scratch::new();
    scratch.write("old.csv", "x,y\n1,1\n2,2\n4,3\n8,4\n");
    scratch.write("new.csv", "id,x\n007,16\n=cmd,0\n1.50,\n");
    scratch
        .run("quorate fit old.csv --formula 'y ~ log2(x)' --out model --json")
        .result("converged");
    let finished = scratch.run("quorate predict model/result.json new.csv --keep id");
    let lines = Vec::from_iter(
        finished
            .stdout
            .lines()
            .map(|line| line.split_once(',').unwrap()),
    );
    assert_eq!(
        [lines[0], lines[2], lines[3]],
        [("id", "prediction"), ("'=cmd", ""), ("1.50", "")]
    );
    assert!(lines[1].0 == "007" && (lines[1].1.parse::<f64>().unwrap() - 5.0).abs() < 1e-9);
    finished.mentions(&["because of a missing value", "infinite or undefined"]);
}

#[test]
fn the_page_opens_with_the_model_and_ends_with_the_solver() {
    let scratch = trial();
    scratch.run(&format!("{FIT} --loss logistic --formula 'died ~ arm + severity + rcs(age, 4)' --std-errors --per-site --out page --json")).result("converged");
    let page = scratch.read("page/report.html");
    let parts = [
        "Logistic regression of died on arm, severity and rcs(age, 4).",
        "Events",
        "Odds ratios",
        "arm=drug",
        ">reference<",
        "Joint tests",
        "Pooled AUC",
        "Effect of age",
        "Fit per site",
        "Rounds",
    ];
    let places = parts.map(|part| page.find(part).unwrap_or_else(|| panic!("{part}")));
    assert!(places.is_sorted(), "{places:?}");
}
