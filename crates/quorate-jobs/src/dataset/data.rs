//! The options of the verbs that read rows.

use std::path::PathBuf;

use clap::Args;
use quorate_formats::FileError;
use quorate_formats::table::memory::Memory;
use quorate_formats::table::{self, Request};
use quorate_net::Fault;
use serde::{Deserialize, Serialize};

use super::{Held, Source, file_fault};

/// How rows are read, and dealt to workers.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(about = None, long_about = None)]
pub(crate) struct Data {
    /// Names for files without a header
    #[arg(
        long,
        value_name = "A,B,...",
        value_delimiter = ',',
        help_heading = "Data"
    )]
    pub(crate) columns: Vec<String>,

    /// Columns to leave out
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Data")]
    pub(crate) drop: Vec<String>,

    /// Columns whose numbers are levels
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Data")]
    pub(crate) categorical: Vec<String>,

    /// More marks for a missing cell, such as . or -99
    #[arg(
        long,
        value_name = "A,B",
        value_delimiter = ',',
        allow_hyphen_values = true,
        help_heading = "Data"
    )]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) missing: Vec<String>,

    /// Cut one file into N consecutive parts, one worker each
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..), help_heading = "Data")]
    pub(crate) split: Option<u32>,

    /// One worker per value of COL, which is then not a feature
    #[arg(
        long,
        value_name = "COL",
        conflicts_with = "split",
        help_heading = "Data"
    )]
    pub(crate) split_by: Option<String>,
}

impl Data {
    /// The option that cuts one file into workers, if one is set.
    pub(crate) fn launcher_option(&self) -> Option<&'static str> {
        self.split
            .map(|_| "--split")
            .or(self.split_by.as_ref().map(|_| "--split-by"))
    }

    /// The launcher's workers for these files, whose columns are read by `request`.
    pub(crate) fn sources(
        &self,
        files: &[PathBuf],
        request: &Request,
    ) -> Result<Vec<Source>, Fault> {
        let Some(option) = self.launcher_option() else {
            return Source::per_file(files);
        };
        let [file] = files else {
            return Err(Fault::new(format!(
                "{option} cuts one file into workers, but {} were given.",
                files.len()
            )));
        };
        let whole = Source::whole(file);
        let parts = self.cut(
            &whole,
            |count| table::split(file, request, count),
            |column| table::split_by(file, request, column),
        )?;
        let source = |(name, part)| Source {
            name,
            part,
            ..whole.clone()
        };
        Ok(parts.into_iter().map(source).collect())
    }

    /// The workers for the parts of `whole`, whose rows are in `memory`.
    pub(crate) fn sources_in(&self, whole: &Source, memory: &Memory) -> Result<Vec<Source>, Fault> {
        let parts = self.cut(
            whole,
            |count| memory.split(count),
            |column| memory.split_by(column, &self.missing),
        )?;
        let source = |(name, part)| Source {
            name,
            held: Some(Held::Rows(part)),
            ..whole.clone()
        };
        Ok(parts.into_iter().map(source).collect())
    }

    /// Each part of `whole`, and the name of its worker.
    fn cut<T>(
        &self,
        whole: &Source,
        split: impl FnOnce(usize) -> Result<Vec<T>, FileError>,
        split_by: impl FnOnce(&str) -> Result<Vec<(String, T)>, FileError>,
    ) -> Result<Vec<(String, T)>, Fault> {
        let names = (1..).map(|number| format!("{}-{number}", whole.name));
        let parts = match &self.split_by {
            Some(column) => split_by(column),
            None => split(self.split.unwrap_or(1) as usize).map(|parts| names.zip(parts).collect()),
        };
        parts.map_err(file_fault)
    }
}
