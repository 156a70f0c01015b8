//! Standing sites on real networks: behind a proxy, and with certificates that are revoked.

use std::net::TcpStream;
use std::path::Path;

use super::FIT;
use crate::networks::cluster::Cluster;
use crate::support::{Running, eventually};

#[test]
#[ignore = "needs tinyproxy"]
fn a_site_reaches_its_master_through_a_proxy_that_wants_a_login() {
    let cluster = Cluster::new("");
    let (scratch, [proxy]) = (&cluster.scratch, cluster.free_addresses());
    cluster.certify();
    let ((host, port), (_, allowed)) = (
        proxy.split_once(':').unwrap(),
        cluster.address.split_once(':').unwrap(),
    );
    scratch.write("proxy.conf", format!("Listen {host}\nPort {port}\nBasicAuth site hunter2\nConnectPort {allowed}\nLogLevel Connect\nLogFile \"proxy.log\"\n"));
    let _proxy = Running::start(
        Path::new("tinyproxy"),
        &["-d", "-c", "proxy.conf"].map(String::from),
        &scratch.path(""),
    );
    eventually("the proxy to listen", || TcpStream::connect(&proxy).ok());
    scratch.write("login", "site:hunter2\r\n");
    scratch.write("wrong", "site:hunter3");
    let through = format!("--tls tls --proxy http://{proxy}");
    cluster
        .worker(1, &through)
        .wait()
        .fails_with(&["wants a login"]);
    let wrong = cluster
        .worker(1, &format!("{through} --proxy-login wrong"))
        .wait();
    wrong.fails_with(&["refused the user or the password"]);
    assert!(!wrong.stderr.contains("hunter"));
    let through = format!("{through} --proxy-login login");
    cluster
        .worker_via(&proxy, 1, &through)
        .wait()
        .fails_with(&["allow CONNECT"]);

    let mut sites = cluster.sites(&through);
    sites[0].says("waiting for the master");
    for _ in 0..2 {
        cluster.assert_runs(&format!("{FIT} --tls tls --secure-sum"));
    }
    assert!(
        scratch
            .read("proxy.log")
            .matches(&format!("CONNECT {}", cluster.address))
            .count()
            >= 6
    );
}

#[test]
fn only_the_option_selects_a_proxy_and_it_holds_no_password() {
    let cluster = Cluster::new("");
    let [nowhere] = cluster.free_addresses();
    let mut words = Vec::from_iter(
        ["http_proxy", "https_proxy", "HTTPS_PROXY", "ALL_PROXY"]
            .map(|name| format!("{name}=http://{nowhere}")),
    );
    words.extend(
        [
            env!("CARGO_BIN_EXE_quorate-worker"),
            "--serve",
            "--master",
            &cluster.address,
            "--data",
            "s1.csv",
        ]
        .map(String::from),
    );
    let _site = Running::start(Path::new("env"), &words, &cluster.scratch.path(""));
    cluster
        .job(&format!("--sites s1 {FIT}"))
        .result("converged");

    for (proxy, advice) in [
        (format!("http://site:hunter2@{nowhere}"), "--proxy-login"),
        (format!("socks5://{nowhere}"), "http://HOST:PORT"),
    ] {
        let refused = cluster.worker(2, &format!("--proxy {proxy}")).wait();
        refused.mentions(&[advice]);
        assert!(refused.code == Some(2) && !refused.stderr.contains("hunter2"));
    }
    cluster
        .worker(2, &format!("--proxy http://{nowhere} --proxy-login s2.csv"))
        .wait()
        .fails_with(&["s2.csv", "USER:PASSWORD"]);
    cluster
        .worker(2, &format!("--proxy http://{nowhere} --wait 0.1"))
        .wait()
        .fails_with(&["the proxy at"]);
}

#[test]
fn a_running_master_obeys_a_revocation_and_a_new_key_mends_it() {
    let cluster = Cluster::new("");
    let (scratch, job) = (&cluster.scratch, format!("{FIT} --tls tls"));
    let certs = |arguments: &str| scratch.run(&format!("quorate certs tls {arguments}"));
    cluster.certify();
    let mut master = cluster.start_job(&job);
    master.says("listening on");
    for name in ["s3", "s2", "s3"] {
        assert_eq!(
            certs(&format!("--revoke {name}")).stdout,
            "wrote tls/revoked.crl\n"
        );
    }
    certs("--revoke s4").fails_with(&["worker-s4.pem"]);
    cluster
        .worker(3, "--tls tls")
        .wait()
        .fails_with(&["revoked"]);
    let mut sites = cluster.sites("--tls tls");
    sites[1].says("which is revoked");
    master.says("Revoked");

    certs("s2").fails_with(&["its key is revoked", "worker-s2.key"]);
    for name in ["s2", "s3"] {
        std::fs::remove_file(scratch.path(&format!("tls/worker-{name}.key"))).unwrap();
        assert_eq!(certs(name).code, Some(0));
    }
    master.wait().result("converged");

    assert_eq!(certs("--revoke master").code, Some(0));
    let _master = cluster.start_job(&job);
    sites[0].says("its certificate is revoked");
}

#[test]
fn a_list_that_cannot_be_used_is_an_error() {
    let cluster = Cluster::new("");
    let scratch = &cluster.scratch;
    cluster.certify();
    scratch.run("quorate certs other s1");
    scratch.run("quorate certs other --revoke s1");
    for list in [scratch.read("other/revoked.crl"), "s1".into()] {
        scratch.write("tls/revoked.crl", list);
        cluster
            .job(&format!("{FIT} --tls tls"))
            .fails_with(&["revoked.crl", "cannot be used"]);
    }
}

#[test]
#[ignore = "needs openssl"]
fn openssl_reads_the_revocation_list() {
    let cluster = Cluster::new("");
    cluster.certify();
    cluster.scratch.run("quorate certs tls --revoke s1");
    let verify = |name: &str| {
        let words = format!(
            "verify -crl_check -CAfile authority.pem -CRLfile revoked.crl worker-{name}.pem"
        );
        let words = Vec::from_iter(words.split(' ').map(String::from));
        Running::start(Path::new("openssl"), &words, &cluster.scratch.path("tls")).wait()
    };
    verify("s1").mentions(&["certificate revoked"]);
    assert_eq!(verify("s2").code, Some(0));
}
