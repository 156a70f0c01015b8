//! Processes that are killed in the middle of a list of jobs.

use serde_json::Value;

use super::cluster::Cluster;
use super::impostor::{Impostor, Kind, hello};
use super::proxy::Proxy;
use crate::job_lists::listed;
use crate::support::Running;

/// The proxy holds up the job `long`. The neighbours' sessions are older than that, and outlive it.
const JOBS: &str = "
files = ['s1.csv', 's2.csv', 's3.csv']
verb = 'fit'
target = 'y'
loss = 'logistic'
[[jobs]]
name = 'before'
graph = 'ring'
method = 'newton'
drop = ['kind', 'b', 'c']
[[jobs]]
name = 'long'
method = 'cadmm'
rho = 0.2
[[jobs]]
name = 'after'
graph = 'ring'
";

fn start_master(cluster: &Cluster, options: &str) -> Running {
    let address = &cluster.address;
    let mut master = cluster.scratch.start(&format!(
        "quorate-master --listen {address} --workers 3 run job.toml --json {options}"
    ));
    master.says("listening on ");
    master
}

fn held(options: &str) -> (Cluster, Running, [Running; 3], Proxy) {
    let cluster = Cluster::new("");
    cluster.scratch.write("job.toml", JOBS);
    let (mut master, proxy) = (
        start_master(&cluster, options),
        Proxy::holding(&cluster.address),
    );
    let third = cluster.worker_via(&proxy.address, 3, "");
    let workers = [cluster.worker(1, ""), cluster.worker(2, ""), third];
    proxy.await_hold();
    master.says("job long begins");
    (cluster, master, workers, proxy)
}

fn undisturbed(cluster: &Cluster) -> Vec<Value> {
    listed(
        &cluster
            .scratch
            .run("quorate run job.toml --json --transport threads"),
        0,
    )
}

#[test]
fn a_killed_worker_rejoins_the_job_that_was_under_way() {
    let (cluster, master, [first, second, third], proxy) = held("--out all");
    drop((third, proxy));
    let (third, expected) = (cluster.worker(3, ""), undisturbed(&cluster));
    for node in [master, first, second] {
        assert_eq!(listed(&node.wait(), 0), expected);
    }
    assert_eq!(listed(&third.wait(), 0), expected[1..]);
}

#[test]
fn a_killed_master_begins_its_list_again() {
    let (cluster, master, mut workers, proxy) = held("");
    drop(master);
    workers[0].says("lost the master");
    let master = start_master(&cluster, "");
    proxy.release();
    let expected = undisturbed(&cluster);
    for node in workers.into_iter().chain([master]) {
        assert_eq!(listed(&node.wait(), 0), expected);
    }
}

#[test]
fn a_worker_that_never_returns_fails_the_later_jobs_and_keeps_the_earlier() {
    let (cluster, master, [first, second, third], proxy) = held("--worker-timeout 2");
    drop((third, proxy));
    let expected = undisturbed(&cluster);
    for node in [master, first, second] {
        let list = listed(&node.wait(), 1);
        assert_eq!(list[0], expected[0]);
        assert!(
            list.len() > 1 && list[1..].iter().all(|job| job["worker"] == "s3"),
            "{list:#?}"
        );
    }
}

#[test]
fn workers_keep_the_jobs_that_ended_before_their_master_was_lost() {
    let (cluster, master, workers, proxy) = held("--worker-timeout 1");
    drop(master);
    proxy.release();
    for worker in workers {
        let finished = worker.wait();
        assert_eq!(listed(&finished, 1), undisturbed(&cluster)[..1]);
        finished.mentions(&["lost the master"]);
    }
}

#[test]
fn with_no_master_a_killed_worker_returns_or_ends_the_list() {
    for returns in [true, false] {
        let cluster = Cluster::new("");
        let jobs = JOBS.replace("'cadmm'\nrho = 0.2", "'dadmm-s'\nrho = 0.1");
        cluster.scratch.write("job.toml", jobs);
        let listen = cluster.free_addresses::<3>();
        let proxy = Proxy::holding(&listen[2]);
        let reach = [&*listen[0], &listen[1], &proxy.address];
        let timeout = if returns { 600 } else { 2 };
        let peer = |site: usize| {
            let (own, next, last) = (&listen[site - 1], reach[site % 3], reach[(site + 1) % 3]);
            cluster.scratch.start(&format!(
                "quorate-worker --job job.toml --data s{site}.csv --listen {own} --neighbour {next},{last} \
                 --threads 1 --json --worker-timeout {timeout}"
            ))
        };
        let [first, second, third] = [1, 2, 3].map(peer);
        proxy.await_hold();
        drop(third);
        proxy.release();
        if !returns {
            first.wait().fails_with(&["worker s3"]);
            second.wait().fails_with(&["worker s3"]);
            continue;
        }
        let expected = undisturbed(&cluster);
        for peer in [first, second, peer(3)] {
            let list = listed(&peer.wait(), 0);
            assert_eq!(list.len(), expected.len());
            for (job, expected) in list.iter().zip(&expected) {
                assert_eq!(job["coefficients"], expected["coefficients"]);
            }
        }
    }
}

#[test]
fn a_worker_that_can_take_only_one_job_is_told_so() {
    let cluster = Cluster::new("");
    cluster.scratch.write("job.toml", JOBS);
    let master = start_master(&cluster, "");
    let older = Impostor::call(&cluster.address, Kind::Hello(hello("older")));
    assert!(older.unwrap().refusal().contains("Upgrade the worker"));
    let _workers = [1, 2, 3].map(|site| cluster.worker(site, ""));
    assert_eq!(listed(&master.wait(), 0), undisturbed(&cluster));
}
