//! However `quorate` ends, its workers end too.
#![cfg(target_os = "linux")]

use std::process::Command;
use std::sync::Arc;

use signal_hook::consts::{SIGINT, SIGTERM};

use crate::support::study::Study;
use crate::support::{Running, Scratch, eventually};

/// The live processes that run in the scratch folder.
fn processes(scratch: &Scratch) -> Vec<u32> {
    let folder = scratch.path("").canonicalize().unwrap();
    let ids = std::fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    ids.filter(|id| std::fs::read_link(format!("/proc/{id}/cwd")).is_ok_and(|cwd| cwd == folder))
        .collect()
}

/// A run that never ends by itself, and its three workers.
fn endless(scratch: &Scratch) -> (Running, Vec<u32>) {
    let command = Study::new(true, &[50, 50, 50], 1).write(scratch);
    let launcher = scratch.start(&format!("{command} --rho 1e12 --max-rounds 1000000000"));
    let mut all = eventually("the workers to start", || {
        Some(processes(scratch)).filter(|all| all.len() == 4)
    });
    all.retain(|&id| id != launcher.id());
    (launcher, all)
}

pub fn signal(name: &str, id: u32) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{name} {id}")])
            .status()
            .unwrap()
            .success()
    );
}

/// A shell has its background jobs ignore SIGINT. Children inherit that, but not a handler, so one
/// that does nothing keeps this process as it was, and gives them the default.
fn keep_children_from_ignoring(signal: i32) {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = u128::from_str_radix(ignored.unwrap().trim(), 16).unwrap();
    if ignored & (1 << (signal - 1)) != 0 {
        signal_hook::flag::register(signal, Arc::default()).unwrap();
    }
}

#[test]
fn no_worker_outlives_an_interrupted_or_killed_launcher() {
    keep_children_from_ignoring(SIGINT);
    keep_children_from_ignoring(SIGTERM);
    for name in ["INT", "TERM", "KILL"] {
        let scratch = Scratch::new();
        let (launcher, _) = endless(&scratch);
        signal(name, launcher.id());
        assert_ne!(launcher.wait().code, Some(0));
        eventually("the workers to end", || {
            processes(&scratch).is_empty().then_some(())
        });
    }
}

#[test]
fn a_killed_worker_ends_the_run_and_is_named() {
    let scratch = Scratch::new();
    let (launcher, workers) = endless(&scratch);
    signal("KILL", workers[1]);
    launcher.wait().fails_with(&["error: worker s"]);
    assert!(processes(&scratch).is_empty());
}

#[test]
fn no_worker_outlives_an_error() {
    let scratch = Scratch::new();
    let command = Study::new(true, &[50, 50], 1).write(&scratch);
    scratch
        .run(&format!("{command} absent.csv"))
        .fails_with(&["absent.csv"]);
    assert!(processes(&scratch).is_empty());
}
