//! Reads one column as levels, or its text as numbers.

use foldhash::HashMap;

use super::{Memory, MemoryError, Selection, Values};
use crate::FileError;
use crate::table::cells::trim;
use crate::table::error::TableError;
use crate::table::levels::{Coded, Levels, Spelling};
use crate::table::missing::Marks;
use crate::table::number::{Mark, Reading};
use crate::table::rows::read_number;
use crate::table::survey::CellCounts;

/// The code of a row that has no level.
pub(super) const MISSING: u32 = u32::MAX;

/// The word that a code stands for, unless it is missing.
fn word_of(words: &[String], code: f64) -> Option<usize> {
    (code >= 0.0 && code < words.len() as f64).then_some(code as usize)
}

/// Whether a column is text that is mostly numbers. The whole table decides, so all parts agree.
pub(super) fn is_spelled_numbers(memory: &Memory, column: usize, marks: &Marks) -> bool {
    let Values::Text {
        words,
        codes,
        is_categorical: false,
    } = &memory.data.columns[column].values
    else {
        return false;
    };
    let cells = || words.iter().map(|word| trim(word.as_bytes()));
    if cells().all(|cell| Reading::of(cell) == Reading::Text) {
        return false;
    }
    let (whole, mut counts) = (Selection::Span(0..memory.data.rows), vec![0; words.len()]);
    let codes = memory.with(whole).gather(&**codes).into_iter();
    (codes.filter_map(|code| word_of(words, code))).for_each(|word| counts[word] += 1);
    let mut tally = CellCounts::default();
    for (cell, count) in cells()
        .zip(counts)
        .filter(|(cell, _)| !marks.contains(cell))
    {
        tally.add(cell, count);
    }
    !tally.is_empty() && tally.is_mostly_numbers()
}

/// A column's numbers, with NaN where there is none. `required` only words the error.
pub(super) fn numbers(
    memory: &Memory,
    column: usize,
    required: bool,
    marks: &Marks,
) -> Result<Vec<f64>, FileError> {
    let (words, codes) = match &memory.data.columns[column].values {
        Values::Numbers(cells) => return Ok(memory.gather(&**cells)),
        Values::Text { words, codes, .. } => (words, codes),
        Values::Other(kind) => return Err(other_type(memory, column, kind)),
    };
    let mut known = vec![None; words.len()];
    let mut all = memory.gather(&**codes);
    for (k, code) in all.iter_mut().enumerate() {
        let Some(word) = word_of(words, std::mem::replace(code, f64::NAN)) else {
            continue;
        };
        *code = match (known[word], trim(words[word].as_bytes())) {
            (Some(number), _) => number,
            (None, cell) if marks.contains(cell) => f64::NAN,
            (None, cell) => read_number(cell, Some(Mark::Point), required)
                .map_err(|fault| memory.cell_error(k, column, &words[word], fault))?,
        };
        known[word] = Some(*code);
    }
    Ok(all)
}

/// A column's levels in any order, some perhaps unused or repeated. A typed column has its own missing
/// values, so `NA` is a level here.
pub(super) fn levels(
    memory: &Memory,
    column: usize,
    respells: bool,
    marks: &Marks,
) -> Result<Levels, FileError> {
    let (words, codes) = match &memory.data.columns[column].values {
        Values::Numbers(cells) => {
            let mut numbers = memory.gather(&**cells);
            marks.erase(&mut numbers);
            return of_numbers(memory, column, &numbers);
        }
        Values::Text { words, codes, .. } => (words, codes),
        Values::Other(kind) => return Err(other_type(memory, column, kind)),
    };
    let spelling = match respells {
        true => Spelling::Numbers(Some(Mark::Point)),
        false => Spelling::AsWritten,
    };
    let cells = Vec::from_iter(words.iter().map(|word| trim(word.as_bytes())));
    let is_mark = Vec::from_iter(
        cells
            .iter()
            .map(|cell| marks.was_given(cell) || (marks.contains(cell) && *cell != b"NA")),
    );
    let code = |code| {
        let word = word_of(words, code).filter(|&word| !is_mark[word]);
        word.map_or(MISSING, |word| word as u32)
    };
    Ok(Levels {
        codes: memory.gather(&**codes).into_iter().map(code).collect(),
        levels: cells.iter().map(|cell| spelling.level(cell)).collect(),
    })
}

pub(super) fn of_numbers(
    memory: &Memory,
    column: usize,
    numbers: &[f64],
) -> Result<Levels, FileError> {
    let (mut known, mut levels) = (HashMap::default(), Vec::new());
    let mut codes = Vec::with_capacity(numbers.len());
    for (k, x) in numbers.iter().enumerate() {
        if x.is_infinite() {
            return Err(memory.cell_error(k, column, &x.to_string(), TableError::NotFinite));
        }
        codes.push(match x.is_nan() {
            true => MISSING,
            false => *known.entry(x.to_bits()).or_insert_with(|| {
                // Adding zero turns −0 into 0.
                levels.push((x + 0.0).to_string());
                levels.len() as u32 - 1
            }),
        });
    }
    Ok(Levels { levels, codes })
}

/// The levels of the rows that are kept, each once and in byte order. A missing one is empty.
pub(super) fn keep(column: Levels, is_kept: Option<&[bool]>) -> Levels {
    let Levels { levels, mut codes } = column;
    if let Some(is_kept) = is_kept {
        let mut is_kept = is_kept.iter();
        codes.retain(|_| is_kept.next() == Some(&true));
    }
    let (mut places, mut used) = (vec![None; levels.len() + 1], Vec::new());
    for code in &mut codes {
        let level = levels.len().min(*code as usize);
        *code = *places[level].get_or_insert_with(|| {
            used.push(levels.get(level).cloned().unwrap_or_default());
            used.len() as u32 - 1
        });
    }
    let mut merged = Coded::default();
    merged.append(Levels {
        levels: used,
        codes,
    });
    merged.sort()
}

fn other_type(memory: &Memory, column: usize, kind: &str) -> FileError {
    (memory.data).column_error(column, MemoryError::OtherType(kind.into()))
}
