//! The files of `--out`.

use std::fmt::Write as _;
use std::io;

use std::path::{Path, PathBuf};

use quorate_jobs::{Job, Report, Sheet};
use quorate_net::Fault;
use quorate_net::wire::Progress;
use tempfile::NamedTempFile;

use super::Writer;

pub(super) struct Folder {
    path: PathBuf,
    writer: Writer,
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.writer.discard(&self.path);
    }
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

fn trace_csv(trace: &[Progress]) -> Vec<u8> {
    let mut text = String::from("round,objective,optimality,bytes,seconds\n");
    for &Progress {
        round,
        objective,
        error,
        bytes,
        seconds,
    } in trace
    {
        let _ = writeln!(text, "{round},{objective:?},{error:e},{bytes},{seconds:.6}");
    }
    text.into_bytes()
}

impl Folder {
    pub(super) fn create(path: &Path, writer: Writer) -> Result<Self, Fault> {
        super::signals::remove_on_exit(path, &writer.drafts);
        let trial = std::fs::create_dir_all(path).and_then(|()| draft(path));
        trial.map_err(|error| fault(path, error))?;
        Ok(Self {
            path: path.to_owned(),
            writer,
        })
    }

    /// Only a node that saw the trace writes one.
    pub(super) fn store(
        self,
        job: &Job,
        report: &Report,
        sheets: &[Sheet],
        trace: &[Progress],
    ) -> Result<(), Fault> {
        let errors = Vec::from_iter(trace.iter().map(|line| (line.round as f64, line.error)));
        let trace = (!trace.is_empty()).then(|| ("trace.csv", trace_csv(trace)));
        let tables = sheets.iter().map(|sheet| (sheet.file, sheet.to_csv()));
        let files = trace.into_iter().chain(tables).chain([
            ("report.html", job.page(report, &errors).into_bytes()),
            ("result.json", (report.to_json() + "\n").into_bytes()),
        ]);
        self.writer
            .commit(&self.path, files)
            .map_err(|error| fault(&self.path, error))
    }
}
