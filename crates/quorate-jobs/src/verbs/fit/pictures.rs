//! A fit's part of `report.html`: the coefficients, the path, and the sites.

use std::collections::BTreeSet;

use maud::{Markup, html};

use super::Fit;
use super::answer::INTERCEPT;
use crate::report::Named;
use crate::report::page::chart::{Axis, Chart, Line, Stroke};
use crate::report::page::tables::{Bar, bars, values};
use crate::report::page::{section, short};
use crate::report::results::{
    CrossValidation, ErrorKind, FitResult, Inference, PathPoint, Ratio, SiteFit,
};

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

pub(super) fn all(fit: &Fit, result: &FitResult) -> Markup {
    let legend = result.legend();
    let explanation = match result.no_estimate.is_empty() {
        true => "The coefficients are to be read against these.",
        false => "An unbounded term has no finite estimate, and is left out below.",
    };
    html! {
        @if !legend.is_empty() {
            (section("What was fitted", explanation, html! {
                table { @for (name, phrase) in &legend { tr { th scope="row" { (name) } td { (phrase) } } } }
            }))
        }
        @if let Some(points) = &result.path { (path(points, result.cv.as_ref())) }
        @if let Some(inference) = &result.inference { (forest(result, inference)) } @else { (coefficients(fit, result)) }
        @if let Some(fits) = &result.sites { (sites(fits)) }
    }
}

fn coefficients(fit: &Fit, result: &FitResult) -> Markup {
    let intercept = Some(result.intercept).filter(|&x| fit.has_intercept() && x != 0.0);
    let intercept = intercept.map_or(String::new(), |x| {
        format!(" The intercept is {}.", short(x))
    });
    section(
        "Coefficients",
        &format!("Those that are not zero, each for one unit of its column.{intercept}"),
        values(
            ["Column", "Coefficient"],
            result
                .coefficients
                .nonzero()
                .filter(|(name, _)| !result.no_estimate.iter().any(|other| other == name)),
        ),
    )
}

fn forest(result: &FitResult, inference: &Inference) -> Markup {
    let ratio = inference.ratio;
    let shown = |x: f64| short(if ratio.is_some() { x.exp() } else { x });
    let p_values = result
        .p_values
        .as_ref()
        .map(Named::index)
        .unwrap_or_default();
    let row = |(name, [low, high]): (&str, [f64; 2])| {
        let p = p_values.get(name).copied().unwrap_or(f64::NAN);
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
    let rows = Vec::from_iter(result.intervals.iter().flat_map(Named::iter).map(row));
    let title = match ratio {
        None => "Coefficients",
        Some(Ratio::Odds) => "Odds ratios",
        Some(Ratio::Rate) => "Rate ratios",
        Some(Ratio::Mean) => "Mean ratios",
        Some(Ratio::Hazard) => "Hazard ratios",
    };
    let scale = if ratio.is_some() {
        "The scale is logarithmic, and the line marks 1"
    } else {
        "The line marks 0"
    };
    let kind = if inference.errors == ErrorKind::Sandwich {
        "sandwich"
    } else {
        "the model's"
    };
    let explanation = format!(
        "For one unit of each column, with 95% intervals from {kind} standard errors. {scale}: no effect."
    );
    let figures = [
        ("Deviance", inference.deviance),
        ("Dispersion", inference.dispersion),
        ("AIC", inference.aic),
        (
            "Residual degrees of freedom",
            Some(inference.residual_degrees as f64),
        ),
    ];
    let content = html! {
        (bars(&["Column", if ratio.is_some() { "Ratio" } else { "Value" }, "95% interval", "p"], &rows, 0.0))
        dl { @for (name, figure) in figures { @if let Some(x) = figure { div { dt { (name) } dd { (if x.abs() < 100.0 { short(x) } else { ((10.0 * x).round() / 10.0).to_string() }) } } } } }
    };
    section(title, &explanation, content)
}

fn path(points: &[PathPoint], cv: Option<&CrossValidation>) -> Markup {
    let l1 = || points.iter().map(|point| point.l1);
    let chart = |title: &str, mut curves: Vec<Curve>| {
        let heights = curves
            .iter()
            .flat_map(|curve| &curve.2)
            .map(|point| point.1);
        let ends = [
            heights.clone().fold(f64::NAN, f64::min),
            heights.fold(f64::NAN, f64::max),
        ];
        curves.extend(cv.map(|cv| ("Chosen", Stroke::Dashed, ends.map(|y| (cv.l1, y)).into())));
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

    let mut seen = BTreeSet::new();
    let by_entry = points
        .iter()
        .flat_map(|point| point.coefficients.iter())
        .map(|(name, _)| name)
        .filter(|name| !name.ends_with(":intercept") && seen.insert(*name));
    let indices = Vec::from_iter(points.iter().map(|point| point.coefficients.index()));
    let (mut faint, mut named) = (Vec::new(), Vec::new());
    for (rank, name) in by_entry.take(MOST_LINES).enumerate() {
        let values = indices.iter().map(|index| *index.get(name).unwrap_or(&0.0));
        let curve = l1().zip(values).collect();
        match rank < NAMED_LINES {
            true => named.push((name, Stroke::Solid, curve)),
            false => faint.push(("", Stroke::Faint, curve)),
        }
    }
    faint.extend(named);

    let validation = |cv: &CrossValidation| {
        let shifted = |errors: f64| {
            let losses = cv.loss.iter().zip(&cv.std_error);
            Vec::from_iter(l1().zip(losses.map(|(loss, error)| loss + errors * error)))
        };
        let band = shifted(1.0)
            .into_iter()
            .chain(shifted(-1.0).into_iter().rev());
        let curves = vec![
            ("One standard error", Stroke::Filled, band.collect()),
            ("Mean", Stroke::Solid, shifted(0.0)),
        ];
        let held_out = if cv.by_site { "sites" } else { "folds" };
        let (folds, chosen) = (cv.folds, short(cv.l1));
        let explanation = format!(
            "The loss on held-out rows, over {folds} {held_out}. It is least at l1 = {chosen}."
        );
        section(
            "Cross-validation",
            &explanation,
            chart("Held-out loss", curves),
        )
    };
    html! {
        @if let Some(cv) = cv { (validation(cv)) }
        (section("Path", "Each coefficient as the penalty changes. The first to leave zero are named.", chart("Coefficient", faint)))
    }
}

fn sites(sites: &[SiteFit]) -> Markup {
    let has_auc = sites.iter().any(|site| site.auc.is_some());
    let mut losses = Vec::from_iter(sites.iter().filter_map(|site| site.loss));
    losses.sort_by(f64::total_cmp);
    let median = losses
        .get(losses.len() / 2)
        .map_or(0.0, |upper| upper.midpoint(losses[(losses.len() - 1) / 2]));
    let row = |site: &SiteFit| {
        let [loss, auc] = [site.loss, site.auc].map(|x| x.map_or("none".into(), short));
        let cells = vec![site.rows.to_string(), loss, auc];
        Bar::new(&site.name, site.loss.unwrap_or(f64::NAN), cells)
    };
    let header = &["Site", "Rows", "Loss", "AUC"][..3 + usize::from(has_auc)];
    section(
        "Fit per site",
        "Each site's mean loss against the median site's. A long bar marks a site unlike the rest; to the right, the loss is higher.",
        bars(header, &Vec::from_iter(sites.iter().map(row)), median),
    )
}
