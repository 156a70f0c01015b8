//! Files that are refused, and what the message says.

use std::path::Path;

use quorate_formats::table::{self, Part, Request};

use crate::support::*;

#[test]
fn the_redacted_message_has_no_cell_and_no_directory() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("north.csv");
    std::fs::write(&path, "x,claims\n1,2\n3,secret\n5,6\n").unwrap();
    let error = table::read(&path, &Request::default(), &Part::Whole).unwrap_err();
    let place = "line 3, column 2 (claims)";
    assert!(
        error
            .to_string()
            .starts_with(&format!("{}, {place}, \"secret\": ", path.display()))
    );
    assert!(
        error
            .redacted()
            .starts_with(&format!("north.csv, {place}: "))
    );
    assert!(!error.redacted().contains("secret"));
}

#[test]
fn ambiguous_numbers() {
    assert_refused("x,y\n\"1,234\",1\n7,2\n", &["line 2", "ambiguous"]);
    assert_refused("x;y\n7;1\n1.234;2\n", &["line 3", "ambiguous"]);
    assert_refused("x;y\n1,5;2,5\n3.5;4\n", &["line 3", "decimal comma"]);
    assert_refused(
        format!("x\ty\n{}1,5\t1\n", "1.234\t1\n".repeat(20)),
        &["line 22", "decimal point"],
    );
}

#[test]
fn bad_headers() {
    assert_refused(
        "x,y, X\n1,2,3\n",
        &["line 1, column 3 (X)", "column 1 has the same name"],
    );
    assert_refused("1,a,3\n4,b,6\n", &["no header", "3 columns with --columns"]);
    assert_refused("x,,z\n1,2,3\n4,5,6\n", &["line 2, column 2", "no name"]);
    assert_refused("x,y\nkg,m\n1,2\n3,4\n", &["line 2", "row of units"]);
    assert_refused("x y\n1 2.5\n3 4.5\n", &["separated by spaces"]);
    for columns in ["x,y", "w,x,y,z"] {
        let request = Request {
            columns: names(columns),
            ..Request::default()
        };
        assert_says(
            read("1,2,3\n4,5,6\n", &request),
            &["--columns gives", "3 cells"],
        );
    }
}

#[test]
fn rows_of_the_wrong_length() {
    assert_refused(
        "x,y,g\n1,2,a\n3,b\n4,5,c\n",
        &["line 3", "after 2 of 3 cells"],
    );
    assert_refused(
        "x,y\n1,2\n3,4,5\n6,7\n",
        &["line 3, column 3", "more cells"],
    );
}

#[test]
fn quotes_that_do_not_close() {
    assert_refused("x,g\n1,a\n2,\"b\n3,c\n", &["line 3", "never closed"]);
    assert_refused("x,g\n1,\"a\n2,\"b\"\n3,c\n", &["line 2", "never closed"]);
    assert_refused("\"x,g\n1,a\n", &["line 1", "never closed"]);
}

#[test]
fn an_endless_line() {
    assert_refused("7".repeat(70 << 20), &["line 1", "longer than 32 MB"]);
}

#[test]
fn files_that_are_not_tables() {
    assert_refused(b"PAR1\x15\x04", &["Parquet", "damaged"]);
    assert_refused(b"PK\x03\x04\x14\0", &["xlsx"]);
    assert_refused((0..=255).collect::<Vec<u8>>(), &["binary"]);
    assert_refused("[\n {\"x\": 1}\n]", &["JSON"]);
    let packed = gzip("x,y\n1,2\n".repeat(1000));
    assert_refused(&packed[..packed.len() - 5], &["cut short"]);
}

#[test]
fn paths_that_are_not_files() {
    let read = |path: &Path| table::read(path, &Request::default(), &Part::Whole);
    let folder = tempfile::tempdir().unwrap();
    assert_says(read(folder.path()), &["directory"]);
    assert_says(read(&folder.path().join("absent.csv")), &["no such file"]);
    #[cfg(unix)]
    assert_says(read(Path::new("/dev/null")), &["pipe or a device"]);
}
