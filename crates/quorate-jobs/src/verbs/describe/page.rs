//! The part of `report.html` that `describe` adds.

use maud::{Markup, html};

use super::{Describe, tables};
use crate::report::page::chart::{Axis, Chart, Line, Stroke};
use crate::report::page::tables::plain;
use crate::report::page::{figures, section, short};
use crate::report::results::{Curve, DescribeResult};
use crate::report::{Cell, Named, Sheet};

const MOST_DRAWN_STEPS: usize = 600;

pub(super) fn lead(describe: &Describe, result: &DescribeResult) -> Markup {
    let what = match describe.formula.as_ref().filter(|_| describe.has_curves()) {
        Some(formula) => format!(
            "Kaplan-Meier curves of {}, in all sites' rows",
            formula.text
        ),
        None => "All sites' rows".into(),
    };
    let filter = describe
        .filter
        .as_ref()
        .map_or(String::new(), |filter| format!(" where {}", filter.text));
    let by = describe
        .by
        .as_ref()
        .map_or(String::new(), |by| format!(", by {by}"));
    html! {
        p.lead { (what) (filter) (by) "." }
        (figures([("Rows", result.rows.to_string())].into_iter().chain(result.log_rank.map(|test| ("Log-rank test", test.to_string())))))
    }
}

/// A name that repeats the one above it is left out.
fn table(sheet: Sheet) -> Markup {
    let spell = |cell: Cell| match cell {
        Cell::Text(text) => text,
        Cell::Number(x) => short(x),
        Cell::Count(count) => count.to_string(),
    };
    let mut above = String::new();
    let row = |cells: Vec<Cell>| {
        let mut cells = Vec::from_iter(cells.into_iter().map(spell));
        if std::mem::replace(&mut above, cells[0].clone()) == cells[0] {
            cells[0].clear();
        }
        cells
    };
    plain(&sheet.header, sheet.rows.into_iter().map(row))
}

pub(super) fn all(result: &DescribeResult) -> Markup {
    let missing = tables::missing(result);
    html! {
        @if let Some(curves) = &result.curves {
            (section("Curves", "The share without an event. Each curve ends at its last event.", chart(curves)))
            (section("Events", "A group has no median if its curve stays above a half.", table(tables::survival(curves))))
        } @else {
            (section("Columns", "Percentages leave out what is missing or withheld.", table(tables::table_one(result))))
        }
        @if !missing.rows.is_empty() { (section("Missing cells", "By column and site.", table(missing))) }
    }
}

fn chart(curves: &Named<Curve>) -> Markup {
    let line = |(name, curve): (&str, &Curve)| {
        let mut points = vec![(0.0, 1.0)];
        for step in curve
            .steps
            .iter()
            .rev()
            .step_by(curve.steps.len().div_ceil(MOST_DRAWN_STEPS).max(1))
            .rev()
        {
            points.extend([
                (step.time, points[points.len() - 1].1),
                (step.time, step.survival),
            ]);
        }
        Line::new(name, Stroke::Solid, points)
    };
    Chart {
        x: Axis::linear("Time"),
        y: Axis::linear("Survival"),
        lines: curves.entries().map(line).collect(),
    }
    .draw()
}
