//! Counts how cells are written, to tell number columns from text and to find the decimal mark.

use super::cells::{Cells, is_missing};
use super::header::Header;
use super::number::{Mark, Reading};
use crate::FileError;

/// A column is judged on the first block of rows, and on at least this many values.
const MIN_VALUES: usize = 7;

/// Other programs' words for a missing value. They are not missing here, but they must not
/// outvote the numbers beside them and turn a column into levels.
const PLACEHOLDERS: [&str; 10] = [
    "n/a", "#n/a", "na", "<na>", "null", "none", "\\n", ".", "-", "missing",
];

/// How many of a column's values are written in each way.
#[derive(Clone, Default)]
pub(super) struct Tally {
    values: usize,
    numbers: usize,
    texts: usize,
    /// Numbers that need a decimal point, and those that need a decimal comma.
    points: usize,
    commas: usize,
    /// Numbers like 1.234, and those like 1,234.
    ambiguous_points: usize,
    ambiguous_commas: usize,
    /// The line and content of the first cell that is text.
    pub first_text: Option<(u64, Vec<u8>)>,
}

impl Tally {
    /// Counts `cell` as often as it occurs, and tells how it reads.
    pub fn add(&mut self, cell: &[u8], count: usize) -> Reading {
        self.values += count;
        let reading = Reading::of(cell);
        if reading == Reading::Text {
            if !PLACEHOLDERS
                .iter()
                .any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))
            {
                self.texts += count;
            }
            return reading;
        }
        self.numbers += count;
        match reading {
            Reading::Marked(Mark::Point, _) => self.points += count,
            Reading::Marked(Mark::Comma, _) => self.commas += count,
            Reading::Ambiguous if cell.contains(&b'.') => self.ambiguous_points += count,
            Reading::Ambiguous => self.ambiguous_commas += count,
            _ => {}
        }
        reading
    }

    pub fn is_empty(&self) -> bool {
        self.values == 0
    }

    /// A tie goes to numbers: a needless error does less harm than a typo read as a level.
    pub fn is_mostly_numbers(&self) -> bool {
        self.numbers >= self.texts && (self.numbers > 0 || self.is_empty())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    /// The first block of rows, and further for columns that have too few values in it.
    Head,
    WholeFile,
}

/// One tally for each of the header's columns.
pub(super) struct Survey {
    pub tallies: Vec<Tally>,
}

impl Survey {
    /// Looks at `columns`, which are ascending. The other tallies stay empty.
    pub fn take(header: &Header, mut columns: Vec<usize>, reach: Reach) -> Result<Self, FileError> {
        let mut tallies = vec![Tally::default(); header.names.len()];
        let mut blocks = header.body_blocks()?;
        while !columns.is_empty()
            && let Some(block) = blocks.next()
        {
            // An open quote ends the block; reading reports it, after any earlier fault.
            for record in block?.records().flatten() {
                let mut cells = Cells::new(record.text, header.delimiter);
                let mut next = 0;
                for &column in &columns {
                    if let Some(cell) = cells.nth(column - next).filter(|cell| !is_missing(cell))
                        && tallies[column].add(&cell, 1) == Reading::Text
                    {
                        tallies[column]
                            .first_text
                            .get_or_insert_with(|| (record.start.line, cell.to_vec()));
                    }
                    next = column + 1;
                }
            }
            if reach == Reach::Head {
                columns
                    .retain(|&column| tallies[column].numbers + tallies[column].texts < MIN_VALUES);
            }
        }
        Ok(Self { tallies })
    }

    /// The decimal mark that the file's numbers show, if they show one.
    pub fn proven_mark(&self, delimiter: u8) -> Option<Mark> {
        let (points, commas) = (
            self.sum(|tally| tally.points),
            self.sum(|tally| tally.commas),
        );
        // One mistyped 1,5 must not turn every 1.234 into a thousand.
        let is_stray = delimiter != b';' && 10 * commas < self.sum(|tally| tally.ambiguous_points);
        match (points, commas) {
            (0, 0) => None,
            _ if commas > points && !is_stray => Some(Mark::Comma),
            _ => Some(Mark::Point),
        }
    }

    /// The proven mark, or else a point unless commas or semicolons put that in doubt.
    pub fn likely_mark(&self, delimiter: u8) -> Option<Mark> {
        let in_doubt = delimiter == b';' || self.sum(|tally| tally.ambiguous_commas) > 0;
        self.proven_mark(delimiter)
            .or((!in_doubt).then_some(Mark::Point))
    }

    fn sum(&self, count: impl Fn(&Tally) -> usize) -> usize {
        self.tallies
            .iter()
            .filter(|tally| tally.is_mostly_numbers())
            .map(count)
            .sum()
    }
}
