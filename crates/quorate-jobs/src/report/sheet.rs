//! The tables that are made from a result.

use std::borrow::Cow;

use super::Named;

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
    /// A number, or an empty cell where there is none.
    pub(crate) fn finite(value: impl Into<Option<f64>>) -> Self {
        value
            .into()
            .filter(|x| x.is_finite())
            .map_or(Self::Text(String::new()), Self::Number)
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
    pub header: Vec<String>,
    /// The rows.
    pub rows: Vec<Vec<Cell>>,
}

impl Sheet {
    pub(crate) fn header<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<String> {
        names.into_iter().map(String::from).collect()
    }

    /// A column of names, and one of their values.
    pub(crate) fn of_named(file: &'static str, header: [&'static str; 2], values: &Named) -> Self {
        let row = |(name, x): (&str, f64)| vec![Cell::Text(name.into()), Cell::Number(x)];
        Self {
            file,
            header: Self::header(header),
            rows: values.iter().map(row).collect(),
        }
    }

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
        let written = writer
            .write_record(self.header.iter().map(|name| as_text(name).into_owned()))
            .and_then(|()| {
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
