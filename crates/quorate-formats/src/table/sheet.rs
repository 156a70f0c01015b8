//! Reads a table row by row, for files whose columns each have their own meaning.

use std::borrow::Cow;
use std::error::Error;
use std::path::Path;

use super::cells::Cells;
use super::error::TableError;
use super::format::Format;
use super::header::Header;
use super::number::Mark;
use super::rows::read_number;
use super::survey::{Reach, Survey};
use super::{Request, name_key};
use crate::FileError;
use crate::file::unchanged;
use crate::text::decode;

#[derive(Debug, thiserror::Error)]
enum SheetError {
    #[error("this is not a table with a header.\nSave it as CSV, with the columns {0}.")]
    NotATable(String),
    #[error("there is no column {name:?}.\nThe columns are: {known}.")]
    NoColumn { name: &'static str, known: String },
    #[error("column {0} has the same name.\nRename one of the two.")]
    RepeatedName(usize),
    #[error("the cell has no value.\nFill it in, or delete the row.")]
    Missing,
    #[error("the cell is not a plain, finite number.\nCorrect it, and leave out any unit.")]
    NotANumber,
}

/// A delimited file with a header.
pub(crate) struct Sheet<'a> {
    header: Header<'a>,
    /// The last of the required columns.
    last_used: usize,
}

/// One row of a [`Sheet`]. Columns count from 0.
pub(crate) struct Fields<'a> {
    header: &'a Header<'a>,
    mark: Option<Mark>,
    cells: &'a [Cow<'a, [u8]>],
    line: u64,
}

impl<'a> Sheet<'a> {
    /// Opens a file, and finds the columns that it must have.
    pub fn open<const N: usize>(
        path: &'a Path,
        required: [&'static str; N],
        missing: &[String],
    ) -> Result<(Self, [usize; N]), FileError> {
        let request = Request {
            missing: missing.to_vec(),
            ..Request::default()
        };
        let Format::Delimited(header) = Format::of(path, &request)? else {
            return Err(FileError::new(
                path,
                SheetError::NotATable(required.join(", ")),
            ));
        };
        let mut sheet = Self {
            header,
            last_used: 0,
        };
        let mut columns = [0; N];
        for (column, name) in columns.iter_mut().zip(required) {
            *column = sheet.find(name)?.ok_or_else(|| {
                let known = sheet.header.list(0..sheet.header.names.len());
                FileError::new(path, SheetError::NoColumn { name, known })
                    .on_line(sheet.header.line)
            })?;
        }
        sheet.last_used = columns.into_iter().max().unwrap_or(0);
        Ok((sheet, columns))
    }

    /// The column of this name, if there is one. A space may stand for an underscore.
    pub fn find(&self, name: &str) -> Result<Option<usize>, FileError> {
        let names = &self.header.names;
        let mut found = (0..names.len()).filter(|&k| name_key(&names[k]).replace(' ', "_") == name);
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => Err(FileError::new(
                self.header.path,
                SheetError::RepeatedName(first + 1),
            )
            .on_line(self.header.line)
            .in_column(second + 1, &names[second])),
            (first, _) => first
                .map(|k| self.header.require_flat(k).map(|()| k))
                .transpose(),
        }
    }

    /// The names of the columns other than `used`.
    pub fn other_columns(&self, used: &[usize]) -> String {
        self.header
            .list((0..self.header.names.len()).filter(|k| !used.contains(k)))
    }

    /// Shows `look` the cells of `columns`, row by row, until it has seen enough.
    pub fn glance(
        &self,
        columns: &[usize],
        mut look: impl FnMut(&str) -> bool,
    ) -> Result<(), FileError> {
        for block in self.header.body_blocks()? {
            for record in block?.records().flatten() {
                let mut cells = columns.iter().flat_map(|&k| self.header.cell(record, k));
                if cells.any(|cell| look(&decode(&cell))) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Visits the rows in order. The columns `numbers` decide what the decimal mark is.
    pub fn for_each(
        &self,
        numbers: &[usize],
        visit: impl FnMut(&Fields) -> Result<(), FileError>,
    ) -> Result<(), FileError> {
        unchanged(self.header.path, || self.visit_rows(numbers, visit))
    }

    fn visit_rows(
        &self,
        numbers: &[usize],
        mut visit: impl FnMut(&Fields) -> Result<(), FileError>,
    ) -> Result<(), FileError> {
        let header = &self.header;
        let mut numbers = numbers.to_vec();
        numbers.sort_unstable();
        let last_used = numbers.iter().fold(self.last_used, |last, &k| last.max(k));
        let mark = Survey::take(header, numbers, Reach::DecimalMark)?.mark();
        let (width, mut first_length) = (header.names.len(), None);
        for block in header.body_blocks()? {
            let (block, mut cells) = (block?, Vec::new());
            for record in block.records() {
                let record = record?;
                let line = record.start.line;
                cells.clear();
                cells.extend(Cells::new(record.text, header.delimiter));
                // Some exports name a last column that has no cells.
                if (1 + last_used..width).contains(&cells.len())
                    && *first_length.get_or_insert(cells.len()) == cells.len()
                {
                    cells.resize(width, Cow::default());
                }
                first_length.get_or_insert(cells.len());
                if cells.len() < width {
                    return Err(header.short_row(line, cells.len()));
                }
                if let Some(extra) = (width..cells.len()).find(|&k| !cells[k].is_empty()) {
                    return Err(header.cell_error(
                        line,
                        extra,
                        &cells[extra],
                        TableError::LongRow(width),
                    ));
                }
                visit(&Fields {
                    header,
                    mark,
                    cells: &cells,
                    line,
                })?;
            }
        }
        Ok(())
    }
}

impl Fields<'_> {
    pub fn text(&self, column: usize) -> Cow<'_, str> {
        decode(&self.cells[column])
    }

    pub fn is_missing(&self, column: usize) -> bool {
        self.header.missing.contains(&self.cells[column])
    }

    pub fn number(&self, column: usize) -> Result<f64, FileError> {
        if self.is_missing(column) {
            return Err(self.error(column, SheetError::Missing));
        }
        read_number(&self.cells[column], self.mark, true).map_err(|fault| match fault {
            TableError::OtherMark(_) | TableError::AmbiguousMark => self.error(column, fault),
            _ => self.error(column, SheetError::NotANumber),
        })
    }

    /// An error that shows one cell to the file's owner.
    pub fn error(&self, column: usize, fault: impl Error + Send + Sync + 'static) -> FileError {
        FileError::new(self.header.path, fault)
            .on_line(self.line)
            .in_column(column + 1, &self.header.names[column])
            .showing(&self.text(column))
    }
}
