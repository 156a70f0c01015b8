//! Parquet and xlsx. `samples/make.py` writes the samples.

use std::io::Write;
use std::path::{Path, PathBuf};

use quorate_formats::table::{self, Part, Request, Table};

use crate::support::{as_table, assert_says, cells, names, read};

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/samples")
        .join(name)
}

fn dropping(columns: &str) -> Request {
    Request {
        drop: names(columns),
        ..Request::default()
    }
}

fn whole(path: &Path, request: &Request) -> Table {
    as_table(table::read(path, request, &Part::Whole))
}

#[test]
fn both_formats_give_the_same_cells_whole_or_in_parts() {
    let request = dropping("tags,2024,count,seen");
    for path in ["visits.parquet", "visits.xlsx"].map(sample) {
        let table = whole(&path, &request);
        assert_eq!(
            (&table.numbers[..], table.dropped),
            (&[1.234, -0.5, 1e-7, 3.0][..], 1)
        );
        assert_eq!(
            cells(&table, 0),
            ["east, \"old\"", "west", "Zürich", "west"]
        );
        assert_eq!(cells(&table, 1), ["TRUE", "FALSE", "TRUE", "TRUE"]);
        assert_eq!(cells(&table, 2)[3], "2024-02-29");
        let numbers = |part: &Part| as_table(table::read(&path, &request, part)).numbers;
        assert_eq!(
            Vec::from_iter(
                table::split(&path, &request, 3)
                    .unwrap()
                    .iter()
                    .flat_map(numbers)
            ),
            table.numbers
        );
        assert_eq!(
            numbers(&table::split_by(&path, &request, "ward").unwrap()[2].1),
            [-0.5, 3.0]
        );
    }
}

#[test]
fn parquet_keeps_decimals_unsigned_numbers_and_times() {
    let table = whole(
        &sample("visits.parquet"),
        &dropping("tags,dose,ward,ill,day"),
    );
    assert_eq!(table.numbers[..3], [-0.125, 4e9, 1.0]);
    assert_eq!(cells(&table, 0)[1], "2024-03-01T01:30:00Z");
}

#[test]
fn errors_name_the_row_and_the_nested_column() {
    let read = |name, request: &Request| table::read(&sample(name), request, &Part::Whole);
    assert_says(
        read("visits.parquet", &Request::default()),
        &["(tags)", "nested", "--drop"],
    );
    let numeric = Request {
        numeric: names("ward"),
        ..dropping("tags")
    };
    assert_says(
        read("visits.parquet", &numeric),
        &["line 1, column 2 (ward)"],
    );
    assert_says(read("visits.xlsx", &numeric), &["line 4, column 1 (ward)"]);
}

#[test]
fn a_damaged_file_is_an_error_or_a_table_but_never_a_panic() {
    for name in ["visits.parquet", "visits.xlsx"] {
        let bytes = std::fs::read(sample(name)).unwrap();
        assert_says(
            read(&bytes[..bytes.len() / 2], &Request::default()),
            &["damaged"],
        );
        let refused = (5..bytes.len()).step_by(23).filter(|&at| {
            let mut damaged = bytes.clone();
            damaged[at] ^= 0x55;
            read(damaged, &dropping("tags")).is_err()
        });
        assert!(refused.count() > 5);
    }
}

fn published(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../../shared/data/format-tests")
        .join(name)
}

#[test]
#[ignore = "needs the reference data"]
fn the_published_parquet_files_are_read_and_give_their_expected_values() {
    let request = Request {
        keep_incomplete: true,
        ..Request::default()
    };
    let (mut read, mut nested, mut compared) = (0, Vec::new(), 0);
    for entry in std::fs::read_dir(published("parquet-testing")).unwrap() {
        let path = entry.unwrap().path();
        let Some(stem) = path.to_str().unwrap().strip_suffix(".parquet") else {
            continue;
        };
        let table = match table::read(&path, &request, &Part::Whole) {
            Err(error) if error.to_string().contains("the column is nested") => {
                nested.push(path.file_name().unwrap().to_owned());
                continue;
            }
            outcome => as_table(outcome),
        };
        read += 1;
        let expected = PathBuf::from(format!("{stem}_expect.csv"));
        if expected.exists() {
            let bits = |table: &Table| Vec::from_iter(table.numbers.iter().map(|x| x.to_bits()));
            let expected = whole(&expected, &request);
            assert_eq!(
                (table.rows, bits(&table)),
                (expected.rows, bits(&expected)),
                "{stem}"
            );
            (0..expected.level_columns.len())
                .for_each(|k| assert_eq!(cells(&table, k), cells(&expected, k), "{stem}"));
            compared += 1;
        }
    }
    nested.sort();
    assert_eq!(
        nested,
        [
            "datapage_v2.snappy.parquet",
            "list_columns.parquet",
            "nested_lists.snappy.parquet",
            "nulls.snappy.parquet"
        ]
    );
    assert_eq!((read, compared), (28, 4));
}

#[test]
#[ignore = "needs the reference data"]
fn the_published_csv_files_give_their_expected_values() {
    let entries = Vec::from_iter(std::fs::read_dir(published("csv-spectrum/csvs")).unwrap());
    assert_eq!(entries.len(), 11);
    for path in entries.into_iter().map(|entry| entry.unwrap().path()) {
        let json = published("csv-spectrum/json")
            .join(path.file_name().unwrap())
            .with_extension("json");
        let rows: Vec<serde_json::Map<_, _>> =
            serde_json::from_slice(&std::fs::read(json).unwrap()).unwrap();
        let request = Request {
            categorical: rows[0].keys().cloned().collect(),
            keep_incomplete: true,
            ..Request::default()
        };
        let table = whole(&path, &request);
        assert_eq!(table.level_columns.len(), rows[0].len());
        for (k, column) in table.level_columns.iter().enumerate() {
            // The reader gives every line break one form, and every number one spelling.
            let respell = |text: &str| {
                text.parse::<f64>()
                    .map_or(text.replace("\r\n", "\n"), |x| x.to_string())
            };
            let expected = Vec::from_iter(
                rows.iter()
                    .map(|row| respell(row[&column.name].as_str().unwrap())),
            );
            assert_eq!(cells(&table, k), expected, "{}", path.display());
        }
    }
}

/// A workbook whose sheets each have one row, of this text in two cells.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let mut add = |name: &str, text: String| {
        let stored = zip::write::SimpleFileOptions::default()
            .compression_method(zip::CompressionMethod::Stored);
        archive.start_file(name, stored).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    };
    let (mut listed, mut related) = (String::new(), String::new());
    let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    for (name, text) in sheets {
        let cell =
            |place, text| format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#);
        let row = cell("A1", &"x") + &cell("B1", text);
        add(
            &format!("xl/worksheets/{name}.xml"),
            format!("<worksheet><sheetData><row>{row}</row></sheetData></worksheet>"),
        );
        listed += &format!(r#"<sheet name="{name}" r:id="{name}"/>"#);
        related += &format!(
            r#"<Relationship Id="{name}" Type="{kinds}/worksheet" Target="worksheets/{name}.xml"/>"#
        );
    }
    add(
        "xl/workbook.xml",
        format!(r#"<workbook xmlns:r="{kinds}"><sheets>{listed}</sheets></workbook>"#),
    );
    add(
        "xl/_rels/workbook.xml.rels",
        format!("<Relationships>{related}</Relationships>"),
    );
    add(
        "_rels/.rels",
        format!(
            r#"<Relationships><Relationship Id="w" Type="{kinds}/officeDocument" Target="xl/workbook.xml"/></Relationships>"#
        ),
    );
    archive.finish().unwrap().into_inner()
}

#[test]
fn a_workbook_names_its_unread_sheets_and_bounds_its_cells() {
    let two = as_table(read(
        workbook(&[("spring", "y"), ("autumn", "y")]),
        &Request::default(),
    ));
    assert!(
        two.notes[0].contains("spring is read, and not autumn"),
        "{:?}",
        two.notes
    );
    let huge = workbook(&[("spring", &"y".repeat(33 << 20))]);
    assert_says(read(huge, &Request::default()), &["limit of 32 MB"]);
}
