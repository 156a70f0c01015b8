//! Parses one block of a delimited file.

use std::borrow::Cow;

use foldhash::HashMap;

use super::blocks::Block;
use super::cells::{Cells, Verbatim};
use super::decimal::WINDOW;
use super::dictionary::Dictionary;
use super::error::TableError;
use super::layout::{Kind, Layout, Role, is_used};
use super::levels::Levels;
use super::number::{self, Mark, Reading};
use super::records::Record;
use super::sample::is_text;
use crate::FileError;

/// Keeps the rows that have one value in one column.
pub(super) struct Filter<'a> {
    pub column: usize,
    pub value: &'a str,
    pub counts_missing: bool,
}

/// The complete rows of one block.
#[derive(Default)]
pub(super) struct ParsedRows {
    pub rows: usize,
    pub dropped: usize,
    /// For each of the header's columns, the dropped rows that lack it. Empty if none was dropped.
    pub lacking: Vec<usize>,
    /// The first and last line of the first record whose quotes seem to hold whole rows.
    pub swallowed: Option<(u64, u64)>,
    pub first_line: Option<u64>,
    pub numbers: Vec<f64>,
    pub levels: Vec<Levels>,
}

pub(super) struct RowParser<'a> {
    layout: &'a Layout<'a>,
    filter: Option<&'a Filter<'a>>,
    /// The decimal mark as it may stand in a cell without quotes.
    bare_mark: Option<u8>,
    /// For each column, how many number columns follow each other from it on.
    number_runs: Vec<usize>,
    number_columns: usize,
}

/// Where a cell's value goes.
enum Slot<'a, 'b> {
    Number(&'a mut f64),
    Level(&'a mut Dictionary<'b>, Option<Verbatim>),
    Unused,
}

/// Why a block was not parsed.
pub(super) enum Failure {
    /// A number like 1,234 came up while the decimal mark was unknown.
    Ambiguous(FileError),
    Other(FileError),
}

impl From<FileError> for Failure {
    fn from(error: FileError) -> Self {
        Failure::Other(error)
    }
}

impl<'a> RowParser<'a> {
    pub fn new(layout: &'a Layout, filter: Option<&'a Filter>) -> Self {
        let bare_mark = match layout.mark {
            Some(Mark::Point) => Some(b'.'),
            Some(Mark::Comma) if layout.header.delimiter != b',' => Some(b','),
            _ => None,
        };
        let mut number_runs = vec![0; layout.roles.len() + 1];
        for column in Vec::from_iter(layout.number_columns()).into_iter().rev() {
            number_runs[column] = number_runs[column + 1] + 1;
        }
        Self {
            layout,
            filter,
            bare_mark,
            number_runs,
            number_columns: layout.number_columns().count(),
        }
    }

    pub fn parse(&self, block: &Block) -> Result<ParsedRows, Failure> {
        let mut parsed = ParsedRows::default();
        let mut columns: Vec<_> = self
            .layout
            .level_columns()
            .map(|_| Dictionary::default())
            .collect();
        let (width, mut filled) = (self.number_columns, 0);
        let mut known_keys = HashMap::default();
        for record in block.records() {
            let record = record?;
            if !self.is_selected(record, &mut known_keys)? {
                continue;
            }
            if parsed.numbers.len() < filled + width {
                // Room for as many more rows as there would be of this length.
                let rows = block.onwards(record).len() / (record.text.len().max(width) + 1) + 1;
                parsed.numbers.resize(filled + rows * width, 0.0);
            }
            let row = &mut parsed.numbers[filled..][..width];
            if record.lines > 1 && self.holds_rows(record) {
                let first = record.start.line;
                parsed
                    .swallowed
                    .get_or_insert((first, first + record.lines - 1));
            }
            let is_complete = self.parse_row(record, block.onwards(record), row, &mut columns)?;
            if is_complete
                && (!self.layout.header.missing.erase(row) || self.layout.keep_incomplete)
            {
                self.check_limits(record, row)?;
                filled += width;
                parsed.rows += 1;
                parsed.first_line.get_or_insert(record.start.line);
                columns.iter_mut().for_each(Dictionary::keep_row);
            } else {
                parsed.dropped += 1;
                self.count_lacking(record, &mut parsed.lacking);
                columns.iter_mut().for_each(Dictionary::drop_row);
            }
        }
        parsed.numbers.truncate(filled);
        parsed.levels = columns.into_iter().map(Dictionary::spell).collect();
        Ok(parsed)
    }

    /// Whether each of a record's lines has as many cells as a row. Two stray quotes do that.
    #[cold]
    fn holds_rows(&self, record: Record) -> bool {
        let header = self.layout.header;
        let cells = |line: &[u8]| 1 + memchr::memchr_iter(header.delimiter, line).count();
        let lines = record.text.split(|byte| matches!(byte, b'\n' | b'\r'));
        lines
            .filter(|line| !line.is_empty())
            .all(|line| cells(line) >= header.names.len().max(2))
    }

    fn count_lacking(&self, record: Record, counts: &mut Vec<usize>) {
        let Layout { header, roles, .. } = self.layout;
        counts.resize(roles.len(), 0);
        let cells = Cells::new(record.text, header.delimiter).zip(roles);
        for (count, (cell, &role)) in counts.iter_mut().zip(cells) {
            *count += usize::from(is_used(role) && header.missing.contains(&cell));
        }
    }

    #[inline(always)]
    fn check_limits(&self, record: Record, numbers: &[f64]) -> Result<(), FileError> {
        let header = self.layout.header;
        for (column, place, limit) in &self.layout.limits {
            if let Err(fault) = limit.check(numbers[*place]) {
                return Err(header.cell_error(
                    record.start.line,
                    *column,
                    &header.cell(record, *column)?,
                    fault,
                ));
            }
        }
        Ok(())
    }

    /// Whether a row belongs to this part. `known` remembers the answer for each cell.
    fn is_selected<'b>(
        &self,
        record: Record<'b>,
        known: &mut HashMap<Cow<'b, [u8]>, bool>,
    ) -> Result<bool, FileError> {
        let Some(filter) = self.filter else {
            return Ok(true);
        };
        let cell = self.layout.header.cell(record, filter.column)?;
        if self.layout.header.missing.contains(&cell) {
            return Ok(filter.counts_missing);
        }
        let is_value = |cell: &Cow<[u8]>| self.layout.number_spelling.level(cell) == filter.value;
        Ok(*known.entry(cell).or_insert_with_key(is_value))
    }

    /// Writes a row's values, and tells whether it has them all.
    fn parse_row<'b>(
        &self,
        record: Record<'b>,
        onwards: &'b [u8],
        numbers: &mut [f64],
        dictionaries: &mut [Dictionary<'b>],
    ) -> Result<bool, Failure> {
        let Layout {
            header,
            roles,
            mark,
            ..
        } = self.layout;
        let (line, end) = (record.start.line, record.text.len());
        let mut cells = Cells::new(record.text, header.delimiter);
        // Numbers written in full would be parsed twice.
        let has_short_cells = end <= roles.len() * WINDOW;
        let (mut is_complete, mut column, mut filled, mut coded) = (true, 0, 0, 0);
        while let Some(&role) = roles.get(column) {
            let slot = match role {
                Role::Levels(_) => {
                    let dictionary = &mut dictionaries[coded];
                    let verbatim = cells.peek_verbatim(onwards, end);
                    coded += 1;
                    if let Some(known) = verbatim.filter(|&key| dictionary.recall(key)) {
                        cells.pass(known);
                        column += 1;
                        continue;
                    }
                    Slot::Level(dictionary, verbatim)
                }
                Role::Number { .. } => {
                    let run = &mut numbers[filled..][..self.number_runs[column]];
                    let mut taken = 0;
                    if has_short_cells {
                        taken = cells.take_short_numbers(onwards, end, self.bare_mark, run);
                    }
                    while let Some(number) = run.get_mut(taken)
                        && let Some(value) =
                            cells.next_parsed(|text| number::parse_start(text, *mark))
                    {
                        (*number, taken) = (value, taken + 1);
                        if has_short_cells {
                            break;
                        }
                    }
                    filled += taken.max(1);
                    if taken > 0 {
                        column += taken;
                        continue;
                    }
                    Slot::Number(&mut run[0])
                }
                _ => Slot::Unused,
            };
            let cell = cells.next().ok_or_else(|| header.short_row(line, column))?;
            is_complete &= self.parse_cell(record, column, cell, slot)?;
            column += 1;
        }
        match (roles.len()..)
            .zip(cells)
            .find(|(_, cell)| !cell.is_empty())
        {
            Some((column, cell)) => Err(header
                .cell_error(line, column, &cell, TableError::LongRow(roles.len()))
                .into()),
            None => Ok(is_complete),
        }
    }

    /// Reads a cell that no shortcut fits, and tells whether its row may be kept.
    #[inline(never)]
    fn parse_cell<'b>(
        &self,
        record: Record,
        column: usize,
        cell: Cow<'b, [u8]>,
        slot: Slot<'_, 'b>,
    ) -> Result<bool, Failure> {
        let Layout {
            roles,
            mark,
            keep_incomplete,
            ..
        } = self.layout;
        let is_missing = |cell: &[u8]| self.layout.header.missing.contains(cell);
        let refuse = |fault| self.failure(record, column, &cell, fault);
        match (roles[column], slot) {
            (Role::Skipped, _) => {}
            (Role::Unnamed, _) if cell.is_empty() => {}
            (Role::Unnamed, _) => return Err(refuse(TableError::UnnamedColumn)),
            (_, Slot::Number(number)) if *keep_incomplete && is_missing(&cell) => {
                *number = f64::NAN
            }
            (_, Slot::Level(dictionary, verbatim)) if *keep_incomplete && is_missing(&cell) => {
                dictionary.offer(Cow::default(), verbatim)
            }
            _ if is_missing(&cell) => return Ok(false),
            (Role::Number { required }, Slot::Number(number)) => {
                *number = read_number(&cell, *mark, required).map_err(refuse)?
            }
            (Role::Levels(kind), Slot::Level(dictionary, verbatim)) => {
                if kind == Kind::NumberLabels {
                    check_label(&cell).map_err(refuse)?;
                }
                dictionary.offer(cell, verbatim);
            }
            _ => {}
        }
        Ok(true)
    }

    #[cold]
    fn failure(&self, record: Record, column: usize, cell: &[u8], fault: TableError) -> Failure {
        let header = self.layout.header;
        let line = record.start.line;
        // A lost or a stray separator shifts the cells, so it is the cause to name.
        let cells: Vec<_> = Cells::new(record.text, header.delimiter).collect();
        let width = header.names.len();
        if cells.len() < width {
            return header.short_row(line, cells.len()).into();
        }
        if let Some(extra) = (width..cells.len()).find(|&extra| !cells[extra].is_empty()) {
            return header
                .cell_error(line, extra, &cells[extra], TableError::LongRow(width))
                .into();
        }
        let values = || {
            self.layout
                .number_columns()
                .map(|column| &cells[column])
                .filter(|cell| !header.missing.contains(cell))
        };
        if values().count() > 1 && values().all(|cell| is_text(cell)) {
            return Failure::Other(header.cell_error(line, column, cell, TableError::TextRow));
        }
        match fault {
            TableError::AmbiguousMark => {
                Failure::Ambiguous(header.cell_error(line, column, cell, fault))
            }
            _ => Failure::Other(header.cell_error(line, column, cell, fault)),
        }
    }
}

pub(super) fn read_number(
    cell: &[u8],
    mark: Option<Mark>,
    required: bool,
) -> Result<f64, TableError> {
    if let Some(value) = mark.and_then(|mark| number::parse(cell, mark)) {
        return Ok(value);
    }
    match (Reading::of(cell), mark) {
        (Reading::Marked(..), Some(mark)) => Err(TableError::OtherMark(mark.name())),
        (Reading::Plain(value) | Reading::Marked(_, value), _) => Ok(value),
        (Reading::Ambiguous, _) => Err(TableError::AmbiguousMark),
        (Reading::NotFinite, _) => Err(TableError::NotFinite),
        (Reading::Decorated, _) => Err(TableError::Decorated),
        // A data frame's truth values are numbers, so a model fitted to one asks for them.
        (Reading::Text, _) if required && cell.eq_ignore_ascii_case(b"true") => Ok(1.0),
        (Reading::Text, _) if required && cell.eq_ignore_ascii_case(b"false") => Ok(0.0),
        (Reading::Text, _) if required => Err(TableError::NumberNeeded),
        (Reading::Text, _) => Err(TableError::TextAmongNumbers),
    }
}

fn check_label(cell: &[u8]) -> Result<(), TableError> {
    if number::parse_plain(cell).is_some() {
        return Ok(());
    }
    match Reading::of(cell) {
        Reading::Text => Err(TableError::TextAmongNumbers),
        Reading::NotFinite => Err(TableError::NotFinite),
        _ => Ok(()),
    }
}
