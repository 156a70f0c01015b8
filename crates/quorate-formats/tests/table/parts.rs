//! One file, read by several workers.

use quorate_formats::table::{self, Part, Request, Rows, Table, split, split_by};

use crate::support::*;

fn read_split(content: impl AsRef<[u8]>, count: usize) -> Vec<Table> {
    let (file, request) = (file(content), Request::default());
    let parts = split(file.path(), &request, count).unwrap();
    parts
        .iter()
        .map(|part| as_table(table::read(file.path(), &request, part)))
        .collect()
}

/// Several blocks of rows that take three lines each.
fn long_table(rows: usize) -> String {
    let body: String = (0..rows)
        .map(|row| format!("{row},\"é{}\r\n,\"\r\n\r\n", row % 3))
        .collect();
    format!("\u{feff}x,g\r\n{body}")
}

#[test]
fn parts_are_consecutive_and_know_their_lines() {
    let text = long_table(30_002);
    for bytes in [
        gzip(&text),
        utf16(&text, u16::to_le_bytes),
        text.into_bytes(),
    ] {
        let tables = read_split(bytes, 4);
        for (table, rows) in
            tables
                .iter()
                .zip([0..7501, 7501..15_002, 15_002..22_502, 22_502..30_002])
        {
            assert_eq!(
                table.number_columns[0].first.line,
                2 + 3 * rows.start as u64
            );
            assert_eq!(table.numbers, rows.map(f64::from).collect::<Vec<_>>());
        }
    }
}

#[test]
fn spare_parts_are_empty() {
    let rows: Vec<_> = read_split("x,y\n1,2\n3,4\n", 4)
        .iter()
        .map(|table| table.rows)
        .collect();
    assert_eq!(rows, [1, 1, 0, 0]);
    assert_says(
        split(file("x\n1\n").path(), &Request::default(), 0),
        &["1 to 1000 parts"],
    );
}

#[test]
fn a_tiny_part_takes_its_kinds_from_the_file() {
    let (file, request) = (
        file("x,y\n1,1\n2,2\n3,3\n4,4\nfive,5\nsix,6\n"),
        Request::default(),
    );
    let parts = split(file.path(), &request, 3).unwrap();
    assert_says(
        table::read(file.path(), &request, &parts[2]),
        &["line 6, column 1 (x)"],
    );
    assert_eq!(cells(&read_split("g,y\na,1\nb,2\n7,3\n", 3)[2], 0), ["7"]);
}

#[test]
fn libsvm_files_split_by_rows() {
    let (file, request) = (file("1 1:1\n# note\n2 2:1\n3\n"), Request::default());
    let labels = |part: &Part| match table::read(file.path(), &request, part).unwrap() {
        Rows::Sparse(sparse) => sparse.labels,
        other => panic!("not sparse: {other:?}"),
    };
    let parts = split(file.path(), &request, 2).unwrap();
    assert_eq!(
        parts.iter().map(labels).collect::<Vec<_>>(),
        [vec![1.0, 2.0], vec![3.0]]
    );
    assert_says(split_by(file.path(), &request, "1"), &["named columns"]);
}

#[test]
fn each_value_gets_a_part_and_missing_ones_count_once() {
    let (file, request) = (
        file("x,Site\n1,3.0\n2,\n3,12\n4,3\n,3\n"),
        Request::default(),
    );
    let summary = |(value, part): (String, Part)| {
        let table = as_table(table::read(file.path(), &request, &part));
        (value, table.numbers, table.dropped)
    };
    let parts = split_by(file.path(), &request, "site").unwrap();
    let found: Vec<_> = parts.into_iter().map(summary).collect();
    assert_eq!(
        found,
        [("12".into(), vec![3.0], 1), ("3".into(), vec![1.0, 4.0], 1)]
    );
}

#[test]
fn columns_that_cannot_split_a_file() {
    let by = |content: &str, column| split_by(file(content).path(), &Request::default(), column);
    assert_says(by("x,g\n1,a\n", "site"), &["no column \"site\"", "x, g"]);
    assert_says(by("x,g\n1,\n", "g"), &["no values"]);
    assert_says(by(&long_table(1001), "x"), &["more than 1000 values"]);
}

#[test]
fn neither_rows_nor_errors_depend_on_the_threads() {
    let good = long_table(60_000);
    let bad = good
        .replace("\n30000,", "\n3000O,")
        .replace("\n34000,", "\n3400O,");
    let (good, bad) = (file(good), file(bad));
    let run = |threads| {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        let read = |path| pool.install(|| table::read(path, &Request::default(), &Part::Whole));
        assert_says(read(bad.path()), &["line 90002,"]);
        as_table(read(good.path()))
    };
    assert_eq!(run(1), run(5));
}
