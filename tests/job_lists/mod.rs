//! Job files with `[[jobs]]`: one set of workers gives what separate runs give.

mod bad_files;
#[cfg(target_os = "linux")]
mod reads;

use std::net::TcpListener;

use serde_json::Value;

use crate::support::study::{Study, timeless};
use crate::support::{Finished, Running, Scratch};

const FILES: &str = "s1.csv s2.csv s3.csv";

const DEFAULTS: &str = "
files = ['s1.csv', 's2.csv', 's3.csv']
verb = 'fit'
target = 'y'
loss = 'logistic'
";

/// Each job parses the files in its own way.
const THREE_JOBS: &str = "
[[jobs]]
name = 'lasso'
l1 = 0.02

[[jobs]]
name = 'linear'
target = 'a'
loss = 'squared'
drop = ['kind']

[[jobs]]
name = 'components'
verb = 'pca'
drop = ['y']
";

const THREE_RUNS: [(&str, &str); 3] = [
    ("lasso", "fit --target y --loss logistic --l1 0.02"),
    ("linear", "fit --target a --drop kind"),
    ("components", "pca --drop y"),
];

fn with_jobs(jobs: &str) -> Scratch {
    let scratch = Scratch::new();
    Study::new(true, &[60, 80, 70], 7).write(&scratch);
    scratch.write("job.toml", format!("{DEFAULTS}{jobs}"));
    scratch
}

/// What `--json` lists for these runs, each made alone.
fn separately(scratch: &Scratch, runs: &[(&str, &str)], more: &str) -> Vec<Value> {
    let run = |(name, options): &(&str, &str)| {
        let finished = scratch.run(&format!("quorate {options} --json {more}"));
        let mut result: Value = serde_json::from_str(&finished.stdout).expect(&finished.stderr);
        result["name"] = (*name).into();
        timeless(result)
    };
    runs.iter().map(run).collect()
}

/// A master of `job.toml`, and its three workers. `{site}` in their options is each one's number.
fn by_hand(scratch: &Scratch, options: &str) -> Vec<Running> {
    let mut master =
        scratch.start("quorate-master --listen 127.0.0.1:0 --workers 3 run job.toml --json");
    let address = master.says("listening on ");
    let worker = |site: u8| {
        let options = options.replace("{site}", &site.to_string());
        scratch.start(&format!(
            "quorate-worker --master {address} --data s{site}.csv --threads 1 --json {options}"
        ))
    };
    [master].into_iter().chain([1, 2, 3].map(worker)).collect()
}

/// Three workers that run `job.toml` with no master, on a `host` that no other test uses.
fn as_peers(scratch: &Scratch, host: &str) -> Vec<Running> {
    let listeners = [(); 3].map(|()| TcpListener::bind((host, 0)).unwrap());
    let addresses = listeners.map(|listener| listener.local_addr().unwrap());
    let peer = |site: usize| {
        let [own, next, last] = [site - 1, site, site + 1].map(|k| addresses[k % 3]);
        scratch.start(&format!(
            "quorate-worker --job job.toml --data s{site}.csv --listen {own} --neighbour {next},{last} --threads 1 --json"
        ))
    };
    (1..=3).map(peer).collect()
}

/// What `--json` listed, without the timings.
#[track_caller]
pub fn listed(finished: &Finished, code: i32) -> Vec<Value> {
    assert_eq!(finished.code, Some(code), "{finished:#?}");
    let list: Vec<Value> = serde_json::from_str(&finished.stdout).expect(&finished.stderr);
    list.into_iter().map(timeless).collect()
}

fn statuses(list: &[Value]) -> Vec<&str> {
    list.iter()
        .map(|item| item["status"].as_str().unwrap())
        .collect()
}

#[test]
fn each_job_writes_to_its_own_folder_and_shows_its_name() {
    let scratch = with_jobs(THREE_JOBS);
    let finished = scratch.run("quorate run job.toml --out all");
    assert_eq!((finished.code, &*finished.stderr), (Some(0), ""));
    for ((name, _), mut expected) in
        THREE_RUNS
            .into_iter()
            .zip(separately(&scratch, &THREE_RUNS, FILES))
    {
        assert!(finished.stdout.contains(&format!("job {name}\n")));
        let stored = serde_json::from_str(&scratch.read(&format!("all/{name}/result.json")));
        expected.as_object_mut().unwrap().remove("name");
        assert_eq!(timeless(stored.unwrap()), expected);
        for file in ["trace.csv", "report.html"] {
            assert!(scratch.path(&format!("all/{name}/{file}")).is_file());
        }
    }
    assert_eq!(std::fs::read_dir(scratch.path("all")).unwrap().count(), 3);
}

#[test]
fn jobs_of_every_shape_follow_each_other_on_the_same_workers() {
    let shapes = [
        ("ring", "graph = 'ring'", "--graph ring"),
        ("hub", "method = 'cadmm'", "--method cadmm"),
        (
            "path",
            "graph = 'path'\nmethod = 'dadmm'",
            "--graph path --method dadmm",
        ),
        (
            "tree",
            "graph = 'tree'\nmethod = 'newton'",
            "--graph tree --method newton",
        ),
        ("masked", "secure-sum = true", "--secure-sum"),
        ("star", "graph = 'star'", "--graph star"),
    ];
    let table = |(name, keys, _)| format!("[[jobs]]\nname = '{name}'\n{keys}\n");
    let scratch = with_jobs(&shapes.map(table).concat());
    let commands =
        shapes.map(|(_, _, options)| format!("fit --target y --loss logistic {options}"));
    let runs = Vec::from_iter(
        shapes
            .iter()
            .zip(&commands)
            .map(|(shape, command)| (shape.0, &**command)),
    );
    let expected = separately(&scratch, &runs, FILES);
    for transport in ["grpc", "threads", "sim"] {
        let finished = scratch.run(&format!(
            "quorate run job.toml --json --transport {transport}"
        ));
        assert_eq!(listed(&finished, 0), expected, "{transport}");
    }
    for node in by_hand(&scratch, "--audit audit{site}") {
        assert_eq!(listed(&node.wait(), 0), expected);
    }
    let audit = scratch.read("audit3");
    assert_eq!(
        audit.matches("hello").count(),
        1,
        "it dialled again:\n{audit}"
    );
}

#[test]
fn a_job_that_fails_does_not_stop_the_next() {
    let scratch = with_jobs(
        "
        [[jobs]]
        name = 'no column'
        target = 'absent'
        [[jobs]]
        name = 'first'
        [[jobs]]
        name = 'bad cell'
        weight = 'kind'
        graph = 'ring'
        [[jobs]]
        name = 'too many labels'
        target = 'kind'
        graph = 'ring'
        [[jobs]]
        name = 'short'
        max-rounds = 4
        [[jobs]]
        name = 'last'
        graph = 'ring'
        ",
    );
    let check = |finished: Finished| {
        let list = listed(&finished, 1);
        let expected = [
            "failed",
            "converged",
            "failed",
            "failed",
            "max_rounds",
            "converged",
        ];
        assert_eq!(statuses(&list), expected, "{finished:#?}");
        assert!(list[0]["error"].as_str().unwrap().contains("absent"));
        assert!(list[2]["worker"].is_string());
        finished.mentions(&["error: job no column: ", "error: job bad cell: worker s"]);
    };
    for transport in ["grpc", "threads", "sim"] {
        check(scratch.run(&format!(
            "quorate run job.toml --json --transport {transport}"
        )));
    }
    for nodes in [by_hand(&scratch, ""), as_peers(&scratch, "127.0.7.1")] {
        nodes.into_iter().map(Running::wait).for_each(check);
    }
}

#[test]
fn a_faulty_cell_stays_with_its_worker() {
    let scratch = with_jobs(
        "[[jobs]]\nname = 'weighted'\nweight = 'w'\n[[jobs]]\nname = 'plain'\ndrop = ['w']",
    );
    let mut study = Study::new(true, &[60, 80, 70], 7);
    study.set("w", |site, _| if site == 1 { "Ada" } else { "1" });
    study.write(&scratch);
    for (node, running) in by_hand(&scratch, "").into_iter().enumerate() {
        let finished = running.wait();
        let list = listed(&finished, 1);
        assert_eq!(statuses(&list), ["failed", "converged"]);
        assert_eq!(list[0]["worker"], "s2");
        assert_eq!(
            format!("{finished:?}").contains("Ada"),
            node == 2,
            "{finished:#?}"
        );
    }
}

#[test]
fn the_exit_status_is_that_of_the_worst_job() {
    for (key, code, status) in [
        ("max-rounds = 4", 3, "max_rounds"),
        ("power = 1.5", 2, "failed"),
    ] {
        let scratch = with_jobs(&format!(
            "[[jobs]]\nname = 'a'\n{key}\n[[jobs]]\nname = 'b'"
        ));
        let list = listed(&scratch.run("quorate run job.toml --json"), code);
        assert_eq!(statuses(&list), [status, "converged"]);
    }
}

#[test]
fn a_job_replaces_a_default_and_the_command_line_replaces_both() {
    let scratch = with_jobs(
        "
        standardize = true
        drop = ['a']
        l2 = 0.5
        max_rounds = 3
        [[jobs]]
        name = 'own'
        standardize = false
        drop = ['b']
        max-rounds = 50
        [[jobs]]
        name = 'unset'
        verb = 'pca'
        drop = []
        max-rounds = []
        ",
    );
    let runs = [
        ("own", "fit --target y --loss logistic --drop b --l2 0.1"),
        ("unset", "pca --standardize --rank 1"),
    ];
    let finished = scratch.run("quorate run job.toml --l2 0.1 --json --rank=1");
    assert_eq!(listed(&finished, 0), separately(&scratch, &runs, FILES));
}

#[test]
fn jobs_share_the_parts_of_a_file_but_cannot_cut_it_anew() {
    let scratch = with_jobs("");
    let jobs = format!("{THREE_JOBS}[[jobs]]\nname = 'other'\nsplit = 3");
    let defaults = DEFAULTS.replace(", 's2.csv', 's3.csv'", "");
    scratch.write("job.toml", format!("{defaults}split = 2\n{jobs}"));
    let expected = separately(&scratch, &THREE_RUNS, "s1.csv --split 2");
    for transport in ["grpc", "threads"] {
        let finished = scratch.run(&format!(
            "quorate run job.toml --json --transport {transport}"
        ));
        assert_eq!(listed(&finished, 2)[..3], expected);
        finished.mentions(&["job other: it would cut the data into other workers than job lasso"]);
    }
}

#[test]
fn workers_write_their_private_answers_for_each_job() {
    let scratch = Scratch::new();
    scratch.write("a.lp", "min\n x + u\nst\n c: x + 2 u >= 2\nend");
    scratch.write("b.lp", "min\n x + v\nst\n c: x + v >= 1\nend");
    let jobs = "[[jobs]]\nname = 'agreed'\nagree = 'x'\n[[jobs]]\nname = 'shared'\nshare = 'c'";
    scratch.write(
        "job.toml",
        format!("verb = 'solve'\nfiles = ['a.lp', 'b.lp']\n{jobs}"),
    );
    listed(&scratch.run("quorate run job.toml --json --out all"), 0);
    for (name, option) in [("agreed", "--agree x"), ("shared", "--share c")] {
        scratch.run(&format!("quorate solve a.lp b.lp {option} --out {name}"));
        let mut private = 0;
        for entry in std::fs::read_dir(scratch.path(name)).unwrap() {
            let file = entry.unwrap().file_name().into_string().unwrap();
            let listed = scratch.read(&format!("all/{name}/{file}"));
            if file.ends_with(".csv") && file != "trace.csv" {
                assert_eq!(listed, scratch.read(&format!("{name}/{file}")));
                private += usize::from(listed.contains("u,") || listed.contains("v,"));
            }
        }
        assert_eq!(private, 2);
    }
}

#[test]
fn each_job_resumes_from_its_own_checkpoints() {
    let jobs = "[[jobs]]\nname = 'hub'\nmethod = 'cladmm'\n[[jobs]]\nname = 'ring'\nmethod = 'cladmm'\ngraph = 'ring'";
    for transport in ["grpc", "threads"] {
        let scratch = with_jobs(jobs);
        let run = |more: &str| {
            scratch.run(&format!(
                "quorate run job.toml --json --transport {transport} {more}"
            ))
        };
        let whole = listed(&run(""), 0);
        listed(&run("--checkpoint saves --max-rounds 100"), 3);
        assert!(scratch.path("saves/hub").is_dir() && scratch.path("saves/ring").is_dir());
        let finished = run("--checkpoint saves");
        assert_eq!(
            finished.stderr.matches("resuming from").count(),
            2,
            "{finished:#?}"
        );
        for (resumed, whole) in listed(&finished, 0).iter().zip(&whole) {
            assert_eq!(resumed["coefficients"], whole["coefficients"]);
            assert_eq!(resumed["rounds"], whole["rounds"]);
        }
        // The checkpoints under a name belong to the job that had it.
        let changed = jobs.replace("'hub'", "'hub'\nl2 = 1");
        scratch.write("job.toml", format!("{DEFAULTS}{changed}"));
        assert_eq!(
            statuses(&listed(&run("--checkpoint saves"), 1)),
            ["failed", "converged"]
        );
    }
}
