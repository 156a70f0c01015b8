//! Errors that say where a file is wrong, what is wrong and what to do.

use std::error::Error;
use std::fmt;
use std::path::{Path, PathBuf};

/// A cell is cut to this many characters in a message.
const SHOWN_CHARACTERS: usize = 60;

/// One cell of a file. Lines and columns count from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    /// The path as the user gave it.
    pub file: PathBuf,
    /// The line on which the cell's row starts.
    pub line: u64,
    /// The column's number.
    pub column: usize,
    /// The column's name; empty if it has none.
    pub name: String,
}

impl Place {
    /// The place without the file's directory, fit to leave the site.
    pub fn redacted(&self) -> String {
        let file = file_name(&self.file).to_owned();
        Place {
            file,
            ..self.clone()
        }
        .to_string()
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let column = column_label(self.column, &self.name);
        write!(f, "{}, line {}, {column}", self.file.display(), self.line)
    }
}

/// A file that cannot be used.
///
/// It displays the offending cell, so it is for the file's owner.
/// Everyone else gets [`FileError::redacted`].
#[derive(Debug)]
pub struct FileError(Box<Details>);

#[derive(Debug)]
struct Details {
    file: PathBuf,
    line: Option<u64>,
    /// For a table in memory, from 0.
    row: Option<usize>,
    /// Its number and its name.
    column: Option<(usize, String)>,
    cell: Option<String>,
    /// What else is wrong with the file. It quotes no cell either.
    remark: Option<String>,
    /// Never quotes the file's data: `cell` alone does, so that it can be left out.
    fault: Box<dyn Error + Send + Sync>,
}

impl FileError {
    pub(crate) fn new(file: &Path, fault: impl Error + Send + Sync + 'static) -> Self {
        Self(Box::new(Details {
            file: file.to_owned(),
            line: None,
            row: None,
            column: None,
            remark: None,
            cell: None,
            fault: Box::new(fault),
        }))
    }

    pub(crate) fn on_line(mut self, line: u64) -> Self {
        self.0.line = Some(line);
        self
    }

    pub(crate) fn in_row(mut self, row: usize) -> Self {
        self.0.row = Some(row);
        self
    }

    pub(crate) fn in_column(mut self, number: usize, name: &str) -> Self {
        self.0.column = Some((number, name.into()));
        self
    }

    pub(crate) fn showing(mut self, cell: &str) -> Self {
        self.0.cell = Some(match cell.char_indices().nth(SHOWN_CHARACTERS) {
            Some((end, _)) => format!("{}...", &cell[..end]),
            None => cell.to_owned(),
        });
        self
    }

    /// Adds a line to the message of a cell's fault.
    pub(crate) fn remarking(mut self, remark: impl FnOnce() -> Option<String>) -> Self {
        self.0.remark = self.0.cell.as_ref().and_then(|_| remark());
        self
    }

    /// The message with no cell's content and no directory, fit to leave the site.
    pub fn redacted(&self) -> String {
        self.redacted_to(|_| true)
    }

    /// The same, with a column's name only if it `is_shown`.
    pub fn redacted_to(&self, is_shown: impl Fn(&str) -> bool) -> String {
        self.message(file_name(&self.0.file), None, is_shown)
    }

    fn message(&self, file: &Path, cell: Option<&str>, is_shown: impl Fn(&str) -> bool) -> String {
        let mut place = vec![file.display().to_string()];
        place.extend(self.0.line.map(|line| format!("line {line}")));
        place.extend(self.0.row.map(|row| format!("row {row}")));
        place.extend(
            self.0.column.as_ref().map(|(number, name)| {
                column_label(*number, if is_shown(name) { name } else { "" })
            }),
        );
        place.extend(cell.map(|cell| format!("{cell:?}")));
        let remark = self
            .0
            .remark
            .as_ref()
            .map_or(String::new(), |remark| format!("\n{remark}"));
        format!("{}: {}{remark}", place.join(", "), self.0.fault)
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message(&self.0.file, self.0.cell.as_deref(), |_| true))
    }
}

impl Error for FileError {}

/// A fault in a text whose path the parser does not know.
#[derive(Debug)]
pub(crate) struct Flaw<F> {
    pub line: usize,
    /// What to show the file's owner; may be empty.
    shown: String,
    pub fault: F,
}

impl<F: Error + Send + Sync + 'static> Flaw<F> {
    pub fn new(line: usize, shown: &str, fault: F) -> Self {
        let shown = shown.split_whitespace().collect::<Vec<_>>().join(" ");
        Self { line, shown, fault }
    }

    pub fn in_file(self, file: &Path) -> FileError {
        let error = FileError::new(file, self.fault).on_line(self.line as u64);
        match self.shown.as_str() {
            "" => error,
            shown => error.showing(shown),
        }
    }
}

fn column_label(number: usize, name: &str) -> String {
    match name {
        "" => format!("column {number}"),
        _ => format!("column {number} ({name})"),
    }
}

fn file_name(path: &Path) -> &Path {
    path.file_name().map_or(Path::new("the file"), Path::new)
}
