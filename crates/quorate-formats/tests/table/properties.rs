//! Seeded random files.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use quorate_formats::table::{self, Part, Request, Rows, split, split_by};

use crate::support::*;

/// Pieces that steer the reader into its corners more often than random bytes do.
const PIECES: &[&[u8]] = &[
    b",",
    b",",
    b",",
    b";",
    b"\t",
    b"\n",
    b"\n",
    b"\n",
    b"\r",
    b"\"",
    b" ",
    b"1",
    b"2",
    b"234",
    b".",
    b"-",
    b"a",
    b"b",
    b"NA",
    b"1:2",
    b"#",
    b"\0",
    b"\xa0",
    b"\xc2",
    b"\xef\xbb\xbf",
    b"\xff\xfe",
    b"\x1f\x8b",
];

/// A cell as it is written, and its level.
type Spelling = (&'static str, &'static str);

const SPELLINGS: &[Spelling] = &[
    ("a", "a"),
    (" a ", "a"),
    ("\"a\"", "a"),
    ("\"a,b\"", "a,b"),
    ("\"a,c\"", "a,c"),
    ("\"a\"\",b\"", "a\",b"),
    ("fifteen letters", "fifteen letters"),
    ("fifteen letters!", "fifteen letters!"),
    ("NA", ""),
];

fn jumble() -> impl Strategy<Value = Vec<u8>> {
    let tops = select(&["", "a,b\n", "a;b\n1;x\n", "1 1:1\n"][..]);
    let pieces = prop::collection::vec(select(PIECES), 0..16);
    (tops, pieces).prop_map(|(top, pieces)| [top.as_bytes(), &pieces.concat()].concat())
}

fn row_count(rows: Rows) -> usize {
    match rows {
        Rows::Table(table) => {
            assert_eq!(table.numbers.len(), table.rows * table.number_columns.len());
            assert!(table.numbers.iter().all(|number| number.is_finite()));
            assert!(
                table
                    .level_columns
                    .iter()
                    .all(|column| column.codes.len() == table.rows)
            );
            table.rows + table.dropped
        }
        Rows::Sparse(sparse) => sparse.labels.len(),
        Rows::Empty => 0,
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(2000)
    })]

    #[test]
    fn any_bytes_give_an_error_or_parts_that_add_up(bytes in jumble(), has_names: bool, count in 1..4_usize) {
        let file = file(bytes);
        let columns = if has_names { names("a,b") } else { Vec::new() };
        let request = Request { columns, ..Request::default() };
        let total = |parts: Vec<Part>| -> Result<usize, _> {
            parts.iter().map(|part| table::read(file.path(), &request, part).map(row_count)).sum()
        };
        let whole = total(vec![Part::Whole]).ok();
        prop_assert_eq!(split(file.path(), &request, count).and_then(total).ok(), whole);
        let by_value = split_by(file.path(), &request, "b")
            .and_then(|parts| total(parts.into_iter().map(|(_, part)| part).collect()));
        if let (Some(whole), Ok(by_value)) = (whole, by_value) {
            prop_assert_eq!(by_value, whole);
        }
    }

    #[test]
    fn a_repeated_cell_reads_as_it_did_the_first_time(
        rows in prop::collection::vec((select(SPELLINGS), select(SPELLINGS), any::<bool>()), 8..30),
    ) {
        let line = |&((g, _), (h, _), is_whole): &(Spelling, Spelling, bool)| {
            format!("{g},{},{h}\n", if is_whole { "1" } else { "NA" })
        };
        let text = "g,x,h\nk,1,k\n".to_owned() + &String::from_iter(rows.iter().map(line));
        let kept = rows.iter().filter(|(g, h, is_whole)| *is_whole && !g.1.is_empty() && !h.1.is_empty());
        let (g, h): (Vec<_>, Vec<_>) = [("k", "k")].into_iter().chain(kept.map(|(g, h, _)| (g.1, h.1))).unzip();
        let table = table(text);
        prop_assert_eq!(table.level_columns[0].levels.len(), BTreeSet::from_iter(&g).len());
        prop_assert_eq!([cells(&table, 0), cells(&table, 1)], [g, h]);
    }

    #[test]
    fn written_tables_read_back_bit_for_bit(
        rows in prop::collection::vec((prop::num::f64::NORMAL, -99_999..99_999, "g[a-c,;\t\"\né]{0,4}z"), 1..6),
        (delimiter, mark) in select(&[(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")][..]),
        line_end in select(&["\n", "\r\n", "\r"][..]),
    ) {
        let mut text = ["x", "y", "g"].join(delimiter) + line_end;
        let mut numbers = Vec::new();
        for (x, cents, g) in &rows {
            let y = f64::from(*cents) / 100.0;
            let written = format!("{x:e}{delimiter}{y:.2}").replace('.', mark);
            text += &format!("{written}{delimiter}\"{}\"{line_end}", g.replace('"', "\"\""));
            numbers.extend([*x, y]);
        }
        let table = table(text);
        prop_assert_eq!(&table.numbers, &numbers);
        prop_assert_eq!(cells(&table, 0), rows.iter().map(|row| &row.2).collect::<Vec<_>>());
    }
}
