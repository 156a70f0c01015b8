//! Each key of a policy refuses a job before anything about the rows is sent, and the next job runs.

use super::FIT;
use crate::networks::cluster::Cluster;
use crate::networks::site_rules::audit_entries;
use crate::support::{Finished, Running};

/// The first site has the policy, and keeps a log.
fn with_policy(cluster: &Cluster, rules: &str) -> [Running; 3] {
    cluster
        .scratch
        .write("policy.toml", format!("format = 1\n{rules}"));
    [
        cluster.site(1, "--policy policy.toml --audit log"),
        cluster.site(2, ""),
        cluster.site(3, ""),
    ]
}

/// Checks that the first site refuses `job` under `rule`, in its only message about that job.
#[track_caller]
fn assert_refused(cluster: &Cluster, job: &str, rule: &str) -> Finished {
    let finished = cluster.job(job);
    finished.fails_with(&["worker s1", rule]);
    let entries = audit_entries(&cluster.scratch, "log");
    let first = entries
        .iter()
        .rposition(|entry| entry["job"].is_object())
        .unwrap();
    let refusal = &entries[first];
    assert_eq!(
        [&refusal["kind"], &refusal["rule"]],
        ["ready", rule],
        "{refusal}"
    );
    assert!(
        finished
            .stderr
            .contains(refusal["refusal"].as_str().unwrap())
            && refusal["sent"] == serde_json::json!({})
    );
    assert!(
        entries[first + 1..]
            .iter()
            .all(|entry| entry["kind"] == "goodbye" || entry["kind"] == "hello")
    );
    finished
}

#[test]
fn verbs() {
    let cluster = Cluster::new("");
    let _sites = with_policy(&cluster, "verbs = ['fit']");
    assert_refused(&cluster, "pca", "verbs");
    cluster.assert_runs(FIT);
}

#[test]
fn min_rows_and_a_changed_policy() {
    let cluster = Cluster::new("");
    let _sites = with_policy(&cluster, "min-rows = 40");
    assert_refused(&cluster, FIT, "min-rows");
    cluster.assert_runs("fit --target a --drop kind,y");
    cluster
        .scratch
        .write("policy.toml", "format = 1\nmin-rose = 4");
    assert!(
        !assert_refused(&cluster, FIT, "format")
            .stderr
            .contains("min-rose")
    );
    cluster
        .scratch
        .write("policy.toml", "format = 1\nmin-rows = 4");
    cluster.assert_runs(FIT);
}

#[test]
fn a_standing_site_has_a_floor_of_five_unless_one_is_set() {
    let mut cluster = Cluster::new("");
    cluster.study.sites[0][..4]
        .iter_mut()
        .for_each(|row| drop(row.insert("kind".into(), "rare".into())));
    cluster.study.write(&cluster.scratch);
    let _sites = with_policy(&cluster, "");
    let job = "fit --target a";
    assert_refused(&cluster, job, "min-rows").mentions(&["min-rows 5"]);
    cluster
        .scratch
        .write("policy.toml", "format = 1\nmin-rows = 0");
    cluster.assert_runs(job);
}

#[test]
fn secure_sum() {
    let cluster = Cluster::new("");
    let _sites = with_policy(&cluster, "secure-sum = true");
    assert_refused(&cluster, FIT, "secure-sum");
    cluster.assert_runs(&format!("{FIT} --secure-sum"));
    cluster.assert_runs(&format!("{FIT} --secure-sum --graph path"));
}

#[test]
fn disclose_structure() {
    let cluster = Cluster::new("");
    for (site, cost) in [(1, 1), (2, 2), (3, 3)] {
        cluster.scratch.write(
            &format!("s{site}.lp"),
            format!("min\n x + {cost} u\nst\n c: x + 2 u >= 2\nend"),
        );
    }
    cluster
        .scratch
        .write("policy.toml", "format = 1\nsecure-sum = true");
    let _sites = [
        (1, "--policy policy.toml --audit log"),
        (2, "--disclose structure"),
        (3, "--disclose structure"),
    ]
    .map(|(site, options)| {
        cluster.scratch.start(&format!(
            "quorate-worker --serve --master {} --data s{site}.lp {options}",
            cluster.address
        ))
    });
    cluster
        .job("solve --agree x --secure-sum")
        .result("converged");
    let job = "solve --agree x --method interior-sparse";
    cluster
        .scratch
        .write("policy.toml", "format = 1\ndisclose = []");
    assert_refused(&cluster, job, "disclose");
    cluster
        .scratch
        .write("policy.toml", "format = 1\ndisclose = ['structure']");
    cluster.job(job).result("converged");
}

#[test]
fn a_policy_holds_without_serve_and_without_a_master() {
    let cluster = Cluster::new("");
    cluster
        .scratch
        .write("policy.toml", "format = 1\nverbs = ['pca']");
    let options = |site| {
        if site == 1 {
            "--policy policy.toml --audit log"
        } else {
            ""
        }
    };
    let workers = [1, 2, 3].map(|site| cluster.worker(site, options(site as usize)));
    cluster.job(FIT).fails_with(&["worker s1", "`verbs`"]);
    drop(workers);
    let listen = cluster.free_addresses::<3>();
    let reach = listen.each_ref().map(String::as_str);
    for peer in [1, 2, 3].map(|site| cluster.peer(site, &listen, &reach, options(site))) {
        peer.wait().fails_with(&["`verbs`"]);
    }
    let entries = audit_entries(&cluster.scratch, "log");
    assert_eq!(
        entries
            .iter()
            .filter(|entry| entry["rule"] == "verbs")
            .count(),
        2
    );
    assert!(entries.iter().all(|entry| entry["kind"] != "reply"));
}

#[test]
fn a_policy_that_cannot_be_read_keeps_a_site_from_starting() {
    let cluster = Cluster::new("");
    cluster
        .scratch
        .write("policy.toml", "format = 1\n\nmin_row = 4");
    cluster.site(1, "--policy policy.toml").wait().fails_with(&[
        "policy.toml, line 3",
        "`min_row`",
        "min-rows",
    ]);
    cluster
        .site(1, "--policy absent.toml")
        .wait()
        .fails_with(&["absent.toml"]);
}
