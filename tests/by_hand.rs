//! Masters and workers that are started one by one, and the transports' agreement.

use std::net::TcpListener;

use crate::support::study::{Study, timeless};
use crate::support::{Running, Scratch};

/// Addresses that were free a moment ago. Each test passes its own `host`, so none takes another's.
fn free_addresses<const N: usize>(host: &str) -> [String; N] {
    let listeners = [(); N].map(|()| TcpListener::bind((host, 0)).unwrap());
    listeners.map(|listener| listener.local_addr().unwrap().to_string())
}

fn study() -> Study {
    let mut study = Study::new(true, &[100, 150, 80, 120], 11);
    study.l1 = 0.01;
    study
}

#[test]
fn grpc_threads_and_the_simulator_agree_bit_for_bit() {
    for options in [
        "",
        "--method cadmm",
        "--method acc-cladmm",
        "--graph ring",
        "--method dadmm --graph star",
    ] {
        let [grpc, threads, simulated] = ["grpc", "threads", "sim --sim-jitter 30 --sim-loss 0.1"]
            .map(|transport| timeless(study().fit(&format!("{options} --transport {transport}"))));
        assert_eq!(grpc, threads, "{options}");
        assert_eq!(grpc, simulated, "{options}");
    }
}

#[test]
fn workers_and_master_start_in_any_order() {
    let (study, scratch) = (study(), Scratch::new());
    let command = study.write(&scratch);
    for options in ["", "--method dadmm-s"] {
        let launched = timeless(
            scratch
                .run(&format!("{command} {options}"))
                .result("converged"),
        );
        let [address] = free_addresses("127.0.2.1");
        let worker = |site: u8| {
            scratch.start(&format!(
                "quorate-worker --master {address} --data s{site}.csv --threads {site} --json"
            ))
        };
        let mut nodes = vec![worker(3), worker(1)];
        nodes
            .iter_mut()
            .for_each(|early| drop(early.says("waiting for the master")));
        let master = format!(
            "quorate-master --listen {address} --workers 4 fit {} {options} --json",
            study.options()
        );
        nodes.extend([scratch.start(&master), worker(4), worker(2)]);
        for node in nodes {
            assert_eq!(timeless(node.wait().result("converged")), launched);
        }
    }
}

#[test]
fn neighbours_dial_the_address_that_a_worker_advertises() {
    let (study, scratch) = (Study::new(false, &[30, 30], 12), Scratch::new());
    study.write(&scratch);
    let [real, nowhere] = free_addresses("127.0.2.2");
    for advertised in [&real, &nowhere] {
        let mut master = scratch.start(
            "quorate-master --listen 127.0.0.1:0 --workers 2 fit --target y --graph path --json",
        );
        let worker = format!(
            "quorate-worker --master {} --wait 2",
            master.says("listening on ")
        );
        let _first = scratch.start(&format!("{worker} --data s1.csv"));
        let _second = scratch.start(&format!(
            "{worker} --data s2.csv --listen {real} --advertise {advertised}"
        ));
        match *advertised == real {
            true => study.assert_optimal(&master.wait().result("converged")),
            false => master
                .wait()
                .fails_with(&["cannot reach a neighbour", &nowhere]),
        }
    }
}

/// Starts s1 to s4 with no master. `edges` lists whom each names as its neighbours.
fn peers(scratch: &Scratch, host: &str, edges: [&[usize]; 4]) -> Vec<Running> {
    let addresses: [String; 4] = free_addresses(host);
    let start = |site: usize| {
        let neighbours: String = edges[site]
            .iter()
            .map(|&other| format!(" --neighbour {}", addresses[other]))
            .collect();
        let (data, listen) = (site + 1, &addresses[site]);
        scratch.start(&format!("quorate-worker --job job.toml --data s{data}.csv --listen {listen}{neighbours} --json --wait 60"))
    };
    [2, 0, 3, 1].map(start).into()
}

const PATH: [&[usize]; 4] = [&[1], &[2, 0], &[1, 3], &[2]];

#[test]
fn with_no_master_every_worker_ends_with_the_result() {
    let (study, scratch) = (study(), Scratch::new());
    let command = study.write(&scratch);
    for method in ["auto", "dadmm-s", "async-dadmm"] {
        scratch.write(
            "job.toml",
            format!(
                "verb = 'fit'\ntarget = 'y'\nloss = 'logistic'\nl1 = 0.01\nmethod = '{method}'"
            ),
        );
        let results: Vec<_> = peers(&scratch, "127.0.2.3", PATH)
            .into_iter()
            .map(|peer| peer.wait().result("converged"))
            .collect();
        study.assert_optimal(&results[0]);
        assert!(results.iter().all(|result| *result == results[0]));
        if method != "async-dadmm" {
            let introduced = scratch
                .run(&format!("{command} --method {method} --graph path"))
                .result("converged");
            assert_eq!(results[0]["coefficients"], introduced["coefficients"]);
            // Learning the graph costs its diameter.
            assert_eq!(
                results[0]["rounds"],
                introduced["rounds"].as_u64().unwrap() + 3
            );
        }
    }
}

#[test]
fn with_no_master_one_workers_fault_ends_the_run_everywhere() {
    let (mut study, scratch) = (study(), Scratch::new());
    study.sites[3][0].insert("a".into(), "1..5".into());
    study.write(&scratch);
    scratch.write("job.toml", "verb = 'fit'\ntarget = 'y'\n");
    for peer in peers(&scratch, "127.0.2.4", PATH) {
        peer.wait().fails_with(&["worker s4", "line 2, column 1"]);
    }
}

#[test]
fn an_edge_that_only_one_end_lists_is_named() {
    let scratch = Scratch::new();
    study().write(&scratch);
    scratch.write("job.toml", "verb = 'fit'\ntarget = 'y'\n");
    let mut peers = peers(&scratch, "127.0.2.5", [&[1], &[0, 2], &[1], &[2]]);
    peers.remove(2).wait().fails_with(&["s3 does not list s4"]);
}
