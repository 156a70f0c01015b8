//! Counts how cells are written, to tell number columns from text and to find the decimal mark.

use super::cells::Cells;
use super::header::Header;
use super::missing::Marks;
use super::number::{Mark, Reading, has_bare_point};
use super::records::Record;
use crate::FileError;

/// A column is judged on the first block of rows, and on at least this many values.
const MIN_VALUES: usize = 7;
/// This many numbers like 1.234 weigh as much as one like 1,5.
const HINTS_PER_PROOF: usize = 5;

/// Other programs' words for a missing value. They are not missing here, but they must not
/// outvote the numbers beside them and turn a column into levels.
const PLACEHOLDERS: [&str; 10] = [
    "n/a", "#n/a", "na", "<na>", "null", "none", "\\n", ".", "-", "missing",
];

/// How many of a column's values are written in each way.
#[derive(Clone, Default)]
pub(super) struct CellCounts {
    values: usize,
    numbers: usize,
    texts: usize,
    /// Those of the numbers that are infinite or decorated.
    unusable: usize,
    /// Numbers that need a decimal point, and those that need a decimal comma.
    points: usize,
    commas: usize,
    /// Numbers like 1.234, and those like 1,234.
    ambiguous_points: usize,
    ambiguous_commas: usize,
    /// The line and content of the first cell that is text.
    pub first_text: Option<(u64, Vec<u8>)>,
}

impl CellCounts {
    /// Counts `cell` as often as it occurs, and tells whether it is text.
    pub fn add(&mut self, cell: &[u8], count: usize) -> bool {
        self.values += count;
        if has_bare_point(cell) {
            self.numbers += count;
            self.points += count;
            return false;
        }
        let reading = Reading::of(cell);
        if reading == Reading::Text {
            if !PLACEHOLDERS
                .iter()
                .any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))
            {
                self.texts += count;
            }
            return true;
        }
        self.numbers += count;
        match reading {
            Reading::Marked(Mark::Point, _) => self.points += count,
            Reading::Marked(Mark::Comma, _) => self.commas += count,
            Reading::Ambiguous if cell.contains(&b'.') => self.ambiguous_points += count,
            Reading::Ambiguous => self.ambiguous_commas += count,
            Reading::NotFinite | Reading::Decorated => self.unusable += count,
            _ => {}
        }
        false
    }

    /// How many of the values a column of numbers cannot have.
    pub fn faulty(&self) -> usize {
        self.values - self.numbers + self.unusable
    }

    fn is_enough(&self) -> bool {
        self.numbers + self.texts >= MIN_VALUES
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
    /// Up to the first block that shows the decimal mark.
    DecimalMark,
    WholeFile,
}

/// One tally for each of the header's columns.
pub(super) struct Survey {
    pub tallies: Vec<CellCounts>,
    delimiter: u8,
}

impl Survey {
    /// Looks at `columns`, which are ascending. The other tallies stay empty.
    pub fn take(header: &Header, mut columns: Vec<usize>, reach: Reach) -> Result<Self, FileError> {
        let mut survey = Self {
            tallies: vec![CellCounts::default(); header.names.len()],
            delimiter: header.delimiter,
        };
        let mut blocks = header.body_blocks()?;
        while !columns.is_empty()
            && let Some(block) = blocks.next()
        {
            // An open quote ends the block; reading reports it, after any earlier fault.
            for record in block?.records().flatten() {
                survey.count(record, &columns, &header.missing);
            }
            match reach {
                Reach::Head => columns.retain(|&column| !survey.tallies[column].is_enough()),
                Reach::DecimalMark if survey.mark().is_some() => break,
                Reach::DecimalMark | Reach::WholeFile => {}
            }
        }
        Ok(survey)
    }

    fn count(&mut self, record: Record, columns: &[usize], missing: &Marks) {
        let mut cells = Cells::new(record.text, self.delimiter);
        let mut next = 0;
        for &column in columns {
            let tally = &mut self.tallies[column];
            if let Some(cell) = cells
                .nth(column - next)
                .filter(|cell| !missing.contains(cell))
                && tally.add(&cell, 1)
                && tally.first_text.is_none()
            {
                tally.first_text = Some((record.start.line, cell.into_owned()));
            }
            next = column + 1;
        }
    }

    /// The decimal mark that the numbers show, if they show one.
    pub fn mark(&self) -> Option<Mark> {
        let points = self.sum(|tally| tally.points);
        let commas = self.sum(|tally| tally.commas);
        // Semicolons go with decimal commas. Elsewhere 1.234 is a hint of a decimal point.
        let hints = match self.delimiter {
            b';' => 0,
            _ => self.sum(|tally| tally.ambiguous_points),
        };
        if points == 0 && commas == 0 {
            let is_disputed = self.sum(|tally| tally.ambiguous_commas) > 0;
            return (hints > 0 && !is_disputed).then_some(Mark::Point);
        }
        // One mistyped 1,5 must not turn every 1.234 into a thousand.
        let is_comma = commas > points && commas >= hints / HINTS_PER_PROOF;
        Some(if is_comma { Mark::Comma } else { Mark::Point })
    }

    fn sum(&self, count: impl Fn(&CellCounts) -> usize) -> usize {
        self.tallies
            .iter()
            .filter(|tally| tally.is_mostly_numbers())
            .map(count)
            .sum()
    }
}
