//! A worker's own say: `--min-rows`, `--audit`, and its paths.

use serde_json::Value;

use super::cluster::{Cluster, HUB, RING};
use super::impostor::Impostor;
use crate::support::Scratch;

pub fn audit_entries(scratch: &Scratch, file: &str) -> Vec<Value> {
    let entry = |line| serde_json::from_str(line).unwrap();
    scratch.read(file).lines().map(entry).collect()
}

#[test]
fn min_rows_refuses_a_small_job_and_a_rare_level_without_quoting_them() {
    let cluster = Cluster::new(HUB);
    let rows = cluster.scratch.read("s1.csv");
    cluster
        .scratch
        .write("s1.csv", format!("{rows}1,2,3,leprosy,1\n"));
    for (floor, what, secret) in [
        (62, "the job", "It has 61"),
        (2, "a value of the column kind", "leprosy"),
    ] {
        let (master, other) = (
            cluster.master(""),
            [2, 3].map(|site| cluster.worker(site, "")),
        );
        let own = cluster
            .worker(1, &format!("--min-rows {floor} --audit log"))
            .wait();
        own.fails_with(&[what, secret]);
        for node in other.into_iter().chain([master]) {
            let node = node.wait();
            node.fails_with(&["worker s1", what, "--min-rows"]);
            assert!(!node.stderr.contains(secret), "{}", node.stderr);
        }
        let sent = audit_entries(&cluster.scratch, "log");
        assert!(
            sent.iter()
                .all(|entry| entry["kind"] == "hello" || entry["kind"] == "goodbye")
        );
    }
    cluster.scratch.write("s1.csv", rows);
    let workers = [1, 2, 3].map(|site| cluster.worker(site, "--min-rows 5"));
    cluster.assert_undisturbed(workers.into_iter().chain([cluster.master("")]));
}

#[test]
fn min_rows_covers_libsvm_labels_and_refuses_verbs_without_rows() {
    let scratch = Scratch::new();
    scratch.write("site", "1 1:2\n-1 1:3\n-1 1:1\n-1 2:1\n");
    for (job, reason) in [
        ("fit --loss logistic", "a label rests on"),
        ("solve", "only in `fit`, `describe`, `pca` and `schedule`"),
    ] {
        let mut master = scratch.start(&format!(
            "quorate-master --listen 127.0.0.1:0 --workers 1 {job}"
        ));
        let address = master.says("listening on ");
        let _worker = scratch.start(&format!(
            "quorate-worker --master {address} --data site --min-rows 2"
        ));
        master.wait().fails_with(&[reason]);
    }
}

#[test]
fn the_audit_accounts_for_every_message() {
    let kinds = |entries: &[Value], to: &str| {
        let sent = entries
            .iter()
            .filter(|entry| entry["to"].as_str().unwrap().starts_with(to));
        let mut kinds =
            Vec::from_iter(sent.map(|entry| entry["kind"].as_str().unwrap().to_owned()));
        kinds.dedup();
        kinds
    };
    for options in [HUB, RING] {
        let cluster = Cluster::new(options);
        let nodes = [
            cluster.master(""),
            cluster.worker(1, ""),
            cluster.worker(2, "--audit log"),
            cluster.worker(3, ""),
        ];
        cluster.assert_undisturbed(nodes);
        let entries = audit_entries(&cluster.scratch, "log");
        if options == HUB {
            assert_eq!(
                kinds(&entries, "the master")[..4],
                ["hello", "ready", "reply", "finish"]
            );
            let replies = Vec::from_iter(entries.iter().filter(|entry| entry["kind"] == "reply"));
            assert_eq!(cluster.undisturbed()["rounds"], replies.len());
            let number = |entry: &Value, key: &str| entry[key].as_u64().unwrap();
            assert!(
                replies
                    .iter()
                    .all(|reply| number(reply, "bytes") > 8 * number(reply, "sums"))
            );
            assert!(number(replies[0], "facts") > 0 && number(replies[5], "sums") > 0);
        } else {
            assert!(!kinds(&entries, "the master").contains(&"reply".into()));
            assert!(kinds(&entries, "worker s3").contains(&"gossip".into()));
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_worker_that_cannot_write_its_audit_sends_nothing() {
    let cluster = Cluster::new(HUB);
    let mut master = cluster.master("");
    cluster
        .worker(1, "--audit /dev/full")
        .wait()
        .fails_with(&["--audit"]);
    let _second = cluster.worker(2, "");
    assert_eq!(master.says("\nworker "), "s2 joined (1 of 3)");
}

#[test]
fn no_path_of_the_masters_reaches_a_worker() {
    let cluster = Cluster::new("");
    cluster.scratch.write("marked-links.txt", "1 2\n2 3\n");
    let _master = cluster.master("--graph marked-links.txt --out marked-out");
    let job = Impostor::job_of(&cluster.address);
    assert!(job.contains("logistic") && !job.contains("marked"), "{job}");
}
