//! Verbs, job files, outputs and exit statuses.

use serde_json::Value;

use crate::support::study::{Study, timeless};
use crate::support::{Scratch, project};

#[test]
fn every_methods_example_runs_that_method() {
    let scratch = Scratch::new();
    let methods: Vec<Value> =
        serde_json::from_str(&scratch.run("quorate methods --json").stdout).unwrap();
    assert_eq!(methods.len(), 46);
    let table = scratch.run("quorate methods").stdout;
    for method in methods {
        let words = method["example"]
            .as_array()
            .unwrap()
            .iter()
            .map(|word| word.as_str().unwrap());
        let finished = scratch.run(&format!(
            "quorate {} --json",
            shlex::try_join(words).unwrap()
        ));
        assert_eq!(finished.code, Some(0), "{finished:#?}");
        assert_eq!(
            serde_json::from_str::<Value>(&finished.stdout).unwrap()["method"],
            method["name"]
        );
        assert!(table.contains(method["name"].as_str().unwrap()));
    }
}

#[test]
fn every_example_prints_a_command_that_repeats_it() {
    let scratch = Scratch::new();
    let list = scratch.run("quorate example").stdout;
    assert!(list.lines().count() > 4);
    for name in list
        .lines()
        .skip(1)
        .map(|line| line.split(' ').next().unwrap())
    {
        let first = scratch.run(&format!("quorate example {name} --json"));
        let again = scratch.run(first.stderr.lines().next().unwrap());
        assert_eq!((first.code, again.code), (Some(0), Some(0)), "{first:#?}");
        let [first, again] =
            [first, again].map(|run| timeless(serde_json::from_str(&run.stdout).unwrap()));
        assert_eq!(first, again, "{name}");
    }
}

#[test]
fn an_edited_example_file_is_kept() {
    let scratch = Scratch::new();
    scratch.write(
        "quorate-example-lasso/sensors.csv",
        "x,output\n1,2\n2,4\n3,7\n4,8\n",
    );
    let finished = scratch.run("quorate example lasso --json");
    finished.mentions(&["was changed"]);
    assert_eq!(finished.result("converged")["rows"], 4);
}

#[test]
fn out_holds_the_result_the_trace_and_coefficients_that_stay_text() {
    let (mut study, scratch) = (Study::new(false, &[40, 40], 31), Scratch::new());
    study.set("=1+1", |_, row| row["c"].len());
    let command = study.write(&scratch);
    let result = scratch
        .run(&format!("{command} --out deep/run"))
        .result("converged");
    assert_eq!(
        serde_json::from_str::<Value>(&scratch.read("deep/run/result.json")).unwrap(),
        result
    );
    let formula = result["coefficients"]["=1+1"].as_f64().unwrap();
    assert!(
        scratch
            .read("deep/run/coefficients.csv")
            .contains(&format!("\n'=1+1,{formula:?}"))
    );
    let trace = scratch.read("deep/run/trace.csv");
    assert!(
        trace
            .lines()
            .last()
            .unwrap()
            .starts_with(&format!("{},{}", result["rounds"], result["objective"]))
    );

    scratch
        .run(&format!("{command} --out deep/run --drop typo"))
        .fails_with(&["typo"]);
    assert_eq!(scratch.read("deep/run/trace.csv"), trace);
    scratch
        .run(&format!("{command} --out s1.csv"))
        .fails_with(&["cannot write to s1.csv"]);
}

#[test]
fn people_get_a_table_and_nothing_that_a_terminal_would_obey() {
    let scratch = Scratch::new();
    scratch.write(
        "line.csv",
        "x\u{1b}[2J,y\n0,1\n1,3\n2,5\n3,7\n4,9\n5,11\n6,13\n7,15\n8,17\n9,19\n",
    );
    let finished = scratch.run("quorate fit line.csv --target y");
    let words: Vec<&str> = finished.stdout.split_whitespace().collect();
    assert_eq!(
        words[..8],
        [
            "name",
            "coefficient",
            "intercept",
            "1.000000",
            "x\\u{1b}[2J",
            "2.000000",
            "status",
            "converged"
        ],
        "{finished:#?}"
    );
}

#[test]
fn files_with_one_stem_are_distinct_workers_but_one_file_cannot_count_twice() {
    let (study, scratch) = (Study::new(false, &[30, 30], 32), Scratch::new());
    study.write(&scratch);
    scratch.write("east/data.csv", scratch.read("s1.csv"));
    scratch.write("west/data.csv", scratch.read("s2.csv"));
    study.assert_optimal(
        &scratch
            .run("quorate fit east/data.csv west/data.csv --target y --json")
            .result("converged"),
    );
    scratch
        .run("quorate fit s1.csv ./s1.csv --target y")
        .fails_with(&["same file"]);
}

#[test]
fn bad_usage_exits_with_two() {
    let scratch = Scratch::new();
    for (command, part) in [
        ("quorate", "Usage"),
        ("quorate fit --target y", "FILE"),
        ("quorate fit a.csv --l1 -1", "0 or more"),
        ("quorate fit a.csv --tol nan", "above 0"),
        ("quorate fit a.csv --method cadm", "cadmm"),
        (
            "quorate fit a.csv --method cadmm --max-delay 2",
            "synchronous",
        ),
        (
            "quorate fit a.csv --method async-cadmm --graph ring",
            "async-dadmm",
        ),
        ("quorate fit a.csv --sim-loss 0.1", "--transport sim"),
        (
            "quorate-master --listen 127.0.0.1:0 --workers 2 fit --split 2",
            "own file",
        ),
        ("quorate-worker --data a.csv", "--master"),
    ] {
        let finished = scratch.run(command);
        assert_eq!(finished.code, Some(2), "{command}");
        finished.mentions(&[part]);
    }
}

#[test]
fn a_stored_job_file_gives_its_stored_result() {
    let (scratch, samples) = (Scratch::new(), project().join("tests/samples/format-1"));
    let result = scratch
        .run(&format!(
            "quorate run {} --json",
            samples.join("job.toml").display()
        ))
        .result("converged");
    let stored: Value =
        serde_json::from_slice(&std::fs::read(samples.join("result.json")).unwrap()).unwrap();
    for key in stored.as_object().unwrap().keys() {
        assert!(
            result.get(key).is_some(),
            "the result has lost the key {key}"
        );
    }
    for (name, value) in stored["coefficients"].as_object().unwrap() {
        assert!(
            (result["coefficients"][name].as_f64().unwrap() - value.as_f64().unwrap()).abs() < 1e-6
        );
    }
}

#[test]
fn a_job_file_serves_the_master_and_yields_to_the_command_line() {
    let (mut study, scratch) = (Study::new(false, &[50], 33), Scratch::new());
    study.write(&scratch);
    scratch.write("jobs/job.toml", "\u{feff}verb = 'fit'\r\nfiles = ['../s1.csv']\r\ntarget = 'y'\r\nl2 = 9\r\ntransport = 'sim'\r\n");
    study.l2 = 0.5;
    study.assert_optimal(
        &scratch
            .run("quorate run jobs/job.toml --l2 0.5 --json")
            .result("converged"),
    );
    let mut master = scratch
        .start("quorate-master --listen 127.0.0.1:0 --workers 1 run jobs/job.toml --l2 0.5 --json");
    scratch.run(&format!(
        "quorate-worker --master {} --data s1.csv",
        master.says("listening on ")
    ));
    study.assert_optimal(&master.wait().result("converged"));
}

#[test]
fn a_fault_in_a_job_file_is_given_its_line() {
    let scratch = Scratch::new();
    for (second_line, part) in [
        ("targte = 'y'", "`targte` is not an option"),
        ("l1 = -2", "0 or more"),
        ("loss = 'square'", "squared, logistic"),
        ("l1 = [1, 2]", "one value"),
        ("standardize = 'yes'", "true or false"),
        ("format = 2", "format 1"),
        ("target = y", "not valid TOML"),
    ] {
        scratch.write(
            "job.toml",
            format!("verb = 'fit'\n{second_line}\nfiles = ['a.csv']\n"),
        );
        scratch
            .run("quorate run job.toml")
            .fails_with(&["job.toml, line 2", part]);
    }
}
