//! The tables of a fit's result.

use std::collections::HashMap;

use super::Fit;
use super::answer::INTERCEPT;
use super::family::Link;
use crate::report::results::{CrossValidation, FitResult, PathPoint, Ratio, SiteFit, Test};
use crate::report::{Cell, Named, Sheet};

fn index<T: Copy>(values: &Option<Named<T>>) -> HashMap<&str, T> {
    values.as_ref().map(Named::index).unwrap_or_default()
}

pub(super) fn all(fit: &Fit, result: &FitResult) -> Vec<Sheet> {
    let mut sheets = vec![coefficients(fit, result)];
    sheets.extend(result.tests.as_ref().map(tests));
    sheets.extend(result.covariance.as_ref().map(covariance));
    sheets.extend(result.sites.as_deref().map(|fits| sites(fit, fits)));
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
        let mut cells = vec![Cell::Text(name.into()), Cell::finite(value)];
        if result.inference.is_some() {
            cells
                .extend([&errors, &p_values].map(|values| Cell::finite(values.get(name).copied())));
            match ratio {
                Some(_) => {
                    cells.extend(ratios.get(name).unwrap_or(&[f64::NAN; 3]).map(Cell::finite))
                }
                None => cells.extend(
                    intervals
                        .get(name)
                        .unwrap_or(&[f64::NAN; 2])
                        .map(Cell::finite),
                ),
            }
        }
        cells
    };
    let terms = intercept.into_iter().chain(result.coefficients.iter());
    Sheet {
        file: "coefficients.csv",
        rows: terms.map(row).collect(),
        header: Sheet::header(header),
    }
}

fn tests(tests: &Named<Test>) -> Sheet {
    let row = |(term, test): (&str, Test)| {
        vec![
            Cell::Text(term.into()),
            Cell::finite(test.statistic),
            Cell::Count(test.df),
            Cell::finite(test.p_value),
        ]
    };
    Sheet {
        file: "tests.csv",
        header: Sheet::header(["term", "wald", "df", "p_value"]),
        rows: tests.iter().map(row).collect(),
    }
}

fn covariance(matrix: &Named<Named>) -> Sheet {
    let row = |(name, row): (&str, &Named)| {
        [Cell::Text(name.into())]
            .into_iter()
            .chain(row.iter().map(|(_, x)| Cell::finite(x)))
            .collect()
    };
    Sheet {
        file: "covariance.csv",
        header: Sheet::header(
            ["name"]
                .into_iter()
                .chain(matrix.entries().map(|(name, _)| name)),
        ),
        rows: matrix.entries().map(row).collect(),
    }
}

fn sites(fit: &Fit, sites: &[SiteFit]) -> Sheet {
    let has_auc = sites.iter().any(|site| site.auc.is_some());
    let mut header = vec!["site", "rows", "loss"];
    header.extend(has_auc.then_some(if fit.family().link == Link::Hazard {
        "concordance"
    } else {
        "auc"
    }));
    let row = |site: &SiteFit| {
        let mut cells = vec![
            Cell::Text(site.name.clone()),
            Cell::Count(site.rows),
            Cell::finite(site.loss),
        ];
        cells.extend(has_auc.then(|| Cell::finite(site.auc)));
        cells
    };
    Sheet {
        file: "sites.csv",
        rows: sites.iter().map(row).collect(),
        header: Sheet::header(header),
    }
}

fn path(points: &[PathPoint], cv: Option<&CrossValidation>) -> Sheet {
    let mut header = vec!["l1", "nonzero", "objective"];
    if cv.is_some() {
        header.extend(["cv_loss", "cv_std_error"]);
    }
    let row = |(k, point): (usize, &PathPoint)| {
        let nonzero = Cell::Count(point.coefficients.iter().len() as u64);
        let mut cells = vec![
            Cell::finite(point.l1),
            nonzero,
            Cell::finite(point.objective),
        ];
        if let Some(cv) = cv {
            cells.extend([&cv.loss, &cv.std_error].map(|list| Cell::finite(list.get(k).copied())));
        }
        cells
    };
    Sheet {
        file: "path.csv",
        header: Sheet::header(header),
        rows: points.iter().enumerate().map(row).collect(),
    }
}

fn path_coefficients(points: &[PathPoint]) -> Sheet {
    let mut rows = Vec::new();
    for point in points {
        let intercept = (point.intercept != 0.0).then_some((INTERCEPT, point.intercept));
        let terms = intercept.into_iter().chain(point.coefficients.nonzero());
        rows.extend(terms.map(|(name, x)| {
            vec![
                Cell::finite(point.l1),
                Cell::Text(name.into()),
                Cell::finite(x),
            ]
        }));
    }
    Sheet {
        file: "path_coefficients.csv",
        header: Sheet::header(["l1", "name", "coefficient"]),
        rows,
    }
}
