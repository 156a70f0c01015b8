//! The first visible sheet of an Excel workbook that is no mere cover.
//! Formulas give the values that were saved.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::{Failure, Text, unreadable, write_number, write_shown, write_text};
use crate::FileError;
use crate::file::read_error;
use crate::snapshot::Input;

pub(super) const SIGNATURE: &[u8] = b"PK\x03\x04";
pub(super) const NAME: &str = "an Excel workbook (xlsx)";

/// A cell is held whole, and so is each part of a workbook other than a sheet.
const MOST_CELL_BYTES: u64 = 32 << 20;
const MOST_HELD_BYTES: u64 = 1 << 30;
const MOST_SHEET_BYTES: u64 = 16 << 30;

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

/// If `path` is a workbook, refuses one that expands too far, and says which sheets are not read.
pub(crate) fn inspect(path: &Path) -> Result<Option<String>, FileError> {
    let (mut file, mut start) = (Input::open(path)?, [0; SIGNATURE.len()]);
    if file.read_exact(&mut start).is_err() || start != SIGNATURE {
        return Ok(None);
    }
    let refuse = |why| read_error(path, unreadable(NAME, why));
    check_sizes(file).map_err(refuse)?;
    unread_sheets(Input::open(path)?).map_err(refuse)
}

/// The sizes that an archive states may be false, so the bytes are counted.
fn check_sizes(file: Input) -> Result<(), Failure> {
    let mut archive = zip::ZipArchive::new(BufReader::new(file))?;
    let (mut held, mut streamed) = (0, 0);
    for index in 0..archive.len() {
        let part = archive.by_index(index)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_ascii_lowercase();
        if !name.ends_with(".xml") && !name.ends_with(".rels") {
            continue;
        }
        let (total, most) = match name.contains("worksheets/") || name.contains("pivotcache/") {
            true => (&mut streamed, MOST_SHEET_BYTES),
            false => (&mut held, MOST_HELD_BYTES),
        };
        let (mut part, mut since_tag) = (BufReader::with_capacity(1 << 16, part), 0);
        while let bytes @ [_, ..] = part.fill_buf()? {
            let length = bytes.len();
            since_tag = memchr::memrchr(b'<', bytes)
                .map_or(since_tag + length as u64, |at| (length - at) as u64);
            *total += length as u64;
            if since_tag > MOST_CELL_BYTES {
                return Err(
                    format!("a cell is over the limit of {} MB", MOST_CELL_BYTES >> 20).into(),
                );
            } else if *total > most {
                return Err(format!("it expands to over the limit of {} GB", most >> 30).into());
            }
            part.consume(length);
        }
    }
    Ok(())
}

fn unread_sheets(file: Input) -> Result<Option<String>, Failure> {
    let mut book = Xlsx::new(BufReader::new(file))?;
    let (mut tables, names) = (Vec::new(), visible_sheets(&book));
    for name in names.iter().filter(|_| names.len() > 1) {
        tables.extend((last_column(&mut book, name)? > 0).then_some(name.as_str()));
    }
    Ok((tables.len() > 1).then(|| {
        format!(
            "Only the sheet {} is read, and not {}. To use those, save each as a file of its own.",
            tables[0],
            tables[1..].join(", ")
        )
    }))
}

fn visible_sheets(book: &Xlsx<BufReader<Input>>) -> Vec<String> {
    let sheets = book.sheets_metadata().iter();
    let visible = sheets.filter(|sheet| {
        sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible
    });
    visible.map(|sheet| sheet.name.clone()).collect()
}

/// The first visible sheet that uses more than column A, or else the first, and its last column.
fn choose_sheet(book: &mut Xlsx<BufReader<Input>>) -> Result<(String, u32), Failure> {
    let names = visible_sheets(book);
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
