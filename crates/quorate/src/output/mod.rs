//! What a run shows and stores: progress, a summary or JSON, and the files of `--out`.

mod folder;
pub(crate) mod log;
pub(crate) mod signals;
mod summary;
mod trace;
mod transaction;

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use indicatif::ProgressBar;
use quorate_jobs::{Job, Report};
use quorate_net::Fault;
use quorate_net::wire::Progress;

use folder::Folder;
use trace::Trace;

pub(crate) use folder::draft;
pub(crate) use summary::{describe, table};
pub(crate) use transaction::Writer;

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputOptions {
    /// Print the result as JSON
    #[arg(long)]
    pub(crate) json: bool,

    /// Write result.json, report.html, trace.csv and the verb's tables into DIR
    #[arg(long, value_name = "DIR")]
    pub(crate) out: Option<PathBuf>,

    /// Start from what an earlier --out DIR holds, matched by name
    #[arg(long, value_name = "DIR")]
    pub(crate) warm: Option<PathBuf>,

    /// Write each message on standard error as a line of JSON
    #[arg(long)]
    pub(crate) log_json: bool,

    #[arg(skip)]
    pub(crate) writer: Writer,
}

pub(crate) struct Output {
    json: bool,
    folder: Option<Folder>,
    /// Drawn only on a terminal.
    line: Option<ProgressBar>,
    /// Whether the caller takes the result and the trace, in place of anything printed.
    is_quiet: bool,
    trace: Trace,
    /// The files that the run reads.
    pub(crate) inputs: Vec<PathBuf>,
}

impl Output {
    /// Fails now, not after the run, if the folder cannot be written.
    pub(crate) fn open(options: &OutputOptions, is_quiet: bool) -> Result<Self, Fault> {
        log::use_json(options.log_json);
        let folder = options
            .out
            .as_deref()
            .map(|path| Folder::create(path, options.writer.clone()))
            .transpose()?;
        Ok(Self {
            json: options.json,
            folder,
            line: None,
            is_quiet,
            trace: Trace::default(),
            inputs: options.writer.inputs.clone(),
        })
    }

    /// A quiet output with only a folder. It has its own manifest, so it leaves workers' tables alone.
    pub(crate) fn into_folder(folder: &Path, inputs: &[PathBuf]) -> Result<Self, Fault> {
        Ok(Self {
            json: false,
            folder: Some(Folder::create(
                folder,
                Writer {
                    worker: Some(String::new()),
                    inputs: inputs.to_vec(),
                    ..Writer::default()
                },
            )?),
            line: None,
            is_quiet: true,
            trace: Trace::default(),
            inputs: inputs.to_vec(),
        })
    }

    /// Stores the result without printing it, and gives a quiet output's trace.
    pub(crate) fn keep(self, job: &Job, report: &Report) -> Result<Vec<Progress>, Fault> {
        let store = |folder: Folder| folder.store(job, report, &job.sheets(report), &self.trace.0);
        self.folder.map(store).transpose()?;
        Ok(self.trace.0)
    }

    pub(crate) fn progress(&mut self, progress: Progress) {
        if self.is_quiet || self.folder.is_some() {
            self.trace.push(progress);
        }
        if self.is_quiet {
            return;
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

    /// Prints the result before storing it, so that a full disk does not lose it. A job of a list
    /// has a `heading`, and its JSON waits for the others'.
    pub(crate) fn finish(
        mut self,
        job: &Job,
        report: &Report,
        heading: Option<&str>,
    ) -> Result<(), Fault> {
        drop(self.line.take());
        let prefix = heading.map_or(String::new(), |heading| format!("{heading}: "));
        for warning in &report.warnings {
            tracing::warn!("{prefix}{warning}");
        }
        let sheets = match self.json && self.folder.is_none() {
            true => Vec::new(),
            false => job.sheets(report),
        };
        let printed = match (self.json, heading) {
            (true, None) => print(&report.to_json()),
            (true, Some(_)) => Ok(()),
            (false, None) => print(&describe(report, &sheets)),
            (false, Some(heading)) => {
                print(&format!("{heading}\n\n{}\n", describe(report, &sheets)))
            }
        };
        let store = |folder: Folder| folder.store(job, report, &sheets, &self.trace.0);
        self.folder.map(store).transpose()?;
        printed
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
