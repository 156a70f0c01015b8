//! LIBSVM files.

use quorate_formats::table::{Request, Rows, Sparse};

use crate::support::*;

#[test]
fn rows_are_sorted_and_lose_their_zeros() {
    let text = "# a comment\n-1\n+1 qid:7 9:1E2 0:.5 3:0 # 4:4\r\n\n2.5\t4000000000:-2 \n";
    let expected = Sparse {
        weights: Vec::new(),
        labels: vec![-1.0, 1.0, 2.5],
        starts: vec![0, 0, 2, 3],
        indices: vec![0, 9, 4_000_000_000],
        values: vec![0.5, 100.0, -2.0],
    };
    assert_eq!(
        read(text, &Request::default()).unwrap(),
        Rows::Sparse(expected)
    );
}

#[test]
fn lines_with_single_spaces_read_like_any_others() {
    let entries = "1:1 20:-0.25 21:0 300:1e-3 4000:12345678 4001:0.1234567890123456789 1234567:7.";
    let lines = [
        entries,
        "3:1 2:1",
        "12345678:2",
        "5:1 6:2 ",
        "7:1 # 8:1",
        "9:+1",
    ];
    let text = lines
        .map(|line| format!("-1.5 {line}\n"))
        .concat()
        .repeat(2);
    let [spaced, tabbed] = [" ", "\t"].map(|gap| read(text.replace(' ', gap), &Request::default()));
    assert_eq!(spaced.unwrap(), tabbed.unwrap());
}

#[test]
fn bad_entries_are_named() {
    assert_refused(
        "1 1:1\n1 2:0 5:1 2:3\n",
        &["line 2, column 4, \"2:3\"", "twice"],
    );
    assert_refused("1 4294967296:1\n", &["line 1", "larger than 4294967295"]);
    assert_refused("1 99999999999999999999999:1\n", &["larger than"]);
    assert_refused("1 1:nan\n", &["not a finite number"]);
    assert_refused("1 -1:2\n", &["index:value"]);
    assert_refused("1 1:1 2\n", &["column 3", "index:value"]);
    assert_refused("1,2 1:1\n", &["label"]);
}

#[test]
fn times_of_day_do_not_make_a_table_libsvm() {
    assert_eq!(
        cells(&table("x\tat\n1\t10:30\n2\t11:00\n"), 0),
        ["10:30", "11:00"]
    );
}
