//! The tables of a fit's result.

use std::collections::HashMap;

use super::Fit;
use super::answer::INTERCEPT;
use super::family::Link;
use crate::report::results::{CrossValidation, FitResult, PathPoint, Ratio, SiteFit};
use crate::report::{Cell, Named, Sheet};

/// A number, or an empty cell where there is none.
fn cell(value: impl Into<Option<f64>>) -> Cell {
    let number = value.into().filter(|x| x.is_finite());
    number.map_or(Cell::Text(String::new()), Cell::Number)
}

fn index<T: Copy>(values: &Option<Named<T>>) -> HashMap<&str, T> {
    values.as_ref().map(Named::index).unwrap_or_default()
}

pub(super) fn all(fit: &Fit, result: &FitResult) -> Vec<Sheet> {
    let mut sheets = vec![coefficients(fit, result)];
    sheets.extend(result.sites.as_deref().map(sites));
    if let Some(points) = &result.path {
        sheets.extend([path(points, result.cv.as_ref()), path_coefficients(points)]);
    }
    sheets
}

fn coefficients(fit: &Fit, result: &FitResult) -> Sheet {
    let lone = fit.has_intercept() && fit.family().link != Link::Softmax;
    let intercept = lone.then_some((INTERCEPT, result.intercept));
    let ratio = result
        .inference
        .as_ref()
        .and_then(|inference| inference.ratio);
    let mut header = vec!["name", "coefficient"];
    if result.inference.is_some() {
        header.extend(["std_error", "p_value"]);
        header.extend(ratio.map(|ratio| match ratio {
            Ratio::Odds => "odds_ratio",
            Ratio::Rate => "rate_ratio",
            Ratio::Mean => "mean_ratio",
            Ratio::Hazard => "hazard_ratio",
        }));
        header.extend(["low_95", "high_95"]);
    }
    let (errors, p_values) = (index(&result.std_errors), index(&result.p_values));
    let (intervals, ratios) = (index(&result.intervals), index(&result.ratios));
    let row = |(name, value): (&str, f64)| {
        let value = Some(value).filter(|_| !result.no_estimate.iter().any(|other| other == name));
        let mut cells = vec![Cell::Text(name.into()), cell(value)];
        if result.inference.is_some() {
            cells.extend([&errors, &p_values].map(|values| cell(values.get(name).copied())));
            match ratio {
                Some(_) => cells.extend(ratios.get(name).unwrap_or(&[f64::NAN; 3]).map(cell)),
                None => cells.extend(intervals.get(name).unwrap_or(&[f64::NAN; 2]).map(cell)),
            }
        }
        cells
    };
    let terms = intercept.into_iter().chain(result.coefficients.iter());
    Sheet {
        file: "coefficients.csv",
        rows: terms.map(row).collect(),
        header,
    }
}

fn sites(sites: &[SiteFit]) -> Sheet {
    let has_auc = sites.iter().any(|site| site.auc.is_some());
    let mut header = vec!["site", "rows", "loss"];
    header.extend(has_auc.then_some("auc"));
    let row = |site: &SiteFit| {
        let mut cells = vec![
            Cell::Text(site.name.clone()),
            Cell::Count(site.rows),
            cell(site.loss),
        ];
        cells.extend(has_auc.then(|| cell(site.auc)));
        cells
    };
    Sheet {
        file: "sites.csv",
        rows: sites.iter().map(row).collect(),
        header,
    }
}

fn path(points: &[PathPoint], cv: Option<&CrossValidation>) -> Sheet {
    let mut header = vec!["l1", "nonzero", "objective"];
    if cv.is_some() {
        header.extend(["cv_loss", "cv_std_error"]);
    }
    let row = |(k, point): (usize, &PathPoint)| {
        let nonzero = Cell::Count(point.coefficients.iter().len() as u64);
        let mut cells = vec![cell(point.l1), nonzero, cell(point.objective)];
        if let Some(cv) = cv {
            cells.extend([&cv.loss, &cv.std_error].map(|list| cell(list.get(k).copied())));
        }
        cells
    };
    Sheet {
        file: "path.csv",
        header,
        rows: points.iter().enumerate().map(row).collect(),
    }
}

fn path_coefficients(points: &[PathPoint]) -> Sheet {
    let mut rows = Vec::new();
    for point in points {
        let intercept = (point.intercept != 0.0).then_some((INTERCEPT, point.intercept));
        let terms = intercept.into_iter().chain(point.coefficients.nonzero());
        rows.extend(terms.map(|(name, x)| vec![cell(point.l1), Cell::Text(name.into()), cell(x)]));
    }
    Sheet {
        file: "path_coefficients.csv",
        header: vec!["l1", "name", "coefficient"],
        rows,
    }
}
