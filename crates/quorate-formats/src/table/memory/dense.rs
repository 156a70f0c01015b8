//! Copies named columns into a [`Table`], once.

use foldhash::HashMap;
use rayon::prelude::*;

use super::values::{self, MISSING};
use super::{Cells, Memory, Values, pages};
use crate::table::error::TableError;
use crate::table::levels::Levels;
use crate::table::missing::Marks;
use crate::table::request::Wish;
use crate::table::{LevelColumn, NumberColumn, Request, Table, advice, name_key};
use crate::{FileError, Place, capacity};

/// How many cells are copied at once. They stay in a core's cache, and each column's run is long enough to
/// be fetched ahead.
const TILE: usize = 1 << 15;

/// Where a number column's cells come from.
enum Numbers<'a> {
    InPlace(&'a dyn Cells),
    /// This part's, read from text.
    Parsed(Vec<f64>),
}

/// The columns in use, each with its place in the table.
#[derive(Default)]
struct Used<'a> {
    numbers: Vec<(usize, Numbers<'a>)>,
    levels: Vec<(usize, Levels)>,
}

pub(super) fn read(memory: &Memory, request: &Request) -> Result<Table, FileError> {
    let marks = Marks::new(&request.missing);
    let used = choose(memory, request, &marks)?;
    let (width, places) = (
        used.numbers.len(),
        Vec::from_iter(used.numbers.iter().map(|(column, _)| *column)),
    );
    let cells = memory.rows().saturating_mul(width + used.levels.len());
    capacity::require_cells(&memory.data.name, cells)?;
    let (mut numbers, is_finite) = copy(memory, &used.numbers);
    let is_finite = !marks.erase(&mut numbers) && is_finite;
    let lacks_level = (used.levels.iter()).any(|(_, column)| column.codes.contains(&MISSING));
    let is_kept = (!is_finite || lacks_level)
        .then(|| complete_rows(memory, &numbers, &places, &used.levels))
        .transpose()?
        .filter(|_| !request.keep_incomplete);
    let kept = || (0..memory.rows()).filter(|&k| is_kept.as_ref().is_none_or(|all| all[k]));

    let name = |column: usize| memory.data.columns[column].name.trim().to_owned();
    for (limited, limit) in &request.limits {
        let is_limited = |&place: &usize| name_key(&name(places[place])) == name_key(limited);
        for place in (0..width).filter(is_limited) {
            kept().try_for_each(|k| {
                let x = numbers[k * width + place];
                let refuse = |fault| memory.cell_error(k, places[place], &x.to_string(), fault);
                limit.check(x).map_err(refuse)
            })?;
        }
    }
    let rows = kept().count();
    let dropped = Vec::from_iter(
        is_kept
            .iter()
            .flatten()
            .enumerate()
            .filter_map(|(k, is_kept)| (!is_kept).then_some(k)),
    );
    let count = |lacks: &dyn Fn(usize) -> bool| dropped.iter().filter(|&&k| lacks(k)).count();
    let of_numbers = (0..width).map(|place| {
        (
            places[place],
            count(&|k| numbers[k * width + place].is_nan()),
        )
    });
    let of_levels =
        (used.levels.iter()).map(|(column, own)| (*column, count(&|k| own.codes[k] == MISSING)));
    let mut lacking = Vec::from_iter(of_numbers.chain(of_levels).filter(|&(_, count)| count > 0));
    lacking.sort_unstable();
    if rows < memory.rows() {
        for (to, from) in kept().enumerate() {
            numbers.copy_within(from * width..(from + 1) * width, to * width);
        }
        numbers.truncate(rows * width);
    }
    let line = kept().next().map_or(0, |k| memory.row(k)) as u64 + 1;
    let first = |column: usize| Place {
        file: memory.data.name.clone(),
        line,
        column: column + 1,
        name: name(column),
    };
    let number_column = |&column: &usize| NumberColumn {
        name: name(column),
        first: first(column),
    };
    let mut notes = Vec::new();
    let level_column = |(column, coded): (usize, Levels)| {
        let Levels { levels, codes } = values::keep(coded, is_kept.as_deref());
        let is_declared = matches!(
            memory.data.columns[column].values,
            Values::Text {
                is_categorical: true,
                ..
            }
        ) || request
            .categorical
            .iter()
            .any(|other| name_key(other) == name_key(&name(column)));
        notes.extend(advice::on_levels(&name(column), &levels, is_declared));
        LevelColumn {
            name: name(column),
            first: first(column),
            levels,
            codes,
        }
    };
    Ok(Table {
        rows,
        dropped: memory.rows() - rows + memory.split.map_or(0, |(_, missing)| missing),
        header: (0..memory.data.columns.len()).map(name).collect(),
        numbers,
        number_columns: places.iter().map(number_column).collect(),
        level_columns: used.levels.into_iter().map(level_column).collect(),
        lacking: lacking
            .into_iter()
            .map(|(column, count)| (name(column), count))
            .collect(),
        notes,
    })
}

fn choose<'a>(memory: &'a Memory, request: &Request, marks: &Marks) -> Result<Used<'a>, FileError> {
    let wishes = request.wishes();
    let (mut used, mut first_with_key) = (Used::default(), HashMap::default());
    for (index, column) in memory.data.columns.iter().enumerate() {
        let key = name_key(&column.name);
        let wish = wishes(&column.name);
        if wish == Wish::Nothing || memory.split.is_some_and(|(by, _)| by == index) {
            continue;
        }
        if let Some(first) = first_with_key.insert(key, index) {
            return Err((memory.data).column_error(index, TableError::RepeatedName(first + 1)));
        }
        let (is_numeric, wants_levels) = (
            wish == Wish::Numbers,
            matches!(wish, Wish::Levels | Wish::Labels),
        );
        let is_parsed =
            is_numeric || wish != Wish::Levels && values::is_spelled_numbers(memory, index, marks);
        match &column.values {
            _ if wish == Wish::Verbatim => used
                .levels
                .push((index, values::levels(memory, index, false, marks)?)),
            Values::Numbers(cells) if !wants_levels => {
                used.numbers.push((index, Numbers::InPlace(&**cells)))
            }
            Values::Text { .. } if is_parsed => {
                let numbers = values::numbers(memory, index, is_numeric, marks)?;
                match wants_levels {
                    true => {
                        (used.levels).push((index, values::of_numbers(memory, index, &numbers)?))
                    }
                    false => used.numbers.push((index, Numbers::Parsed(numbers))),
                }
            }
            _ => (used.levels).push((index, values::levels(memory, index, wants_levels, marks)?)),
        }
    }
    Ok(used)
}

/// The numbers, row-major, and whether all are finite. Tiles of rows stay in the cache whichever
/// way the source is laid out.
fn copy(memory: &Memory, columns: &[(usize, Numbers)]) -> (Vec<f64>, bool) {
    let width = columns.len();
    // The spare room lets a model add its intercept's column in place.
    let mut numbers = pages::zeros(memory.rows() * (width + 1));
    numbers.truncate(memory.rows() * width);
    if width == 0 {
        return (numbers, true);
    }
    let tile = (TILE / width).max(16);
    let fill = |(index, out): (usize, &mut [f64])| {
        let (first, count) = (index * tile, out.len() / width);
        let positions = memory.positions(first, count);
        for (place, (_, column)) in columns.iter().enumerate() {
            match column {
                Numbers::InPlace(cells) => cells.gather(&positions, &mut out[place..], width),
                Numbers::Parsed(cells) => (0..count).for_each(|k| {
                    out[k * width + place] = cells[first + k];
                }),
            }
        }
        out.iter().fold(true, |all, x| all & x.is_finite())
    };
    let tiles = numbers.par_chunks_mut(tile * width).enumerate();
    let is_finite = tiles.map(fill).reduce(|| true, |a, b| a && b);
    (numbers, is_finite)
}

/// Which rows have all their values. An infinite one is an error.
fn complete_rows(
    memory: &Memory,
    numbers: &[f64],
    places: &[usize],
    levels: &[(usize, Levels)],
) -> Result<Vec<bool>, FileError> {
    let judge = |k: usize| {
        let row = &numbers[k * places.len()..][..places.len()];
        if let Some((x, &column)) = row.iter().zip(places).find(|(x, _)| x.is_infinite()) {
            return Err(memory.cell_error(k, column, &x.to_string(), TableError::NotFinite));
        }
        let has_levels = levels.iter().all(|(_, column)| column.codes[k] != MISSING);
        Ok(has_levels && !row.iter().any(|x| x.is_nan()))
    };
    (0..memory.rows()).map(judge).collect()
}
