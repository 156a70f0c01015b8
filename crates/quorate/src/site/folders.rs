//! Where a standing site keeps each job's files: a new folder, numbered in order.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use quorate_jobs::{Job, Source};
use quorate_net::Fault;
use tempfile::TempDir;

use crate::node::JobName;
use crate::output::signals;

pub(super) struct JobFolders {
    root: Option<PathBuf>,
    /// With no `--out`, the root. It holds only the last private answer, for `--warm`.
    spare: Option<TempDir>,
    last_number: u64,
}

/// The jobs' folders in `root`, with their numbers, newest first.
fn numbered(root: &Path) -> Vec<(u64, PathBuf)> {
    let number = |entry: std::fs::DirEntry| {
        let digits = entry.file_name().to_str()?.split_once('-')?.0.to_owned();
        Some((
            digits
                .parse::<u32>()
                .ok()
                .filter(|_| digits.len() >= 6)?
                .into(),
            entry.path(),
        ))
    };
    let mut found = Vec::from_iter(
        std::fs::read_dir(root)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(number),
    );
    found.sort_unstable_by(|a, b| b.cmp(a));
    found
}

impl JobFolders {
    pub(super) fn new(out: Option<PathBuf>) -> Self {
        let last = out
            .as_deref()
            .and_then(|root| numbered(root).into_iter().next());
        Self {
            root: out,
            spare: None,
            last_number: last.map_or(0, |(number, _)| number),
        }
    }

    /// A new folder for `job`, unless it has nothing to keep.
    pub(super) fn create(&mut self, name: &JobName, job: &Job) -> Result<Option<PathBuf>, Fault> {
        if self.root.is_none() && job.has_private_tables() {
            self.spare = spare()
                .ok()
                .inspect(|spare| signals::remove_folder_on_exit(spare.path()));
            self.root = self.spare.as_ref().map(|spare| spare.path().to_owned());
        }
        let Some(root) = self
            .root
            .as_ref()
            .filter(|_| self.spare.is_none() || job.has_private_tables())
        else {
            return Ok(None);
        };
        loop {
            self.last_number += 1;
            let folder = root.join(format!("{:06}-{name}", self.last_number));
            match std::fs::create_dir_all(root).and_then(|()| std::fs::create_dir(&folder)) {
                Ok(()) => return Ok(Some(folder)),
                Err(error) if error.kind() == ErrorKind::AlreadyExists && folder.exists() => {}
                Err(error) => {
                    return Err(Fault {
                        private: Some(format!(
                            "cannot make {}: {error}. Check --out.",
                            folder.display()
                        )),
                        ..Fault::new(format!(
                            "cannot make a folder for the job: {error}. Check its --out."
                        ))
                    });
                }
            }
        }
    }

    /// The newest folder from which `job` can start.
    pub(super) fn last_answer(&self, job: &Job, source: &Source) -> Option<PathBuf> {
        let root = self.root.as_deref().filter(|_| job.has_private_tables())?;
        numbered(root)
            .into_iter()
            .map(|(_, folder)| folder)
            .find(|folder| job.has_start_in(folder, source))
    }

    /// Removes the folder of a job that has no result.
    pub(super) fn discard(&mut self, folder: &Path) {
        if std::fs::remove_dir_all(folder).is_ok() {
            self.last_number -= 1;
        }
    }

    /// Removes all that the spare root holds beside the last answer to `job`.
    pub(super) fn tidy(&self, job: &Job, source: &Source) {
        if let (Some(spare), Some(last)) = (
            &self.spare,
            self.spare
                .as_ref()
                .and_then(|_| self.last_answer(job, source)),
        ) {
            let others = numbered(spare.path())
                .into_iter()
                .filter(|(_, folder)| *folder != last);
            others.for_each(|(_, folder)| drop(std::fs::remove_dir_all(folder)));
        }
    }
}

/// A temporary folder that only this user can read.
fn spare() -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.prefix("quorate-site-").tempdir()
}
