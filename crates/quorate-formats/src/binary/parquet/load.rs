//! Reads a Parquet file's columns as numbers or as coded text.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use foldhash::HashMap;
use parquet::basic::Type as Physical;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::file::reader::FileReader;
use parquet::schema::types::ColumnDescriptor;
use rayon::prelude::*;

use super::categories::categories;
use super::{BATCH_CELLS, Column, Meaning, columns_of, open, read_cells};
use crate::binary::{Failure, unreadable};
use crate::file::{ReadError, read_error};
use crate::snapshot::Input;
use crate::{FileError, capacity};

/// A few bytes of Parquet can stand for any number of equal cells.
const MOST_CELLS: usize = 4_000_000_000;

/// How to read a column.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wanted {
    Nothing,
    AsTyped,
    /// As text, in which long whole numbers stay exact.
    Levels,
}

/// A column's cells. NaN is a missing value.
pub(crate) enum Loaded {
    Nothing,
    Numbers(Vec<f64>),
    Text {
        words: Vec<Vec<u8>>,
        codes: Vec<f64>,
        is_categorical: bool,
    },
}

/// The number of rows, and each of [`columns`](super::columns). `window` picks the rows of number columns.
pub(crate) fn load(
    path: &Path,
    wanted: &[Wanted],
    window: impl Fn(usize) -> Range<usize>,
) -> Result<(usize, Vec<Loaded>), FileError> {
    let damaged = |why: Failure| read_error(path, unreadable("Parquet", why));
    // Readers of one open file would share its position.
    let reader = || open(Input::open(path)?).map_err(|why| damaged(why.into()));
    let first = reader()?;
    let sizes = first
        .metadata()
        .row_groups()
        .iter()
        .map(|group| usize::try_from(group.num_rows()).unwrap_or(usize::MAX));
    let rows = sizes.fold(0, usize::saturating_add);
    if rows.saturating_mul(wanted.len().max(1)) > MOST_CELLS {
        return Err(FileError::new(path, ReadError::TooManyCells(MOST_CELLS)));
    }
    let (columns, categories) = (
        columns_of(first.metadata().file_metadata().schema_descr()),
        categories(&*first),
    );
    let (columns, window) = (Vec::from_iter(columns.iter().zip(wanted)), window(rows));
    let used = wanted.iter().filter(|&&wanted| wanted != Wanted::Nothing);
    capacity::require_cells(path, window.len() * used.count())?;
    let load_some = |some: &[(&Column, &Wanted)]| {
        let reader = reader()?;
        let load = |&(column, &wanted): &(&Column, &Wanted)| match column.leaf {
            Some(leaf) if wanted != Wanted::Nothing => {
                let kind = reader
                    .metadata()
                    .file_metadata()
                    .schema_descr()
                    .column(leaf);
                let (is_categorical, source) = (
                    categories.contains(&column.name),
                    Leaf {
                        file: &*reader,
                        leaf,
                        kind: &kind,
                    },
                );
                match is_number(&kind) && !is_categorical && wanted == Wanted::AsTyped {
                    true => source.numbers(window.clone()).map(Loaded::Numbers),
                    false => source.text(rows, is_categorical),
                }
            }
            _ => Ok(Loaded::Nothing),
        };
        let loaded = catch_unwind(AssertUnwindSafe(|| {
            some.iter().map(load).collect::<Result<Vec<_>, _>>()
        }));
        loaded
            .unwrap_or_else(|_| Err("its decoder gave up".into()))
            .map_err(damaged)
    };
    let each = columns.len().div_ceil(rayon::current_num_threads()).max(1);
    let loaded: Result<Vec<_>, _> = Vec::from_par_iter(columns.par_chunks(each).map(load_some))
        .into_iter()
        .collect();
    Ok((rows, loaded?.into_iter().flatten().collect()))
}

fn is_number(kind: &ColumnDescriptor) -> bool {
    match Meaning::of(kind) {
        Meaning::Plain => matches!(
            kind.physical_type(),
            Physical::INT32 | Physical::INT64 | Physical::FLOAT | Physical::DOUBLE
        ),
        meaning => matches!(
            meaning,
            Meaning::Unsigned | Meaning::Half | Meaning::Decimal { .. }
        ),
    }
}

struct Leaf<'a> {
    file: &'a dyn FileReader,
    leaf: usize,
    kind: &'a ColumnDescriptor,
}

impl Leaf<'_> {
    /// Has `take` read so many rows at a time, until it has had those in `window`.
    fn batches(
        &self,
        window: Range<usize>,
        mut take: impl FnMut(&mut ColumnReader, usize) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let mut end = 0;
        for (index, group) in self.file.metadata().row_groups().iter().enumerate() {
            let start = end;
            end += usize::try_from(group.num_rows())?;
            let (from, to) = (start.max(window.start), end.min(window.end));
            if from < to {
                let mut reader = self
                    .file
                    .get_row_group(index)?
                    .get_column_reader(self.leaf)?;
                skip(&mut reader, from - start)?;
                (from..to)
                    .step_by(BATCH_CELLS)
                    .try_for_each(|at| take(&mut reader, BATCH_CELLS.min(to - at)))?;
            }
        }
        Ok(())
    }

    fn numbers(&self, window: Range<usize>) -> Result<Vec<f64>, Failure> {
        let (mut all, is_plain) = (
            room(window.len())?,
            matches!(Meaning::of(self.kind), Meaning::Plain),
        );
        self.batches(window, |reader, rows| match reader {
            ColumnReader::DoubleColumnReader(r) => self.each(r, rows, &mut all, |&x| x),
            ColumnReader::FloatColumnReader(r) => self.each(r, rows, &mut all, |&x| x.into()),
            ColumnReader::Int32ColumnReader(r) if is_plain => {
                self.each(r, rows, &mut all, |&x| x.into())
            }
            ColumnReader::Int64ColumnReader(r) if is_plain => {
                self.each(r, rows, &mut all, |&x| x as f64)
            }
            _ => self.each_spelled(reader, rows, &mut all, |cell| {
                fast_float2::parse(cell).unwrap_or(f64::NAN)
            }),
        })?;
        Ok(all)
    }

    fn text(&self, rows: usize, is_categorical: bool) -> Result<Loaded, Failure> {
        let (mut words, mut codes, mut known) =
            (Vec::new(), room(rows)?, HashMap::<Vec<u8>, f64>::default());
        let mut code = |cell: &[u8]| {
            known.get(cell).copied().unwrap_or_else(|| {
                words.push(cell.to_vec());
                *known
                    .entry(cell.to_vec())
                    .or_insert((words.len() - 1) as f64)
            })
        };
        let is_plain = matches!(Meaning::of(self.kind), Meaning::Plain);
        self.batches(0..rows, |reader, rows| match reader {
            ColumnReader::ByteArrayColumnReader(r) if is_plain => {
                self.each(r, rows, &mut codes, |x| code(x.data()))
            }
            ColumnReader::FixedLenByteArrayColumnReader(r) if is_plain => {
                self.each(r, rows, &mut codes, |x| code(x.data()))
            }
            _ => self.each_spelled(reader, rows, &mut codes, &mut code),
        })?;
        Ok(Loaded::Text {
            words,
            codes,
            is_categorical,
        })
    }

    fn each<T: DataType>(
        &self,
        reader: &mut ColumnReaderImpl<T>,
        rows: usize,
        out: &mut Vec<f64>,
        mut convert: impl FnMut(&T::T) -> f64,
    ) -> Result<(), Failure> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        if reader
            .read_records(rows, Some(&mut levels), None, &mut values)?
            .0
            != rows
        {
            return Err(format!("the column {} is cut short", self.kind.name()).into());
        }
        if values.len() == rows {
            out.extend(values.iter().map(convert));
        } else {
            let mut values = values.iter();
            let value = |row| {
                (levels.get(row) > Some(&0))
                    .then(|| values.next())
                    .flatten()
            };
            out.extend(
                (0..rows)
                    .map(value)
                    .map(|value| value.map_or(f64::NAN, &mut convert)),
            );
        }
        Ok(())
    }

    /// For the rarer types, none of whose values is spelled like a missing one.
    fn each_spelled(
        &self,
        reader: &mut ColumnReader,
        rows: usize,
        out: &mut Vec<f64>,
        mut convert: impl FnMut(&[u8]) -> f64,
    ) -> Result<(), Failure> {
        let cells = read_cells(reader, self.kind, rows)?;
        out.extend(
            cells
                .ends
                .windows(2)
                .map(|ends| match &cells.text[ends[0]..ends[1]] {
                    b"NA" | b"NaN" => f64::NAN,
                    cell => convert(cell),
                }),
        );
        Ok(())
    }
}

fn room(cells: usize) -> Result<Vec<f64>, Failure> {
    let mut all = Vec::new();
    all.try_reserve_exact(cells)
        .map_err(|_| "its rows do not fit in this machine's memory")?;
    Ok(all)
}

fn skip(reader: &mut ColumnReader, rows: usize) -> parquet::errors::Result<usize> {
    match reader {
        ColumnReader::BoolColumnReader(r) => r.skip_records(rows),
        ColumnReader::Int32ColumnReader(r) => r.skip_records(rows),
        ColumnReader::Int64ColumnReader(r) => r.skip_records(rows),
        ColumnReader::Int96ColumnReader(r) => r.skip_records(rows),
        ColumnReader::FloatColumnReader(r) => r.skip_records(rows),
        ColumnReader::DoubleColumnReader(r) => r.skip_records(rows),
        ColumnReader::ByteArrayColumnReader(r) => r.skip_records(rows),
        ColumnReader::FixedLenByteArrayColumnReader(r) => r.skip_records(rows),
    }
}
