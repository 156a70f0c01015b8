//! Parquet files: their columns, and their rows as text. That has no header, so line n is row n.

mod categories;
mod load;
mod meaning;

use std::io::Read;
use std::path::Path;

use parquet::basic::Repetition;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor};

use super::{Failure, Text, unreadable, write_number, write_shown};
use crate::FileError;
use crate::file::read_error;
use crate::snapshot::Input;
pub(crate) use load::{Loaded, Wanted, load};
use meaning::Meaning;

/// The mark of the format, and the first byte of the header of a page or of the footer.
pub(super) const SIGNATURE: &[u8] = b"PAR1\x15";
const BATCH_CELLS: usize = 1 << 16;

/// A column of the table.
pub(crate) struct Column {
    pub name: String,
    /// Its place among the file's leaves. `None` for a list, a map or a struct.
    pub leaf: Option<usize>,
}

/// The columns of `path`, if it is a Parquet file.
pub(crate) fn columns(path: &Path) -> Result<Option<Vec<Column>>, FileError> {
    let (mut file, mut start) = (Input::open(path)?, [0; SIGNATURE.len()]);
    if file.read_exact(&mut start).is_err() || start != SIGNATURE {
        return Ok(None);
    }
    let reader = open(file).map_err(|why| read_error(path, unreadable("Parquet", why)))?;
    Ok(Some(columns_of(
        reader.metadata().file_metadata().schema_descr(),
    )))
}

fn open(file: Input) -> parquet::errors::Result<Box<dyn FileReader>> {
    Ok(match file {
        Input::File(file) => Box::new(SerializedFileReader::new(file)?),
        Input::Memory(bytes) => Box::new(SerializedFileReader::new(bytes.into_inner())?),
    })
}

fn columns_of(schema: &SchemaDescriptor) -> Vec<Column> {
    let roots =
        Vec::from_iter((0..schema.num_columns()).map(|leaf| schema.get_column_root_idx(leaf)));
    let fields = schema.root_schema().get_fields().iter().enumerate();
    // pandas and Dask store row numbers that are not 0, 1, 2, ... in such columns.
    let is_index = |name: &str| name.starts_with("__index_level_") || name == "__null_dask_index__";
    let data = fields.filter(|(_, field)| !is_index(field.name()));
    data.map(|(root, field)| {
        let is_flat =
            field.is_primitive() && field.get_basic_info().repetition() != Repetition::REPEATED;
        Column {
            name: field.name().to_owned(),
            leaf: roots.binary_search(&root).ok().filter(|_| is_flat),
        }
    })
    .collect()
}

pub(super) fn render(file: Input, text: &mut Text) -> Result<(), Failure> {
    let reader = open(file)?;
    let schema = reader.metadata().file_metadata().schema_descr();
    let columns = columns_of(schema);
    let batch = (BATCH_CELLS / columns.len().max(1)).max(16);
    for group in 0..reader.num_row_groups() {
        let group = reader.get_row_group(group)?;
        let open = |leaf: usize| {
            group
                .get_column_reader(leaf)
                .map(|reader| (reader, schema.column(leaf)))
        };
        let sources = columns
            .iter()
            .map(|column| column.leaf.map(open).transpose());
        let mut sources = sources.collect::<Result<Vec<_>, _>>()?;
        let mut left = usize::try_from(group.metadata().num_rows())?;
        while left > 0 && sources.iter().any(Option::is_some) {
            let rows = left.min(batch);
            let read = sources.iter_mut().map(|source| {
                source
                    .as_mut()
                    .map(|(reader, kind)| read_cells(reader, kind, rows))
                    .transpose()
            });
            let cells = read.collect::<Result<Vec<_>, _>>()?;
            for row in 0..rows {
                for column in &cells {
                    text.bytes
                        .extend(column.as_ref().map_or(&b"NA"[..], |cells| {
                            &cells.text[cells.ends[row]..cells.ends[row + 1]]
                        }));
                    text.bytes.push(b',');
                }
                text.bytes.pop();
                text.end_row()?;
            }
            left -= rows;
        }
    }
    Ok(())
}

/// Some rows of one column. Row r is `ends[r]..ends[r + 1]` of the text.
struct Cells {
    text: Vec<u8>,
    ends: Vec<usize>,
}

fn read_cells(
    reader: &mut ColumnReader,
    kind: &ColumnDescriptor,
    rows: usize,
) -> Result<Cells, Failure> {
    let meaning = Meaning::of(kind);
    let unsigned = matches!(meaning, Meaning::Unsigned);
    match reader {
        ColumnReader::BoolColumnReader(r) => spell(r, kind, rows, |out, &x| {
            write_shown(out, if x { "TRUE" } else { "FALSE" })
        }),
        ColumnReader::Int32ColumnReader(r) => spell(r, kind, rows, |out, &x| {
            meaning.integer(
                out,
                if unsigned {
                    x.cast_unsigned().into()
                } else {
                    x.into()
                },
            )
        }),
        ColumnReader::Int64ColumnReader(r) => spell(r, kind, rows, |out, &x| {
            meaning.integer(
                out,
                if unsigned {
                    x.cast_unsigned().into()
                } else {
                    x.into()
                },
            )
        }),
        ColumnReader::Int96ColumnReader(r) => spell(r, kind, rows, |out, x| {
            Meaning::Instant {
                nanos: 1000,
                utc: false,
            }
            .integer(out, x.to_micros().into())
        }),
        ColumnReader::FloatColumnReader(r) => {
            spell(r, kind, rows, |out, &x| write_number(out, x.into()))
        }
        ColumnReader::DoubleColumnReader(r) => spell(r, kind, rows, |out, &x| write_number(out, x)),
        ColumnReader::ByteArrayColumnReader(r) => {
            spell(r, kind, rows, |out, x| meaning.bytes(out, x.data()))
        }
        ColumnReader::FixedLenByteArrayColumnReader(r) => {
            spell(r, kind, rows, |out, x| meaning.bytes(out, x.data()))
        }
    }
}

fn spell<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    kind: &ColumnDescriptor,
    rows: usize,
    write: impl Fn(&mut Vec<u8>, &T::T),
) -> Result<Cells, Failure> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    let short = || format!("the column {} is cut short", kind.name());
    if reader
        .read_records(rows, Some(&mut levels), None, &mut values)?
        .0
        != rows
    {
        return Err(short().into());
    }
    let (mut text, mut ends, mut values) = (Vec::new(), vec![0], values.iter());
    for row in 0..rows {
        match levels.get(row) {
            Some(0) if kind.max_def_level() > 0 => text.extend(b"NA"),
            _ => write(&mut text, values.next().ok_or_else(short)?),
        }
        ends.push(text.len());
    }
    Ok(Cells { text, ends })
}
