//! Files that are parsed from memory.

use quorate_formats::Snapshot;
use quorate_formats::table::{Part, Request, read};

use crate::support::{assert_says, file, gzip, names, utf16};

#[test]
fn a_snapshot_stands_in_for_its_file_until_it_is_dropped() {
    let request = Request {
        drop: names("tags,2024,count,seen"),
        ..Request::default()
    };
    for content in [
        &b"\xef\xbb\xbfx,y\n1,2\n"[..],
        &gzip("x,y\n1,2\n"),
        &utf16("\u{feff}x,y\n1,2\n", u16::to_le_bytes),
        include_bytes!("../samples/visits.parquet"),
        include_bytes!("../samples/visits.xlsx"),
    ] {
        let file = file(content);
        let path = file.path().to_owned();
        let rows = || read(&path, &request, &Part::Whole);
        let (expected, snapshot) = (rows().unwrap(), Snapshot::take(&path).unwrap());
        drop(file);
        assert_eq!(rows().unwrap(), expected);
        drop(snapshot);
        assert_says(rows(), &["no such file"]);
    }
}
