//! What a run shows and stores: progress, a summary or JSON, and the files of `--out`.

mod folder;
pub(crate) mod log;
mod summary;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;
use indicatif::ProgressBar;
use quorate_admm::Fault;
use quorate_admm::wire::Progress;
use quorate_jobs::{Job, Report};

use folder::Folder;
pub(crate) use folder::draft;
pub(crate) use summary::{describe, table};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputOptions {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,

    /// Write result.json, report.html, trace.csv and the verb's tables into DIR
    #[arg(long, value_name = "DIR")]
    pub(crate) out: Option<PathBuf>,

    /// Write each message on standard error as a line of JSON
    #[arg(long)]
    log_json: bool,
}

pub(crate) struct Output {
    json: bool,
    folder: Option<Folder>,
    /// Drawn only on a terminal.
    line: Option<ProgressBar>,
    /// The trace, for a caller that takes it in place of anything printed.
    kept: Option<Vec<Progress>>,
}

impl Output {
    /// Fails now, not after the run, if the folder cannot be written.
    pub(crate) fn open(options: &OutputOptions, is_quiet: bool) -> Result<Self, Fault> {
        log::use_json(options.log_json);
        let folder = options.out.as_deref().map(Folder::create).transpose()?;
        Ok(Self {
            json: options.json,
            folder,
            line: None,
            kept: is_quiet.then(Vec::new),
        })
    }

    /// A quiet output with only a folder.
    pub(crate) fn into_folder(folder: &Path) -> Result<Self, Fault> {
        Ok(Self {
            json: false,
            folder: Some(Folder::create(folder)?),
            line: None,
            kept: Some(Vec::new()),
        })
    }

    /// Stores the result without printing it, and gives a quiet output's trace.
    pub(crate) fn keep(self, job: &Job, report: &Report) -> Result<Vec<Progress>, Fault> {
        let store = |folder: Folder| folder.store(job, report, &job.sheets(report));
        self.folder.map(store).transpose()?;
        Ok(self.kept.unwrap_or_default())
    }

    pub(crate) fn progress(&mut self, progress: Progress) {
        self.folder
            .iter_mut()
            .for_each(|folder| folder.trace(progress));
        if let Some(trace) = &mut self.kept {
            return trace.push(progress);
        }
        let line = self.line.get_or_insert_with(ProgressBar::new_spinner);
        if !line.is_hidden() {
            let Progress {
                round,
                objective,
                error,
                ..
            } = progress;
            line.set_message(format!(
                "round {round}   objective {}   error {error:.1e}",
                summary::number(objective)
            ));
        }
    }

    /// Prints the result before storing it, so that a full disk does not lose it.
    pub(crate) fn finish(mut self, job: &Job, report: &Report) -> Result<ExitCode, Fault> {
        drop(self.line.take());
        report
            .warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        let sheets = match self.json && self.folder.is_none() {
            true => Vec::new(),
            false => job.sheets(report),
        };
        let printed = print(&if self.json {
            report.to_json()
        } else {
            summary::describe(report, &sheets)
        });
        self.folder
            .map(|folder| folder.store(job, report, &sheets))
            .transpose()?;
        printed?;
        Ok(ExitCode::from(if report.status.is_success() {
            0
        } else {
            3
        }))
    }
}

/// Writes a line to standard output. A reader that has left, as `head` does, is no error.
pub(crate) fn print(text: &str) -> Result<(), Fault> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(Fault::new(format!(
            "cannot write to standard output: {error}"
        ))),
        _ => Ok(()),
    }
}

/// Users' and peers' text, with nothing in it that a terminal would obey.
pub(crate) fn inert(text: &str) -> String {
    text.chars()
        .map(|c| {
            if c.is_control() {
                c.escape_default().to_string()
            } else {
                c.to_string()
            }
        })
        .collect()
}
