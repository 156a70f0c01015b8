//! A master in this process, and one worker process per source, on loopback.
//!
//! Each worker reads its orders from a pipe and exits when the pipe closes. The kernel closes it
//! however the launcher ends, SIGKILL included, so no worker is ever left behind.

use std::io::Read;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use quorate_admm::Fault;
use quorate_jobs::{Job, Report, Source};
use serde::{Deserialize, Serialize};

use super::OnProgress;
use super::master::Master;
use super::worker::WorkerSetup;

/// The hidden argument that makes `quorate` a worker.
pub(crate) const WORKER_MODE: &str = "--launched-worker";

#[derive(Serialize, Deserialize)]
struct Orders {
    master: String,
    source: Source,
    threads: usize,
}

pub(crate) fn run(
    job: &Job,
    sources: Vec<Source>,
    on_progress: OnProgress,
) -> Result<Report, Fault> {
    let master = Master::listen(job, sources.len(), "127.0.0.1:0")?;
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let (each, spare) = (cores / sources.len(), cores % sources.len());
    let mut children = Children(Vec::new());
    for (index, source) in sources.into_iter().enumerate() {
        let threads = (each + usize::from(index < spare)).max(1);
        children.spawn(Orders {
            master: master.address().to_string(),
            source,
            threads,
        })?;
    }
    master.run(children.first_crash(), on_progress)
}

/// Dropping it ends and reaps every worker.
struct Children(Vec<(String, Child)>);

impl Children {
    fn spawn(&mut self, orders: Orders) -> Result<(), Fault> {
        let name = &orders.source.name;
        let failed = |error: &dyn std::fmt::Display| {
            Fault::new(format!(
                "cannot be started: {error}. Use fewer workers, or --transport threads."
            ))
            .at(name)
        };
        let program: PathBuf = std::env::current_exe().map_err(|error| failed(&error))?;
        let mut command = Command::new(program);
        let child = command
            .arg(WORKER_MODE)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .spawn();
        self.0
            .push((name.clone(), child.map_err(|error| failed(&error))?));
        let pipe = self
            .0
            .last_mut()
            .and_then(|(_, child)| child.stdin.as_mut());
        let sent = pipe.map(|pipe| {
            bincode::serde::encode_into_std_write(&orders, pipe, bincode::config::standard())
        });
        sent.transpose().map(drop).map_err(|error| failed(&error))
    }

    /// Ends when a worker has died without a word. One that exits by itself has told the master why.
    async fn first_crash(&mut self) -> Fault {
        loop {
            tokio::time::sleep(Duration::from_millis(200)).await;
            for (name, child) in &mut self.0 {
                if let Ok(Some(status)) = child.try_wait()
                    && !status.success()
                {
                    return Fault::new(format!("the process ended early ({status}).")).at(name);
                }
            }
        }
    }
}

impl Drop for Children {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|(_, child)| drop(child.kill()));
        self.0.iter_mut().for_each(|(_, child)| drop(child.wait()));
    }
}

/// The whole life of a launched worker. The launcher reports the run's faults, so it prints none.
pub(crate) fn serve_as_worker() -> Result<(), Fault> {
    let mut pipe = std::io::stdin();
    let orders: Orders = bincode::serde::decode_from_std_read(
        &mut pipe,
        bincode::config::standard().with_limit::<{ 1 << 24 }>(),
    )
    .map_err(|error| {
        Fault::new(format!(
            "{WORKER_MODE} is for the launcher's own use ({error})"
        ))
    })?;
    std::thread::spawn(move || {
        let _ = pipe.read(&mut [0]);
        std::process::exit(1);
    });
    super::use_threads(orders.threads)?;
    let setup = WorkerSetup {
        source: orders.source,
        listen: None,
        advertise: None,
        patience: Some(Duration::from_secs(60)),
        owner_is_master: true,
    };
    match setup.run_with_master(&orders.master) {
        Err(fault) if fault.message.starts_with("cannot reach the master") => Err(fault),
        _ => Ok(()),
    }
}
