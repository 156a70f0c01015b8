//! A master that keeps its connections.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use quorate::embed::{self, Host, KeptCluster, Order};

use crate::raise;
use crate::run::{Keywords, Run, settings};

#[pyclass(frozen, module = "quorate._native")]
pub(crate) struct Cluster(Arc<KeptCluster>);

#[pymethods]
impl Cluster {
    #[new]
    fn new(own: Keywords) -> PyResult<Self> {
        embed::collect_messages();
        KeptCluster::listen(&settings(own))
            .map(|cluster| Self(Arc::new(cluster)))
            .map_err(raise)
    }

    fn address(&self) -> String {
        self.0.address().to_string()
    }

    fn start(
        &self,
        verb: String,
        name: Option<String>,
        options: Keywords,
        sites: Option<Vec<String>>,
        threads: Option<usize>,
    ) -> PyResult<Run> {
        let cluster = Arc::clone(&self.0);
        Run::start(Host::guest(threads, None), move |host, _| {
            cluster.run(Order::Verb(verb, name), settings(options), sites, host)
        })
    }

    fn start_file(
        &self,
        path: PathBuf,
        options: Keywords,
        sites: Option<Vec<String>>,
        threads: Option<usize>,
    ) -> PyResult<Run> {
        let cluster = Arc::clone(&self.0);
        Run::start(Host::guest(threads, None), move |host, _| {
            cluster.run(Order::File(&path), settings(options), sites, host)
        })
    }

    fn close(&self, py: Python<'_>) {
        py.detach(|| self.0.close());
    }
}
