//! Files and requests for the tests.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use quorate_formats::FileError;
use quorate_formats::table::{self, Part, Request, Rows, Table};
use tempfile::NamedTempFile;

pub fn file(content: impl AsRef<[u8]>) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(content.as_ref()).unwrap();
    file
}

pub fn names(list: &str) -> Vec<String> {
    list.split(',').map(String::from).collect()
}

pub fn read(content: impl AsRef<[u8]>, request: &Request) -> Result<Rows, FileError> {
    table::read(file(content).path(), request, &Part::Whole)
}

#[track_caller]
pub fn as_table(rows: Result<Rows, FileError>) -> Table {
    match rows {
        Ok(Rows::Table(table)) => table,
        Ok(other) => panic!("not a table: {other:?}"),
        Err(error) => panic!("{error}"),
    }
}

#[track_caller]
pub fn table(content: impl AsRef<[u8]>) -> Table {
    as_table(read(content, &Request::default()))
}

/// The text of each row's cell in one level column.
pub fn cells(table: &Table, column: usize) -> Vec<&str> {
    let column = &table.level_columns[column];
    column
        .codes
        .iter()
        .map(|&code| column.levels[code as usize].as_str())
        .collect()
}

#[track_caller]
pub fn assert_says<T: std::fmt::Debug>(outcome: Result<T, FileError>, phrases: &[&str]) {
    let message = outcome.expect_err(phrases[0]).to_string();
    for phrase in phrases {
        assert!(message.contains(phrase), "no {phrase:?} in: {message}");
    }
}

#[track_caller]
pub fn assert_refused(content: impl AsRef<[u8]>, phrases: &[&str]) {
    assert_says(read(content, &Request::default()), phrases);
}

pub fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}
