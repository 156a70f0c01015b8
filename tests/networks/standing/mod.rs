//! Sites that are started once with `--serve`, and take job after job.

mod audit;
mod guide;
mod policy;
mod reach;

use serde_json::Value;

use super::cluster::{Cluster, HUB};
use super::proxy::Proxy;
use crate::job_lists::listed;
use crate::support::study::{Study, timeless};
use crate::support::{Finished, Running, Scratch, eventually};

const FIT: &str = "fit --target y --loss logistic";

impl Cluster {
    /// `{site}` in the options is the site's number.
    fn site(&self, site: u8, options: &str) -> Running {
        let options = options.replace("{site}", &site.to_string());
        self.worker(site, &format!("--serve {options}"))
    }

    fn sites(&self, options: &str) -> [Running; 3] {
        [1, 2, 3].map(|site| self.site(site, options))
    }

    fn start_job(&self, job: &str) -> Running {
        let count = if job.contains("--sites") {
            ""
        } else {
            "--workers 3"
        };
        self.scratch.start(&format!(
            "quorate-master --listen {} {count} {job} --json",
            self.address
        ))
    }

    fn job(&self, job: &str) -> Finished {
        self.start_job(job).wait()
    }

    /// Checks that the sites give `job` the answer that it has on one machine.
    #[track_caller]
    fn assert_runs(&self, job: &str) -> Value {
        let alone = self
            .scratch
            .run(&format!("quorate {job} s1.csv s2.csv s3.csv --json"));
        let result = timeless(self.job(job).result("converged"));
        assert_eq!(
            result["objective"],
            alone.result("converged")["objective"],
            "{job}"
        );
        result
    }
}

fn names_in(scratch: &Scratch, folder: &str) -> Vec<String> {
    let entries = std::fs::read_dir(scratch.path(folder))
        .into_iter()
        .flatten();
    let mut names =
        Vec::from_iter(entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

fn await_file(scratch: &Scratch, path: &str) -> String {
    eventually(path, || std::fs::read_to_string(scratch.path(path)).ok())
}

#[test]
fn sites_take_jobs_of_every_shape_from_one_master_after_another() {
    let cluster = Cluster::new("");
    let (scratch, sites) = (&cluster.scratch, cluster.sites("--out out{site}"));
    let first = cluster.assert_runs(FIT);
    for options in [
        "--graph ring --method dadmm-s",
        "--graph tree",
        "--secure-sum",
    ] {
        cluster.assert_runs(&format!("{FIT} {options}"));
    }
    cluster
        .job(&format!("{FIT} --min-arrivals 2"))
        .result("converged");
    cluster.job("fit --target absent").fails_with(&[
        "worker s1",
        "worker s2",
        "worker s3",
        "absent",
    ]);
    cluster.assert_runs("pca --drop y");
    let jobs = "verb = 'fit'\ntarget = 'y'\n[[jobs]]\nname = 'bad'\nweight = 'kind'\n[[jobs]]\nname = 'last'\nloss = 'logistic'";
    scratch.write("jobs.toml", jobs);
    assert_eq!(
        listed(&cluster.job("run jobs.toml"), 1)[1]["coefficients"],
        first["coefficients"]
    );

    let stored: Value =
        serde_json::from_str(&await_file(scratch, "out2/000007-last/result.json")).unwrap();
    assert_eq!(timeless(stored), first);
    let expected = [
        "1-fit", "2-fit", "3-fit", "4-fit", "5-fit", "6-pca", "7-last",
    ];
    assert_eq!(
        names_in(scratch, "out2"),
        expected.map(|name| format!("00000{name}"))
    );
    assert_eq!(sites[1].said().matches("joined the master").count(), 8);
}

#[test]
fn sites_take_the_verbs_of_programs_loads_networks_and_blocks() {
    for name in ["factories", "depots", "regions", "markets"] {
        let cluster = Cluster::new("");
        let example = cluster
            .scratch
            .run(&format!("quorate example {name} --json"));
        let expected = example.result("converged");
        let words = shlex::split(example.stderr.lines().next().unwrap()).unwrap();
        let first_option = words
            .iter()
            .position(|word| word.starts_with("--"))
            .unwrap();
        let (files, count) = (
            &words[2..first_option],
            expected["workers"].as_u64().unwrap() as usize,
        );
        let _sites = Vec::from_iter((0..count).map(|k| {
            let (address, file) = (&cluster.address, &files[k % files.len()]);
            let name = if files.len() == 1 { format!("--name area{}", k + 1) } else { String::new() };
            cluster.scratch.start(&format!("quorate-worker --serve --master {address} --data {file} {name} --disclose structure"))
        }));
        let options = shlex::try_join(words[first_option..].iter().map(String::as_str)).unwrap();
        for _ in 0..2 {
            let command = format!(
                "quorate-master --listen {} --workers {count} {} {options}",
                cluster.address, words[1]
            );
            assert_eq!(
                cluster.scratch.run(&command).result("converged")["objective"],
                expected["objective"],
                "{name}"
            );
        }
    }
}

#[test]
fn a_file_is_read_again_once_it_has_changed() {
    let cluster = Cluster::new("");
    let _sites = cluster.sites("");
    let first = cluster.assert_runs(FIT);
    Study::new(true, &[60, 80, 90], 22).write(&cluster.scratch);
    assert_ne!(cluster.assert_runs(FIT)["objective"], first["objective"]);
    std::fs::rename(cluster.scratch.path("s2.csv"), cluster.scratch.path("away")).unwrap();
    cluster.job(FIT).fails_with(&["worker s2", "no such file"]);
    std::fs::rename(cluster.scratch.path("away"), cluster.scratch.path("s2.csv")).unwrap();
    cluster.assert_runs(FIT);
}

#[test]
fn a_killed_master_and_a_restarted_site_cost_no_other_job() {
    let cluster = Cluster::new("");
    let proxy = Proxy::holding(&cluster.address);
    let [_first, second] =
        [1, 2].map(|site| cluster.site(site, "--out out{site} --audit log{site}"));
    let _third = cluster.worker_via(&proxy.address, 3, "--serve");
    let master = cluster.start_job(&format!("{FIT} {HUB}"));
    proxy.await_hold();
    drop(master);
    proxy.release();
    cluster.assert_runs("pca --drop y");
    assert!(
        cluster
            .scratch
            .read("log1")
            .contains("\"sent\":{\"derivatives\"")
    );

    await_file(&cluster.scratch, "out2/000001-pca/result.json");
    drop(second);
    let _second = cluster.site(2, "--out out2");
    cluster.assert_runs(FIT);
    await_file(&cluster.scratch, "out2/000002-fit/result.json");
    assert_eq!(names_in(&cluster.scratch, "out2").len(), 2);
}

#[test]
fn an_unfinished_job_resumes_after_others_and_a_finished_one_leaves_no_checkpoint() {
    let cluster = Cluster::new("");
    let mut sites = cluster.sites("--checkpoint saves{site}");
    let job = format!("{FIT} {HUB} --checkpoint saves");
    cluster
        .job(&format!("{job} --max-rounds 30"))
        .result("max_rounds");
    cluster.assert_runs(FIT);
    let resumed = cluster.job(&job);
    resumed.mentions(&["resuming from"]);
    resumed.result("converged");
    sites[0].says("has ended");
    eventually("the checkpoints to go", || {
        names_in(&cluster.scratch, "saves1")
            .is_empty()
            .then_some(())
    });
}

#[test]
fn a_site_starts_from_its_own_last_answer_only_if_the_job_asks() {
    let cluster = Cluster::new("");
    let (scratch, homes) = (&cluster.scratch, ["ash", "elm", "oak"]);
    scratch.run("quorate example batteries");
    let model = |time: &str| {
        for home in homes {
            scratch.write(
                &format!("{home}.lp"),
                scratch.read(&format!("quorate-example-batteries/{time}/{home}.lp")),
            );
        }
    };
    let start = |home: &str| {
        let out = if home == "oak" {
            String::new()
        } else {
            format!("--out {home}")
        };
        scratch.start(&format!(
            "quorate-worker --serve --master {} --data {home}.lp --disclose structure {out}",
            cluster.address
        ))
    };
    let plan = |options: &str| {
        cluster
            .job(&format!("solve --share 'limit_*' {options}"))
            .result("converged")
    };
    model("noon");
    let [ash, _elm, _oak] = homes.map(start);
    assert!(
        plan("--warm none")["warnings"]
            .to_string()
            .contains("start cold: ash, elm")
    );
    await_file(scratch, "ash/000001-solve/result.json");
    drop(ash);
    let _ash = start("ash");
    model("later");
    let (warm, cold) = (plan("--warm none"), plan(""));
    assert!(!warm["warnings"].to_string().contains("cold"), "{warm:#}");
    assert!(warm["rounds"].as_u64() < cold["rounds"].as_u64());
    let alone = scratch
        .run("quorate solve ash.lp elm.lp oak.lp --share 'limit_*' --json")
        .result("converged");
    assert_eq!(
        (&cold["rounds"], &cold["objective"]),
        (&alone["rounds"], &alone["objective"])
    );
    assert!(await_file(scratch, "elm/000003-solve/elm-variables.csv").contains("buy_96"));
}

#[test]
fn only_the_named_sites_take_part_and_the_others_wait_for_the_next_job() {
    let cluster = Cluster::new("");
    let [_first, mut second] = [1, 2].map(|site| cluster.site(site, ""));
    let master = cluster.start_job(&format!("--sites s3,s1 {FIT}"));
    second.says("not among this run's --sites");
    let _third = cluster.site(3, "");
    let finished = master.wait();
    assert_eq!(finished.result("converged")["rows"], 130);
    assert_eq!(finished.stderr.matches("refused worker s2").count(), 1);
    cluster.assert_runs(FIT);
}

#[test]
fn one_message_has_every_workers_fault_whether_or_not_they_stand() {
    for options in ["--serve", ""] {
        let mut cluster = Cluster::new("");
        cluster.study.sites[0][4].insert("a".into(), "secret".into());
        cluster.study.sites[2][9].insert("b".into(), "secret".into());
        cluster.study.sites[2][60].insert("c".into(), "inf".into());
        cluster.study.write(&cluster.scratch);
        let _workers = [1, 2, 3].map(|site| cluster.worker(site, options));
        let finished = cluster.job(FIT);
        finished.fails_with(&["worker s1: s1.csv, line 6", "worker s3: s3.csv, line 11"]);
        finished.mentions(&["In all, 2 cells are not plain numbers. They are in: b, c."]);
        assert!(!finished.stderr.contains("secret"));
    }
    // These come to light only once the sites have compared their columns.
    let mut cluster = Cluster::new("");
    cluster.study.sites[1]
        .iter_mut()
        .for_each(|row| drop(row.insert("d".into(), row["a"].clone())));
    cluster.study.write(&cluster.scratch);
    let _sites = cluster.sites("");
    cluster.job(FIT).fails_with(&[
        "worker s1: s1.csv has no column d",
        "worker s3: s3.csv has no column d",
    ]);
}

#[test]
fn the_systemd_units_command_starts_a_site() {
    let cluster = Cluster::new("");
    cluster.certify();
    cluster.scratch.write("policy.toml", "format = 1");
    let unit = std::fs::read_to_string(
        crate::support::project().join("deploy/systemd/quorate-site.service"),
    )
    .unwrap();
    let unit = unit.replace("\\\n", "");
    let mut command = unit
        .lines()
        .find_map(|line| line.strip_prefix("ExecStart="))
        .unwrap()
        .to_owned();
    for folder in [
        "/usr/local/bin/",
        "/etc/quorate/",
        "/var/log/quorate/",
        "/var/lib/quorate/",
    ] {
        command = command.replace(folder, "");
    }
    let command = command
        .replace("${MASTER}", &cluster.address)
        .replace("${DATA}", "s1.csv")
        .replace("$OPTIONS", "");
    let _site = cluster.scratch.start(&command);
    cluster
        .job(&format!("--sites s1 {FIT} --tls tls"))
        .result("converged");
    await_file(&cluster.scratch, "jobs/000001-fit/result.json");
}
