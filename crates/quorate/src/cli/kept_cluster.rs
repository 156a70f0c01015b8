//! A master that another language keeps, with its connections, from one job to the next.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use quorate_net::Fault;

use super::job_file::{self, Reader};
use super::master::{MasterOptions, prepare_list, run_list, run_lone};
use super::network::NetworkOptions;
use super::plan::{Jobs, Plan, Spec};
use super::results::{ListResults, Results};
use super::settings::Settings;
use super::{Stop, usage_fault};
use crate::cluster::Cluster;
use crate::cluster::master::Master;
use crate::node::{Host, JobName};

/// What a [`KeptCluster`] is to run.
pub enum Order<'a> {
    /// A verb, and the name of its folder at the sites if that is another.
    Verb(String, Option<String>),
    /// A job file.
    File(&'a Path),
}

/// It runs one job at a time. Dropping it closes the connections without a word.
pub struct KeptCluster {
    master: Mutex<Option<Master>>,
    address: SocketAddr,
}

impl KeptCluster {
    /// Listens as `quorate-master` does with its `own` options.
    pub fn listen(own: &Settings) -> Result<Self, Fault> {
        let own = MasterOptions::read(own).map_err(Stop::into_fault)?;
        let master = own.listen(NetworkOptions::default(), None, &Host::guest(None, None))?;
        Ok(Self {
            address: master.address(),
            master: Mutex::new(Some(master.on_demand())),
        })
    }

    /// The address that it bound.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Lets the workers go, once the job under way has ended.
    pub fn close(&self) {
        if let Some(master) = self.lock().take() {
            master.close();
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Master>> {
        self.master.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn carry_out(
        &self,
        order: Order,
        settings: Settings,
        sites: Option<Vec<String>>,
        host: &Host,
    ) -> Result<Results, Stop> {
        let (Plan { jobs, node }, name) = match order {
            Order::Verb(verb, name) => (
                Spec { verb, settings }.resolve(Vec::new(), None)?.into(),
                name,
            ),
            Order::File(path) => (
                job_file::plan(path, settings.arguments(), Reader::Node)?,
                None,
            ),
        };
        if sites.as_ref().is_some_and(Vec::is_empty) {
            return Err(usage_fault("sites is empty. Name some, or leave it out for all.").into());
        }
        let mut master = self.lock();
        let master = master
            .as_mut()
            .ok_or_else(|| usage_fault("the cluster is closed."))?;
        let mut cluster = master.demand(
            sites.map(FromIterator::from_iter),
            node.network.checkpoint,
            host,
        );
        Ok(match jobs {
            Jobs::Lone(job) => {
                let name = JobName::new(name.as_deref().unwrap_or(job.verb_name()))
                    .map_err(usage_fault)?;
                run_lone(*job, &node.output, host, |job, on_progress| {
                    cluster.run(&name, job, on_progress)
                })?
            }
            Jobs::List(jobs) => run_list(
                ListResults::open(&node.output, host)?,
                prepare_list(jobs, &node.output),
                &mut cluster,
                host,
            )?,
        })
    }
}
