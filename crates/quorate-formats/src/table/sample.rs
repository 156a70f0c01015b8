//! The first rows of a delimited file: which delimiter they use, and which of them holds names.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::cells::{Cells, is_missing};
use super::format::Head;
use super::number::{Reading, has_bare_point, parse_plain};
use super::records::{OpenQuote, Record, Syntax};

/// On a tie the last wins: commas also occur in numbers and prose, the others seldom do.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];
const SAMPLED_ROWS: usize = 200;
const MAX_DETAIL_ROWS: usize = 20;

pub(super) struct Row<'a> {
    pub record: Record<'a>,
    pub cells: Vec<Cow<'a, [u8]>>,
}

impl Row<'_> {
    pub fn fills(&self, column: usize) -> bool {
        self.cells.get(column).is_some_and(|cell| !cell.is_empty())
    }

    /// The number of cells, without empty ones at the end.
    pub fn filled_width(&self) -> usize {
        self.cells
            .iter()
            .rposition(|cell| !cell.is_empty())
            .map_or(0, |last| last + 1)
    }
}

pub(super) struct Sample<'a> {
    pub delimiter: u8,
    pub rows: Vec<Row<'a>>,
    /// The usual number of cells in a row.
    pub width: usize,
    /// The quote that ended the sample early. It may close after the head.
    pub open_quote: Option<OpenQuote>,
}

impl<'a> Sample<'a> {
    /// Splits the head by the delimiter that gives most rows the same number of cells.
    pub fn of(head: &'a Head) -> Self {
        let present = DELIMITERS
            .into_iter()
            .filter(|&delimiter| head.contains(delimiter));
        present
            .map(|delimiter| Self::split(head, delimiter))
            .filter(|sample| {
                sample.width > 1 || (sample.rows.is_empty() && sample.open_quote.is_none())
            })
            .max_by_key(|sample| (sample.pairs_its_quotes(), sample.usual_rows().count()))
            .unwrap_or_else(|| Self::split(head, b','))
    }

    fn split(head: &'a Head, delimiter: u8) -> Self {
        let mut sample = Self {
            delimiter,
            rows: Vec::new(),
            width: 1,
            open_quote: None,
        };
        let mut counts = BTreeMap::new();
        for record in head
            .records(Syntax::Delimited(delimiter))
            .take(SAMPLED_ROWS)
        {
            match record {
                Ok(record) => {
                    let cells: Vec<_> = Cells::new(record.text, delimiter).collect();
                    *counts.entry(cells.len()).or_insert(0) += 1;
                    sample.rows.push(Row { record, cells });
                }
                Err(quote) => sample.open_quote = Some(quote),
            }
        }
        // The titles of a short table may outnumber its rows.
        if sample
            .rows
            .iter()
            .rev()
            .take(2)
            .all(|row| row.cells.len() > 1)
        {
            counts.remove(&1);
        }
        sample.width = counts
            .into_iter()
            .max_by_key(|&(_, count)| count)
            .map_or(1, |(width, _)| width);
        sample
    }

    /// The wrong delimiter misses opening quotes, and so cuts rows within a quoted cell.
    fn pairs_its_quotes(&self) -> bool {
        self.rows.iter().all(|row| {
            memchr::memchr_iter(b'"', row.record.text)
                .count()
                .is_multiple_of(2)
        })
    }

    pub fn usual_rows(&self) -> impl Iterator<Item = &Row<'a>> {
        self.rows.iter().filter(|row| row.cells.len() == self.width)
    }

    /// The index of the row of names, or else of the first row of data.
    pub fn header_row(&self) -> Result<usize, usize> {
        // A title leaves columns empty that most rows fill. So may a header, but only the first.
        let usual = self.usual_rows().count();
        let is_filled = |&column: &usize| {
            2 * self.usual_rows().filter(|row| row.fills(column)).count() >= usual
        };
        let filled: Vec<usize> = (1..self.width).filter(is_filled).collect();
        let is_full = |row: &Row| {
            row.filled_width() >= self.width.min(2)
                && filled.iter().all(|&column| row.fills(column))
        };
        let full = self.rows.iter().position(is_full).unwrap_or(0);
        if !self.holds_data(full) {
            let later = self.header_after_details(full);
            return Ok(later
                .filter(|&row| is_full(&self.rows[row]))
                .unwrap_or(full));
        }
        // The header, if there is one, lacks a name.
        let is_header = |&row: &usize| self.rows[row].filled_width() > 1 && !self.holds_data(row);
        (0..full).rfind(is_header).ok_or(full)
    }

    /// Details of an export may be as wide as the table. A blank line then parts them from the
    /// header, which sits right on the data.
    fn header_after_details(&self, first: usize) -> Option<usize> {
        let data = (first + 1..self.rows.len())
            .take(MAX_DETAIL_ROWS)
            .find(|&row| self.holds_data(row))?;
        let header = data - 1;
        let follows_gap = |row: usize| {
            let above = self.rows[row - 1].record;
            self.rows[row].record.start.line > above.start.after(above.text).line + 1
        };
        let is_names = self.rows[header]
            .cells
            .iter()
            .all(|cell| is_text(cell) && !is_missing(cell));
        let repeats = self.rows[header].cells == self.rows[first].cells;
        (header > first && is_names && !repeats && follows_gap(header) && !follows_gap(data))
            .then_some(header)
    }

    /// Whether a row has numbers, and no text above a column of numbers.
    fn holds_data(&self, row: usize) -> bool {
        let cells = &self.rows[row].cells;
        let tops_numbers = |column: usize| {
            let below = self.rows[row + 1..]
                .iter()
                .filter_map(|row| row.cells.get(column));
            let values = below.filter(|cell| !is_missing(cell));
            values
                .map(|cell| if is_text(cell) { -1 } else { 1 })
                .sum::<i32>()
                > 0
        };
        let values = || {
            cells
                .iter()
                .enumerate()
                .filter(|(_, cell)| !is_missing(cell))
        };
        !values().any(|(column, cell)| is_text(cell) && tops_numbers(column))
            && values().any(|(_, cell)| !is_text(cell))
            && !(row == 0 && has_default_names(cells))
    }

    /// Whether the rows below `header` start with a row name that it has no cell for,
    /// as R's `write.table` leaves them.
    pub fn has_row_names(&self, header: usize) -> bool {
        let (names, body) = (&self.rows[header], &self.rows[header + 1..]);
        let is_quoted = |row: &Row| row.record.text.starts_with(b"\"");
        let is_named = |(number, row): (usize, &Row)| {
            row.cells.len() == names.cells.len() + 1
                && (*row.cells[0] == *number.to_string().as_bytes()
                    || (is_quoted(names) && is_quoted(row)))
        };
        names.cells.len() > 1
            && body.len() > 1
            && body.iter().any(|row| row.fills(names.cells.len()))
            && (1..).zip(body).all(is_named)
    }

    /// Whether what looks like one column is several numbers with spaces between them.
    pub fn is_space_separated(&self) -> bool {
        let holds_numbers = |row: &&Row| {
            let words = row.cells[0].split(|byte| *byte == b' ');
            is_text(&row.cells[0]) && words.filter_map(parse_plain).count() > 1
        };
        self.width == 1 && 2 * self.rows.iter().filter(holds_numbers).count() > self.rows.len()
    }
}

pub(super) fn is_text(cell: &[u8]) -> bool {
    !has_bare_point(cell) && Reading::of(cell) == Reading::Text
}

/// Whether the cells are 0, 1, 2, ..., as pandas names columns.
fn has_default_names(cells: &[Cow<[u8]>]) -> bool {
    let names = &cells[usize::from(cells[0].is_empty())..];
    names.len() > 2
        && names
            .iter()
            .enumerate()
            .all(|(index, name)| **name == *index.to_string().as_bytes())
}
