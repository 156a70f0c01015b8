//! Reads CSV and its relatives into a [`Table`].

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::error::TableError;
use super::header::Header;
use super::layout::{Kind, Layout};
use super::levels::{Coded, Levels};
use super::number::Reading;
use super::rows::{Failure, Filter, ParsedRows, RowParser};
use super::survey::{CellCounts, Reach, Survey};
use super::{LevelColumn, NumberColumn, Part, Request, Table, advice};
use crate::{FileError, capacity};

pub(super) fn read(header: &Header, request: &Request, part: &Part) -> Result<Table, FileError> {
    let filter = match part {
        Part::Value {
            column,
            value,
            counts_missing,
        } => Some(Filter {
            column: header.split_column(column)?,
            value,
            counts_missing: *counts_missing,
        }),
        _ => None,
    };
    let mut layout = Layout::new(header, request, filter.as_ref().map(|filter| filter.column))?;
    let mut outcome = read_rows(&layout, filter.as_ref(), part);
    if let Err(Failure::Ambiguous(_)) = outcome {
        layout.search_for_mark()?;
        outcome = read_rows(&layout, filter.as_ref(), part);
    }
    let mut parsed = outcome.map_err(|(Failure::Ambiguous(error) | Failure::Other(error))| {
        error.remarking(|| count_faulty(&layout))
    })?;
    let mut notes = notes(&layout, &parsed);
    let respell = |((column, kind), written): ((usize, Kind), Levels)| {
        let name = &header.names[column];
        if kind == Kind::Verbatim {
            return written;
        }
        if kind == Kind::Text {
            notes.extend(advice::on_levels(name, &written.levels, false));
            return written;
        }
        notes.extend(advice::on_codes(name, &written.levels));
        let respelled = written.respelled(layout.number_spelling);
        notes.extend(advice::on_levels(name, &respelled.levels, true));
        respelled
    };
    parsed.levels = layout
        .level_columns()
        .zip(parsed.levels)
        .map(respell)
        .collect();
    refuse_numbers_as_text(&layout, &parsed.levels)?;
    Ok(into_table(&layout, parsed, notes))
}

fn read_rows(layout: &Layout, filter: Option<&Filter>, part: &Part) -> Result<ParsedRows, Failure> {
    let header = layout.header;
    let (parser, cells) = (RowParser::new(layout, filter), AtomicUsize::new(0));
    let mut all = ParsedRows {
        lacking: vec![0; header.names.len()],
        ..ParsedRows::default()
    };
    let mut columns: Vec<Coded<String>> =
        layout.level_columns().map(|_| Coded::default()).collect();
    part.blocks(header.path, header.syntax(), header.body)?
        .parse_in_order(
            |block| {
                let parsed = parser.parse(block)?;
                let more = parsed.numbers.len() + parsed.rows * parsed.levels.len() / 2;
                capacity::require_cells(header.path, cells.fetch_add(more, Relaxed) + more)?;
                Ok::<_, Failure>(parsed)
            },
            |parsed| {
                all.rows += parsed.rows;
                all.dropped += parsed.dropped;
                all.lacking
                    .iter_mut()
                    .zip(parsed.lacking)
                    .for_each(|(all, more)| *all += more);
                all.swallowed = all.swallowed.or(parsed.swallowed);
                all.first_line = all.first_line.or(parsed.first_line);
                all.numbers.extend(parsed.numbers);
                for (column, levels) in columns.iter_mut().zip(parsed.levels) {
                    column.append(levels);
                }
            },
        )?;
    all.numbers.shrink_to_fit();
    all.levels = columns.into_iter().map(Coded::sort).collect();
    Ok(all)
}

/// Tells of all the cells that are no numbers, so that one run is enough to find them.
fn count_faulty(layout: &Layout) -> Option<String> {
    let Survey { tallies, .. } = Survey::take(
        layout.header,
        layout.number_columns().collect(),
        Reach::WholeFile,
    )
    .ok()?;
    let (count, columns) = (
        tallies.iter().map(CellCounts::faulty).sum::<usize>(),
        (0..tallies.len()).filter(|&column| tallies[column].faulty() > 0),
    );
    (count > 1).then(|| {
        format!(
            "In all, {count} cells are not plain numbers. They are in: {}.",
            layout.header.list(columns)
        )
    })
}

/// Catches a column of numbers whose head is mostly text.
fn refuse_numbers_as_text(layout: &Layout, columns: &[Levels]) -> Result<(), FileError> {
    let suspects = layout
        .level_columns()
        .zip(columns)
        .filter(|((_, kind), levels)| {
            matches!(kind, Kind::Text | Kind::TextLabels) && is_mostly_numbers(levels)
        });
    // The rows of one part prove nothing, so the whole file decides.
    let suspects = suspects.map(|((column, _), _)| column).collect();
    let survey = Survey::take(layout.header, suspects, Reach::WholeFile)?;
    for (column, tally) in survey.tallies.iter().enumerate() {
        if let Some((line, cell)) = &tally.first_text
            && tally.is_mostly_numbers()
        {
            return Err(layout.header.cell_error(
                *line,
                column,
                cell,
                TableError::TextAmongNumbers,
            ));
        }
    }
    Ok(())
}

fn is_mostly_numbers(column: &Levels) -> bool {
    let is_text = |level: &String| Reading::of(level.as_bytes()) == Reading::Text;
    if column.levels.iter().all(is_text) {
        return false;
    }
    let mut counts = vec![0; column.levels.len()];
    for &code in &column.codes {
        counts[code as usize] += 1;
    }
    let mut tally = CellCounts::default();
    for (level, count) in column.levels.iter().zip(counts) {
        tally.add(level.as_bytes(), count);
    }
    !tally.is_empty() && tally.is_mostly_numbers()
}

fn notes(layout: &Layout, parsed: &ParsedRows) -> Vec<String> {
    let header = layout.header;
    let mut notes = header.notes.clone();
    if parsed.dropped > 0 && !layout.empty_columns.is_empty() {
        let names = header.list(layout.empty_columns.iter().copied());
        notes.push(format!(
            "Every row is dropped, because there is no value in {names}. Use --drop."
        ));
    }
    notes.extend(parsed.swallowed.map(|(first, last)| {
        format!("Quotes make lines {first} to {last} one row, though each looks like a row. If they are rows, remove the quotes.")
    }));
    notes
}

fn into_table(layout: &Layout, parsed: ParsedRows, notes: Vec<String>) -> Table {
    let header = layout.header;
    let name = |column: usize| header.names[column].clone();
    let first = |column| header.place(parsed.first_line.unwrap_or(header.line), column);
    let lacking = parsed
        .lacking
        .iter()
        .enumerate()
        .filter(|(_, count)| **count > 0);
    Table {
        rows: parsed.rows,
        dropped: parsed.dropped,
        lacking: lacking
            .map(|(column, &count)| (name(column), count))
            .collect(),
        header: header
            .names
            .iter()
            .filter(|name| !name.is_empty())
            .cloned()
            .collect(),
        numbers: parsed.numbers,
        number_columns: layout
            .number_columns()
            .map(|column| NumberColumn {
                name: name(column),
                first: first(column),
            })
            .collect(),
        level_columns: layout
            .level_columns()
            .zip(parsed.levels)
            .map(|((column, _), Levels { levels, codes })| LevelColumn {
                name: name(column),
                first: first(column),
                levels,
                codes,
            })
            .collect(),
        notes,
    }
}
