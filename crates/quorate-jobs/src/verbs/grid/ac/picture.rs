//! Voltages and line loading, for `report.html`.

use std::collections::BTreeMap;

use maud::{Markup, html};

use crate::report::page::chart::{Axis, Chart, Line, Stroke};
use crate::report::page::section;
use crate::report::page::tables::{Bar, bars};
use crate::report::results::GridResult;
use crate::verbs::grid::answer::line_name;
use crate::verbs::grid::area_name;

const MOST_LINES: usize = 20;

pub(in crate::verbs::grid) fn draw(result: &GridResult) -> Markup {
    let (Some(voltages), Some(loading)) = (&result.voltages, &result.loading) else {
        return html! {};
    };
    let areas = result.bus_areas.index();
    let mut by_area: BTreeMap<i64, Vec<f64>> = BTreeMap::new();
    for (bus, voltage) in voltages.iter() {
        by_area
            .entry(areas.get(bus).copied().unwrap_or(0))
            .or_default()
            .push(voltage.magnitude);
    }
    let mut count = 0.0;
    let mut line = |(label, mut magnitudes): (i64, Vec<f64>)| {
        magnitudes.sort_by(f64::total_cmp);
        let points = Vec::from_iter(
            (1..)
                .zip(magnitudes)
                .map(|(k, magnitude)| (count + f64::from(k), magnitude)),
        );
        count += points.len() as f64;
        Line::new(&area_name(label), Stroke::Dotted, points)
    };
    let chart = Chart {
        x: Axis::counting("Buses, by area and then by voltage"),
        y: Axis::linear("Per unit"),
        lines: by_area.into_iter().map(&mut line).collect(),
    };

    let mut rated = Vec::from_iter(
        loading
            .iter()
            .zip(&result.branch_buses)
            .enumerate()
            .filter(|(_, (share, _))| share.is_finite()),
    );
    rated.sort_by(|a, b| b.1.0.total_cmp(a.1.0));
    let row = |&(k, (share, ends)): &(usize, (&f64, &[u64; 2]))| {
        Bar::new(
            &line_name(k, *ends),
            *share,
            vec![format!("{:.1}%", 100.0 * share)],
        )
    };
    let rows = Vec::from_iter(rated.iter().take(MOST_LINES).map(row));
    let note = format!(
        "The {} fullest of {} lines with a rating: the apparent power at the fuller end, as a share of it.",
        rows.len(),
        rated.len()
    );
    html! {
        (section("Voltages", "The magnitude of each bus's voltage.", chart.draw()))
        @if !rows.is_empty() { (section("Line loading", &note, bars(&["Line", "Loading"], &rows, 0.0))) }
    }
}
