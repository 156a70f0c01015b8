//! Rows that another language holds in memory, read by the same rules as a file's.

mod dense;
mod pages;
mod sparse;
mod values;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::error::TableError;
use super::missing::Marks;
use super::parts::MAX_PARTS;
use super::{Request, Rows, name_key};
use crate::FileError;

/// How many cells are fetched at once.
const BATCH: usize = 4096;

/// Part `index` of `count` consecutive ones. The first parts get the remainder.
pub(super) fn share(rows: usize, index: usize, count: usize) -> Range<usize> {
    let start = |part: usize| part * (rows / count) + part.min(rows % count);
    start(index)..start(index + 1)
}

/// A vector of numbers of any type and layout. NaN is a missing value.
pub trait Cells: Send + Sync {
    /// How many there are.
    fn count(&self) -> usize;

    /// Writes the cell at `positions[k]` to `out[k * step]`. The positions ascend, and exist.
    fn gather(&self, positions: &[usize], out: &mut [f64], step: usize);
}

/// A named column.
pub struct Column {
    /// Its name.
    pub name: String,
    /// Its cells.
    pub values: Values,
}

/// What a [`Column`] holds.
pub enum Values {
    /// Numbers.
    Numbers(Box<dyn Cells>),
    /// Text.
    Text {
        /// The distinct cells.
        words: Vec<String>,
        /// For each row, an index into `words`. Any other number is a missing value.
        codes: Box<dyn Cells>,
        /// Whether the words are levels even if they are numbers.
        is_categorical: bool,
    },
    /// Neither. This is the name of its type.
    Other(String),
}

/// A matrix in compressed sparse row form. Its column numbers name the features.
pub struct Matrix {
    /// Row `i` has the entries `starts[i]..starts[i + 1]`.
    pub starts: Box<dyn Cells>,
    /// Ascending within a row.
    pub indices: Box<dyn Cells>,
    /// The entries.
    pub values: Box<dyn Cells>,
}

struct Data {
    name: PathBuf,
    rows: usize,
    columns: Vec<Column>,
    matrix: Option<Matrix>,
}

#[derive(Clone)]
enum Selection {
    Span(Range<usize>),
    Listed(Arc<[usize]>),
}

/// Some or all rows of a table. Clones and parts share its cells.
#[derive(Clone)]
pub struct Memory {
    data: Arc<Data>,
    selection: Selection,
    /// The column that the table was split by, and the rows without one that this part counts.
    split: Option<(usize, usize)>,
    /// Whether messages count rows from 1, as the lines of a file.
    is_file: bool,
}

#[derive(Debug, thiserror::Error)]
enum MemoryError {
    #[error("the column has {0} values, but the table has {1} rows.")]
    Length(usize, usize),
    #[error(
        "the column holds {0}, which is neither numbers nor text.\nConvert it, or leave it out with --drop."
    )]
    OtherType(String),
    #[error("the rows to select must ascend, and be in the table.")]
    Selection,
    #[error("the sparse matrix is damaged, or its indices are not sorted.")]
    Damaged,
    #[error("a sparse row's label, weight and entries must be finite numbers.")]
    NotFinite,
}

impl Memory {
    /// A table that messages call `name`. With a `matrix`, that holds the features, and the
    /// columns are the labels and, optionally, the weights.
    pub fn new(
        name: &str,
        rows: usize,
        columns: Vec<Column>,
        matrix: Option<Matrix>,
    ) -> Result<Self, FileError> {
        let data = Data {
            name: name.into(),
            rows,
            columns,
            matrix,
        };
        for (index, column) in data.columns.iter().enumerate() {
            if let Some(count) = column.values.cells().map(Cells::count)
                && count != rows
            {
                return Err(data.column_error(index, MemoryError::Length(count, rows)));
            }
        }
        Ok(Self {
            data: Arc::new(data),
            selection: Selection::Span(0..rows),
            split: None,
            is_file: false,
        })
    }

    /// The columns of a file.
    pub(super) fn of_file(path: &Path, rows: usize, columns: Vec<Column>) -> Self {
        let data = Data {
            name: path.into(),
            rows,
            columns,
            matrix: None,
        };
        Self {
            data: Arc::new(data),
            selection: Selection::Span(0..rows),
            split: None,
            is_file: true,
        }
    }

    /// The given rows of the whole table.
    pub fn select(&self, rows: Vec<usize>) -> Result<Self, FileError> {
        if !rows.is_sorted_by(|a, b| a < b) || rows.last() >= Some(&self.data.rows) {
            return Err(FileError::new(&self.data.name, MemoryError::Selection));
        }
        Ok(self.with(Selection::Listed(rows.into())))
    }

    /// Copies the rows out, on the current rayon pool.
    pub fn read(&self, request: &Request) -> Result<Rows, FileError> {
        match &self.data.matrix {
            Some(matrix) => sparse::read(self, matrix, request).map(Rows::Sparse),
            None if self.data.columns.is_empty() => Ok(Rows::Empty),
            None => dense::read(self, request).map(Rows::Table),
        }
    }

    /// Like [`split`](super::split).
    pub fn split(&self, parts: usize) -> Result<Vec<Self>, FileError> {
        if !(1..=MAX_PARTS).contains(&parts) {
            return Err(FileError::new(
                &self.data.name,
                TableError::PartCount(parts),
            ));
        }
        let part = |part| {
            let Range {
                start: from,
                end: to,
            } = share(self.rows(), part, parts);
            self.with(match &self.selection {
                Selection::Span(all) => Selection::Span(all.start + from..all.start + to),
                Selection::Listed(all) => Selection::Listed(all[from..to].into()),
            })
        };
        Ok((0..parts).map(part).collect())
    }

    /// Like [`split_by`](super::split_by).
    pub fn split_by(
        &self,
        column: &str,
        missing: &[String],
    ) -> Result<Vec<(String, Self)>, FileError> {
        let data = &*self.data;
        if data.matrix.is_some() {
            return Err(FileError::new(&data.name, TableError::NothingToSplitBy));
        }
        let names = || data.columns.iter().map(|column| &*column.name);
        let key = names().position(|name| name_key(name) == name_key(column));
        let key = key.ok_or_else(|| {
            let (name, known) = (column.into(), Vec::from_iter(names()).join(", "));
            FileError::new(&data.name, TableError::NoSplitColumn { name, known })
        })?;
        let coded = values::levels(self, key, true, &Marks::new(missing))?;
        let is_kept = Vec::from_iter(coded.codes.iter().map(|&code| code != values::MISSING));
        let sorted = values::keep(coded, Some(&is_kept));
        match sorted.levels.len() {
            0 => return Err(data.column_error(key, TableError::NoSplitValues)),
            1..=MAX_PARTS => {}
            _ => return Err(data.column_error(key, TableError::TooManySplitValues)),
        }
        let mut groups = vec![Vec::new(); sorted.levels.len()];
        let kept = (0..self.rows()).filter(|&k| is_kept[k]);
        (kept.zip(&sorted.codes)).for_each(|(k, &code)| groups[code as usize].push(self.row(k)));
        let mut missing = self.rows() - sorted.codes.len();
        let parts = groups.into_iter().map(|rows| Self {
            split: Some((key, std::mem::take(&mut missing))),
            ..self.with(Selection::Listed(rows.into()))
        });
        Ok(sorted.levels.into_iter().zip(parts).collect())
    }

    /// Shows `take` bytes that tell these rows from any others.
    pub fn digest(&self, mut take: impl FnMut(&[u8])) {
        let mut numbers = |numbers: &[f64]| {
            take(&Vec::from_iter(
                numbers.iter().flat_map(|x| x.to_le_bytes()),
            ));
        };
        let mut words = Vec::new();
        for column in &self.data.columns {
            words.push(&column.name);
            if let Values::Text { words: own, .. } = &column.values {
                words.extend(own);
            }
            (column.values.cells().into_iter()).for_each(|cells| numbers(&self.gather(cells)));
        }
        if let Some(matrix) = &self.data.matrix {
            numbers(&Vec::from_iter(
                (0..self.rows()).map(|k| self.row(k) as f64),
            ));
            for cells in [&matrix.starts, &matrix.indices, &matrix.values] {
                let all = Selection::Span(0..cells.count());
                numbers(&self.with(all).gather(&**cells));
            }
        }
        take(format!("{words:?}").as_bytes());
    }

    fn with(&self, selection: Selection) -> Self {
        Self {
            data: Arc::clone(&self.data),
            selection,
            split: self.split,
            is_file: self.is_file,
        }
    }

    fn rows(&self) -> usize {
        match &self.selection {
            Selection::Span(span) => span.len(),
            Selection::Listed(rows) => rows.len(),
        }
    }

    /// Where this part's row `k` is in the whole table.
    fn row(&self, k: usize) -> usize {
        match &self.selection {
            Selection::Span(span) => span.start + k,
            Selection::Listed(rows) => rows[k],
        }
    }

    fn positions(&self, first: usize, count: usize) -> Vec<usize> {
        (first..first + count).map(|k| self.row(k)).collect()
    }

    /// This part's cells of one column.
    fn gather(&self, cells: &dyn Cells) -> Vec<f64> {
        let mut all = vec![0.0; self.rows()];
        for (batch, out) in all.chunks_mut(BATCH).enumerate() {
            cells.gather(&self.positions(batch * BATCH, out.len()), out, 1);
        }
        all
    }

    fn cell_error(&self, k: usize, column: usize, cell: &str, fault: TableError) -> FileError {
        let error = self.data.column_error(column, fault);
        match self.is_file {
            true => error.on_line(self.row(k) as u64 + 1).showing(cell),
            false => error.in_row(self.row(k)).showing(cell),
        }
    }
}

impl Data {
    fn column_error(
        &self,
        column: usize,
        fault: impl std::error::Error + Send + Sync + 'static,
    ) -> FileError {
        FileError::new(&self.name, fault).in_column(column + 1, &self.columns[column].name)
    }
}

impl Values {
    fn cells(&self) -> Option<&dyn Cells> {
        match self {
            Self::Numbers(cells) | Self::Text { codes: cells, .. } => Some(&**cells),
            Self::Other(_) => None,
        }
    }
}

impl Cells for Vec<f64> {
    fn count(&self) -> usize {
        self.len()
    }

    fn gather(&self, positions: &[usize], out: &mut [f64], step: usize) {
        let places = out.iter_mut().step_by(step).zip(positions);
        places.for_each(|(out, &position)| *out = self[position]);
    }
}
