//! A schedule's part of `report.html`: the load against the limit, and the prices.

use maud::{Markup, html};

use super::Schedule;
use crate::report::page::chart::{Axis, Chart, Line, Stroke};
use crate::report::page::{section, short};
use crate::report::results::ScheduleResult;

/// Each value holds for its whole slot.
fn steps(values: impl Iterator<Item = f64>) -> Vec<(f64, f64)> {
    values
        .enumerate()
        .flat_map(|(slot, y)| [(slot as f64, y), (slot as f64 + 1.0, y)])
        .collect()
}

pub(super) fn draw(job: &Schedule, result: &ScheduleResult) -> Markup {
    let slots = &job.slots;
    let Some(first) = slots.labels.first() else {
        return html! {};
    };
    // Of a date and time, a tick has room for only one.
    let within_a_day = slots.labels.len() as f64 * slots.axis.hours() <= 48.0;
    let tick = |label: &String| match label.find(':') {
        Some(colon) if within_a_day => label
            .get(colon.saturating_sub(2)..colon + 3)
            .unwrap_or(label)
            .to_owned(),
        _ => label.chars().take(10).collect(),
    };
    let time = || {
        Axis::named(
            &format!("Time, from {first}"),
            slots.labels.iter().map(tick).collect(),
        )
    };

    let base = [(0.0, 0.0)]
        .into_iter()
        .chain(steps(slots.base.iter().copied()))
        .chain([(slots.base.len() as f64, 0.0)]);
    let totals = steps(
        result
            .total_kw
            .iter()
            .zip(&slots.base)
            .map(|(loads, base)| base + loads),
    );
    let solved = !totals.is_empty();
    let mut lines = vec![Line::new("Base load", Stroke::Filled, base.collect())];
    lines.extend(solved.then(|| Line::new("With the flexible loads", Stroke::Solid, totals)));
    if job.limits().any(|limit| limit.is_some()) {
        lines.push(Line::new(
            "Limit",
            Stroke::Dashed,
            steps(job.limits().map(|limit| limit.unwrap_or(f64::NAN))),
        ));
    }
    let peak = result
        .peak_kw
        .map_or("There is no schedule to show.".into(), |peak| {
            format!("The peak is {} kW.", short(peak))
        });

    let mut prices = vec![Line::new(
        "The slot's price",
        Stroke::Solid,
        steps(result.prices.iter().copied()),
    )];
    if job.objective == super::Objective::Cost {
        prices.push(Line::new(
            "The tariff",
            Stroke::Dashed,
            steps(slots.prices.iter().copied()),
        ));
    }
    html! {
        (section("Load", &peak, Chart { x: time(), y: Axis::linear("kW"), lines }.draw()))
        @if solved {
            (section("Prices", "What a little more load in each slot would add to the objective. A limit that binds raises it.",
                Chart { x: time(), y: Axis::linear("Price"), lines: prices }.draw()))
        }
    }
}
