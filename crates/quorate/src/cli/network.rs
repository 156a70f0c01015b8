//! The options of a node's links and checkpoints. They are its own, and no part of the job.

use std::path::PathBuf;

use clap::Args;
use quorate_jobs::positive;
use quorate_net::Fault;

use crate::grpc::{DEFAULT_WORKER_TIMEOUT, Security};
use crate::node::Host;
use crate::tls::{Holder, Tls};

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Network")]
pub(super) struct NetworkOptions {
    /// Use mutual TLS, with this folder from `quorate certs`
    #[arg(long, value_name = "DIR")]
    pub(super) tls: Option<PathBuf>,

    /// Allow listening beyond loopback without TLS
    #[arg(long, conflicts_with = "tls")]
    insecure: bool,

    /// How long to wait for a lost worker or master [default: 600]
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    pub(super) worker_timeout: Option<f64>,

    /// Save progress in DIR, and resume from it when started again
    #[arg(long, value_name = "DIR")]
    pub(super) checkpoint: Option<PathBuf>,
}

impl NetworkOptions {
    /// These options, with `other`'s where they have none.
    pub(super) fn or(self, other: Self) -> Self {
        Self {
            tls: self.tls.or(other.tls),
            insecure: self.insecure || other.insecure,
            worker_timeout: self.worker_timeout.or(other.worker_timeout),
            checkpoint: self.checkpoint.or(other.checkpoint),
        }
    }

    pub(super) fn patience(&self) -> f64 {
        self.worker_timeout.unwrap_or(DEFAULT_WORKER_TIMEOUT)
    }

    pub(super) fn security(&self, holder: &Holder, host: &Host) -> Result<Security, Fault> {
        let from_secret = || host.secret.map(|secret| Tls::from_secret(&secret, holder));
        let tls = self
            .tls
            .as_ref()
            .map(|folder| Tls::load(folder, holder))
            .or_else(from_secret);
        Ok(Security {
            tls: tls.transpose()?,
            insecure: self.insecure,
            secret: host.secret,
            proxy: None,
        })
    }
}
