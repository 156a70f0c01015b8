//! A run's result, and the tables made from it.

use std::borrow::Cow;

use quorate_admm::{Fault, Status};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// The result that `--json` prints and `result.json` stores. `docs/results.md` explains each key.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Report {
    pub format: u32,
    pub status: Status,
    pub method: String,
    pub objective: f64,
    pub optimality: f64,
    pub tolerance: f64,
    pub rounds: u64,
    pub bytes: u64,
    pub seconds: f64,
    pub workers: usize,
    pub warnings: Vec<String>,
    /// The verb's own keys.
    #[serde(flatten)]
    pub keys: Map<String, Value>,
}

impl Report {
    /// The version of the format.
    pub const FORMAT: u32 = 1;

    /// Reads a result.
    pub fn from_json(json: &str) -> Result<Self, Fault> {
        serde_json::from_str(json)
            .map_err(|error| Fault::protocol(format!("a result cannot be read ({error})")))
    }

    /// The result as indented JSON.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a report has only string keys")
    }

    /// One of the verb's keys, or null.
    pub fn key(&self, name: &str) -> &Value {
        self.keys.get(name).unwrap_or(&Value::Null)
    }

    /// The entries of one of the verb's keys, if it is an object.
    pub(crate) fn entries(&self, name: &str) -> impl Iterator<Item = (&String, &Value)> {
        self.key(name).as_object().into_iter().flatten()
    }
}

/// `x` to so many significant digits, or all that come before the point.
pub fn significant(x: f64, digits: usize) -> String {
    let magnitude = x.abs().log10().floor();
    if x == 0.0 {
        "0".into()
    } else if (-4.0..10.0).contains(&magnitude) {
        format!(
            "{x:.*}",
            (digits as f64 - 1.0 - magnitude).max(0.0) as usize
        )
    } else {
        format!("{x:.*e}", digits - 1)
    }
}

/// One entry of a [`Sheet`].
#[derive(Clone, Debug)]
pub enum Cell {
    /// Text, perhaps a user's.
    Text(String),
    /// A number.
    Number(f64),
    /// A whole number.
    Count(u64),
}

impl Cell {
    /// A number from the result.
    pub(crate) fn number(value: &Value) -> Self {
        Self::Number(value.as_f64().unwrap_or(f64::NAN))
    }
}

/// Text for a CSV. What a spreadsheet would run as a formula gets an apostrophe first.
pub(crate) fn as_text(text: &str) -> Cow<'_, str> {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

/// A table of results.
pub struct Sheet {
    /// The name of its file under `--out`.
    pub file: &'static str,
    /// The columns' names.
    pub header: Vec<&'static str>,
    /// The rows.
    pub rows: Vec<Vec<Cell>>,
}

impl Sheet {
    /// Whether a column holds numbers, and so lines up on the right.
    pub fn has_numbers(&self, column: usize) -> bool {
        self.rows
            .iter()
            .any(|row| matches!(row.get(column), Some(Cell::Number(_) | Cell::Count(_))))
    }

    /// The table as CSV.
    pub fn to_csv(&self) -> Vec<u8> {
        let spell = |cell: &Cell| match cell {
            Cell::Text(text) => as_text(text).into_owned(),
            Cell::Count(count) => count.to_string(),
            Cell::Number(number) => format!("{number:?}"),
        };
        let mut writer = csv::WriterBuilder::new()
            .flexible(true)
            .from_writer(Vec::new());
        let written = writer.write_record(&self.header).and_then(|()| {
            self.rows
                .iter()
                .try_for_each(|row| writer.write_record(row.iter().map(spell)))
        });
        written
            .ok()
            .and(writer.into_inner().ok())
            .expect("writing to memory cannot fail")
    }
}
