//! `report.html`: a run on one page, with no scripts and nothing fetched.
//!
//! `maud` escapes all text, so users' names stay text. Each verb adds its own pictures.

pub(crate) mod chart;
pub(crate) mod network;
pub(crate) mod tables;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use quorate_admm::Status;

use crate::report::run::WorkerUsage;
use crate::report::{Report, significant};
use chart::{Axis, Chart, Line, Stroke};
use network::Edge;
use tables::Bar;

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";
/// An error above this would flatten the rest of the curve.
const LARGEST_DRAWN_ERROR: f64 = 1e12;

/// Four significant digits, without trailing zeros.
pub(crate) fn short(x: f64) -> String {
    let text = significant(x, 4);
    let (digits, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    let digits = if digits.contains('.') {
        digits.trim_end_matches('0').trim_end_matches('.')
    } else {
        digits
    };
    format!("{digits}{exponent}")
}

pub(crate) fn section(title: &str, explanation: &str, content: Markup) -> Markup {
    html! { section { h2 { (title) } p.note { (explanation) } (content) } }
}

/// A row of figures under their names.
pub(crate) fn figures<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> Markup {
    html! { dl { @for (name, value) in facts { div { dt { (name) } dd { (value) } } } } }
}

/// The page for `report`, around a verb's own `pictures`. With a `lead`, the solver's figures go last.
pub(crate) fn render(
    title: &str,
    lead: Option<Markup>,
    pictures: Markup,
    report: &Report,
    trace: &[(f64, f64)],
) -> String {
    let (verdict, meaning) = verdict(report);
    let solved = report.status.is_success();
    let rows = report
        .verb
        .rows()
        .filter(|_| lead.is_none())
        .map(|rows| ("Rows", rows.to_string()));
    let violation = report
        .verb
        .violation()
        .map(|x| ("Worst violation", short(x)));
    let has_objective = report.verb.has_objective();
    let facts = has_objective
        .then(|| ("Objective", significant(report.objective, 7)))
        .into_iter()
        .chain(rows)
        .chain(violation)
        .chain([
            ("Workers", report.workers.to_string()),
            ("Method", report.method.clone()),
            ("Rounds", report.rounds.to_string()),
            ("Sent", size(report.bytes as f64)),
            ("Time", duration(report.seconds)),
        ]);
    let verdict = html! { @if has_objective { p.verdict.unsolved[!solved] { strong { (verdict) } " " (meaning) } } };
    let facts = figures(facts);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { (title) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                h1 { (title) }
                @if lead.is_none() || !solved { (verdict) }
                (lead.as_ref().unwrap_or(&facts))
                @if !report.warnings.is_empty() {
                    section { h2 { "Warnings" } ul { @for warning in &report.warnings { li { (warning) } } } }
                }
                (pictures)
                @if lead.is_some() { section { h2 { "How it was computed" } @if solved { (verdict) } (facts) } }
                (convergence(report, trace))
                (workers(report))
                (graph(report))
                footer { "Quorate " (env!("CARGO_PKG_VERSION")) ". The files beside this page hold all figures in full." }
            }
        }
    };
    page.into_string()
}

fn verdict(report: &Report) -> (&'static str, String) {
    let (error, tolerance) = (report.optimality, report.tolerance);
    let is_stratified = (report.verb.as_fit()).is_some_and(|fit| fit.model.is_stratified_by_site());
    let has_spread = (report.verb.as_fit())
        .is_some_and(|fit| fit.random_effects.is_some() || fit.model.theta.is_some());
    match report.status {
        Status::Converged if is_stratified => (
            "Solved.",
            format!(
                "This is Cox's model stratified by site, to a relative tolerance of {tolerance:.0e}. One baseline hazard for all rows would give other figures."
            ),
        ),
        Status::Converged if has_spread => (
            "Solved.",
            format!(
                "This is a maximum of the likelihood of all workers' data, to a relative tolerance of {tolerance:.0e}. Such a likelihood can have more than one."
            ),
        ),
        Status::Converged => (
            "Solved.",
            format!(
                "This is the answer that pooling all workers' data would give, to a relative tolerance of {tolerance:.0e}."
            ),
        ),
        Status::Stationary => (
            "A stationary point.",
            format!(
                "No small step improves on this answer for all workers' data at first order, to a relative tolerance of {tolerance:.0e}. The problem is not convex, so a better one may lie elsewhere."
            ),
        ),
        Status::MaxRounds | Status::TimeLimit => (
            "Not solved.",
            format!(
                "The {} limit came first. What follows is the best point seen, whose error is about {error:.0e} against a tolerance of {tolerance:.0e}.",
                if report.status == Status::TimeLimit {
                    "time"
                } else {
                    "round"
                }
            ),
        ),
        Status::Infeasible => (
            "No answer exists.",
            "The constraints cannot all be met. The warnings say which are at fault.".into(),
        ),
        Status::Unbounded => (
            "No best answer exists.",
            "The answer can grow without limit. The warnings say why.".into(),
        ),
        _ => (
            "Not solved.",
            "The method's steps grew without limit. What follows is the best point before that."
                .into(),
        ),
    }
}

fn size(bytes: f64) -> String {
    let unit = (bytes.max(1.0).log10() / 3.0).floor().min(3.0);
    format!(
        "{} {}",
        short((bytes / 1e3_f64.powf(unit) * 10.0).round() / 10.0),
        ["B", "kB", "MB", "GB"][unit as usize]
    )
}

fn duration(seconds: f64) -> String {
    if seconds < 1.0 {
        format!("{:.1} ms", 1e3 * seconds)
    } else {
        format!("{seconds:.2} s")
    }
}

fn convergence(report: &Report, trace: &[(f64, f64)]) -> Markup {
    if trace.len() < 2 {
        return html! {};
    }
    let floor = report.tolerance / 1e3;
    let thinned = trace.iter().rev().step_by(trace.len().div_ceil(600)).rev();
    let points = thinned
        .map(|&(round, error)| {
            (
                round,
                if error < LARGEST_DRAWN_ERROR {
                    error.max(floor)
                } else {
                    f64::NAN
                },
            )
        })
        .collect();
    let level = vec![
        (0.0, report.tolerance),
        (report.rounds as f64, report.tolerance),
    ];
    let chart = Chart {
        x: Axis::counting("Round"),
        y: Axis::logarithmic("Relative error"),
        lines: vec![
            Line::new("Error", Stroke::Solid, points),
            Line::new("Tolerance", Stroke::Dashed, level),
        ],
    };
    section(
        "Convergence",
        if report.verb.as_fit().is_some_and(|fit| fit.path.is_some()) {
            "How far each point was from optimal. The error rises with each new value of l1."
        } else {
            "How far each point was from optimal for the whole problem."
        },
        chart.draw(),
    )
}

fn workers(report: &Report) -> Markup {
    let row = |worker: &WorkerUsage| {
        let seconds = worker.seconds.unwrap_or(f64::NAN);
        let cells = vec![
            duration(seconds),
            size(worker.sent as f64),
            size(worker.received as f64),
        ];
        Bar::new(&worker.name, seconds, cells)
    };
    let mut rows = Vec::from_iter(report.usage.iter().map(row));
    if rows.len() > tables::MOST_ROWS {
        rows.sort_by(|a, b| b.value.total_cmp(&a.value));
    }
    if rows.is_empty() {
        return html! {};
    }
    let table = tables::bars(&["Worker", "Busy", "Sent", "Received"], &rows, 0.0);
    section(
        "Workers",
        "The time that each spent on the method's tasks, and its traffic. The slowest sets the pace.",
        table,
    )
}

fn graph(report: &Report) -> Markup {
    let names = Vec::from_iter(report.usage.iter().map(|worker| &*worker.name));
    let links = report.graph.iter().flat_map(|graph| &graph.links).flatten();
    let edges = Vec::from_iter(links.map(|&(from, to)| Edge {
        from,
        to,
        flow: None,
    }));
    if edges.is_empty() {
        return html! {};
    }
    section(
        "Graph",
        "There was no hub: each worker spoke only to its neighbours.",
        network::draw(&names, &edges),
    )
}
