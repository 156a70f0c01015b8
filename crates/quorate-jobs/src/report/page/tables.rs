//! Tables in which each row has a bar or an interval. They are HTML, so long names wrap.

use maud::{Markup, html};

pub(crate) const MOST_ROWS: usize = 60;
/// Keeps a scale on which all values are equal from dividing by zero.
const LEAST_SPAN: f64 = 1e-300;

pub(crate) struct Bar {
    name: String,
    pub value: f64,
    /// With this, the row shows a dot on a line instead of a bar.
    pub interval: Option<(f64, f64)>,
    cells: Vec<String>,
}

impl Bar {
    /// A `value` that is not finite is not drawn.
    pub fn new(name: &str, value: f64, cells: Vec<String>) -> Self {
        Self {
            name: name.into(),
            value,
            interval: None,
            cells,
        }
    }
}

/// The rows on one scale, which includes `origin`.
pub(crate) fn bars(header: &[&str], rows: &[Bar], origin: f64) -> Markup {
    let shown = &rows[..rows.len().min(MOST_ROWS)];
    let ends = |row: &Bar| row.interval.unwrap_or((row.value, row.value));
    let finite = shown
        .iter()
        .map(ends)
        .filter(|(low, high)| (high - low).is_finite());
    let (low, high) = finite.fold((origin, origin), |(low, high), (a, b)| {
        (low.min(a), high.max(b))
    });
    let percent = |x: f64| 100.0 * (x - low) / (high - low).max(LEAST_SPAN);
    let stretch = |a: f64, b: f64| {
        format!(
            "left:{:.2}%;width:{:.2}%",
            percent(a.min(b)),
            (percent(a) - percent(b)).abs()
        )
    };
    // Each column's share of the width follows its longest text.
    let share = |(column, name): (usize, &&str)| {
        let texts = shown
            .iter()
            .map(|row| &*row.cells[column])
            .chain(name.split(' '));
        format!(
            " minmax(0,{}fr)",
            2 + texts.map(str::len).max().unwrap_or(0)
        )
    };
    let shares = String::from_iter(header[1..].iter().enumerate().map(share));
    html! {
        div.many[header.len() > 2] role="table" style={ "--shares:" (shares) } {
            div.row.head role="row" {
                span role="columnheader" { (header[0]) }
                div.track {}
                div.cells { @for name in &header[1..] { span role="columnheader" { (name) } } }
            }
            @for row in shown {
                div.row role="row" {
                    span role="rowheader" { (row.name) }
                    div.track {
                        i.zero style=(format!("left:{:.2}%", percent(origin))) {}
                        @match row.interval {
                            _ if !row.value.is_finite() => {}
                            Some((a, b)) => {
                                i.span style=(stretch(a, b)) {}
                                i.dot style=(format!("left:{:.2}%", percent(row.value))) {}
                            }
                            None => { i.bar style=(stretch(origin, row.value)) {} }
                        }
                    }
                    div.cells { @for cell in &row.cells[..header.len() - 1] { span role="cell" { (cell) } } }
                }
            }
        }
        @if rows.len() > shown.len() { p.note { "And " (rows.len() - shown.len()) " more." } }
    }
}

/// One bar for each named value. If they are too many, the largest come first.
pub(crate) fn values<'a>(
    header: [&str; 2],
    values: impl Iterator<Item = (&'a str, f64)>,
) -> Markup {
    let mut rows = Vec::from_iter(
        values.map(|(name, value)| Bar::new(name, value, vec![super::short(value)])),
    );
    if rows.len() > MOST_ROWS {
        rows.sort_by(|a, b| b.value.abs().total_cmp(&a.value.abs()));
    }
    bars(&header, &rows, 0.0)
}

/// A table of text. Each row starts with its name, and has figures after it.
pub(crate) fn plain(header: &[String], rows: impl IntoIterator<Item = Vec<String>>) -> Markup {
    html! {
        div.wide { table.figures {
            thead { tr { @for name in header { th scope="col" { (name) } } } }
            @for row in rows {
                tr { @for (k, cell) in row.iter().enumerate() { @if k == 0 { th scope="row" { (cell) } } @else { td { (cell) } } } }
            }
        } }
    }
}
