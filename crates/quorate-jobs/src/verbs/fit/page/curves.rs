//! Calibration, and the shape of each spline.

use maud::{Markup, html};
use quorate_core::linalg::{difference, dot};

use super::estimates::effect_name;
use crate::design::features::spline_basis;
use crate::report::page::chart::{Axis, Chart, Line, Stroke};
use crate::report::page::{figures, section, short};
use crate::report::results::{Calibration, FitResult};
use crate::report::{NORMAL_95, listed};
use crate::verbs::fit::Fit;
use crate::verbs::fit::inference::ratio;

const CURVE_POINTS: u32 = 60;

pub(super) fn calibration(fit: &Fit, Calibration { auc, groups }: &Calibration) -> Markup {
    let points = Vec::from_iter(
        groups
            .iter()
            .map(|&[predicted, observed]| (predicted, observed)),
    );
    let equal = points
        .first()
        .into_iter()
        .chain(points.last())
        .map(|&(x, _)| (x, x))
        .collect();
    let chart = Chart {
        x: Axis::linear("Mean prediction"),
        y: Axis::linear("Mean outcome"),
        lines: vec![
            Line::new("Observed", Stroke::Dotted, points),
            Line::new("Perfect", Stroke::Dashed, equal),
        ],
    };
    let typical = if fit.random_intercept().is_some() {
        " The predictions leave out the random intercepts."
    } else {
        ""
    };
    let explanation = format!(
        "The rows of the fit, in up to ten groups by their predictions. New rows may agree less well.{typical}"
    );
    let content = html! { (chart.draw()) (figures(auc.map(|auc| ("Pooled AUC, from binned predictions", format!("{auc:.3}"))))) };
    section("Calibration", &explanation, content)
}

pub(super) fn splines(fit: &Fit, result: &FitResult) -> Markup {
    html! { @for (name, knots) in &result.model.knots { @if let Some(curve) = spline(fit, result, name, knots) { (curve) } } }
}

/// The effect against that at the middle of the knots. `None` if the spline is no term by itself.
fn spline(fit: &Fit, result: &FitResult, name: &str, knots: &[f64]) -> Option<Markup> {
    let names = Vec::from_iter(
        (0..knots.len().checked_sub(1)?).map(|k| format!("{name}{}", "'".repeat(k))),
    );
    let coefficients = Vec::from_iter(
        names
            .iter()
            .map(|name| result.coefficients.get(name).copied().unwrap_or(0.0)),
    );
    coefficients.iter().any(|&x| x != 0.0).then_some(())?;
    let covariance = |a: &String, b: &String| result.covariance.as_ref()?.get(a)?.get(b).copied();
    let (first, last, middle) = (
        knots[0],
        knots[knots.len() - 1],
        knots[knots.len() / 2].midpoint(knots[(knots.len() - 1) / 2]),
    );
    let (ratio, origin) = (ratio(fit), Vec::from_iter(spline_basis(middle, knots)));
    let point = |k: u32, errors: f64| {
        let x = first + (last - first) * f64::from(k) / f64::from(CURVE_POINTS);
        let contrast = difference(&Vec::from_iter(spline_basis(x, knots)), &origin);
        let weighted = names.iter().map(|a| {
            names
                .iter()
                .zip(&contrast)
                .map(|(b, x)| x * covariance(a, b).unwrap_or(0.0))
                .sum()
        });
        let effect = dot(&contrast, &coefficients)
            + errors * dot(&contrast, &Vec::from_iter(weighted)).max(0.0).sqrt();
        (
            x,
            if ratio.is_some() {
                effect.exp()
            } else {
                effect
            },
        )
    };
    let curve = |errors: f64| (0..=CURVE_POINTS).map(move |k| point(k, errors));
    let band = result.covariance.as_ref().map(|_| {
        Line::new(
            "95% interval",
            Stroke::Filled,
            curve(NORMAL_95).chain(curve(-NORMAL_95).rev()).collect(),
        )
    });
    let source = fit.formula().variable(name).source.text;
    let chart = Chart {
        x: Axis::linear(&source),
        y: ratio.map_or(Axis::linear("Difference"), |_| {
            Axis::logarithmic(effect_name(ratio))
        }),
        lines: band
            .into_iter()
            .chain([Line::new("Estimate", Stroke::Solid, curve(0.0).collect())])
            .collect(),
    };
    let interacts = result
        .model
        .terms
        .iter()
        .any(|term| term.variables.len() > 1 && term.variables.iter().any(|own| own == name));
    let others = if interacts {
        " What it interacts with is at its reference level, or at 0."
    } else {
        ""
    };
    let explanation = format!(
        "Against {source} = {}, with knots at {}.{others}",
        short(middle),
        listed(knots.iter().map(|&x| short(x)))
    );
    Some(section(
        &format!("Effect of {source}"),
        &explanation,
        chart.draw(),
    ))
}
