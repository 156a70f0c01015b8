//! Reads tables: delimited text, LIBSVM, Parquet (`typed`) and xlsx. `docs/reference/files.md` gives the rules.
//!
//! A file's head tells its format (`format`), its names (`header`) and what each column
//! holds (`survey`, `layout`). Its rows then stream through `blocks` into `delimited` or
//! `libsvm`. Every part of a file looks at the same head, so all parts agree on its columns.

mod advice;
mod blocks;
mod cells;
mod decimal;
mod delimited;
mod dictionary;
mod error;
mod format;
mod header;
mod layout;
mod levels;
mod libsvm;
pub mod memory;
mod missing;
mod number;
mod parts;
mod records;
mod request;
mod rows;
mod sample;
pub(crate) mod sheet;
mod survey;
mod typed;

use std::path::Path;

use crate::file::unchanged;
use crate::{FileError, Place};
use format::Format;
pub use parts::{Part, split, split_by};
pub use request::{Limit, Request};

/// What a file, or a part of one, holds.
#[derive(Clone, Debug, PartialEq)]
pub enum Rows {
    /// Named columns.
    Table(Table),
    /// LIBSVM rows.
    Sparse(Sparse),
    /// The file has no bytes, or only blank lines.
    Empty,
}

/// The complete rows of a table.
///
/// A column with no value in the file counts as numbers unless the [`Request`] says otherwise,
/// so the kinds of a table with no rows mean nothing.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    /// The number of rows kept.
    pub rows: usize,
    /// The number of rows left out for a missing cell in a used column.
    pub dropped: usize,
    /// Each column that lacks a cell in those rows, and in how many.
    pub lacking: Vec<(String, usize)>,
    /// All of the file's names in its order, those of unused columns too.
    pub header: Vec<String>,
    /// Row-major, `rows` by `number_columns.len()`. All are finite, unless incomplete rows are kept.
    pub numbers: Vec<f64>,
    /// The columns of `numbers`, in the file's order.
    pub number_columns: Vec<NumberColumn>,
    /// The columns read as levels, in the file's order.
    pub level_columns: Vec<LevelColumn>,
    /// Warnings for the user. They quote no cell and name no file.
    pub notes: Vec<String>,
}

/// A column of [`Table::numbers`].
#[derive(Clone, Debug, PartialEq)]
pub struct NumberColumn {
    /// The name as the file spells it.
    pub name: String,
    /// Its cell in the first row kept, or in the header if there is none.
    pub first: Place,
}

/// A column of text, or of numbers read as levels.
#[derive(Clone, Debug, PartialEq)]
pub struct LevelColumn {
    /// The name as the file spells it.
    pub name: String,
    /// Its cell in the first row kept, or in the header if there is none.
    pub first: Place,
    /// The distinct values of the rows kept, in byte order.
    pub levels: Vec<String>,
    /// For each row, an index into `levels`.
    pub codes: Vec<u32>,
}

/// Labelled rows in compressed sparse row form.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    /// One for each row.
    pub labels: Vec<f64>,
    /// One for each row, or none. A file has none.
    pub weights: Vec<f64>,
    /// Row `i` has the entries `starts[i]..starts[i + 1]`.
    pub starts: Vec<usize>,
    /// As the file writes them, ascending within a row.
    pub indices: Vec<u32>,
    /// Finite and not zero.
    pub values: Vec<f64>,
}

/// Reads one part of a file on the current rayon pool. Neither the rows nor the error
/// depend on the number of threads.
///
/// ```
/// use quorate_formats::table::{Part, Request, Rows, read};
///
/// let file = tempfile::NamedTempFile::new()?;
/// std::fs::write(&file, "dose;ward\n1,5;east\nNA;west\n2;east\n")?;
/// let Rows::Table(table) = read(file.path(), &Request::default(), &Part::Whole)? else {
///     panic!("the file is a table");
/// };
/// assert_eq!((table.numbers, table.dropped), (vec![1.5, 2.0], 1));
/// assert_eq!(table.level_columns[0].levels, ["east"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn read(path: &Path, request: &Request, part: &Part) -> Result<Rows, FileError> {
    unchanged(path, || match Format::of(path, request)? {
        Format::Empty => Ok(Rows::Empty),
        Format::Libsvm => libsvm::read(path, part, request.label_limit.as_ref()).map(Rows::Sparse),
        Format::Delimited(header) if header.is_parquet && !matches!(part, Part::Span { .. }) => {
            typed::read(&header, request, part)
        }
        Format::Delimited(header) => delimited::read(&header, request, part).map(Rows::Table),
    })
}

/// Levels are one when their keys are equal: kinds and runs of spaces do not count, nor does the letter
/// case of truth values, nor a date's midnight.
pub fn level_key(level: &str) -> String {
    match ["FALSE", "TRUE"]
        .into_iter()
        .find(|truth| level.eq_ignore_ascii_case(truth))
    {
        Some(truth) => truth.into(),
        None if matches!(
            level.as_bytes(),
            [
                _,
                _,
                _,
                _,
                b'-',
                _,
                _,
                b'-',
                _,
                _,
                b'T' | b' ',
                _,
                _,
                b':',
                ..
            ]
        ) =>
        {
            level
                .replacen('T', " ", 1)
                .trim_end_matches(" 00:00:00")
                .into()
        }
        None => Vec::from_iter(level.split_whitespace()).join(" "),
    }
}

/// Names match when their keys are equal: spaces around them, letter case and the way that
/// accents are stored do not count.
pub fn name_key(name: &str) -> String {
    if name.bytes().all(|byte| byte.is_ascii_graphic()) {
        return name.to_ascii_lowercase();
    }
    // Upper case first, so that ß matches SS.
    cells::to_text(cells::trim(name.as_bytes()))
        .to_uppercase()
        .to_lowercase()
}
