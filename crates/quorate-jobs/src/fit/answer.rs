//! Names the answer of `fit`: its result keys, warnings and table.

use quorate_admm::Status;
use quorate_admm::smooth::SmoothProblem;
use serde_json::{Map, Value, json};

use super::Fit;
use super::coordinates::Coordinates;
use super::facts::listed;
use super::schema::{Origin, Schema};
use crate::{Cell, Report, Sheet};

pub(super) fn keys(
    fit: &Fit,
    schema: &Schema,
    coordinates: &Coordinates,
    theta: &[f64],
) -> Map<String, Value> {
    let (intercept, values) = coordinates.in_file_units(theta);
    let shows_zeros = values.len() <= 1000;
    let named = schema
        .features
        .iter()
        .zip(values)
        .filter(|(_, value)| shows_zeros || *value != 0.0);
    let coefficients: Map<_, _> = named
        .map(|(feature, value)| (feature.name.clone(), json!(value)))
        .collect();
    let text_columns = schema.layout.columns.iter().filter(|column| column.is_text);
    let levels: Map<_, _> = text_columns
        .map(|column| (column.name.clone(), json!(column.levels)))
        .collect();
    let model = json!({ "loss": fit.loss, "target": fit.target, "labels": schema.labels, "levels": levels });
    let keys = [
        ("rows", json!(schema.rows as u64)),
        ("dropped_rows", json!(schema.dropped as u64)),
        ("intercept", json!(intercept)),
        ("coefficients", Value::Object(coefficients)),
        ("model", model),
    ];
    keys.into_iter()
        .map(|(key, value)| (key.into(), value))
        .collect()
}

pub(super) fn warnings(
    schema: &Schema,
    coordinates: &Coordinates,
    problem: &SmoothProblem,
    status: Status,
) -> Vec<String> {
    let mut warnings = schema.warnings.clone();
    if schema.dropped > 0.0 {
        let (dropped, all) = (schema.dropped, schema.dropped + schema.rows);
        warnings.push(format!(
            "dropped {dropped} of {all} rows for a missing value."
        ));
    }
    let mut name = |names: Vec<&str>, what: &str| {
        warnings.extend((!names.is_empty()).then(|| format!("{what}: {}.", listed(names))));
    };
    let features = |coordinates_of_theta: &[usize]| {
        let features = coordinates_of_theta
            .iter()
            .filter_map(|&k| coordinates.feature(k));
        features.map(|k| &*schema.features[k].name).collect()
    };
    let single_level = schema
        .layout
        .columns
        .iter()
        .filter(|column| column.levels.len() == 1);
    let constant = coordinates.constant.iter().map(|&k| &schema.features[k]);
    let constant = constant
        .filter(|feature| feature.origin != Origin::Level)
        .map(|feature| &*feature.name);
    name(
        constant
            .chain(single_level.map(|column| &*column.name))
            .collect(),
        "left out because they are constant",
    );
    name(
        features(problem.dependent()),
        "left out because, to within rounding, they are copies or combinations of other columns",
    );
    match status {
        Status::Converged => name(
            features(&problem.undetermined()),
            "the data do not pin these coefficients down, as happens when a column separates some rows' classes; \
             add --l2 to get stable values",
        ),
        Status::Unbounded => warnings.push(
            "the classes are perfectly separated, so no finite answer exists. These coefficients separate them, \
             and any larger multiple fits better. Add a penalty, such as --l2 0.001."
                .into(),
        ),
        _ => {}
    }
    warnings
}

pub(super) fn coefficients(fit: &Fit, report: &Report) -> Sheet {
    let intercept = (!fit.no_intercept).then_some(("intercept", report.key("intercept")));
    let slopes = report.key("coefficients").as_object().into_iter().flatten();
    let terms = intercept
        .into_iter()
        .chain(slopes.map(|(name, value)| (&**name, value)));
    let row = |(name, value): (&str, &Value)| {
        vec![
            Cell::Text(name.into()),
            Cell::Number(value.as_f64().unwrap_or(f64::NAN)),
        ]
    };
    Sheet {
        file: "coefficients.csv",
        header: vec!["name", "coefficient"],
        rows: terms.map(row).collect(),
    }
}
