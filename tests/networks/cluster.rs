//! Three sites, and a job that lasts long enough to be disturbed.

use std::net::TcpListener;
use std::sync::atomic::{AtomicU8, Ordering};

use serde_json::Value;

use crate::support::study::{Study, timeless};
use crate::support::{Running, Scratch};

/// A fixed penalty makes these take hundreds of rounds.
pub const HUB: &str = "--method cadmm --rho 0.2";
pub const RING: &str = "--method dadmm-s --graph ring --rho 0.1";

pub struct Cluster {
    pub scratch: Scratch,
    pub study: Study,
    /// Where the master listens, now and after a restart.
    pub address: String,
    options: String,
    host: String,
}

impl Cluster {
    pub fn new(options: &str) -> Self {
        static HOSTS: AtomicU8 = AtomicU8::new(1);
        let (scratch, study) = (Scratch::new(), Study::new(true, &[60, 80, 70], 21));
        study.write(&scratch);
        let mut cluster = Self {
            options: format!("{} {options} --json", study.options()),
            scratch,
            study,
            address: String::new(),
            host: format!("127.0.6.{}", HOSTS.fetch_add(1, Ordering::Relaxed)),
        };
        [cluster.address] = cluster.free_addresses();
        cluster
    }

    /// No other test uses this cluster's host, so they stay free.
    pub fn free_addresses<const N: usize>(&self) -> [String; N] {
        let listeners = [(); N].map(|()| TcpListener::bind((&*self.host, 0)).unwrap());
        listeners.map(|listener| listener.local_addr().unwrap().to_string())
    }

    /// Makes the folder `tls`.
    pub fn certify(&self) {
        let command = format!("quorate certs tls --host {} s1 s2 s3", self.host);
        assert_eq!(self.scratch.run(&command).code, Some(0));
    }

    pub fn master(&self, more: &str) -> Running {
        let (address, options) = (&self.address, &self.options);
        let command = format!("quorate-master --listen {address} --workers 3 fit {options} {more}");
        let mut master = self.scratch.start(&command);
        master.says("listening on ");
        master
    }

    pub fn worker(&self, site: u8, more: &str) -> Running {
        self.worker_via(&self.address, site, more)
    }

    pub fn worker_via(&self, address: &str, site: u8, more: &str) -> Running {
        self.scratch.start(&format!(
            "quorate-worker --master {address} --data s{site}.csv --threads 1 --json {more}"
        ))
    }

    /// The result of a run with no network, without its timings.
    pub fn undisturbed(&self) -> Value {
        let command = format!(
            "quorate fit {} --transport threads s1.csv s2.csv s3.csv",
            self.options
        );
        timeless(self.scratch.run(&command).result("converged"))
    }

    /// Checks that every node ends with the undisturbed result, bit for bit.
    #[track_caller]
    pub fn assert_undisturbed(&self, nodes: impl IntoIterator<Item = Running>) {
        let expected = self.undisturbed();
        for node in nodes {
            assert_eq!(timeless(node.wait().result("converged")), expected);
        }
    }

    /// Starts one of three workers that have no master. Each lists the other two.
    pub fn peer(
        &self,
        site: usize,
        listen: &[String; 3],
        reach: &[&str; 3],
        more: &str,
    ) -> Running {
        let job = "verb = 'fit'\ntarget = 'y'\nloss = 'logistic'\nmethod = 'dadmm-s'\nrho = 0.1";
        self.scratch.write(&format!("job{site}.toml"), job);
        let (listen, others) = (
            &listen[site - 1],
            [reach[site % 3], reach[(site + 1) % 3]].join(","),
        );
        self.scratch.start(&format!(
            "quorate-worker --job job{site}.toml --data s{site}.csv --listen {listen} --neighbour {others} --threads 1 --json {more}"
        ))
    }

    /// Checks that nodes end at the undisturbed point, bit for bit, whatever it cost them.
    #[track_caller]
    pub fn assert_same_point(&self, peers: impl IntoIterator<Item = Running>) {
        let expected = self.undisturbed();
        for peer in peers {
            assert_eq!(
                peer.wait().result("converged")["coefficients"],
                expected["coefficients"]
            );
        }
    }
}
