//! Health checks, JSON logs and `quorate status`.

use serde_json::{Value, json};
use tonic::transport::Endpoint;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::cluster::{Cluster, HUB};
use super::impostor::runtime;
use super::restarts::held;
use crate::support::eventually;

#[test]
fn a_health_check_needs_no_certificate_but_the_status_needs_the_masters() {
    let cluster = Cluster::new(HUB);
    cluster.certify();
    let (_master, address) = (cluster.master("--tls tls"), &cluster.address);
    let answer = runtime().block_on(async {
        let endpoint = Endpoint::from_shared(format!("http://{address}")).unwrap();
        let mut client = HealthClient::new(endpoint.connect().await.unwrap());
        client.check(HealthCheckRequest::default()).await.unwrap()
    });
    assert_eq!(answer.get_ref().status(), ServingStatus::Serving);

    let status = |options: &str| {
        cluster
            .scratch
            .run(&format!("quorate status {address} {options}"))
    };
    assert_eq!(
        status("--tls tls").stdout,
        "round 0: waiting for 3 of 3 workers to join\n"
    );
    status("").fails_with(&["the master's own --tls folder"]);
    for extension in ["pem", "key"] {
        let workers = cluster.scratch.read(&format!("tls/worker-s1.{extension}"));
        cluster
            .scratch
            .write(&format!("tls/master.{extension}"), workers);
    }
    status("--tls tls").fails_with(&["the master's own --tls folder"]);
}

#[test]
fn the_status_names_the_worker_that_the_run_waits_for() {
    let cluster = Cluster::new(HUB);
    let (_master, [_first, _second, third], proxy) = held(&cluster, false, "");
    let command = format!("quorate status {}", cluster.address);
    let await_states = |expected: Value| {
        eventually("the status", || {
            let status = cluster.scratch.run(&format!("{command} --json")).stdout;
            let status: Value = serde_json::from_str(&status).unwrap();
            let workers = status["workers"].as_array().unwrap().iter();
            let states = Value::from_iter(workers.map(|worker| worker["state"].clone()));
            (states == expected).then(|| status["round"].as_u64().unwrap())
        })
    };
    assert!(await_states(json!(["idle", "idle", "computing"])) > 3);
    drop((third, proxy));
    await_states(json!(["idle", "idle", "lost"]));
    let shown = cluster.scratch.run(&command).stdout;
    assert!(shown.contains("waiting for s3 (lost, "), "{shown}");
}

#[test]
fn with_log_json_every_message_is_a_line_of_json() {
    let cluster = Cluster::new(HUB);
    cluster
        .scratch
        .write("s3.csv", "a,b,c,kind,y\n1,2,3,x,1\n1,2,inf,x,0\n");
    let master = cluster.master("--log-json");
    let workers = [1, 2, 3].map(|site| cluster.worker(site, "--log-json"));
    for node in workers.into_iter().chain([master]) {
        let entry = |line| serde_json::from_str::<Value>(line).unwrap();
        let finished = node.wait();
        let entries = Vec::from_iter(finished.stderr.lines().map(entry));
        let (first, last) = (&entries[0], entries.last().unwrap());
        assert_eq!([&first["level"], &last["level"]], ["info", "error"]);
        assert!(last["message"].as_str().unwrap().contains("worker s3"));
        assert!(last["time"].as_str().unwrap().ends_with('Z'));
    }
}
