//! Which columns are numbers, which are levels, and which rows are dropped.

use quorate_formats::table::{Request, Rows};

use crate::support::*;

#[test]
fn rows_with_a_missing_cell_are_dropped_with_their_levels() {
    let table = table("x,g\n,gone\nNA,a\nNaN,a\n1,?\n2,b\n3,a\n");
    assert_eq!((table.rows, table.dropped), (2, 4));
    assert_eq!(table.numbers, [2.0, 3.0]);
    assert_eq!(table.level_columns[0].levels, ["a", "b"]);
    let first = &table.level_columns[0].first;
    assert!(first.to_string().ends_with(", line 6, column 2 (g)"));
    assert!(!first.redacted().contains('/'));
}

#[test]
fn dropped_columns_are_not_looked_at() {
    let request = Request {
        drop: names(" NOTE,absent"),
        ..Request::default()
    };
    let table = as_table(read("Note,x,note\n1,1,\ninf,2,\n,3,\n", &request));
    assert_eq!(table.numbers, [1.0, 2.0, 3.0]);
    assert_eq!(table.header, ["Note", "x", "note"]);
}

#[test]
fn equal_numbers_are_one_level() {
    let request = Request {
        categorical: names("g"),
        labels: names("y"),
        ..Request::default()
    };
    let table = as_table(read(
        "g;y\n1;0\n1.0;-0.0\n1,0;+1\n3+;1e0\n9007199254740993;1\n",
        &request,
    ));
    assert_eq!(cells(&table, 0), ["1", "1", "1", "3+", "9007199254740993"]);
    assert_eq!(cells(&table, 1), ["0", "0", "1", "1", "1"]);
}

#[test]
fn a_typo_never_turns_numbers_into_levels() {
    assert_refused(
        "x,y\n1O,1\n2,2\n3,3\n",
        &["line 2, column 1 (x), \"1O\"", "--categorical"],
    );
    assert_refused("x,y\n1,1\n2,inf\n", &["line 3, column 2 (y)", "not finite"]);
    assert_refused("x,y\nNULL,1\nNULL,2\n3,3\n", &["line 2", "not a number"]);
    assert_refused("x,y\n$1,1\n$2,2\n", &["line 2", "currency"]);
    let text_first = format!(
        "x,y\n{}{}",
        "tbd,1\n".repeat(20_000),
        "5,1\n".repeat(30_000)
    );
    assert_refused(text_first, &["line 2, column 1 (x)"]);
}

#[test]
fn targets_are_checked() {
    let labels = Request {
        labels: names("y"),
        ..Request::default()
    };
    assert_says(
        read("x,y\n1,0\n2,l\n3,1\n", &labels),
        &["line 3, column 2 (y)"],
    );
    assert_eq!(
        cells(&as_table(read("x,y\n1,no\n2,yes\n", &labels)), 0),
        ["no", "yes"]
    );
    let numeric = Request {
        numeric: names("y"),
        ..Request::default()
    };
    assert_says(
        read("x,y\n1,no\n2,yes\n", &numeric),
        &["line 2", "must hold numbers"],
    );
}

#[test]
fn a_column_may_be_missing_for_a_long_while() {
    let table = table(format!("x,g\n{}2,late\n", "1,\n".repeat(100_000)));
    assert_eq!((table.dropped, cells(&table, 0)), (100_000, vec!["late"]));
    assert!(table.notes.is_empty());
}

#[test]
fn an_empty_column_is_named_in_a_note() {
    let table = table("x,weight\n1,\n2,NA\n");
    assert_eq!((table.rows, table.dropped), (0, 2));
    assert!(table.notes[0].contains("weight") && table.notes[0].contains("--drop"));
}

#[test]
fn lookalike_levels_are_kept_apart_with_a_note() {
    let table = table("x,city\n1,Bern\n2,bern.\n");
    assert_eq!(cells(&table, 0), ["Bern", "bern."]);
    assert!(table.notes[0].contains("city") && !table.notes[0].contains("ern"));
}

#[test]
fn files_without_rows() {
    let table = table("x,y");
    assert_eq!((table.rows, table.header), (0, names("x,y")));
    assert_eq!(table.number_columns[1].first.line, 1);
    for blank in ["", "\u{feff}", "\n \r\n", ",,\n"] {
        assert_eq!(read(blank, &Request::default()).unwrap(), Rows::Empty);
    }
}
