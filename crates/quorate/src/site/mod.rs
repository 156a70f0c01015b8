//! A worker: its data, and its part in one job or in job after job.

mod assignments;
mod dataset;
mod folders;
mod peers;
mod policy;
mod rules;
mod standing;
mod worker;

use quorate_net::Fault;

pub(crate) use dataset::Dataset;
pub(crate) use rules::Rules;
use worker::OnEnding;
pub(crate) use worker::{Solved, WorkerSetup};

impl WorkerSetup {
    /// Works for the master at `address`, and gives its lone job. If it has a list of jobs,
    /// `on_ending` hears of each instead.
    pub(crate) fn serve_master(
        &self,
        address: &str,
        on_ending: OnEnding,
    ) -> Result<Option<Solved>, Fault> {
        let mut dataset = Dataset::new(self.source.clone());
        if self.can_restart() {
            dataset.read_ahead();
        }
        let (endpoint, identity) = self.open(&dataset)?;
        let terms = endpoint.join_master(address, self.patience, self.worker_timeout)?;
        tracing::info!("joined the master at {address} as {}", self.source.name);
        dataset.settle(terms.assigns_jobs);
        let ending = match terms.assigns_jobs {
            true => {
                assignments::serve(self, &endpoint, address, &dataset, on_ending).map(|()| None)
            }
            false => (self.run_lone_job(&endpoint, address, &terms, &dataset, identity)).map(Some),
        };
        self.leave(&endpoint, ending)
    }
}
