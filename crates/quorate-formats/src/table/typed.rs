//! Reads a Parquet file's columns with their types, and then by the rules of a table in memory.

use super::header::Header;
use super::memory::{Cells, Column, Memory, Values, share};
use super::request::Wish;
use super::{Part, Request, Rows, name_key};
use crate::FileError;
use crate::binary::parquet::{self, Loaded, Wanted};
use crate::text::decode;

/// A column of which only some consecutive rows were read. No others are asked for.
struct Window {
    first: usize,
    cells: Vec<f64>,
}

impl Cells for Window {
    fn count(&self) -> usize {
        self.first + self.cells.len()
    }

    fn gather(&self, positions: &[usize], out: &mut [f64], step: usize) {
        let places = out.iter_mut().step_by(step).zip(positions);
        places.for_each(|(out, &position)| *out = self.cells[position - self.first]);
    }
}

pub(super) fn read(header: &Header, request: &Request, part: &Part) -> Result<Rows, FileError> {
    let memory = match part {
        &Part::Share { index, count } => load(header, request, None, (index, count))?
            .split(count)?
            .swap_remove(index),
        Part::Value { column, value, .. } => {
            let whole = load(header, request, Some(column), (0, 1))?;
            let own = whole
                .split_by(column, &request.missing)?
                .into_iter()
                .find(|(other, _)| other == value);
            own.map_or_else(|| whole.select(Vec::new()), |(_, rows)| Ok(rows))?
        }
        _ => load(header, request, None, (0, 1))?,
    };
    let mut request = request.clone();
    request.drop.push(String::new());
    let mut rows = memory.read(&request)?;
    if let Rows::Table(table) = &mut rows {
        table.header.retain(|name| !name.is_empty());
    }
    Ok(rows)
}

/// The distinct values of a column, in byte order.
pub(super) fn values(
    header: &Header,
    request: &Request,
    column: &str,
) -> Result<Vec<String>, FileError> {
    let alone = Request {
        named_only: true,
        ..Request::default()
    };
    let parts = load(header, &alone, Some(column), (0, 1))?.split_by(column, &request.missing)?;
    Ok(parts.into_iter().map(|(value, _)| value).collect())
}

/// Numbers are read for one share of the rows. Text is read whole, so that all shares judge it alike.
fn load(
    header: &Header,
    request: &Request,
    split_by: Option<&str>,
    (index, count): (usize, usize),
) -> Result<Memory, FileError> {
    let wish = request.wishes();
    let wanted = Vec::from_iter(header.names.iter().map(|name| match wish(name) {
        _ if split_by.is_some_and(|column| name_key(column) == name_key(name)) => Wanted::Levels,
        _ if name_key(name).is_empty() => Wanted::Nothing,
        Wish::Nothing => Wanted::Nothing,
        Wish::Levels | Wish::Labels | Wish::Verbatim => Wanted::Levels,
        Wish::Numbers | Wish::Either => Wanted::AsTyped,
    }));
    let mut used = (0..wanted.len()).filter(|&column| wanted[column] != Wanted::Nothing);
    used.try_for_each(|column| header.require_flat(column))?;
    let (rows, loaded) = parquet::load(header.path, &wanted, |rows| share(rows, index, count))?;
    let column = |(name, loaded): (&String, Loaded)| Column {
        name: name.clone(),
        values: match loaded {
            Loaded::Nothing => Values::Other("cells that were not read".into()),
            Loaded::Numbers(cells) => Values::Numbers(Box::new(Window {
                first: share(rows, index, count).start,
                cells,
            })),
            // As in a text file, a column with no value at all counts as numbers.
            Loaded::Text { words, codes, .. } if words.is_empty() => {
                Values::Numbers(Box::new(codes))
            }
            Loaded::Text {
                words,
                codes,
                is_categorical,
            } => Values::Text {
                words: words.iter().map(|word| decode(word).into_owned()).collect(),
                codes: Box::new(codes),
                is_categorical,
            },
        },
    };
    Ok(Memory::of_file(
        header.path,
        rows,
        header.names.iter().zip(loaded).map(column).collect(),
    ))
}
