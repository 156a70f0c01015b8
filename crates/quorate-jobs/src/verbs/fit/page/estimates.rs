//! The coefficients, their intervals, and the tests of the terms.

use maud::{Markup, html};

use crate::formula::{Coding, Formula};
use crate::report::page::tables::{Bar, MOST_ROWS, bars, plain, values};
use crate::report::page::{figures, section, short};
use crate::report::results::{ErrorKind, FitResult, Inference, Ratio, Test};
use crate::report::{Named, Sheet, decimals_for};
use crate::verbs::fit::Fit;
use crate::verbs::fit::answer::INTERCEPT;

pub(super) fn coefficients(fit: &Fit, result: &FitResult) -> Markup {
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

fn p_value(p: f64) -> String {
    match p {
        _ if p.is_nan() => String::new(),
        ..1e-4 => "<0.0001".into(),
        _ => format!("{p:.4}"),
    }
}

/// An intercept is on another scale, and would squeeze the rest.
fn is_intercept(name: &str) -> bool {
    name.rsplit(':').next() == Some(INTERCEPT)
}

/// A coefficient's name, with `x=2` for `factor(x)=2` or for a band of `cut(x, ...)`.
fn shortened(formula: &Formula, name: &str) -> String {
    let factors = formula
        .variables()
        .filter(|own| own.coding != Coding::AsItIs);
    let pairs = factors.filter_map(|own| {
        Some((
            format!("{}=", own.name),
            format!("{}=", own.source.as_column()?),
        ))
    });
    pairs.fold(name.into(), |name, (long, short)| {
        name.replace(&long, &short)
    })
}

pub(super) fn forest(fit: &Fit, result: &FitResult, inference: &Inference) -> Markup {
    let (ratio, model, formula) = (inference.ratio, &result.model, fit.formula());
    let on_scale = |x: f64| if ratio.is_some() { x.exp() } else { x };
    let spline_of = |name: &str| {
        model
            .knots
            .get_key_value(name.trim_end_matches('\''))
            .map(|(spline, _)| spline)
    };
    let intervals = || result.intervals.iter().flat_map(Named::iter);
    let drawn = intervals().filter(|(name, _)| !is_intercept(name) && spline_of(name).is_none());
    let narrowest = drawn
        .map(|(_, [low, high])| on_scale(high) - on_scale(low))
        .fold(f64::NAN, f64::min);
    let decimals = if ratio.is_some() {
        decimals_for(narrowest).clamp(2, 4)
    } else {
        decimals_for(narrowest).min(6)
    };
    let shown = |x: f64| match on_scale(x) {
        x if x.abs() >= 1e6 || (x != 0.0 && x.abs() < 0.5 * 0.1_f64.powi(decimals as i32)) => {
            format!("{x:.1e}")
        }
        x => format!("{x:.decimals$}"),
    };
    let p_values = result
        .p_values
        .as_ref()
        .map(Named::index)
        .unwrap_or_default();
    let remark = |name: &str, value: String, words: &str| {
        Bar::new(
            &shortened(&formula, name),
            f64::NAN,
            vec![value, words.into(), String::new()],
        )
    };
    let (mut rows, mut references) = (Vec::new(), model.references.clone());
    for (name, [low, high]) in intervals() {
        let is_level_of = |column: &String| {
            name.strip_prefix(column)
                .and_then(|rest| rest.strip_prefix('='))
                .is_some_and(|level| {
                    model
                        .levels
                        .get(column)
                        .is_some_and(|levels| levels.iter().any(|own| own == level))
                })
        };
        let reference = references
            .keys()
            .find(|column| is_level_of(column))
            .cloned()
            .and_then(|column| references.remove_entry(&column));
        rows.extend(
            reference.map(|(column, level)| {
                remark(&format!("{column}={level}"), shown(0.0), "reference")
            }),
        );
        let value = low.midpoint(high);
        match spline_of(name) {
            Some(spline) => {
                rows.extend((spline == name).then(|| remark(name, String::new(), "see its curve")))
            }
            None if value.is_nan() => rows.push(remark(name, String::new(), "no finite estimate")),
            None => {
                let cells = vec![
                    shown(value),
                    format!("{} to {}", shown(low), shown(high)),
                    p_value(*p_values.get(name).unwrap_or(&f64::NAN)),
                ];
                let mut bar = Bar::new(
                    &shortened(&formula, name),
                    if is_intercept(name) { f64::NAN } else { value },
                    cells,
                );
                bar.interval = (!is_intercept(name)).then_some((low, high));
                rows.push(bar);
            }
        }
    }
    let scale = if ratio.is_some() {
        "The scale is logarithmic, and the line marks 1"
    } else {
        "The line marks 0"
    };
    let kind = match (&model.cluster, inference.errors) {
        (Some(_), _) => "clustered",
        (None, ErrorKind::Sandwich) => "sandwich",
        (None, ErrorKind::Model) => "the model's",
    };
    let explanation = format!(
        "For one unit of each column, or against its reference level, with 95% intervals from {kind} standard errors. {scale}: no effect."
    );
    let facts = [
        ("Deviance", inference.deviance),
        ("Dispersion", inference.dispersion),
        ("AIC", inference.aic),
        (
            "Residual degrees of freedom",
            Some(inference.residual_degrees as f64),
        ),
    ];
    let spell = |x: f64| {
        if x.abs() < 100.0 {
            short(x)
        } else {
            ((10.0 * x).round() / 10.0).to_string()
        }
    };
    let content = html! {
        (bars(&["Term", if ratio.is_some() { "Ratio" } else { "Value" }, "95% interval", "p"], &rows, 0.0))
        (figures(facts.into_iter().filter_map(|(name, x)| Some((name, spell(x?))))))
    };
    section(&format!("{}s", effect_name(ratio)), &explanation, content)
}

pub(super) fn effect_name(ratio: Option<Ratio>) -> &'static str {
    match ratio {
        None => "Coefficient",
        Some(Ratio::Odds) => "Odds ratio",
        Some(Ratio::Rate) => "Rate ratio",
        Some(Ratio::Mean) => "Mean ratio",
        Some(Ratio::Hazard) => "Hazard ratio",
    }
}

/// A term with one coefficient has its test beside that.
pub(super) fn tests(result: &FitResult) -> Markup {
    let joint = result
        .tests
        .iter()
        .flat_map(Named::iter)
        .filter(|(_, test)| test.df > 1);
    let row = |(term, test): (&str, Test)| {
        let statistic = if test.statistic.is_nan() {
            "none".into()
        } else {
            format!("{:.2}", test.statistic)
        };
        vec![
            term.into(),
            statistic,
            test.df.to_string(),
            p_value(test.p_value),
        ]
    };
    let rows = Vec::from_iter(joint.take(MOST_ROWS).map(row));
    if rows.is_empty() {
        return html! {};
    }
    section(
        "Joint tests",
        "Whether all coefficients of a term are zero, with the other terms in the model.",
        plain(&Sheet::header(["Term", "Wald χ²", "df", "p"]), rows),
    )
}
