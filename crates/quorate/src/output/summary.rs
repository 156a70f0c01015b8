//! A result as a table for people.

use comfy_table::{CellAlignment, Table, presets};
use indicatif::DecimalBytes;
use quorate_jobs::{Cell, Report, Sheet};

use super::inert;

const MOST_ROWS: usize = 200;

pub(crate) fn describe(report: &Report, sheets: &[Sheet]) -> String {
    let status = serde_json::to_value(report.status).unwrap_or_default();
    let has_formula = report
        .verb
        .as_fit()
        .is_some_and(|fit| fit.model.formula.is_some());
    let is_shown = |sheet: &&Sheet| {
        matches!(sheet.file, "sites.csv" | "missing.csv" | "log_rank.csv")
            || (has_formula && sheet.file == "tests.csv")
    };
    let shown = sheets
        .first()
        .into_iter()
        .chain(sheets.iter().filter(is_shown))
        .filter(|sheet| !sheet.rows.is_empty());
    let mut lines = Vec::from_iter(shown.map(|sheet| show(sheet) + "\n"));
    if report.verb.has_objective() {
        lines.push(format!(
            "status     {} ({})",
            status.as_str().unwrap_or_default(),
            inert(&report.method)
        ));
        lines.push(format!("objective  {}", number(report.objective)));
    }
    lines.extend(report.verb.rows().map(|rows| format!("rows       {rows}")));
    lines.extend(
        report
            .verb
            .violation()
            .map(|violation| format!("violation  {}", number(violation))),
    );
    if let Some(fit) = report.verb.as_fit() {
        lines.extend(
            fit.legend()
                .iter()
                .map(|(name, phrase)| format!("{name:10} {}", inert(phrase))),
        );
        let mut figures = vec![("l1", fit.l1)];
        if let Some(inference) = &fit.inference {
            figures.extend([
                ("deviance", inference.deviance),
                ("dispersion", inference.dispersion),
                ("aic", inference.aic),
            ]);
        }
        for (name, value) in figures {
            lines.extend(value.map(|value| format!("{name:10} {}", number(value))));
        }
    }
    lines.push(format!("workers    {}", report.workers));
    lines.push(format!(
        "cost       {} rounds, {}, {:.2} s",
        report.rounds,
        DecimalBytes(report.bytes),
        report.seconds
    ));
    lines.extend(
        report
            .simulated_seconds
            .map(|seconds| format!("simulated  {seconds:.3} s")),
    );
    let delays = report.delays.map(|delays| (delays.mean, delays.max));
    lines.extend(
        delays.map(|(mean, max)| format!("delays     {mean:.2} updates on average, {max} at most")),
    );
    lines.join("\n")
}

fn show(sheet: &Sheet) -> String {
    let spell = |cell: &Cell| match cell {
        Cell::Text(text) => inert(text),
        Cell::Count(count) => count.to_string(),
        Cell::Number(x) => number(*x),
    };
    let mut shown = table(
        &Vec::from_iter(sheet.header.iter().map(|name| inert(name))),
        sheet
            .rows
            .iter()
            .take(MOST_ROWS)
            .map(|row| row.iter().map(spell).collect()),
    );
    for (k, column) in shown.column_iter_mut().enumerate() {
        if sheet.has_numbers(k) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    match sheet.rows.len().saturating_sub(MOST_ROWS) {
        0 => shown.trim_fmt(),
        more => format!(
            "{}\n... and {more} more; --json and --out give them all",
            shown.trim_fmt()
        ),
    }
}

/// Aligned columns under a header, with no borders.
pub(crate) fn table(header: &[impl ToString], rows: impl Iterator<Item = Vec<String>>) -> Table {
    let mut table = Table::new();
    table
        .load_preset(presets::NOTHING)
        .set_header(header.iter().map(ToString::to_string))
        .add_rows(rows);
    table.column_iter_mut().for_each(|column| {
        column.set_padding((0, 2));
    });
    table
}

/// Seven significant digits.
pub(super) fn number(x: f64) -> String {
    quorate_jobs::significant(x, 7)
}
