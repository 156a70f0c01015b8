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
        cluster.site(1, "--policy policy.toml --audit log1"),
        cluster.site(2, ""),
        cluster.site(3, ""),
    ]
}

/// Checks that the first site refuses `job` under `rule`, in its only message about that job.
#[track_caller]
fn assert_refused(cluster: &Cluster, job: &str, rule: &str) -> Finished {
    let finished = cluster.job(job);
    finished.fails_with(&["worker s1", rule]);
    let entries = audit_entries(&cluster.scratch, "log1");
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
    cluster.assert_runs("fit --target c --drop kind,y");
    cluster
        .scratch
        .write("policy.toml", "format = 1\nmin-rose = 4");
    assert!(
        !assert_refused(&cluster, FIT, "policy")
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
    let job = "fit --target c";
    assert_refused(&cluster, job, "min-rows").mentions(&["min-rows 5"]);
    cluster
        .scratch
        .write("policy.toml", "format = 1\nmin-rows = 0");
    cluster.assert_runs(job);
}

#[test]
fn columns_cannot_be_used_in_any_way_and_are_never_named() {
    let mut cluster = Cluster::new("");
    cluster
        .study
        .set("hiv", |_, row| u8::from(row["kind"] == "x"));
    cluster.study.write(&cluster.scratch);
    cluster.scratch.write(
        "policy.toml",
        "format = 1\ncolumns = ['A', 'b', 'kind', 'y']",
    );
    let _sites = cluster.sites("--policy policy.toml --audit log{site}");
    let job = |job: &str| cluster.job(job);
    for used in [
        "fit --target hiv",
        "fit --target y --weight hiv",
        "fit --target y --offset HIV",
        "fit --target y --categorical hiv",
        "fit --target y --loss cox --time hiv",
        "fit --formula 'y ~ a + I(hiv > 0)'",
        "fit --formula 'y ~ a' --where 'hiv == 1'",
        "fit --formula 'y ~ a' --cluster hiv",
        "fit --formula 'y ~ a + (1 | hiv)'",
        "describe --by hiv",
        "describe --formula '~ hiv'",
        "fit --target y --columns b,c,d,a,kind,y",
        "solve",
    ] {
        assert_refused(&cluster, used, "columns");
    }
    // Nothing tells a column that is withheld from one that is not there.
    for template in [
        "fit --target {}",
        "fit --target y --drop {}",
        "fit --formula 'y ~ . - {}'",
    ] {
        let [withheld, absent] = ["hiv", "hix"].map(|name| {
            let finished = job(&template.replace("{}", name));
            finished
                .stderr
                .split_once("error: ")
                .unwrap()
                .1
                .replace(name, "")
        });
        assert_eq!(withheld, absent);
    }
    let expected = cluster
        .scratch
        .run(&format!(
            "quorate {FIT} --drop c,hiv s1.csv s2.csv s3.csv --json"
        ))
        .result("converged");
    assert_eq!(
        job(FIT).result("converged")["coefficients"],
        expected["coefficients"]
    );
    let described = job("describe");
    assert_eq!(
        described.result("converged")["columns"]
            .as_object()
            .unwrap()
            .len(),
        4
    );

    let rows = cluster.scratch.read("s1.csv");
    cluster.scratch.write("s1.csv", format!("{rows}1,2,3\n"));
    let short = job(FIT);
    short.fails_with(&["line 62, column 4: the row is short"]);
    assert!(!format!("{described:?} {short:?}").contains("hiv"));
    cluster.scratch.write(
        "s1.csv",
        format!(
            "kind,hiv,a,b,y\n{}\"x,SECRET,1,2,3\nx\",0,1,2,3\n",
            "x,0,1,2,3\n".repeat(9)
        ),
    );
    assert!(
        !assert_refused(&cluster, "describe", "columns")
            .stderr
            .contains("SECRET")
    );
    cluster.scratch.write("s1.csv", "1 1:2\n".repeat(9));
    assert_refused(&cluster, "fit", "columns");
}

#[test]
fn coefficients_per_row() {
    let cluster = Cluster::new("");
    let _sites = with_policy(&cluster, "coefficients-per-row = 0.1");
    for job in [
        "fit --formula 'y ~ a * kind + b'",
        "fit --formula 'y ~ rcs(a, 4) + rcs(b, 4)'",
        "fit --target y --where 'a > 0'",
        "fit --target kind --loss multinomial",
    ] {
        assert_refused(&cluster, job, "coefficients-per-row");
    }
    cluster.assert_runs(FIT);
    // Only the other sites' levels make this one too large.
    cluster
        .job("fit --formula 'y ~ a + b + c + kind + site()'")
        .fails_with(&["worker s1", "coefficients-per-row"]);
    let entries = audit_entries(&cluster.scratch, "log1");
    let last = entries
        .iter()
        .rfind(|entry| entry["rule"].is_string())
        .unwrap();
    assert!(
        last["kind"] == "failure" && last["sent"]["derivatives"].is_null(),
        "{last}"
    );
}

#[test]
fn disclose_event_times() {
    let mut cluster = Cluster::new("");
    cluster
        .study
        .set("time", |_, row| row["c"].len() + row["a"].len());
    cluster.study.write(&cluster.scratch);
    cluster.scratch.write("policy.toml", "format = 1");
    let _sites = [
        (1, "--policy policy.toml --audit log1"),
        (2, "--disclose event-times"),
        (3, "--disclose event-times"),
    ]
    .map(|(site, options)| cluster.site(site, options));
    let job = "fit --loss cox --formula 'Surv(time, y) ~ a' --baseline common";
    assert_refused(&cluster, job, "disclose");
    cluster
        .scratch
        .write("policy.toml", "format = 1\ndisclose = ['event-times']");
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
        (1, "--policy policy.toml --audit log1"),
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
            "--policy policy.toml --audit log1"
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
    let entries = audit_entries(&cluster.scratch, "log1");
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
