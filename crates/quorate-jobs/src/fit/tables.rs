//! The tables of a fit's result.

use serde_json::Value;

use super::Fit;
use super::answer::INTERCEPT;
use super::family::Link;
use crate::{Cell, Report, Sheet};

/// A number, or an empty cell where there is none.
fn cell(value: &Value) -> Cell {
    value
        .as_f64()
        .map_or(Cell::Text(String::new()), Cell::Number)
}

pub(super) fn all(fit: &Fit, report: &Report) -> Vec<Sheet> {
    let sheets = [
        Some(coefficients(fit, report)),
        sites(report),
        path(report),
        path_coefficients(report),
    ];
    sheets.into_iter().flatten().collect()
}

fn coefficients(fit: &Fit, report: &Report) -> Sheet {
    let lone = fit.has_intercept() && fit.family().link != Link::Softmax;
    let intercept = lone.then_some((INTERCEPT, report.key(INTERCEPT)));
    let slopes = report
        .entries("coefficients")
        .map(|(name, value)| (&**name, value));
    let mut header = vec!["name", "coefficient"];
    let ratio = match report.key("inference")["ratio"].as_str() {
        Some("odds ratio") => Some("odds_ratio"),
        Some("rate ratio") => Some("rate_ratio"),
        Some("hazard ratio") => Some("hazard_ratio"),
        other => other.map(|_| "mean_ratio"),
    };
    if report.key("inference").is_object() {
        header.extend(["std_error", "p_value"]);
        header.extend(ratio);
        header.extend(["low_95", "high_95"]);
    }
    let row = |(name, value): (&str, &Value)| {
        let of = |key: &str| &report.key(key)[name];
        let range = if ratio.is_some() {
            of("ratios")
        } else {
            of("intervals")
        };
        let numbers = [
            value,
            of("std_errors"),
            of("p_values"),
            &range[0],
            &range[1],
            &range[2],
        ];
        let cells = [Cell::Text(name.into())]
            .into_iter()
            .chain(numbers.map(cell));
        cells.take(header.len()).collect()
    };
    Sheet {
        file: "coefficients.csv",
        rows: intercept.into_iter().chain(slopes).map(row).collect(),
        header,
    }
}

pub(super) fn sites(report: &Report) -> Option<Sheet> {
    let sites = report.key("sites").as_array()?;
    let mut header = vec!["site", "rows", "loss"];
    header.extend(
        sites
            .iter()
            .any(|site| site["auc"].is_number())
            .then_some("auc"),
    );
    let row = |site: &Value| {
        let name = Cell::Text(site["name"].as_str().unwrap_or_default().into());
        let cells = [
            name,
            Cell::Count(site["rows"].as_u64().unwrap_or(0)),
            cell(&site["loss"]),
            cell(&site["auc"]),
        ];
        cells.into_iter().take(header.len()).collect()
    };
    Some(Sheet {
        file: "sites.csv",
        rows: sites.iter().map(row).collect(),
        header,
    })
}

fn path(report: &Report) -> Option<Sheet> {
    let (mut header, cv) = (vec!["l1", "nonzero", "objective"], report.key("cv"));
    header.extend(
        ["cv_loss", "cv_std_error"]
            .iter()
            .filter(|_| cv.is_object()),
    );
    let row = |(k, station): (usize, &Value)| {
        let nonzero = Cell::Count(
            station["coefficients"]
                .as_object()
                .map_or(0, |map| map.len() as u64),
        );
        let cells = [
            cell(&station["l1"]),
            nonzero,
            cell(&station["objective"]),
            cell(&cv["loss"][k]),
            cell(&cv["std_error"][k]),
        ];
        cells.into_iter().take(header.len()).collect()
    };
    let rows = report
        .key("path")
        .as_array()?
        .iter()
        .enumerate()
        .map(row)
        .collect();
    Some(Sheet {
        file: "path.csv",
        header,
        rows,
    })
}

fn path_coefficients(report: &Report) -> Option<Sheet> {
    let mut rows = Vec::new();
    for station in report.key("path").as_array()? {
        let slopes = station["coefficients"]
            .as_object()?
            .iter()
            .map(|(name, value)| (&**name, value));
        let terms = [(INTERCEPT, &station[INTERCEPT])].into_iter().chain(slopes);
        let nonzero = terms.filter(|(_, value)| value.as_f64() != Some(0.0));
        rows.extend(
            nonzero.map(|(name, value)| {
                vec![cell(&station["l1"]), Cell::Text(name.into()), cell(value)]
            }),
        );
    }
    Some(Sheet {
        file: "path_coefficients.csv",
        header: vec!["l1", "name", "coefficient"],
        rows,
    })
}
