//! A master in this process, and one worker process per source, on loopback. A source that is in
//! memory cannot leave this process, so its worker is a thread.
//!
//! Each worker reads its config from a pipe and exits when the pipe closes. The kernel closes it
//! however the launcher ends, SIGKILL included, so no worker is ever left behind.

use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use quorate_jobs::{Job, Source};
use quorate_net::{Fault, FaultKind};
use serde::{Deserialize, Serialize};

use super::master::{Master, MasterSetup, require_descriptors};
use crate::grpc::Security;
use crate::node::Host;
use crate::output::{log, signals};
use crate::site::{Rules, WorkerSetup};
use crate::tls;
use crate::tls::{Holder, Tls};

/// The hidden argument that makes `quorate` a worker.
pub(crate) const WORKER_MODE: &str = "--launched-worker";

/// The words that start `quorate`, where this executable is something else.
static PROGRAM: OnceLock<Vec<OsString>> = OnceLock::new();

/// From now on, starts `quorate` by these words.
pub fn start_workers_with(program: Vec<OsString>) {
    PROGRAM.get_or_init(|| program);
}

#[derive(Serialize, Deserialize)]
struct WorkerConfig {
    master: String,
    source: Source,
    threads: usize,
    tls: Option<PathBuf>,
    secret: [u8; 32],
    log_json: bool,
}

/// Loopback is open to every user of this machine, so only those who know `secret` are let in.
fn security(tls: Option<&Path>, holder: &Holder, secret: [u8; 32]) -> Result<Security, Fault> {
    Ok(Security {
        tls: tls.map(|folder| Tls::load(folder, holder)).transpose()?,
        insecure: false,
        secret: Some(secret),
        proxy: None,
    })
}

/// Starts the master and the workers, and ends them once `lead` is done. See [`Master::listen`].
pub(crate) fn with_workers<T>(
    lone: Option<&Job>,
    sources: Vec<Source>,
    tls: Option<&Path>,
    worker_timeout: f64,
    host: &Host,
    lead: impl FnOnce(Master) -> Result<T, Fault>,
) -> Result<T, Fault> {
    let secret = tls::secret()?;
    let own = security(tls, &Holder::Master, secret)?;
    if let Some(folder) = tls {
        tls::require_workers(folder, sources.iter().map(|source| &*source.name))?;
    }
    let setup = MasterSetup {
        address: "127.0.0.1:0",
        workers: sources.len(),
        sites: &[],
        security: own,
        worker_timeout,
        checkpoint: sources.first().and_then(|source| source.checkpoint.clone()),
        host,
    };
    let master = Master::listen(setup, lone)?;
    // Each worker takes a pipe and a socket here.
    require_descriptors(2 * sources.len())?;
    let cores = host.cores();
    let (each, spare) = (cores / sources.len(), cores % sources.len());
    let (children, mut held, count) = (Children::default(), Vec::new(), sources.len());
    for (index, source) in sources.into_iter().enumerate() {
        let threads = (each + usize::from(index < spare)).max(1);
        let config = WorkerConfig {
            master: master.address().to_string(),
            source,
            threads,
            tls: tls.map(Path::to_owned),
            secret,
            log_json: log::uses_json(),
        };
        match config.source.held {
            Some(_) => held.push(config),
            None => children.spawn(config)?,
        }
    }
    let watched = Arc::clone(&children.0);
    let (failures, failed) = std::sync::mpsc::channel();
    (master.endpoint).give_up_on(move || first_crash(&watched).or_else(|| failed.try_recv().ok()));
    let threads = host.apart();
    std::thread::scope(|scope| {
        let spawn = |config: WorkerConfig| {
            let (name, failures, host) = (config.source.name.clone(), failures.clone(), &threads);
            let serve = move || {
                let ending = host.compute(count, || run_worker(config, host.clone()));
                ending.map_err(|fault| failures.send((name, fault.to_string())))
            };
            let spawned = std::thread::Builder::new().spawn_scoped(scope, serve);
            (spawned.map(drop))
                .map_err(|error| Fault::new(format!("cannot start a thread: {error}")))
        };
        let started = held.into_iter().try_for_each(spawn);
        let ending = started.and_then(|()| lead(master));
        if ending.is_err() {
            threads.interrupt();
        }
        ending
    })
}

type Processes = Mutex<Vec<(String, Child)>>;

/// Dropping it ends and reaps every worker.
#[derive(Default)]
struct Children(Arc<Processes>);

fn lock(processes: &Processes) -> MutexGuard<'_, Vec<(String, Child)>> {
    processes.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Children {
    fn spawn(&self, config: WorkerConfig) -> Result<(), Fault> {
        let name = &config.source.name;
        let failed = |error: &dyn std::fmt::Display| {
            Fault::new(format!(
                "cannot be started: {error}. Use fewer workers, or --transport threads."
            ))
            .at(name)
        };
        let (program, words) = match PROGRAM.get().and_then(|words| words.split_first()) {
            Some((program, words)) => (program.into(), words),
            None => (
                std::env::current_exe().map_err(|error| failed(&error))?,
                &[][..],
            ),
        };
        let mut command = Command::new(program);
        let child = command
            .args(words)
            .arg(WORKER_MODE)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .spawn();
        let mut processes = lock(&self.0);
        processes.push((name.clone(), child.map_err(|error| failed(&error))?));
        let pipe = (processes.last_mut()).and_then(|(_, child)| child.stdin.as_mut());
        let sent = pipe.map(|pipe| {
            bincode::serde::encode_into_std_write(&config, pipe, bincode::config::standard())
        });
        sent.transpose().map(drop).map_err(|error| failed(&error))
    }
}

/// A worker that has died without a word, and how. One that exits by itself has told the master why.
fn first_crash(processes: &Processes) -> Option<(String, String)> {
    lock(processes).iter_mut().find_map(|(name, child)| {
        let status = child.try_wait().ok()?.filter(|status| !status.success())?;
        Some((name.clone(), format!("the process ended early ({status}).")))
    })
}

impl Drop for Children {
    fn drop(&mut self) {
        let mut all = std::mem::take(&mut *lock(&self.0));
        all.iter_mut().for_each(|(_, child)| drop(child.kill()));
        all.iter_mut().for_each(|(_, child)| drop(child.wait()));
    }
}

/// The whole life of a launched worker. The launcher reports the run's faults, so it prints none.
pub(crate) fn serve_as_worker() -> Result<(), Fault> {
    let mut pipe = std::io::stdin();
    let config: WorkerConfig = bincode::serde::decode_from_std_read(
        &mut pipe,
        bincode::config::standard().with_limit::<{ 1 << 24 }>(),
    )
    .map_err(|error| {
        Fault::new(format!(
            "{WORKER_MODE} is for the launcher's own use ({error})"
        ))
    })?;
    if let (Some(out), Some(drafts)) = (&config.source.out, &config.source.drafts) {
        signals::remove_on_exit(out, drafts);
    }
    std::thread::spawn(move || {
        let _ = pipe.read(&mut [0]);
        signals::exit(1);
    });
    log::use_json(config.log_json);
    crate::node::use_threads(config.threads)?;
    run_worker(config, Host::default())
}

fn run_worker(config: WorkerConfig, host: Host) -> Result<(), Fault> {
    let holder = Holder::Worker(config.source.name.clone());
    let setup = WorkerSetup {
        source: config.source,
        listen: None,
        advertise: None,
        patience: Some(Duration::from_secs(60)),
        worker_timeout: None,
        security: security(config.tls.as_deref(), &holder, config.secret)?,
        audit: None,
        rules: Rules::default(),
        owner_is_master: true,
        host,
    };
    match setup.serve_master(&config.master, &mut |_, _| {}) {
        Err(fault) if fault.kind == FaultKind::NotJoined => Err(fault),
        _ => Ok(()),
    }
}
