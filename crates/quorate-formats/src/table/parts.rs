//! Cuts one file into parts that workers read on their own.

use std::collections::BTreeSet;
use std::path::Path;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::blocks::Blocks;
use super::{Request, typed};

use super::error::TableError;
use super::format::Format;
use super::header::Header;
use super::layout::Layout;
use super::records::{Position, Syntax};
use crate::FileError;

pub(super) const MAX_PARTS: usize = 1000;

/// The rows of a file that one worker reads. A part holds for the file and the [`Request`]
/// that it was made from.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Part {
    /// Every row.
    #[default]
    Whole,
    /// Consecutive rows, from [`split`].
    Span {
        /// Where the first row starts.
        start: Position,
        /// The most to read, once decompressed and decoded.
        bytes: u64,
    },
    /// The rows with one value in one column, from [`split_by`].
    Value {
        /// The column's name.
        column: String,
        /// The value, spelled as a level.
        value: String,
        /// Whether this part counts the rows that lack a value as dropped.
        counts_missing: bool,
    },
    /// Consecutive rows of a Parquet file, from [`split`].
    Share {
        /// Its place, from 0.
        index: usize,
        /// The number of parts.
        count: usize,
    },
}

impl Part {
    /// The part as checkpoints name it, which for consecutive rows is by their place in the file's text.
    pub fn in_text(&self, path: &Path) -> Result<Self, FileError> {
        let Part::Share { index, count } = *self else {
            return Ok(self.clone());
        };
        Ok(spans(path, Syntax::Delimited(b','), Position::START, count)?.swap_remove(index))
    }

    /// Streams the blocks that hold this part's rows. The file's rows start at `body`.
    pub(super) fn blocks<'a>(
        &self,
        path: &'a Path,
        syntax: Syntax,
        body: Position,
    ) -> Result<Blocks<'a>, FileError> {
        match *self {
            Part::Span { start, bytes } => Ok(Blocks::open(path, syntax, start)?.limited_to(bytes)),
            _ => Blocks::open(path, syntax, body),
        }
    }
}

/// Cuts a file into consecutive parts with equal numbers of rows, incomplete ones included.
/// If they do not divide evenly, the first parts have one row more.
pub fn split(path: &Path, request: &Request, parts: usize) -> Result<Vec<Part>, FileError> {
    if !(1..=MAX_PARTS).contains(&parts) {
        return Err(FileError::new(path, TableError::PartCount(parts)));
    }
    let (syntax, body) = match Format::of(path, request)? {
        Format::Empty => return Ok(vec![Part::Whole; parts]),
        Format::Libsvm => (Syntax::Lines, Position::START),
        Format::Delimited(header) if header.is_parquet => {
            return Ok((0..parts)
                .map(|index| Part::Share {
                    index,
                    count: parts,
                })
                .collect());
        }
        Format::Delimited(header) => (header.syntax(), header.body),
    };
    spans(path, syntax, body, parts)
}

fn spans(
    path: &Path,
    syntax: Syntax,
    body: Position,
    parts: usize,
) -> Result<Vec<Part>, FileError> {
    let mut milestones = Vec::new();
    let mut rows = 0;
    Blocks::open(path, syntax, body)?.parse_in_order(
        |block| {
            let mut records = block.records();
            let count = records.try_fold(0, |count, record| record.map(|_| count + 1))?;
            Ok::<_, FileError>((block.start, count))
        },
        |(start, count)| {
            let rows_before = rows;
            milestones.push(Milestone { start, rows_before });
            rows += count;
        },
    )?;
    let first_rows = (0..parts).map(|part| part * (rows / parts) + part.min(rows % parts));
    let starts = locate(Blocks::open(path, syntax, body)?, &milestones, first_rows)?;
    let span = |part: usize| match (starts.get(part), starts.get(part + 1)) {
        (Some(&start), Some(next)) => Part::Span {
            start,
            bytes: next.offset - start.offset,
        },
        (Some(&start), None) => Part::Span {
            start,
            bytes: u64::MAX,
        },
        (None, _) => Part::Span {
            start: body,
            bytes: 0,
        },
    };
    Ok((0..parts).map(span).collect())
}

/// The start of a block. Keeping every row's start would take memory in step with the rows.
struct Milestone {
    start: Position,
    rows_before: usize,
}

/// Where the `wanted` rows, which are ascending, start, as far as they exist.
fn locate(
    mut blocks: Blocks,
    milestones: &[Milestone],
    wanted: impl Iterator<Item = usize>,
) -> Result<Vec<Position>, FileError> {
    let mut wanted = wanted.peekable();
    let mut starts = Vec::new();
    let mut row = 0;
    while let Some(&next) = wanted.peek() {
        let passed = milestones.partition_point(|milestone| milestone.rows_before <= next);
        if let Some(nearest) = milestones[..passed].last()
            && nearest.rows_before > row
        {
            blocks.skip_to(nearest.start)?;
            row = nearest.rows_before;
        }
        let Some(block) = blocks.next() else { break };
        for record in block?.records() {
            if wanted.next_if_eq(&row).is_some() {
                starts.push(record?.start);
            }
            row += 1;
        }
    }
    Ok(starts)
}

/// Makes one part for each value of `column`, in byte order of the values. Equal numbers are
/// one value. The first part counts the rows that lack a value as dropped.
pub fn split_by(
    path: &Path,
    request: &Request,
    column: &str,
) -> Result<Vec<(String, Part)>, FileError> {
    let Format::Delimited(header) = Format::of(path, request)? else {
        return Err(FileError::new(path, TableError::NothingToSplitBy));
    };
    let index = header.split_column(column)?;
    let values = match header.is_parquet {
        true => typed::values(&header, request, column)?,
        false => values(&header, request, index)?,
    };
    let part = |(rank, value): (usize, String)| {
        let column = column.to_owned();
        (
            value.clone(),
            Part::Value {
                column,
                value,
                counts_missing: rank == 0,
            },
        )
    };
    Ok(values.into_iter().enumerate().map(part).collect())
}

fn values(header: &Header, request: &Request, index: usize) -> Result<Vec<String>, FileError> {
    let spelling = Layout::new(header, request, Some(index))?.number_spelling;
    let mut values = BTreeSet::new();
    for block in header.body_blocks()? {
        let block = block?;
        let cells = block.records().map(|record| header.cell(record?, index));
        let cells: HashSet<_> = cells.collect::<Result<_, _>>()?;
        values.extend(
            cells
                .iter()
                .filter(|cell| !header.missing.contains(cell))
                .map(|cell| spelling.level(cell)),
        );
        if values.len() > MAX_PARTS {
            return Err(header.column_error(header.line, index, TableError::TooManySplitValues));
        }
    }
    if values.is_empty() {
        return Err(header.column_error(header.line, index, TableError::NoSplitValues));
    }
    Ok(values.into_iter().collect())
}
