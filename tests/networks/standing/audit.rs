//! What a data officer can read in `--audit`.

use prost::Message;
use quorate_net::wire::Ask;
use serde_json::Value;

use super::FIT;
use crate::networks::cluster::Cluster;
use crate::networks::site_rules::audit_entries;
use crate::support::{eventually, project};

#[test]
fn the_log_says_who_asked_for_what_and_how_much_of_each_kind_left() {
    let cluster = Cluster::new("");
    cluster.certify();
    let _sites = cluster.sites("--tls tls --audit log{site}");
    for (number, options) in [(1, ""), (2, "--secure-sum")] {
        cluster
            .job(&format!("{FIT} --tls tls --l2 0.25 {options}"))
            .result("converged");
        let has_ended = || cluster.scratch.read("log1").matches("\"sent\"").count() == number;
        eventually("the job's last line", || has_ended().then_some(()));
        let entries = audit_entries(&cluster.scratch, "log1");
        let job = &entries[entries
            .iter()
            .rposition(|entry| entry["job"].is_object())
            .unwrap()..];
        assert_eq!(job[0]["asked_by"]["master"], *cluster.address);
        assert!(job[0]["asked_by"]["certificate"].as_str().unwrap().len() > 30);
        assert_eq!(job[0]["job"]["verb"]["fit"]["l2"], 0.25);

        let sent = &job.iter().find(|entry| entry["kind"] == "finish").unwrap()["sent"];
        let (form, other) = if options.is_empty() {
            ("plain", "masked")
        } else {
            ("masked", "plain")
        };
        let count = |value: &Value| value.as_u64().unwrap_or(0);
        let total = |form: &str| {
            sent.as_object()
                .unwrap()
                .values()
                .map(|amount| count(&amount[form]))
                .sum::<u64>()
        };
        assert_eq!(
            total(form),
            job.iter()
                .map(|entry| count(&entry["sums"]) + count(&entry["maxima"]))
                .sum::<u64>()
        );
        assert_eq!(total(other), 0);
        assert!(
            count(&sent["derivatives"][form]) > 0
                && count(&sent["moments"][form]) > 0
                && count(&sent["schema"]["words"]) > 0
        );
    }
}

#[test]
fn a_rotated_log_has_the_next_jobs_whole_and_each_ends_as_it_did() {
    let cluster = Cluster::new("");
    let _sites = cluster.sites("--audit log{site}");
    eventually("the log", || {
        std::fs::remove_file(cluster.scratch.path("log1")).ok()
    });
    cluster.scratch.write(
        "list.toml",
        "verb = 'fit'\ntarget = 'y'\nper-site = true\n[[jobs]]\nname = 'a'\n[[jobs]]\nname = 'b'",
    );
    assert_eq!(cluster.job("run list.toml").code, Some(0));
    eventually("both jobs' last lines", || {
        (cluster.scratch.read("log1").matches("\"sent\"").count() == 2).then_some(())
    });
    for last in audit_entries(&cluster.scratch, "log1")
        .iter()
        .filter(|entry| entry["sent"].is_object())
    {
        assert!(
            last["kind"] == "ended" || last["kind"] == "finish",
            "{last}"
        );
        assert_eq!(last["sent"]["site-fit"]["plain"], 2, "{last}");
    }
}

/// It reads the queries from `proto/`, so that a new one is walked unasked.
#[test]
fn every_query_has_a_kind_of_disclosure_that_the_manual_explains() {
    let read = |path| std::fs::read_to_string(project().join(path)).unwrap();
    let (frames, manual) = (
        read("proto/frames.proto"),
        read("docs/reference/security.md"),
    );
    let tasks = frames
        .split_once("oneof task {")
        .unwrap()
        .1
        .split_once('}')
        .unwrap()
        .0;
    let fields = Vec::from_iter(
        tasks
            .lines()
            .filter_map(|line| line.trim().strip_suffix(';')?.split_once(" = ")),
    );
    assert!(fields.len() >= 50);
    for (query, number) in fields {
        let mut empty = Vec::new();
        prost::encoding::bytes::encode(number.parse().unwrap(), &Vec::new(), &mut empty);
        let kind = Ask::decode(&*empty)
            .unwrap()
            .task
            .expect(query)
            .disclosure()
            .name();
        assert!(
            manual.contains(&format!("| `{kind}` |")),
            "{query} discloses {kind}"
        );
    }
}
