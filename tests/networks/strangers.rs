//! Callers that do not belong, and workers that break the protocol.

use std::io::{Read, Write};
use std::net::TcpStream;

use quorate_net::wire::{Piece, piece};

use super::cluster::{Cluster, HUB};
use super::impostor::{Hello, Impostor, Kind, hello};
use super::restarts::held;

#[test]
fn a_second_worker_of_one_name_and_a_worker_too_many_are_refused() {
    let cluster = Cluster::new(HUB);
    let (mut master, workers, proxy) = held(&cluster, false, "");
    for (site, name, reason) in [
        (1, "s1", "already named s1"),
        (1, "s2", "already named s2"),
        (1, "s4", "already has its 3 workers"),
    ] {
        cluster
            .worker(site, &format!("--name {name}"))
            .wait()
            .fails_with(&[reason]);
        assert!(
            master
                .says(&format!("refused worker {name}: "))
                .contains(reason)
        );
    }
    proxy.release();
    cluster.assert_undisturbed(workers.into_iter().chain([master]));
}

#[test]
fn a_place_is_kept_from_a_namesake_but_freed_by_leaving_before_the_start() {
    let cluster = Cluster::new(HUB);
    let mut master = cluster.master("");
    let (first, leaver) = (cluster.worker(1, ""), cluster.worker(2, "--name leaver"));
    master.says("worker s1 joined");
    master.says("worker leaver joined");
    cluster
        .worker(2, "--name s1")
        .wait()
        .fails_with(&["already named s1"]);
    drop(leaver);
    master.says("worker leaver left before the start");
    cluster.assert_undisturbed([master, first, cluster.worker(2, ""), cluster.worker(3, "")]);
}

#[test]
fn another_version_is_refused_on_both_sides_and_the_run_goes_on() {
    let cluster = Cluster::new(HUB);
    let (mut master, workers, proxy) = held(&cluster, false, "");
    let future = Hello {
        version: 2,
        ..hello("s1")
    };
    let reason = Impostor::call(&cluster.address, Kind::Hello(future))
        .unwrap()
        .refusal();
    assert!(reason.contains("version 2"), "{reason}");
    assert_eq!(master.says("refused worker s1: "), reason);
    proxy.release();
    cluster.assert_undisturbed(workers.into_iter().chain([master]));
}

#[test]
fn junk_and_idle_callers_do_no_harm() {
    let cluster = Cluster::new(HUB);
    let (master, address) = (cluster.master(""), &cluster.address);
    for junk in [
        &b"GET / HTTP/1.1\r\nHost: quorate\r\n\r\n"[..],
        &[0x16; 500],
        &[0xff; 70_000],
    ] {
        let mut socket = TcpStream::connect(address).unwrap();
        let _ = socket.write_all(junk);
        let _ = socket.read_to_end(&mut Vec::new());
    }
    for first in [
        Kind::Piece(Piece::default()),
        Kind::Hello(hello(&"x".repeat(5 << 20))),
    ] {
        assert!(Impostor::call(address, first).is_err());
    }
    let unnamed = Impostor::call(address, Kind::Hello(hello(""))).unwrap();
    assert!(unnamed.refusal().contains("1 to 1024 bytes"));

    let mut malformed = Impostor::join(address, "s1");
    malformed.send_frame(vec![0xff; 9]);
    assert!(malformed.refusal().contains("out of turn"));
    let skipping = Impostor::join(address, "s2");
    let kind = piece::Kind::Whole.into();
    skipping.send(Kind::Piece(Piece {
        kind,
        number: 5,
        ..Piece::default()
    }));
    assert!(skipping.refusal().contains("skipped a piece"));

    let mut idle = Vec::from_iter((0..300).map(|_| TcpStream::connect(address).unwrap()));
    assert!(
        matches!(idle[0].read(&mut [0]), Ok(0)),
        "the oldest makes way"
    );
    cluster.assert_undisturbed(
        [1, 2, 3]
            .map(|site| cluster.worker(site, ""))
            .into_iter()
            .chain([master]),
    );
}

#[test]
fn a_worker_that_sends_nan_or_the_wrong_length_ends_the_run_and_is_named() {
    let nan: fn(usize) -> Vec<f64> = |length| vec![f64::NAN; length];
    for (make, reason) in [
        (nan, "NaN"),
        (|length| vec![1.0; length + 1], "numbers in place of"),
    ] {
        let cluster = Cluster::new(HUB);
        let nodes = [
            cluster.master(""),
            cluster.worker(1, ""),
            cluster.worker(3, ""),
        ];
        let mut impostor = Impostor::join(&cluster.address, "s2");
        impostor.answer_first_call(make);
        let listener = std::thread::spawn(|| impostor.hear_out());
        for node in nodes {
            node.wait().fails_with(&["worker s2: ", reason]);
        }
        listener.join().unwrap();
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_launcher_admits_only_its_own_workers() {
    let cluster = Cluster::new("");
    let endless = "quorate fit --target y --rho 1e12 --max-rounds 1000000000 s1.csv s2.csv";
    let launcher = cluster.scratch.start(endless);
    let port =
        crate::support::eventually("the launcher to listen", || listening_port(launcher.id()));
    let stranger = cluster.worker_via(&format!("127.0.0.1:{port}"), 1, "");
    stranger
        .wait()
        .fails_with(&["only for the workers that `quorate` started"]);
}

#[cfg(target_os = "linux")]
fn listening_port(process: u32) -> Option<u16> {
    let descriptors = std::fs::read_dir(format!("/proc/{process}/fd"))
        .ok()?
        .flatten();
    let own = Vec::from_iter(descriptors.filter_map(|entry| std::fs::read_link(entry.path()).ok()));
    let sockets = std::fs::read_to_string("/proc/net/tcp").ok()?;
    sockets.lines().find_map(|line| {
        let fields = Vec::from_iter(line.split_whitespace());
        let is_listener =
            fields[3] == "0A" && own.contains(&format!("socket:[{}]", fields[9]).into());
        u16::from_str_radix(fields[1].split_once(':').filter(|_| is_listener)?.1, 16).ok()
    })
}
