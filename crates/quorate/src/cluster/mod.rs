//! A master with its workers: processes over gRPC, threads, or the simulator.

mod assignments;
mod hub_link;
pub(crate) mod in_process;
pub(crate) mod launcher;
pub(crate) mod master;

use quorate_jobs::{Job, Report};
use quorate_net::Fault;

use crate::node::{JobName, OnProgress};

/// Workers that keep their data from one job to the next.
pub(crate) trait Cluster {
    /// Runs one job of a list. However it ends, the next can follow.
    fn run(&mut self, name: &JobName, job: &Job, on_progress: OnProgress) -> Result<Report, Fault>;
}
