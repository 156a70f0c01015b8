//! The path of penalties, and the choice among them.

use std::collections::BTreeSet;

use maud::{Markup, html};

use crate::report::page::chart::{Axis, Chart, Line, Stroke};
use crate::report::page::{section, short};
use crate::report::results::{CrossValidation, PathPoint};

/// A curve's name, its stroke and its points.
type Curve<'a> = (&'a str, Stroke, Vec<(f64, f64)>);

const NAMED_LINES: usize = 6;
const MOST_LINES: usize = 150;

pub(super) fn path(points: &[PathPoint], cv: Option<&CrossValidation>) -> Markup {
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
