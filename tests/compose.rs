//! The Compose clusters of `deploy/`.

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use crate::support::study::timeless;
use crate::support::{Finished, Running, Scratch, project};

/// Built once for all tests.
pub static IMAGE: LazyLock<&str> = LazyLock::new(|| {
    let image = "quorate-test";
    assert!(
        Command::new(project().join("deploy/build-image"))
            .arg(image)
            .status()
            .unwrap()
            .success()
    );
    image
});

pub fn cluster(arguments: &str) -> Finished {
    disturbed_cluster("", arguments)
}

fn disturbed_cluster(fault: &str, arguments: &str) -> Finished {
    let command = [
        format!("QUORATE_IMAGE={}", *IMAGE),
        format!("QUORATE_FAULT={fault}"),
        "deploy/run".into(),
    ];
    let arguments: Vec<String> = command
        .into_iter()
        .chain(arguments.split(' ').map(String::from))
        .collect();
    Running::start(Path::new("env"), &arguments, &project()).wait()
}

#[test]
#[ignore = "needs Docker"]
fn each_cluster_gives_the_local_answer() {
    let local = Scratch::new()
        .run("quorate example hospitals --json")
        .result("converged");
    for method in ["cadmm", "dadmm-s", "async-cadmm"] {
        let result = cluster(&format!("{method} --json")).result("converged");
        assert_eq!(
            (&result["method"], &result["workers"]),
            (&method.into(), &4.into())
        );
        let ratio = result["objective"].as_f64().unwrap() / local["objective"].as_f64().unwrap();
        assert!((ratio - 1.0).abs() < 1e-12, "{method}");
    }
}

#[test]
#[ignore = "needs Docker"]
fn a_cluster_exits_with_the_masters_status_and_does_not_run_as_root() {
    cluster("cadmm --json --max-rounds 4").result("max_rounds");
    let user = Command::new("docker")
        .args(["inspect", "--format", "{{.Config.User}}", *IMAGE])
        .output()
        .unwrap();
    assert_eq!(user.stdout, b"65534:65534\n");
}

#[test]
#[ignore = "needs Docker"]
fn killing_a_worker_or_the_master_or_cutting_a_worker_off_changes_no_bit() {
    let slow = "--rho 10 --max-rounds 1000000 --json";
    let local = format!("quorate example hospitals --method cadmm --transport threads {slow}");
    let local = timeless(Scratch::new().run(&local).result("converged"));
    for (fault, sign, times) in [
        ("kill north", "worker north has restarted", 1),
        ("kill master", "listening on", 2),
        ("cut north", "worker north is back", 1),
    ] {
        let run = disturbed_cluster(fault, &format!("cadmm {slow}"));
        assert_eq!(timeless(run.result("converged")), local, "{fault}");
        assert!(run.stderr.matches(sign).count() >= times, "{run:#?}");
    }
}

#[test]
#[ignore = "needs Docker"]
fn standing_sites_take_several_jobs_and_refuse_one_by_their_policy() {
    let run = cluster("standing --json");
    assert_eq!(run.code, Some(0), "{run:#?}");
    run.mentions(&["`columns`", "The same holds for north, south, west"]);
    let printed = serde_json::Deserializer::from_str(&run.stdout).into_iter::<serde_json::Value>();
    let [first, list] = &Vec::from_iter(printed.map(Result::unwrap))[..] else {
        panic!("{run:#?}")
    };
    let local =
        Scratch::new().run("quorate example hospitals --json --drop cholesterol --secure-sum");
    assert_eq!(
        first["coefficients"],
        local.result("converged")["coefficients"]
    );
    assert!(list[0]["columns"]["age"].is_object() && list[0]["columns"]["cholesterol"].is_null());
    assert_eq!(list[1]["status"], "converged");
}
