//! Connections that drop, idle and fall silent, between processes that stay alive.

use std::fmt::Write as _;
use std::io::Write;
use std::time::Duration;

use super::cluster::{Cluster, HUB, RING};
use super::proxy::{Faults, Proxy};
use super::site_rules::audit_entries;
use crate::support::study::timeless;
use crate::support::{Scratch, eventually};

fn cutting(target: &str, bytes: usize) -> Proxy {
    let cut_after = Some(bytes);
    Proxy::to(
        target,
        Faults {
            cut_after,
            ..Faults::default()
        },
    )
}

#[test]
fn early_workers_wait_and_stay_distinct_behind_one_proxy() {
    let cluster = Cluster::new(HUB);
    let proxy = Proxy::to(&cluster.address, Faults::default());
    let mut workers = [3, 1, 2].map(|site| cluster.worker_via(&proxy.address, site, ""));
    for worker in &mut workers {
        worker.says("waiting for the master");
    }
    cluster.assert_undisturbed([cluster.master("")].into_iter().chain(workers));
    assert!(
        proxy.has_heard("kind"),
        "without TLS, column names are in the clear"
    );
}

#[test]
fn hub_connections_that_drop_mid_round_change_no_bit() {
    for (options, bytes) in [("", 2003), ("--tls tls", 4999)] {
        let cluster = Cluster::new(HUB);
        cluster.certify();
        let (master, proxy) = (cluster.master(options), cutting(&cluster.address, bytes));
        let workers = [1, 2, 3].map(|site| cluster.worker_via(&proxy.address, site, options));
        cluster.assert_undisturbed(workers);
        let master = master.wait();
        master.mentions(&["lost worker s2", "worker s2 is back"]);
        assert!(!master.stderr.contains("new attempt"), "{}", master.stderr);
        assert!(proxy.cuts() >= 9, "only {} cuts", proxy.cuts());
    }
}

#[test]
fn neighbour_connections_that_drop_change_no_bit() {
    let cluster = Cluster::new(RING);
    let listen = cluster.free_addresses::<3>();
    let proxies = listen.each_ref().map(|address| cutting(address, 3001));
    let worker = |site: u8| {
        let (listen, proxy) = (
            &listen[site as usize - 1],
            &proxies[site as usize - 1].address,
        );
        cluster.worker(site, &format!("--listen {listen} --advertise {proxy}"))
    };
    cluster.assert_undisturbed([cluster.master(""), worker(1), worker(2), worker(3)]);
    let with_master = proxies[2].cuts();
    assert!(with_master >= 6, "only {with_master} cuts");

    let reach = proxies.each_ref().map(|proxy| &*proxy.address);
    cluster.assert_same_point([1, 2, 3].map(|site| cluster.peer(site, &listen, &reach, "")));
    assert!(proxies[2].cuts() >= with_master + 6);
}

#[test]
fn an_asynchronous_run_survives_dropped_connections() {
    let cluster = Cluster::new("--method async-cadmm --min-arrivals 2 --rho 0.2");
    let (master, proxy) = (cluster.master(""), cutting(&cluster.address, 2003));
    let _workers = [1, 2, 3].map(|site| cluster.worker_via(&proxy.address, site, ""));
    cluster
        .study
        .assert_optimal(&master.wait().result("converged"));
    assert!(proxy.cuts() >= 9, "only {} cuts", proxy.cuts());
}

#[test]
fn a_vector_over_four_megabytes_arrives_though_no_connection_carries_it_whole() {
    let (scratch, columns) = (Scratch::new(), 1100);
    let mut table = (0..columns).fold("y".to_owned(), |header, k| format!("{header},x{k}"));
    for row in 0..12 {
        write!(table, "\n{}", row % 5).unwrap();
        (0..columns).for_each(|k| write!(table, ",{}", (row * row + 3) * (k + 7) % 1103).unwrap());
    }
    scratch.write("wide.csv", table);
    let job = "fit --target y --l2 1000 --method newton --json";
    let mut master = scratch.start(&format!(
        "quorate-master --listen 127.0.0.1:0 --workers 1 {job}"
    ));
    let proxy = cutting(&master.says("listening on "), 3_000_000);
    let address = &proxy.address;
    let worker = scratch.run(&format!(
        "quorate-worker --master {address} --data wide.csv --audit log --json"
    ));
    let local = scratch.run(&format!("quorate {job} --transport threads wide.csv"));
    assert_eq!(
        timeless(worker.result("converged")),
        timeless(local.result("converged"))
    );
    let sizes = audit_entries(&scratch, "log")
        .into_iter()
        .map(|entry| entry["bytes"].as_u64());
    assert!(sizes.max().unwrap() > Some(4 << 20));
    assert!(proxy.cuts() > 0);
}

#[test]
#[ignore = "waits 20 s for keep-alives to time out"]
fn a_link_that_falls_silent_is_replaced() {
    let cluster = Cluster::new(HUB);
    let (mut master, proxy) = (cluster.master(""), Proxy::holding(&cluster.address));
    let workers = [
        cluster.worker_via(&proxy.address, 1, ""),
        cluster.worker(2, ""),
        cluster.worker(3, ""),
    ];
    proxy.await_hold();
    proxy.silence();
    proxy.release();
    master.says("worker s1 is back");
    cluster.assert_undisturbed(workers.into_iter().chain([master]));
}

/// A pipe in place of its file keeps a worker's thread as busy as a long solve does, at no cost.
#[test]
#[cfg(unix)]
#[ignore = "keeps a worker busy for 25 s"]
fn a_worker_that_is_busy_for_longer_than_every_timeout_is_waited_for() {
    let cluster = Cluster::new(HUB);
    let (master, gate) = (
        cluster.master("--worker-timeout 15"),
        Proxy::holding(&cluster.address),
    );
    let cut_idle = Some(Duration::from_secs(2));
    let impatient = Proxy::to(
        &cluster.address,
        Faults {
            cut_idle,
            ..Faults::default()
        },
    );
    let busy = [
        cluster.worker(1, ""),
        cluster.worker_via(&impatient.address, 2, ""),
    ];
    let third = cluster.worker_via(&gate.address, 3, "");
    gate.await_hold();
    let files =
        ["s1.csv", "s2.csv"].map(|name| (cluster.scratch.path(name), cluster.scratch.read(name)));
    for (path, _) in &files {
        std::fs::remove_file(path).unwrap();
        assert!(
            std::process::Command::new("mkfifo")
                .arg(path)
                .status()
                .unwrap()
                .success()
        );
    }
    // A restart makes the others read their files again.
    drop((third, gate));
    let third = cluster.worker(3, "");
    let pipes = files
        .each_ref()
        .map(|(path, _)| std::fs::File::create(path).unwrap());
    let before = impatient.cuts();
    eventually("a dozen idle cuts", || {
        (impatient.cuts() >= before + 12).then_some(())
    });
    for ((path, rows), mut pipe) in files.iter().zip(pipes) {
        std::fs::remove_file(path).unwrap();
        std::fs::write(path, rows).unwrap();
        pipe.write_all(rows.as_bytes()).unwrap();
    }
    cluster.assert_undisturbed(busy.into_iter().chain([third]));
    let master = master.wait();
    assert!(
        !master.stderr.contains("lost worker s1"),
        "{}",
        master.stderr
    );
}
