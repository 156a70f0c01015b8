//! The names of a delimited file's columns, and where its rows start.

use std::borrow::Cow;
use std::path::Path;

use super::blocks::Blocks;
use super::cells::{Cells, to_text, trim};
use super::error::TableError;
use super::format::Head;
use super::missing::Marks;
use super::name_key;
use super::records::{Position, Record, Syntax};
use super::sample::{Row, Sample, is_text};
use crate::binary::parquet::Column;
use crate::text::decode;
use crate::{FileError, Place};

/// What pandas calls a column of row numbers that it has read and saved again.
const SAVED_ROW_NUMBERS: &str = "Unnamed: 0";
const LISTED_NAMES: usize = 20;

pub(super) struct Header<'a> {
    pub path: &'a Path,
    pub delimiter: u8,
    /// One for each column up to the last that has a name. The others are empty.
    pub names: Vec<String>,
    /// The header's line, or the first row's if the names were given.
    pub line: u64,
    pub body: Position,
    /// Whether the first column only numbers or names the rows.
    pub has_row_names: bool,
    /// The columns of a Parquet file that hold lists, maps or structs.
    pub nested: Vec<usize>,
    pub is_parquet: bool,
    pub missing: Marks,
    pub notes: Vec<String>,
}

impl<'a> Header<'a> {
    /// Finds the header, or uses the `given` names. `None` if the file has no rows at all.
    pub fn find(path: &'a Path, head: &Head, given: &[String]) -> Result<Option<Self>, FileError> {
        let sample = Sample::of(head);
        let Some(first) = sample.rows.first() else {
            return sample
                .open_quote
                .map_or(Ok(None), |quote| Err(quote.in_file(path)));
        };
        let mut header = Header {
            path,
            delimiter: sample.delimiter,
            names: Vec::new(),
            line: first.record.start.line,
            body: first.record.start,
            has_row_names: false,
            nested: Vec::new(),
            is_parquet: false,
            missing: Marks::default(),
            notes: Vec::new(),
        };
        if sample.is_space_separated() {
            return Err(header.error(TableError::SpaceSeparated));
        }
        match given {
            [] => header.read_names(&sample)?,
            _ => header.take_names(&sample, given)?,
        }
        if header.line > first.record.start.line {
            let note = format!(
                "The table starts on line {}; the text above it is skipped.",
                header.line
            );
            header.notes.push(note);
        }
        Ok(Some(header))
    }

    /// The header of a file that names its columns apart from its rows.
    pub fn of_parquet(path: &'a Path, columns: &[Column]) -> Self {
        let name = |column: &Column| match &*column.name {
            SAVED_ROW_NUMBERS => String::new(),
            name => to_text(trim(name.as_bytes())),
        };
        let names: Vec<String> = columns.iter().map(name).collect();
        Header {
            path,
            delimiter: b',',
            line: 1,
            body: Position::START,
            has_row_names: names.first().is_some_and(String::is_empty),
            names,
            nested: (0..columns.len())
                .filter(|&k| columns[k].leaf.is_none())
                .collect(),
            is_parquet: true,
            missing: Marks::default(),
            notes: Vec::new(),
        }
    }

    /// Refuses a column that is about to be used, if it is nested.
    pub fn require_flat(&self, column: usize) -> Result<(), FileError> {
        match self.nested.contains(&column) {
            true => Err(FileError::new(self.path, TableError::Nested)
                .in_column(column + 1, &self.names[column])),
            false => Ok(()),
        }
    }

    fn read_names(&mut self, sample: &Sample) -> Result<(), FileError> {
        let index = sample
            .header_row()
            .map_err(|_| self.error(TableError::NoHeader(sample.width)))?;
        let row = &sample.rows[index];
        self.start_below(row);
        self.names = row.cells[..row.filled_width()]
            .iter()
            .map(|cell| to_text(cell))
            .collect();
        if sample.has_row_names(index) {
            self.names.insert(0, String::new());
        }
        if self.names.len() > 1 && self.names[0] == SAVED_ROW_NUMBERS {
            self.names[0].clear();
        }
        self.has_row_names = self.names[0].is_empty();
        if self.has_row_names && sample.rows[index + 1..].iter().any(|row| row.fills(0)) {
            self.notes.push(
                "The first column has no name, so it is taken for row numbers and left out.".into(),
            );
        }
        Ok(())
    }

    fn take_names(&mut self, sample: &Sample, given: &[String]) -> Result<(), FileError> {
        self.names = given
            .iter()
            .map(|name| to_text(trim(name.as_bytes())))
            .collect();
        let is_title =
            |row: &&Row| given.len() > 1 && row.cells.len() == 1 && is_text(&row.cells[0]);
        let first = sample
            .rows
            .iter()
            .find(|row| !is_title(row))
            .unwrap_or(&sample.rows[0]);
        (self.line, self.body) = (first.record.start.line, first.record.start);

        let is_too_long = |row: &&Row| row.filled_width() > given.len();
        let too_long = sample.usual_rows().filter(is_too_long).count();
        if sample.width < given.len() || 2 * too_long > sample.usual_rows().count() {
            return Err(self.error(TableError::ColumnCount {
                given: given.len(),
                found: sample.width,
            }));
        }
        // The names apply to every site, and some sites' files may have them as a header.
        let found: Vec<_> = first.cells[..first.filled_width()]
            .iter()
            .map(|cell| to_text(cell))
            .collect();
        let sorted_keys = |names: &[String]| {
            let mut keys: Vec<_> = names.iter().map(|name| name_key(name)).collect();
            keys.sort_unstable();
            keys
        };
        if sorted_keys(&found) == sorted_keys(given) {
            self.names = found;
            self.start_below(first);
        }
        Ok(())
    }

    fn start_below(&mut self, header: &Row) {
        self.line = header.record.start.line;
        // This is the header's line end, which then reads as a blank line.
        self.body = header.record.start.after(header.record.text);
    }

    pub fn syntax(&self) -> Syntax {
        Syntax::Delimited(self.delimiter)
    }

    /// Streams all rows below the header.
    pub fn body_blocks(&self) -> Result<Blocks<'a>, FileError> {
        Blocks::open(self.path, self.syntax(), self.body)
    }

    /// The index of the column that `--split-by` names.
    pub fn split_column(&self, name: &str) -> Result<usize, FileError> {
        let key = name_key(name);
        let index = self
            .names
            .iter()
            .position(|name| !name.is_empty() && name_key(name) == key);
        index.ok_or_else(|| {
            let known = self.list(0..self.names.len());
            self.error(TableError::NoSplitColumn {
                name: name.to_owned(),
                known,
            })
        })
    }

    /// The names of some columns, for a message.
    pub fn list(&self, columns: impl Iterator<Item = usize>) -> String {
        let mut names = columns
            .map(|column| self.names[column].as_str())
            .filter(|name| !name.is_empty());
        let listed = names
            .by_ref()
            .take(LISTED_NAMES)
            .collect::<Vec<_>>()
            .join(", ");
        match names.count() {
            0 => listed,
            more => format!("{listed} and {more} more"),
        }
    }

    /// One cell of a row.
    pub fn cell<'b>(&self, record: Record<'b>, column: usize) -> Result<Cow<'b, [u8]>, FileError> {
        let cells = || Cells::new(record.text, self.delimiter);
        cells()
            .nth(column)
            .ok_or_else(|| self.short_row(record.start.line, cells().count()))
    }

    pub fn place(&self, line: u64, column: usize) -> Place {
        Place {
            file: self.path.to_owned(),
            line,
            column: column + 1,
            name: self.names[column].clone(),
        }
    }

    pub fn column_error(&self, line: u64, column: usize, fault: TableError) -> FileError {
        let name = self.names.get(column).map_or("", String::as_str);
        FileError::new(self.path, fault)
            .on_line(line)
            .in_column(column + 1, name)
    }

    pub fn cell_error(
        &self,
        line: u64,
        column: usize,
        cell: &[u8],
        fault: TableError,
    ) -> FileError {
        self.column_error(line, column, fault)
            .showing(&decode(cell))
    }

    /// The error for a row that has only `found` cells.
    pub fn short_row(&self, line: u64, found: usize) -> FileError {
        self.column_error(
            line,
            found,
            TableError::ShortRow {
                found,
                expected: self.names.len(),
            },
        )
    }

    fn error(&self, fault: TableError) -> FileError {
        FileError::new(self.path, fault).on_line(self.line)
    }
}
