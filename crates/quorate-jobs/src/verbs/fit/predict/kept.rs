//! `--keep`: columns that are copied beside the predictions.

use quorate_formats::table::{Request, Rows, name_key};
use quorate_net::Fault;

use crate::dataset::Source;
use crate::formula::Scope;
use crate::report::as_text;

/// A cell that a spreadsheet will not run. A number stays one.
pub(super) fn inert(cell: &str) -> String {
    if cell.parse::<f64>().is_ok_and(f64::is_finite) {
        cell.into()
    } else {
        as_text(cell).into_owned()
    }
}

/// Each column of `keep`: its name, and then its cells as they are spelled. `own` names the predictions' columns.
pub(super) fn read(
    source: &Source,
    names: &[String],
    keep: &[String],
    own: &[String],
    rows: usize,
) -> Result<Vec<Vec<String>>, Fault> {
    if keep.is_empty() {
        return Ok(Vec::new());
    }
    if let Some(name) = keep.iter().find(|name| own.contains(&name_key(name))) {
        return Err(Fault::new(format!(
            "--keep names {name}, which the predictions have too. Rename that column."
        )));
    }
    let request = Request {
        columns: names.to_vec(),
        verbatim: keep.to_vec(),
        named_only: true,
        keep_incomplete: true,
        ..Request::default()
    };
    let file = source.path.display().to_string();
    let table = match source.read(&request)? {
        Rows::Table(table) if table.rows == rows => table,
        Rows::Table(_) => {
            return Err(Fault::new(format!(
                "{file} changed while it was read. Try again."
            )));
        }
        _ => {
            return Err(Fault::new(format!(
                "--keep needs named columns, which {file} lacks."
            )));
        }
    };
    let scope = Scope::new(&table, file, None, None);
    let column = |name: &String| {
        let found = scope.column(name)?.into_levels();
        let cells = found.codes.iter().map(|&code| &found.levels[code as usize]);
        Ok([name]
            .into_iter()
            .chain(cells)
            .map(|cell| inert(cell))
            .collect())
    };
    keep.iter().map(column).collect()
}
