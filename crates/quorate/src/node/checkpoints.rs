//! A node's checkpoints on disk, and saving them when SIGTERM arrives.

use std::cell::Cell;
use std::fs::{File, TryLockError};
use std::io;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use quorate_jobs::{Job, Source};
use quorate_net::Fault;
use quorate_net::checkpoint::Store;

use crate::output::{draft, signals};

/// How long a node that is told to stop waits for the round in which it can save.
const GRACE: Duration = Duration::from_secs(10);

/// How long the workers of a run that was killed may still hold their folders.
const TIME_TO_EXIT: Duration = Duration::from_secs(2);

/// This process's nodes that are running and have not saved since SIGTERM.
static UNSAVED: AtomicUsize = AtomicUsize::new(0);

/// From now on, SIGTERM ends the process only once its nodes have saved.
fn save_on_sigterm() {
    static STARTED: Once = Once::new();
    let wait = || {
        let mut last_calm = Instant::now();
        loop {
            std::thread::sleep(Duration::from_millis(100));
            if !signals::has_sigterm() {
                last_calm = Instant::now();
            } else if UNSAVED.load(SeqCst) == 0 || last_calm.elapsed() > GRACE {
                stop("Start it again to resume from its last checkpoint.");
            }
        }
    };
    if signals::defer_sigterm() {
        STARTED.call_once(|| drop(std::thread::spawn(wait)));
    }
}

fn stop(advice: &str) -> ! {
    tracing::error!("stopped by SIGTERM. {advice}");
    signals::exit(1)
}

/// Refuses a folder that a running node holds. Where a file system has no locks, there is none.
fn lock(folder: &Path) -> Result<Option<File>, Fault> {
    let Ok(handle) = File::open(folder) else {
        return Ok(None);
    };
    let started = Instant::now();
    while let Err(TryLockError::WouldBlock) = handle.try_lock() {
        if started.elapsed() > TIME_TO_EXIT {
            let what = "another run is using these checkpoints. Wait for it, or give --checkpoint another folder.";
            return Err(Fault {
                private: Some(format!("{}: {what}", folder.display())),
                ..Fault::new(what)
            });
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(Some(handle))
}

/// One node's own folder under `--checkpoint`, so that nodes can be given the same one.
pub(crate) struct Checkpoints {
    folder: PathBuf,
    owner: [u8; 32],
    has_left: Cell<bool>,
    /// The folder, while this node holds it.
    lock: Option<File>,
}

impl Checkpoints {
    pub(crate) fn of_master(root: Option<&Path>, job: &Job) -> Result<Option<Self>, Fault> {
        root.map(|root| Self::open(root.join("master"), job, &[]))
            .transpose()
    }

    /// `fingerprint` is asked only if there are checkpoints, since it may read the whole file.
    pub(crate) fn of_worker(
        source: &Source,
        job: &Job,
        fingerprint: impl FnOnce() -> Result<[u8; 32], Fault>,
    ) -> Result<Option<Self>, Fault> {
        let Some(root) = &source.checkpoint else {
            return Ok(None);
        };
        // A name may hold anything, and two may differ only in letter case.
        let plain: String = source
            .name
            .chars()
            .filter(char::is_ascii_alphanumeric)
            .take(40)
            .collect();
        let folder = format!(
            "worker-{plain}-{:.8}",
            blake3::hash(source.name.as_bytes()).to_hex()
        );
        Self::open(root.join(folder), job, &fingerprint()?).map(Some)
    }

    fn open(folder: PathBuf, job: &Job, data: &[u8]) -> Result<Self, Fault> {
        let owner = blake3::hash(&[job.identity().as_bytes(), data].concat()).into();
        UNSAVED.fetch_add(1, SeqCst);
        let mut checkpoints = Self {
            folder,
            owner,
            has_left: Cell::new(false),
            lock: None,
        };
        let mut private = std::fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut private, 0o700);
        let made = private.recursive(true).create(&checkpoints.folder);
        made.and_then(|()| draft(&checkpoints.folder))
            .map_err(|error| checkpoints.fault(error))?;
        checkpoints.lock = lock(&checkpoints.folder)?;
        // A kill in the middle of a write leaves a draft behind.
        let drafts = checkpoints
            .names()
            .into_iter()
            .filter(|name| name.starts_with(".quorate-"));
        drafts.for_each(|name| checkpoints.remove(&name));
        save_on_sigterm();
        Ok(checkpoints)
    }

    pub(crate) fn as_store(&self) -> &dyn Store {
        self
    }

    fn fault(&self, error: io::Error) -> Fault {
        let what = format!(
            "cannot save a checkpoint: {error}. Earlier ones are intact. Make room or mend the folder, and start again."
        );
        Fault {
            private: Some(format!("{}: {what}", self.place())),
            ..Fault::new(what)
        }
    }
}

impl Store for Checkpoints {
    fn owner(&self) -> [u8; 32] {
        self.owner
    }

    fn place(&self) -> String {
        self.folder.display().to_string()
    }

    fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(&self.folder)
            .into_iter()
            .flatten()
            .flatten();
        entries
            .filter_map(|entry| entry.file_name().into_string().ok())
            .collect()
    }

    fn read(&self, name: &str) -> Option<Vec<u8>> {
        std::fs::read(self.folder.join(name)).ok()
    }

    fn write(&self, name: &str, content: &[u8]) -> Result<(), Fault> {
        let write = || -> io::Result<()> {
            let mut file = draft(&self.folder)?;
            file.write_all(content)?;
            file.as_file().sync_all()?;
            file.persist(self.folder.join(name))?;
            #[cfg(unix)]
            File::open(&self.folder)?.sync_all()?;
            Ok(())
        };
        write().map_err(|error| self.fault(error))
    }

    fn extend(&self, name: &str, kept: u64, more: &[u8]) -> Result<(), Fault> {
        let extend = || -> io::Result<()> {
            let mut file = File::options()
                .append(true)
                .create(true)
                .open(self.folder.join(name))?;
            file.set_len(kept)?;
            file.write_all(more)?;
            file.sync_all()
        };
        extend().map_err(|error| self.fault(error))
    }

    fn remove(&self, name: &str) {
        let _ = std::fs::remove_file(self.folder.join(name));
    }

    /// A crash then costs at most a tenth of the time spent, or five minutes.
    fn interval(&self, age: f64) -> f64 {
        (age / 10.0).clamp(0.5, 300.0)
    }

    fn is_leaving(&self) -> bool {
        signals::has_sigterm()
    }

    fn leave(&self) {
        if !self.has_left.replace(true) && UNSAVED.fetch_sub(1, SeqCst) == 1 {
            stop("A checkpoint is saved; start it again to resume.");
        }
    }
}

impl Drop for Checkpoints {
    fn drop(&mut self) {
        UNSAVED.fetch_sub(usize::from(!self.has_left.get()), SeqCst);
    }
}
