//! Processes that are killed, with no checkpoints: they return, or return changed, or never do.

use super::cluster::{Cluster, HUB, RING};
use super::proxy::Proxy;
use crate::support::Running;

/// A master and its workers, held up in mid-run by the proxy in front of the third.
/// On a graph the proxy stands between that worker and its neighbours.
pub fn held(cluster: &Cluster, is_graph: bool, options: &str) -> (Running, [Running; 3], Proxy) {
    let (master, [listen]) = (cluster.master(options), cluster.free_addresses());
    let proxy = Proxy::holding(if is_graph { &listen } else { &cluster.address });
    let third = match is_graph {
        true => cluster.worker(
            3,
            &format!("--listen {listen} --advertise {}", proxy.address),
        ),
        false => cluster.worker_via(&proxy.address, 3, ""),
    };
    let workers = [cluster.worker(1, ""), cluster.worker(2, ""), third];
    proxy.await_hold();
    (master, workers, proxy)
}

const SHAPES: [(&str, bool); 2] = [(HUB, false), (RING, true)];

#[test]
fn a_killed_worker_returns_and_the_answer_is_the_same() {
    for (options, is_graph) in SHAPES {
        let cluster = Cluster::new(options);
        let (mut master, [first, second, third], proxy) = held(&cluster, is_graph, "");
        drop(third);
        proxy.release();
        let third = cluster.worker(3, "");
        master.says("worker s3 has restarted");
        cluster.assert_undisturbed([master, first, second, third]);
    }
}

#[test]
fn a_killed_master_returns_and_the_answer_is_the_same() {
    for (options, is_graph) in SHAPES {
        let cluster = Cluster::new(options);
        let (master, mut workers, proxy) = held(&cluster, is_graph, "");
        drop(master);
        workers[0].says("lost the master");
        let master = cluster.master("");
        workers[0].says("the master has restarted");
        workers[1].says("the master has restarted");
        proxy.release();
        cluster.assert_undisturbed(workers.into_iter().chain([master]));
    }
}

#[test]
fn with_no_master_a_killed_worker_returns_but_not_with_other_data() {
    for killed in 1..=3 {
        let cluster = Cluster::new(RING);
        let listen = cluster.free_addresses::<3>();
        let proxy = Proxy::holding(&listen[2]);
        let reach = [&*listen[0], &listen[1], &proxy.address];
        let peer = |site| cluster.peer(site, &listen, &reach, "");
        let mut peers = Vec::from([1, 2, 3].map(peer));
        proxy.await_hold();
        drop(peers.remove(killed - 1));
        proxy.release();

        let file = format!("s{killed}.csv");
        let rows = cluster.scratch.read(&file);
        cluster.scratch.write(&file, format!("{rows}1,2,3,x,1\n"));
        peer(killed).wait().fails_with(&["other data"]);
        cluster.scratch.write(&file, rows);
        peers.push(peer(killed));
        cluster.assert_same_point(peers);
    }
}

#[test]
fn a_worker_that_never_returns_is_named_by_every_process() {
    for (options, is_graph) in SHAPES {
        let cluster = Cluster::new(options);
        let (master, [first, second, third], proxy) =
            held(&cluster, is_graph, "--worker-timeout 3");
        drop((third, proxy));
        for node in [master, first, second] {
            node.wait()
                .fails_with(&["worker s3: no connection for 3 s", "--worker-timeout"]);
        }
    }
}

#[test]
fn workers_give_up_on_a_master_that_never_returns() {
    let cluster = Cluster::new(HUB);
    let (master, workers, proxy) = held(&cluster, false, "--worker-timeout 1");
    drop(master);
    proxy.release();
    for worker in workers {
        worker
            .wait()
            .fails_with(&["lost the master: no connection for 1 s"]);
    }
}

#[test]
fn a_restarted_master_gives_up_on_a_worker_that_never_returns() {
    let cluster = Cluster::new(HUB);
    let (master, [first, second, third], _proxy) = held(&cluster, false, "");
    drop((master, third));
    for node in [cluster.master("--worker-timeout 5"), first, second] {
        node.wait().fails_with(&["only 2 of 3 workers came back"]);
    }
}

#[test]
fn a_worker_that_returns_with_other_data_is_refused_and_the_run_goes_on() {
    let cluster = Cluster::new(HUB);
    let (mut master, [first, second, third], proxy) = held(&cluster, false, "");
    drop((third, proxy));
    let changed = cluster.worker(1, "--name s3").wait();
    changed.fails_with(&["refused this worker", "other data"]);
    assert!(master.says("refused worker s3: ").contains("other data"));
    cluster.assert_undisturbed([master, first, second, cluster.worker(3, "")]);
}

#[test]
fn a_file_that_changes_under_a_living_worker_ends_the_run() {
    let cluster = Cluster::new(HUB);
    let (master, [_first, _second, third], proxy) = held(&cluster, false, "");
    cluster
        .scratch
        .write("s1.csv", cluster.scratch.read("s2.csv"));
    drop((third, proxy));
    let _third = cluster.worker(3, "");
    master
        .wait()
        .fails_with(&["worker s1: its file has changed"]);
}

#[test]
fn workers_refuse_a_master_that_returns_with_another_job() {
    let cluster = Cluster::new(HUB);
    let (master, [first, ..], _proxy) = held(&cluster, false, "");
    drop(master);
    let _master = cluster.master("--l2 0.5");
    first.wait().fails_with(&["it came back with another job"]);
}

#[test]
#[ignore = "waits 20 s for keep-alives to time out"]
fn a_worker_returns_while_its_old_connection_still_looks_open() {
    let cluster = Cluster::new(HUB);
    let (master, [first, second, third], proxy) = held(&cluster, false, "");
    proxy.silence();
    drop(third);
    cluster.assert_undisturbed([master, first, second, cluster.worker(3, "")]);
}
