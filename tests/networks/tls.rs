//! `quorate certs`, and who can connect with what it makes.

use std::io::Read;
use std::net::TcpStream;
use std::sync::Arc;

use rcgen::{CertificateParams, DnType, Issuer, KeyPair, date_time_ymd};
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::cluster::{Cluster, HUB, RING};
use super::proxy::{Faults, Proxy};
use crate::support::Scratch;
use crate::support::study::timeless;

fn certs(scratch: &Scratch, arguments: &str) {
    let finished = scratch.run(&format!("quorate certs {arguments}"));
    assert_eq!(finished.code, Some(0), "{finished:#?}");
}

fn copy(scratch: &Scratch, from: &str, to: &str) {
    scratch.write(to, scratch.read(from));
}

/// Makes a folder that trusts the real authority, and passes off the files `stem` as `role`'s.
fn disguise(scratch: &Scratch, folder: &str, stem: &str, role: &str) {
    copy(
        scratch,
        "tls/authority.pem",
        &format!("{folder}/authority.pem"),
    );
    for extension in ["pem", "key"] {
        copy(
            scratch,
            &format!("{stem}.{extension}"),
            &format!("{folder}/{role}.{extension}"),
        );
    }
}

#[test]
fn every_link_is_encrypted_and_the_answer_is_the_same() {
    let cluster = Cluster::new(RING);
    cluster.certify();
    let listen = cluster.free_addresses::<3>();
    let proxies = listen
        .each_ref()
        .map(|address| Proxy::to(address, Faults::default()));
    let to_master = Proxy::to(&cluster.address, Faults::default());
    let worker = |site: u8| {
        let (listen, proxy) = (
            &listen[site as usize - 1],
            &proxies[site as usize - 1].address,
        );
        let options = format!("--tls tls --listen {listen} --advertise {proxy}");
        cluster.worker_via(&to_master.address, site, &options)
    };
    cluster.assert_undisturbed([cluster.master("--tls tls"), worker(1), worker(2), worker(3)]);
    let reach = proxies.each_ref().map(|proxy| &*proxy.address);
    cluster
        .assert_same_point([1, 2, 3].map(|site| cluster.peer(site, &listen, &reach, "--tls tls")));
    for proxy in proxies.iter().chain([&to_master]) {
        assert!(proxy.has_heard("\x16\x03") && !proxy.has_heard("HTTP/2"));
    }
}

#[test]
fn the_launcher_uses_tls_too() {
    let cluster = Cluster::new(RING);
    let command = format!("{} {RING} --tls tls", cluster.study.write(&cluster.scratch));
    certs(&cluster.scratch, "tls s1");
    cluster
        .scratch
        .run(&command)
        .fails_with(&["quorate certs tls s2 s3"]);
    certs(&cluster.scratch, "tls s2 s3");
    assert_eq!(
        timeless(cluster.scratch.run(&command).result("converged")),
        cluster.undisturbed()
    );
    certs(&cluster.scratch, "other s2");
    disguise(&cluster.scratch, "tls", "other/worker-s2", "worker-s2");
    cluster
        .scratch
        .run(&command)
        .fails_with(&["refused this node's certificate", "worker s2"]);
}

fn expired_certificate(scratch: &Scratch) -> String {
    let key = |path| KeyPair::from_pem(&scratch.read(path)).unwrap();
    let authority =
        Issuer::from_ca_cert_pem(&scratch.read("tls/authority.pem"), key("tls/authority.key"));
    let mut params = CertificateParams::default();
    params
        .distinguished_name
        .push(DnType::OrganizationalUnitName, "worker");
    params.distinguished_name.push(DnType::CommonName, "s1");
    params.not_after = date_time_ymd(2020, 1, 1);
    let certificate = params.signed_by(&key("tls/worker-s1.key"), &authority.unwrap());
    certificate.unwrap().pem()
}

/// The error that a TLS client with no certificate gets.
#[allow(deprecated, reason = "the product uses the same provider")]
fn call_without_certificate(cluster: &Cluster) -> String {
    let mut roots = RootCertStore::empty();
    let authority = CertificateDer::from_pem_file(cluster.scratch.path("tls/authority.pem"));
    roots.add(authority.unwrap()).unwrap();
    let config = ClientConfig::builder()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let client = ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap());
    let mut stream = StreamOwned::new(
        client.unwrap(),
        TcpStream::connect(&cluster.address).unwrap(),
    );
    stream.read_exact(&mut [0]).unwrap_err().to_string()
}

#[test]
fn callers_without_the_right_certificate_are_refused_and_the_run_goes_on() {
    let cluster = Cluster::new(HUB);
    let scratch = &cluster.scratch;
    cluster.certify();
    certs(scratch, "other s1");
    disguise(scratch, "foreign", "other/worker-s1", "worker-s1");
    disguise(scratch, "borrowed", "tls/worker-s2", "worker-s1");
    disguise(scratch, "masters", "tls/master", "worker-s1");
    disguise(scratch, "expired", "tls/worker-s1", "worker-s1");
    scratch.write("expired/worker-s1.pem", expired_certificate(scratch));

    let mut master = cluster.master("--tls tls");
    assert!(call_without_certificate(&cluster).contains("CertificateRequired"));
    master.says("peer sent no certificates");
    for (options, at_worker, at_master) in [
        ("", "needs TLS", "needs TLS"),
        ("--tls foreign", "UnknownCA", "UnknownIssuer"),
        ("--tls expired", "has expired", "expired"),
        (
            "--tls borrowed",
            "its certificate is for s2",
            "its certificate is for s2",
        ),
        (
            "--tls masters",
            "no worker's certificate",
            "no worker's certificate",
        ),
    ] {
        cluster.worker(1, options).wait().fails_with(&[at_worker]);
        master.says(at_master);
    }
    let workers = [1, 2, 3].map(|site| cluster.worker(site, "--tls tls"));
    cluster.assert_undisturbed(workers.into_iter().chain([master]));
}

#[test]
fn a_worker_trusts_only_its_own_master() {
    let cluster = Cluster::new(HUB);
    cluster.certify();
    certs(&cluster.scratch, "other --host elsewhere.example s1");
    disguise(&cluster.scratch, "posing", "tls/worker-s2", "master");
    for (masters, workers, reason) in [
        ("", "--tls tls", "does not speak TLS"),
        ("--tls tls", "--tls other", "another authority"),
        ("--tls other", "--tls other", "--host"),
        ("--tls posing", "--tls tls", "not valid for name"),
    ] {
        let _master = cluster.master(masters);
        cluster
            .worker(1, workers)
            .wait()
            .fails_with(&["cannot join the master", reason]);
    }
}

#[test]
fn a_signing_request_keeps_the_key_at_its_site() {
    let cluster = Cluster::new(HUB);
    let scratch = &cluster.scratch;
    certs(
        scratch,
        &format!(
            "tls --host {} s2 s3",
            cluster.address.split_once(':').unwrap().0
        ),
    );
    certs(scratch, "site --request s1");
    let key = scratch.read("site/worker-s1.key");
    let sign = "quorate certs tls --sign site/worker-s1.csr";
    scratch
        .run(&format!("{sign} s2"))
        .fails_with(&["asks for the name \"s1\""]);
    scratch
        .run("quorate certs tls --sign s1.csv s1")
        .fails_with(&["no valid signing request"]);
    assert_eq!(scratch.run(&format!("{sign} s1")).code, Some(0));
    assert!(!scratch.path("tls/worker-s1.key").exists());
    for file in ["authority.pem", "worker-s1.pem"] {
        copy(scratch, &format!("tls/{file}"), &format!("site/{file}"));
    }
    certs(scratch, "site --request s1");
    assert_eq!(scratch.read("site/worker-s1.key"), key);
    scratch
        .run("quorate certs site s9")
        .fails_with(&["cannot sign"]);
    scratch
        .run("quorate certs tls ../s9")
        .fails_with(&["cannot name a worker"]);
    #[cfg(unix)]
    for key in ["site/worker-s1.key", "tls/authority.key", "tls/master.key"] {
        use std::os::unix::fs::MetadataExt;
        assert_eq!(scratch.path(key).metadata().unwrap().mode() & 0o077, 0);
    }

    // The site's only certificate names it, whatever its file is called.
    copy(scratch, "s1.csv", "export.csv");
    let first = cluster.scratch.start(&format!(
        "quorate-worker --master {} --data export.csv --tls site --json",
        cluster.address
    ));
    let [second, third] = [2, 3].map(|site| cluster.worker(site, "--tls tls"));
    cluster.assert_undisturbed([cluster.master("--tls tls"), first, second, third]);
}

#[test]
fn listening_beyond_loopback_needs_tls_or_consent() {
    let cluster = Cluster::new(RING);
    cluster.certify();
    let master = |options: &str| {
        (cluster.scratch).start(&format!(
            "quorate-master --listen 0.0.0.0:0 --workers 1 {options} fit"
        ))
    };
    master("").wait().fails_with(&["without TLS", "--insecure"]);
    for options in ["--insecure", "--tls tls"] {
        assert!(
            master(options)
                .says("listening on ")
                .starts_with("0.0.0.0:")
        );
    }
    let _master = cluster.master("");
    cluster
        .worker(1, "--listen 0.0.0.0:0")
        .wait()
        .fails_with(&["--insecure"]);
}
