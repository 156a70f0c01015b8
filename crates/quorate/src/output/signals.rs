//! Signals that end the process. It first takes its drafts away, and finishes a commit that has begun.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// Each folder that may hold drafts, itself or in its jobs' folders, and their name.
type Drafts = Vec<(PathBuf, String)>;

static DRAFTS: Mutex<Drafts> = Mutex::new(Vec::new());

/// Whether signals are another program's business.
static IS_GUEST: AtomicBool = AtomicBool::new(false);

/// Whether a node takes its time over SIGTERM, and ends the process itself.
static DEFERS_SIGTERM: AtomicBool = AtomicBool::new(false);

static HAS_SIGTERM: AtomicBool = AtomicBool::new(false);

pub(crate) fn leave_alone() {
    IS_GUEST.store(true, SeqCst);
}

/// No signal ends the process while this is held.
pub(super) fn hold() -> MutexGuard<'static, Drafts> {
    DRAFTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has the `drafts` in `folder` removed, if a signal ends the process.
pub(crate) fn remove_on_exit(folder: &Path, drafts: &str) {
    let mut all = hold();
    let covers = |(root, name): &(PathBuf, String)| name == drafts && folder.parent() == Some(root);
    if watch() && !all.iter().any(covers) {
        all.push((folder.to_owned(), drafts.to_owned()));
    }
}

/// The same for a whole temporary folder, whose name no other has.
pub(crate) fn remove_folder_on_exit(folder: &Path) {
    if let Some((root, name)) = folder
        .parent()
        .zip(folder.file_name().and_then(|name| name.to_str()))
    {
        remove_on_exit(root, name);
    }
}

/// From now on SIGTERM only sets [`has_sigterm`]. False if signals are left alone.
pub(crate) fn defer_sigterm() -> bool {
    DEFERS_SIGTERM.store(true, SeqCst);
    watch()
}

pub(crate) fn has_sigterm() -> bool {
    HAS_SIGTERM.load(SeqCst)
}

/// Ends the process at once, with no drafts left.
pub(crate) fn exit(status: i32) -> ! {
    let _held = remove_drafts();
    std::process::exit(status)
}

fn remove_drafts() -> MutexGuard<'static, Drafts> {
    let all = hold();
    for (root, name) in all.iter() {
        let inner = std::fs::read_dir(root).into_iter().flatten().flatten();
        for folder in inner.map(|entry| entry.path()).chain([root.clone()]) {
            let _ = std::fs::remove_dir_all(folder.join(name));
        }
    }
    all
}

/// `nohup`, and a shell's `&`, start a program with a signal ignored. It must stay so.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.map_or(signal == SIGHUP, |mask| (mask >> (signal - 1)) & 1 == 1)
}

fn watch() -> bool {
    static STARTED: Once = Once::new();
    if IS_GUEST.load(SeqCst) {
        return false;
    }
    STARTED.call_once(|| {
        let heeded = [SIGHUP, SIGINT, SIGTERM]
            .into_iter()
            .filter(|&signal| !is_ignored(signal));
        if let Ok(mut signals) = Signals::new(heeded) {
            std::thread::spawn(move || signals.forever().for_each(obey));
        }
    });
    true
}

fn obey(signal: i32) {
    if signal == SIGTERM && DEFERS_SIGTERM.load(SeqCst) {
        return HAS_SIGTERM.store(true, SeqCst);
    }
    let _held = remove_drafts();
    // A container's first process cannot be ended by a signal's default.
    if std::process::id() != 1 {
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    }
    std::process::exit(128 + signal)
}
