//! One table, saved in the ways that people save it.

use quorate_formats::table::{Request, name_key};

use crate::support::*;

const CLEAN: &str = "age,income,city\n31,52000.1,Zürich\n45,1200,Bern\n28,-0.3,Bern\n";

#[track_caller]
fn assert_same(content: impl AsRef<[u8]>) -> Vec<String> {
    let table = table(content);
    let keys: Vec<_> = table.header.iter().map(|name| name_key(name)).collect();
    assert_eq!(keys, ["age", "income", "city"]);
    assert_eq!(table.numbers, [31.0, 52000.1, 45.0, 1200.0, 28.0, -0.3]);
    assert_eq!(table.level_columns[0].levels, ["Bern", "Zürich"]);
    assert_eq!(table.level_columns[0].codes, [1, 0, 0]);
    assert_eq!((table.rows, table.dropped), (3, 0));
    table.notes
}

#[test]
fn delimiters_and_line_ends() {
    assert!(assert_same(CLEAN).is_empty());
    for delimiter in [";", "\t", "|", " , ", "\u{a0},"] {
        assert_same(CLEAN.replace(',', delimiter));
    }
    for line_end in [
        "\r\n", "\r", "\n\n", "\n  \n", "\n,,\n", ",\n", ",,,\r\n", "\r\r\n",
    ] {
        assert_same(CLEAN.replace('\n', line_end));
    }
    assert_same(CLEAN.trim_end());
    assert_same(CLEAN.replacen('\n', ",,\n", 1));
    assert_same(format!("{}{CLEAN}", "\n".repeat(200_000)));
}

#[test]
fn encodings_and_compression() {
    let marked = format!("\u{feff}{CLEAN}");
    for text in [CLEAN, &marked] {
        let wide = [utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)];
        for bytes in wide.into_iter().chain([text.into()]) {
            assert_same(gzip(&bytes));
            assert_same(bytes);
        }
    }
    assert_same(CLEAN.chars().map(|c| c as u8).collect::<Vec<_>>());
    assert_same(CLEAN.replace('ü', "u\u{308}"));
    assert_same([gzip(&CLEAN[..10]), gzip(&CLEAN[10..])].concat());
}

#[test]
fn decimal_commas_and_thousands_separators() {
    let european = CLEAN.replace(',', ";").replace('.', ",");
    assert_same(&european);
    assert_same(european.replace(';', "\t"));
    for separator in [".", " ", "\u{a0}", "\u{202f}", "'"] {
        let grouped = european.replace("52000", &format!("52{separator}000"));
        assert_same(grouped.replace("1200", &format!("1{separator}200")));
    }
    assert_same(
        CLEAN
            .replace("52000.1", "\"52,000.1\"")
            .replace("1200", "\"1,200\""),
    );
    assert_same(
        CLEAN
            .replace("52000.1", "\"52000,1\"")
            .replace("-0.3", "\"-0,3\""),
    );
}

#[test]
fn a_decimal_mark_is_found_far_down_the_file() {
    let filler = "7;1\n".repeat(40_000);
    assert_eq!(
        table(format!("x;y\n1.234;1\n{filler}2;0,5\n")).numbers[0],
        1234.0
    );
    assert_eq!(
        table(format!("x;y\n1.234;1\n{filler}2;0.5\n")).numbers[0],
        1.234
    );
    let late = table(format!("x;y\n{filler}1.234;1\n").replace(';', ","));
    assert_eq!(late.numbers[80_000], 1.234);
}

#[test]
fn titles_are_skipped_with_a_note() {
    for title in [
        "Survey\n\n",
        "Survey,,\n,,\n",
        "Made,2024\nRows,3\n",
        "Person,,Place\nsep=,\n",
    ] {
        let notes = assert_same(format!("{title}{CLEAN}"));
        assert!(notes[0].contains("line 3"), "{notes:?}");
    }
    assert_same(format!(
        "Survey, 2024\n{}",
        CLEAN.replace(',', ";").replace('.', ",")
    ));
}

#[test]
fn details_as_wide_as_the_table_are_skipped() {
    let table = table("Site,North\nRows,2\n\nx,y\n1,2\n3,4\n");
    assert_eq!((table.header, table.rows), (names("x,y"), 2));
    assert!(table.notes[0].contains("line 4"));
}

#[test]
fn separators_within_quotes_do_not_count() {
    assert_eq!(
        cells(&table("x,g\n1,\"a;\nb;\nc;d\"\n"), 0),
        ["a;\nb;\nc;d"]
    );
}

#[test]
fn row_numbers_are_left_out_with_a_note() {
    let (header, body) = CLEAN.split_once('\n').unwrap();
    let body: String = (1..)
        .zip(body.lines())
        .map(|(row, line)| format!("{row},{line}\n"))
        .collect();
    for first in [",", "\"\",", "Unnamed: 0,", ""] {
        let notes = assert_same(format!("{first}{header}\n{body}"));
        assert!(notes[0].contains("row numbers"), "{notes:?}");
    }
}

#[test]
fn quotes_protect_delimiters_and_line_breaks() {
    let table = table(
        "x,\"a, b\"\r\n\"1\", \"p,q\" \r\n2,\"r\r\n\r\ns\"\r\n3,\"\"\"t\"\"\"\r\n4,5'11\"\r\n",
    );
    assert_eq!(table.header, ["x", "a, b"]);
    assert_eq!(table.numbers, [1.0, 2.0, 3.0, 4.0]);
    assert_eq!(cells(&table, 0), ["p,q", "r\n\ns", "\"t\"", "5'11\""]);
}

#[test]
fn given_names_fit_files_with_and_without_a_header() {
    let request = Request {
        columns: names("x,y"),
        ..Request::default()
    };
    for top in ["", "|a title\n", "X,Y\n"] {
        let table = as_table(read(format!("{top}1, 2\n3, 4\n"), &request));
        assert_eq!(table.numbers, [1.0, 2.0, 3.0, 4.0]);
    }
    assert_eq!(as_table(read("y,x\n1,2\n", &request)).header, ["y", "x"]);
}

#[test]
fn names_may_be_numbers() {
    assert_eq!(table("y,400,410\n1,2,3\n").header, ["y", "400", "410"]);
    assert_eq!(table("0,1,2\n5,6,7\n").numbers, [5.0, 6.0, 7.0]);
}

#[test]
fn wide_rows_give_the_same_numbers_with_either_mark() {
    let numbers: Vec<f64> = (0..40)
        .map(|k| f64::from(k * k * k - 999) / 1000.0)
        .collect();
    let header: String = (0..40).map(|k| format!("x{k};")).collect();
    let row: String = numbers.iter().map(|number| format!("{number};")).collect();
    for row in [row.replace('.', ","), row] {
        assert_eq!(table(format!("{header}\n{row}")).numbers, numbers);
    }
}
