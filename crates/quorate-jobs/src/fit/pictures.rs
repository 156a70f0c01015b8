//! A fit's part of `report.html`: the coefficients, the path, and the sites.

use std::collections::BTreeSet;

use maud::{Markup, html};
use serde_json::Value;

use super::Fit;
use super::answer::INTERCEPT;
use crate::Report;
use crate::page::chart::{Axis, Chart, Line, Stroke};
use crate::page::tables::{Bar, bars, values};
use crate::page::{list, number, section, short};

/// A curve's name, its stroke and its points.
type Curve<'a> = (&'a str, Stroke, Vec<(f64, f64)>);

const NAMED_LINES: usize = 6;
const MOST_LINES: usize = 150;

pub(super) fn title(fit: &Fit) -> String {
    let target = fit
        .target
        .as_ref()
        .map_or(String::new(), |target| format!(" of {target}"));
    format!("Model{target}, with the {} loss", fit.loss.name())
}

pub(super) fn all(fit: &Fit, report: &Report) -> Markup {
    html! {
        @if report.key("path").is_array() { (path(report)) }
        @if report.key("inference").is_object() { (forest(report)) } @else { (coefficients(fit, report)) }
        @if report.key("sites").is_array() { (sites(report)) }
    }
}

fn coefficients(fit: &Fit, report: &Report) -> Markup {
    let nonzero = report
        .entries("coefficients")
        .map(|(name, value)| (&**name, number(value)))
        .filter(|(_, value)| *value != 0.0);
    let intercept =
        Some(number(report.key(INTERCEPT))).filter(|&x| fit.has_intercept() && x != 0.0);
    let intercept = intercept.map_or(String::new(), |x| {
        format!(" The intercept is {}.", short(x))
    });
    section(
        "Coefficients",
        &format!("Those that are not zero, each for one unit of its column.{intercept}"),
        values(["Column", "Coefficient"], nonzero),
    )
}

fn forest(report: &Report) -> Markup {
    let (inference, ratio) = (
        report.key("inference"),
        report.key("inference")["ratio"].as_str(),
    );
    let shown = |x: f64| short(if ratio.is_some() { x.exp() } else { x });
    let row = |(name, interval): (&String, &Value)| {
        let (low, high, p) = (
            number(&interval[0]),
            number(&interval[1]),
            number(&report.key("p_values")[name]),
        );
        let p = if p < 1e-4 {
            "<0.0001".into()
        } else {
            format!("{p:.4}")
        };
        let value = low.midpoint(high);
        // An intercept is on another scale, and would squeeze the rest.
        let is_intercept = name.rsplit(':').next() == Some(INTERCEPT);
        let mut bar = Bar::new(
            name,
            if is_intercept { f64::NAN } else { value },
            vec![
                shown(value),
                format!("{} to {}", shown(low), shown(high)),
                p,
            ],
        );
        bar.interval = (!is_intercept).then_some((low, high));
        bar
    };
    let rows = Vec::from_iter(report.entries("intervals").map(row));
    let name = ratio.map_or("Coefficient".into(), |ratio| {
        ratio[..1].to_uppercase() + &ratio[1..]
    });
    let scale = if ratio.is_some() {
        "The scale is logarithmic, and the line marks 1"
    } else {
        "The line marks 0"
    };
    let kind = if inference["errors"] == "sandwich" {
        "sandwich"
    } else {
        "the model's"
    };
    let explanation = format!(
        "For one unit of each column, with 95% intervals from {kind} standard errors. {scale}: no effect."
    );
    let figures = [
        ("Deviance", "deviance"),
        ("Dispersion", "dispersion"),
        ("AIC", "aic"),
        ("Residual degrees of freedom", "residual_degrees"),
    ];
    let content = html! {
        (bars(&["Column", if ratio.is_some() { "Ratio" } else { "Value" }, "95% interval", "p"], &rows, 0.0))
        dl { @for (name, key) in figures { @if let Some(x) = inference[key].as_f64() { div { dt { (name) } dd { (if x.abs() < 100.0 { short(x) } else { ((10.0 * x).round() / 10.0).to_string() }) } } } } }
    };
    section(&format!("{name}s"), &explanation, content)
}

fn path(report: &Report) -> Markup {
    let (stations, cv, chosen) = (
        list(report.key("path")),
        report.key("cv"),
        number(report.key("l1")),
    );
    let against_l1 = |values: &mut dyn Iterator<Item = f64>| {
        Vec::from_iter(
            stations
                .clone()
                .map(|station| number(&station["l1"]))
                .zip(values),
        )
    };
    let chart = |title: &str, mut curves: Vec<Curve>| {
        let heights = curves
            .iter()
            .flat_map(|curve| &curve.2)
            .map(|point| point.1);
        let ends = [
            heights.clone().fold(f64::NAN, f64::min),
            heights.fold(f64::NAN, f64::max),
        ];
        curves.extend(
            cv.is_object()
                .then(|| ("Chosen", Stroke::Dashed, ends.map(|y| (chosen, y)).into())),
        );
        let lines = curves
            .into_iter()
            .map(|(name, stroke, points)| Line::new(name, stroke, points))
            .collect();
        Chart {
            x: Axis::logarithmic("l1"),
            y: Axis::linear(title),
            lines,
        }
        .draw()
    };

    let (mut seen, every) = (
        BTreeSet::new(),
        stations
            .clone()
            .flat_map(|station| station["coefficients"].as_object())
            .flatten(),
    );
    let by_entry = every
        .map(|(name, _)| &**name)
        .filter(|name| !name.ends_with(":intercept") && seen.insert(*name));
    let curve = |(rank, name): (usize, &'_ str)| {
        let points = against_l1(
            &mut stations
                .clone()
                .map(|station| station["coefficients"][name].as_f64().unwrap_or(0.0)),
        );
        (rank < NAMED_LINES, points)
    };
    let (mut faint, mut named) = (Vec::new(), Vec::new());
    for (rank, name) in by_entry.take(MOST_LINES).enumerate() {
        match curve((rank, name)) {
            (true, points) => named.push((name, Stroke::Solid, points)),
            (false, points) => faint.push(("", Stroke::Faint, points)),
        }
    }
    faint.extend(named);

    let shifted = |errors: f64| {
        against_l1(
            &mut list(&cv["loss"])
                .zip(list(&cv["std_error"]))
                .map(|(loss, error)| number(loss) + errors * number(error)),
        )
    };
    let band = shifted(1.0)
        .into_iter()
        .chain(shifted(-1.0).into_iter().rev())
        .collect();
    let held_out = if cv["by_site"] == true {
        "sites"
    } else {
        "folds"
    };
    html! {
        @if cv.is_object() {
            (section("Cross-validation", &format!("The loss on held-out rows, over {} {held_out}. It is least at l1 = {}.", cv["folds"], short(chosen)),
                chart("Held-out loss", vec![("One standard error", Stroke::Filled, band), ("Mean", Stroke::Solid, shifted(0.0))])))
        }
        (section("Path", "Each coefficient as the penalty changes. The first to leave zero are named.", chart("Coefficient", faint)))
    }
}

fn sites(report: &Report) -> Markup {
    let sites = list(report.key("sites"));
    let has_auc = sites.clone().any(|site| site["auc"].is_number());
    let mut losses = Vec::from_iter(sites.clone().filter_map(|site| site["loss"].as_f64()));
    losses.sort_by(f64::total_cmp);
    let median = losses
        .get(losses.len() / 2)
        .map_or(0.0, |upper| upper.midpoint(losses[(losses.len() - 1) / 2]));
    let row = |site: &Value| {
        let [loss, auc] =
            ["loss", "auc"].map(|key| site[key].as_f64().map_or("none".into(), short));
        Bar::new(
            site["name"].as_str().unwrap_or_default(),
            number(&site["loss"]),
            vec![site["rows"].to_string(), loss, auc],
        )
    };
    let header = &["Site", "Rows", "Loss", "AUC"][..3 + usize::from(has_auc)];
    section(
        "Fit per site",
        "Each site's mean loss against the median site's. A long bar marks a site unlike the rest; to the right, the loss is higher.",
        bars(header, &Vec::from_iter(sites.map(row)), median),
    )
}
