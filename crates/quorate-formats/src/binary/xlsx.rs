//! The first visible sheet of an Excel workbook that is no mere cover.
//! Formulas give the values that were saved.

use std::io::BufReader;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::{Failure, Text, write_number, write_shown, write_text};
use crate::snapshot::Input;

/// Excel's own limits.
const MOST_ROWS: u32 = 1 << 20;
const MOST_COLUMNS: u32 = 1 << 14;
/// Rows are padded to the widest of this many, which include the header.
const MEASURED_ROWS: u32 = 1000;

/// The last column in use near the top of a sheet. The size that a sheet states is often wrong.
fn last_column(book: &mut Xlsx<BufReader<Input>>, name: &str) -> Result<u32, Failure> {
    let (mut cells, mut last) = (book.worksheet_cells_reader(name)?, 0);
    while let Some(cell) = cells
        .next_cell()?
        .filter(|cell| cell.get_position().0 < MEASURED_ROWS)
    {
        if *cell.get_value() != DataRef::Empty {
            last = cell.get_position().1.clamp(last, MOST_COLUMNS);
        }
    }
    Ok(last)
}

/// The first visible sheet that uses more than column A, or else the first, and its last column.
fn choose_sheet(book: &mut Xlsx<BufReader<Input>>) -> Result<(String, u32), Failure> {
    let sheets = book.sheets_metadata().iter();
    let visible = sheets.filter(|sheet| {
        sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible
    });
    let names = Vec::from_iter(visible.map(|sheet| sheet.name.clone()));
    for name in &names {
        if let last @ 1.. = last_column(book, name)? {
            return Ok((name.clone(), last));
        }
    }
    Ok((names.first().ok_or("it has no visible sheet")?.clone(), 0))
}

pub(super) fn render(file: Input, text: &mut Text) -> Result<(), Failure> {
    let mut book = Xlsx::new(BufReader::new(file))?;
    let (name, last_column) = choose_sheet(&mut book)?;
    let mut cells = book.worksheet_cells_reader(&name)?;
    let (mut at, mut last) = ((0, 0), None);
    let pad = |text: &mut Text, from: u32, to: u32| text.bytes.extend((from..to).map(|_| b','));
    while let Some(cell) = cells.next_cell()? {
        let (row, column) = cell.get_position();
        if *cell.get_value() == DataRef::Empty {
            continue;
        }
        if last.replace((row, column)) >= Some((row, column))
            || row >= MOST_ROWS
            || column >= MOST_COLUMNS
        {
            return Err("its cells are out of order or out of range".into());
        }
        while at.0 < row {
            pad(text, at.1, last_column);
            text.end_row()?;
            at = (at.0 + 1, 0);
        }
        pad(text, at.1, column);
        write_cell(&mut text.bytes, cell.get_value());
        at.1 = column;
    }
    pad(text, at.1, last_column);
    text.end_row()
}

fn write_cell(out: &mut Vec<u8>, cell: &DataRef) {
    match cell {
        DataRef::Empty => {}
        DataRef::Int(number) => write_shown(out, number),
        DataRef::Float(number) => write_number(out, *number),
        DataRef::Bool(truth) => write_shown(out, if *truth { "TRUE" } else { "FALSE" }),
        DataRef::Error(error) => write_shown(out, error),
        DataRef::SharedString(text) => write_text(out, text.as_bytes()),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            write_text(out, text.as_bytes())
        }
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            let seconds = (time.as_f64() * 86_400.0).round() as i64;
            write_shown(
                out,
                format_args!(
                    "{:02}:{:02}:{:02}",
                    seconds / 3600,
                    seconds / 60 % 60,
                    seconds % 60
                ),
            );
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            write_shown(out, format_args!("{year:04}-{month:02}-{day:02}"));
            if (hour, minute, second, milli) != (0, 0, 0, 0) {
                write_shown(out, format_args!(" {hour:02}:{minute:02}:{second:02}"));
            }
            if milli > 0 {
                write_shown(out, format_args!(".{milli:03}"));
            }
        }
    }
}
