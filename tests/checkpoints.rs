//! `--checkpoint`: a run that is stopped and resumed ends as an undisturbed one does.

use std::path::PathBuf;

use serde_json::Value;

use crate::support::study::{Study, timeless};
use crate::support::{Running, Scratch, eventually, project};

/// Resuming sends a few frames of its own.
fn answer(result: Value) -> Value {
    let mut result = timeless(result);
    result
        .as_object_mut()
        .unwrap()
        .retain(|key, _| !["bytes", "faults"].contains(&key.as_str()));
    result
}

fn study() -> Study {
    Study::new(true, &[60, 80, 70], 51)
}

/// A node's state files, oldest first.
fn states(scratch: &Scratch, node: &str) -> Vec<PathBuf> {
    let list = |folder: PathBuf| {
        std::fs::read_dir(folder)
            .into_iter()
            .flatten()
            .map(|entry| entry.unwrap().path())
    };
    let is_named = |path: &PathBuf, start: &str| {
        path.file_name()
            .unwrap()
            .to_str()
            .unwrap()
            .starts_with(start)
    };
    let files = list(scratch.path("saves"))
        .filter(|folder| is_named(folder, node))
        .flat_map(list);
    let mut states: Vec<PathBuf> = files.filter(|file| is_named(file, "state")).collect();
    states.sort();
    states
}

#[test]
fn every_method_resumes_to_the_undisturbed_bits() {
    let scratch = Scratch::new();
    let methods: Vec<Value> =
        serde_json::from_str(&scratch.run("quorate methods --json").stdout).unwrap();
    for method in methods {
        let (name, words) = (
            method["name"].as_str().unwrap(),
            method["example"].as_array().unwrap(),
        );
        let words = words.iter().map(|word| word.as_str().unwrap());
        let command = format!(
            "quorate {} --json --transport sim",
            shlex::try_join(words).unwrap()
        );
        let run = |options: String| {
            let finished = scratch.run(&format!("{command} {options}"));
            let result = serde_json::from_str::<Value>(&finished.stdout);
            (
                answer(result.unwrap_or_else(|_| panic!("{name}: {finished:#?}"))),
                finished,
            )
        };
        let (whole, _) = run(String::new());
        let rounds = whole["rounds"].as_u64().unwrap();
        // A slow simulated network makes the time between checkpoints a few rounds.
        let saving = format!("--checkpoint {name} --sim-latency 100");
        run(format!(
            "{saving} --max-rounds {}",
            (2 * rounds / 3).clamp(4, 150)
        ));
        let (resumed, finished) = run(format!("--checkpoint {name} --sim-latency 0 --sim-work 0"));
        finished.mentions(&["resuming from checkpoint"]);
        assert_eq!(finished.code, Some(0), "{name}");
        if method["shape"]
            .as_str()
            .unwrap()
            .starts_with("asynchronous")
        {
            let ratio =
                resumed["objective"].as_f64().unwrap() / whole["objective"].as_f64().unwrap();
            assert!((ratio - 1.0).abs() < 1e-12, "{name}");
        } else {
            assert_eq!(resumed, whole, "{name}");
        }
    }
}

#[test]
fn crashes_in_the_simulator_resume_in_every_shape() {
    let (study, scratch) = (study(), Scratch::new());
    let (command, mut resumes) = (study.write(&scratch), 0);
    for (shape, options) in [
        "--method cadmm --secure-sum",
        "--method dadmm",
        "--method async-cadmm",
        "--method async-dadmm",
        "--method async-newton",
    ]
    .iter()
    .enumerate()
    {
        let command = format!("{command} {options} --transport sim --sim-latency 40");
        let calm = answer(scratch.run(&command).result("converged"));
        for seed in 0..8 {
            let faults = format!(
                "--sim-faults 6 --sim-fault-span 4000 --seed {seed} --checkpoint {shape}-{seed}"
            );
            let finished = scratch.run(&format!("{command} {faults}"));
            // A crash after some nodes have ended leaves nobody to resume with.
            if finished.stderr.contains("had finished when a restart") {
                continue;
            }
            let result = answer(finished.result("converged"));
            study.assert_optimal(&result);
            assert!(
                options.contains("async") || result == calm,
                "{options}, seed {seed}"
            );
            resumes += finished.stderr.matches("resuming from").count();
        }
    }
    assert!(resumes >= 8, "only {resumes} runs resumed");
}

#[test]
fn a_cross_validation_that_saves_ends_at_any_round_limit() {
    let scratch = Scratch::new();
    let command = study().write(&scratch) + " --path 5 --cv 3 --transport sim --json";
    let whole = scratch.run(&command).result("converged");
    for limit in (10..whole["rounds"].as_u64().unwrap()).take(30) {
        let command = format!("{command} --checkpoint saves-{limit}");
        let cut = scratch.run(&format!("{command} --max-rounds {limit}"));
        assert!(cut.code.is_some(), "{limit}: {cut:#?}");
        let resumed = scratch.run(&command).result("converged");
        assert_eq!(resumed["coefficients"], whole["coefficients"], "{limit}");
    }
}

#[test]
fn a_trace_has_each_round_once_after_a_resume() {
    let scratch = Scratch::new();
    let command = study().write(&scratch) + " --transport sim --sim-latency 40 --out out";
    // The round, the objective and the optimality of each line.
    let trace = || {
        let point = |line: &str| Vec::from_iter(line.split(',').take(3)).join(",");
        Vec::from_iter(scratch.read("out/trace.csv").lines().map(point))
    };
    for method in ["cladmm", "dadmm"] {
        let command = format!("{command} --method {method}");
        scratch.run(&command).result("converged");
        let (calm, mut resumes) = (trace(), 0);
        for seed in 0..8 {
            let finished = scratch.run(&format!(
                "{command} --sim-faults 6 --sim-fault-span 4000 --seed {seed} --checkpoint {method}-{seed}"
            ));
            if finished.code == Some(0) {
                assert_eq!(trace(), calm, "{method}, seed {seed}");
                resumes += finished.stderr.matches("resuming from").count();
            }
        }
        assert!(resumes > 0, "{method} never resumed");
    }
}

#[test]
fn but_for_the_trace_a_checkpoint_does_not_grow_with_the_rounds() {
    let scratch = Scratch::new();
    let fit = study().write(&scratch) + " --tol 1e-30";
    // Each is kept from converging, by its tolerance or by its penalty.
    let commands = [
        format!("{fit} --method cladmm --rho 1e4"),
        format!("{fit} --method ladmm-2 --rho 1e4"),
        format!("{fit} --method async-cadmm --rho 1e4"),
        format!("{fit} --method dadmm-s --rho 1e4"),
        format!("{fit} --method async-dadmm --rho 1e4"),
        format!("{fit} --loss hinge --l2 0.1 --method cadmm --rho 1e4")
            .replace("--loss logistic", ""),
        "quorate example markets --method ladmm-ps --rho 1e6".into(),
        "quorate example discs --rho 1e6".into(),
        "quorate example factories --method admm --rho 1e-7".into(),
        "quorate example depots --method cladmm-ps --rho 1e6".into(),
    ];
    for (k, command) in commands.iter().enumerate() {
        let [early, late] = [100, 1500].map(|rounds| {
            let saves = format!("saves-{k}-{rounds}");
            let options = format!("--transport sim --sim-latency 100 --max-rounds {rounds} --checkpoint {saves} --json");
            scratch.run(&format!("{command} {options}")).result("max_rounds");
            let list = |folder| std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap());
            let files = list(scratch.path(&saves)).flat_map(|node| list(node.path()));
            let saved = files.filter(|file| !file.file_name().to_str().unwrap().starts_with("trace"));
            saved.map(|file| file.metadata().unwrap().len()).sum::<u64>()
        });
        // Counts take more bytes as they rise.
        assert!(
            late <= early + early / 20,
            "{command}: {early} bytes, then {late}"
        );
    }
}

#[test]
fn a_damaged_checkpoint_falls_back_to_the_one_before() {
    for (node, kind) in [
        ("master", "state"),
        ("worker-s2", "state"),
        ("worker-s1", "log"),
    ] {
        let scratch = Scratch::new();
        let command = study().write(&scratch) + " --method cladmm";
        for limit in [10, 20] {
            scratch
                .run(&format!(
                    "{command} --checkpoint saves --max-rounds {limit}"
                ))
                .result("max_rounds");
        }
        let newest = states(&scratch, node).pop().unwrap();
        let number: u64 = newest
            .to_str()
            .unwrap()
            .rsplit('-')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        let file = newest.with_file_name(format!("{kind}-{number:06}"));
        let content = std::fs::read(&file).unwrap();
        std::fs::write(&file, &content[..content.len() / 2]).unwrap();
        let resumed = scratch.run(&format!("{command} --checkpoint saves"));
        resumed.mentions(&[&format!("resuming from checkpoint {},", number - 1)]);
        assert_eq!(
            answer(resumed.result("converged")),
            answer(scratch.run(&command).result("converged"))
        );
    }
}

#[test]
fn checkpoints_of_another_job_or_other_data_are_refused_and_kept() {
    let scratch = Scratch::new();
    let command = study().write(&scratch) + " --method cladmm --checkpoint saves";
    scratch
        .run(&format!("{command} --max-rounds 10"))
        .result("max_rounds");
    scratch
        .run(&format!("{command} --l2 0.5"))
        .fails_with(&["another job"]);
    let rows = scratch.read("s3.csv");
    scratch.write("s3.csv", rows.clone() + "1,1,1,x,1\n");
    scratch
        .run(&command)
        .fails_with(&["worker s3", "other data"]);
    scratch.write("s3.csv", rows);
    scratch.run(&command).mentions(&["resuming from"]);
}

#[cfg(unix)]
#[test]
fn a_write_that_fails_is_a_clear_error_and_spoils_nothing() {
    let scratch = Scratch::new();
    let command =
        study().write(&scratch) + " --method cladmm --checkpoint saves --transport threads";
    scratch
        .run(&format!("{command} --max-rounds 10"))
        .result("max_rounds");
    let before = states(&scratch, "master");
    // A limit on the size of files fails a write halfway, as a full disk does.
    let folder = PathBuf::from(env!("CARGO_BIN_EXE_quorate")).with_file_name("");
    let script = format!(
        "trap '' XFSZ; ulimit -f 2; '{}'{command} --max-rounds 60",
        folder.display()
    );
    let limited = Running::start("sh".as_ref(), &["-c".into(), script], &scratch.path("")).wait();
    limited.fails_with(&["cannot save a checkpoint", "Earlier ones are intact"]);
    assert_eq!(states(&scratch, "master"), before);
    let resumed = scratch.run(&command);
    resumed.mentions(&["resuming from"]);
    study().assert_optimal(&resumed.result("converged"));
}

#[cfg(unix)]
#[test]
fn killed_and_terminated_processes_resume_from_their_checkpoints() {
    let (study, scratch) = (study(), Scratch::new());
    let launcher = study.write(&scratch);
    // The penalty keeps it going until the limit, which is long enough to interrupt three times.
    let options = "--method cladmm --rho 1e4 --max-rounds 40000";
    let start_master = |address: &str| {
        scratch.start(&format!("quorate-master --listen {address} --workers 3 fit {} {options} --json --checkpoint saves", study.options()))
    };
    let mut master = start_master("127.0.3.1:0");
    let address = master.says("listening on ");
    let start_worker = |site: u8| {
        scratch.start(&format!(
            "quorate-worker --master {address} --data s{site}.csv --checkpoint saves"
        ))
    };
    let [_first, second, third] = [1, 2, 3].map(start_worker);
    let terminate = |node: Running| {
        crate::launcher::signal("TERM", node.id());
        node.wait()
            .fails_with(&["SIGTERM", "A checkpoint is saved"]);
    };
    eventually("a checkpoint", || {
        ["master", "worker-s1", "worker-s2", "worker-s3"]
            .iter()
            .all(|node| !states(&scratch, node).is_empty())
            .then_some(())
    });
    drop(second);
    let _second = start_worker(2);
    master.says("resuming from checkpoint");
    terminate(master);
    let mut master = start_master(&address);
    master.says("resuming from checkpoint");
    terminate(third);
    let _third = start_worker(3);
    let undisturbed = scratch
        .run(&format!("{launcher} {options} --transport sim"))
        .result("max_rounds");
    assert_eq!(
        answer(master.wait().result("max_rounds")),
        answer(undisturbed)
    );
}

#[test]
fn a_stored_checkpoint_opens() {
    let (scratch, samples) = (Scratch::new(), project().join("tests/samples/format-1"));
    for node in std::fs::read_dir(samples.join("checkpoints")).unwrap() {
        for file in std::fs::read_dir(node.unwrap().path())
            .unwrap()
            .map(|file| file.unwrap().path())
        {
            scratch.write(
                file.strip_prefix(&samples).unwrap().to_str().unwrap(),
                std::fs::read(&file).unwrap(),
            );
        }
    }
    let [north, south] =
        ["north.csv", "south.csv"].map(|file| samples.join(file).display().to_string());
    let command = format!(
        "quorate fit {north} {south} --target response --drop note --method cadmm --rho 0.5 --json"
    );
    let resumed = scratch.run(&format!("{command} --checkpoint checkpoints"));
    resumed.mentions(&["resuming from checkpoint 1, at round 10"]);
    let [resumed, fresh] = [resumed, scratch.run(&command)]
        .map(|run| run.result("converged")["objective"].as_f64().unwrap());
    assert!((resumed / fresh - 1.0).abs() < 1e-12);
}
