//! The files of `--out`. Each is written beside its place and then renamed, so a failed run or a
//! full disk spoils no earlier result.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use quorate_admm::Fault;
use quorate_admm::wire::Progress;
use quorate_jobs::{Job, Report, Sheet};
use tempfile::NamedTempFile;

pub(super) struct Folder {
    path: PathBuf,
    /// The trace so far, or the first error in writing it.
    trace: io::Result<BufWriter<NamedTempFile>>,
    /// Each round and its error, for the page.
    errors: Vec<(f64, f64)>,
}

fn fault(path: &Path, error: io::Error) -> Fault {
    Fault::new(format!(
        "cannot write to {}: {error}. Give --out a folder that you can write to.",
        path.display()
    ))
}

/// A new file in `folder` that is deleted unless it is given a name.
pub(crate) fn draft(folder: &Path) -> io::Result<NamedTempFile> {
    let create = |path: &Path| std::fs::File::create_new(path);
    tempfile::Builder::new()
        .prefix(".quorate-")
        .make_in(folder, create)
}

impl Folder {
    pub(super) fn create(path: &Path) -> Result<Self, Fault> {
        let trace = std::fs::create_dir_all(path).and_then(|()| draft(path));
        let mut trace = BufWriter::new(trace.map_err(|error| fault(path, error))?);
        let trace = writeln!(trace, "round,objective,optimality,bytes,seconds").map(|()| trace);
        Ok(Self {
            path: path.to_owned(),
            trace,
            errors: Vec::new(),
        })
    }

    pub(super) fn trace(
        &mut self,
        Progress {
            round,
            objective,
            error,
            bytes,
            seconds,
        }: Progress,
    ) {
        self.errors.push((round as f64, error));
        if let Ok(trace) = &mut self.trace
            && let Err(error) = writeln!(
                trace,
                "{round},{objective:?},{error:e},{bytes},{seconds:.6}"
            )
        {
            self.trace = Err(error);
        }
    }

    /// Only a node that saw the trace writes one.
    pub(super) fn store(self, job: &Job, report: &Report, sheets: &[Sheet]) -> Result<(), Fault> {
        let write = || -> io::Result<()> {
            let trace = self.trace?.into_inner()?;
            let mut drafts =
                Vec::from_iter((!self.errors.is_empty()).then_some(("trace.csv", trace)));
            let tables = sheets.iter().map(|sheet| (sheet.file, sheet.to_csv()));
            for (name, content) in tables.chain([
                ("report.html", job.page(report, &self.errors).into_bytes()),
                ("result.json", (report.to_json() + "\n").into_bytes()),
            ]) {
                let mut file = draft(&self.path)?;
                file.write_all(&content)?;
                drafts.push((name, file));
            }
            drafts
                .into_iter()
                .try_for_each(|(name, file)| Ok(file.persist(self.path.join(name)).map(drop)?))
        };
        write().map_err(|error| fault(&self.path, error))
    }
}
