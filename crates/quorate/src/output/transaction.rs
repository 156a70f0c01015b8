//! Puts one run's files into a folder, all or none, and takes out those of the run before.
//!
//! A manifest lists each file that a node wrote, with its hash and time. Only a file that still has both is
//! removed: another node may just have written the same bytes.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const DRAFTS: &str = ".quorate-drafts-";
const MANIFEST: &str = ".quorate-files";
const MANIFEST_HEADING: &str = "quorate files 1";
/// Drafts last a few rounds, so older ones are those of a run that was killed.
const ABANDONED: Duration = Duration::from_secs(3600);

/// Who writes a run's files.
#[derive(Clone, Debug)]
pub(crate) struct Writer {
    /// The name of the folder in which they wait. No other run has it.
    pub(crate) drafts: String,
    /// A worker has its own manifest, so that nodes can share a folder.
    pub(crate) worker: Option<String>,
    /// What the run reads. It is never removed.
    pub(crate) inputs: Vec<PathBuf>,
}

impl Default for Writer {
    fn default() -> Self {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        let (process, number) = (std::process::id(), MADE.fetch_add(1, Ordering::Relaxed));
        Self {
            drafts: format!("{DRAFTS}{process}-{number}-{:x}", now.as_nanos()),
            worker: None,
            inputs: Vec::new(),
        }
    }
}

fn signature(path: &Path) -> io::Result<String> {
    let hash = blake3::Hasher::new()
        .update_reader(File::open(path)?)?
        .finalize();
    let written = path
        .metadata()?
        .modified()?
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    Ok(format!("{hash}-{}", written.as_nanos()))
}

fn names_in(folder: &Path) -> io::Result<Vec<OsString>> {
    fs::read_dir(folder)?
        .map(|entry| Ok(entry?.file_name()))
        .collect()
}

impl Writer {
    /// Moves `files`, and the drafts that workers have left, into `folder`. An empty draft removes its file.
    pub(super) fn commit(
        &self,
        folder: &Path,
        files: impl Iterator<Item = (&'static str, Vec<u8>)>,
    ) -> io::Result<()> {
        let drafts = folder.join(&self.drafts);
        fs::create_dir_all(&drafts)?;
        for (name, content) in files {
            fs::write(drafts.join(name), content)?;
        }
        let (mut names, mut listed) = (names_in(&drafts)?, format!("{MANIFEST_HEADING}\n"));
        // A reader that waits for the result then finds the rest.
        names.sort_by_key(|name| (name == "result.json", name.clone()));
        for name in &names {
            if folder.join(name).is_dir() {
                return Err(io::Error::other(format!("{} is a folder", name.display())));
            }
            listed += &format!("{} {}\n", signature(&drafts.join(name))?, name.display());
        }
        let manifest = self.manifest();
        fs::write(drafts.join(&manifest), listed)?;

        // Nothing from here on needs room on the disk.
        let _held = super::signals::hold();
        self.remove_earlier(folder, &names);
        for name in [manifest.into()].into_iter().chain(names) {
            let (draft, place) = (drafts.join(&name), folder.join(&name));
            match fs::metadata(&draft)?.len() {
                0 if !place.exists() => {}
                0 => fs::remove_file(place)?,
                _ => fs::rename(draft, place)?,
            }
        }
        Ok(())
    }

    fn manifest(&self) -> String {
        let of_worker =
            |name: &String| format!("{MANIFEST}-{:.8}", blake3::hash(name.as_bytes()).to_hex());
        self.worker.as_ref().map_or(MANIFEST.into(), of_worker)
    }

    fn remove_earlier(&self, folder: &Path, replaced: &[OsString]) {
        let text = fs::read_to_string(folder.join(self.manifest())).unwrap_or_default();
        let lines = text
            .strip_prefix(MANIFEST_HEADING)
            .unwrap_or_default()
            .lines();
        let inputs = Vec::from_iter(self.inputs.iter().map(|path| path.canonicalize().ok()));
        for (written, name) in lines.filter_map(|line| line.split_once(' ')) {
            let path = folder.join(name);
            let is_stale =
                path.file_name().is_some_and(|own| own == name) && !replaced.contains(&name.into());
            if is_stale
                && !inputs.contains(&path.canonicalize().ok())
                && signature(&path).is_ok_and(|now| now == written)
            {
                let _ = fs::remove_file(path);
            }
        }
    }

    /// Removes this run's drafts, and abandoned ones.
    pub(super) fn discard(&self, folder: &Path) {
        let is_abandoned = |name: &str| {
            let age = || {
                folder
                    .join(name)
                    .metadata()
                    .ok()?
                    .modified()
                    .ok()?
                    .elapsed()
                    .ok()
            };
            name.starts_with(DRAFTS) && age() > Some(ABANDONED)
        };
        for name in names_in(folder).into_iter().flatten() {
            if name
                .to_str()
                .is_some_and(|name| name == self.drafts || is_abandoned(name))
            {
                let _ = fs::remove_dir_all(folder.join(name));
            }
        }
    }
}
