//! What `solve`, `schedule` and `grid` have in common.

pub(crate) mod coordinator;
pub(crate) mod examples;
pub(crate) mod explain;
pub(crate) mod nonlinear;
pub(crate) mod site;
mod tables;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::{fs, io};

use quorate_admm::Status;
use quorate_admm::driver::Outcome;
use quorate_net::Fault;
use quorate_net::wire::Fact;

use crate::dataset::Source;

/// The default for the relative gap and violation of the whole problem.
pub(crate) const TOLERANCE: f64 = 1e-6;

pub(crate) fn fact<const N: usize>(words: [&str; N]) -> Fact {
    Fact {
        words: words.map(String::from).into(),
    }
}

/// Whether a run ended with a point that is worth writing out.
pub(crate) fn has_point(outcome: &Outcome) -> bool {
    !matches!(outcome.status, Status::Infeasible | Status::Unbounded)
}

/// A table that one worker writes for itself: `NAME-table.csv` in its own folder, if it has one.
///
/// It waits among the run's drafts until the run has ended well.
pub(crate) struct PrivateTable {
    path: Option<PathBuf>,
}

impl PrivateTable {
    pub(crate) fn new(source: &Source, table: &str) -> Self {
        Self {
            path: source.out.as_deref().map(|out| {
                let folder = out.join(source.drafts.as_deref().unwrap_or_default());
                Self::path(&folder, source, table)
            }),
        }
    }

    pub(crate) fn path(folder: &Path, source: &Source, table: &str) -> PathBuf {
        let name = source
            .name
            .replace(|c: char| c.is_control() || "/\\:".contains(c), "_");
        folder.join(format!("{name}-{table}.csv"))
    }

    pub(crate) fn write(
        &self,
        fill: impl FnOnce(&mut csv::Writer<File>) -> csv::Result<()>,
    ) -> Result<(), Fault> {
        self.attempt(|path| {
            let mut writer = csv::Writer::from_writer(File::create(path)?);
            fill(&mut writer)?;
            writer.flush()
        })
    }

    /// An empty draft removes an earlier run's table, which would pass for this run's answer.
    pub(crate) fn withdraw(&self) -> Result<(), Fault> {
        self.attempt(|path| fs::write(path, ""))
    }

    fn attempt(&self, act: impl FnOnce(&Path) -> io::Result<()>) -> Result<(), Fault> {
        let Some(path) = &self.path else {
            return Ok(());
        };
        let made = path.parent().map_or(Ok(()), fs::create_dir_all);
        made.and_then(|()| act(path)).map_err(|error| Fault {
            private: Some(format!(
                "cannot write {}: {error}. Check --out.",
                path.display()
            )),
            ..Fault::new(format!(
                "cannot write its answer: {error}. Check its --out."
            ))
        })
    }
}
