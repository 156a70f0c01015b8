//! The result of `fit`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Keys, equally_long};
use crate::report::listed;
use crate::report::numbers::{Named, or_nan};

/// A model in the file's units, and what the options asked to know about it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FitResult {
    #[serde(default)]
    pub rows: u64,
    #[serde(default)]
    pub dropped_rows: u64,
    /// 0 for a multinomial model, whose intercepts are among the coefficients.
    #[serde(deserialize_with = "or_nan")]
    pub intercept: f64,
    #[serde(deserialize_with = "or_nan")]
    pub coefficients: Named,
    pub model: Model,
    /// The terms with no finite estimate. Their coefficients are only where the fit stopped.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub no_estimate: Vec<String>,

    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub std_errors: Option<Named>,
    /// Low and high.
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub intervals: Option<Named<[f64; 2]>>,
    /// NaN where the error is 0.
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub p_values: Option<Named>,
    /// e to the coefficient, and to the ends of its interval.
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ratios: Option<Named<[f64; 3]>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inference: Option<Inference>,

    #[serde(skip_serializing_if = "Option::is_none")]
    pub cv: Option<CrossValidation>,
    /// The point of the path to which `coefficients` belong.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub l1: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<Vec<PathPoint>>,

    #[serde(skip_serializing_if = "Option::is_none")]
    pub sites: Option<Vec<SiteFit>>,
}

impl FitResult {
    /// What a reader must know to read the coefficients: a heading and a phrase for each fact.
    pub fn legend(&self) -> Vec<(&'static str, String)> {
        let model = &self.model;
        let event = model.event.as_ref().map(|label| {
            let count = model
                .events
                .map_or(String::new(), |count| format!(", in {count} rows"));
            format!(
                "{} = {label}{count}",
                model.target.as_deref().unwrap_or("label")
            )
        });
        let references = model
            .references
            .iter()
            .map(|(column, level)| format!("{column}={level}"));
        let strata = (model.strata.len() > 1).then(|| {
            format!(
                "{}, each with its own baseline hazard",
                listed(&model.strata)
            )
        });
        let facts = [
            ("event", event.unwrap_or_default()),
            ("reference", listed(references)),
            ("strata", strata.unwrap_or_default()),
            ("unbounded", listed(&self.no_estimate)),
        ];
        facts
            .into_iter()
            .filter(|(_, phrase)| !phrase.is_empty())
            .collect()
    }
}

impl Keys for FitResult {
    const VERB: &str = "fit";

    fn check(&self) -> Result<(), String> {
        let Some(cv) = &self.cv else {
            return Ok(());
        };
        equally_long(&[
            ("path", self.path.as_ref().map_or(0, Vec::len)),
            ("cv.loss", cv.loss.len()),
            ("cv.std_error", cv.std_error.len()),
        ])
    }
}

/// All that a prediction needs beside the coefficients.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Model {
    /// As `--loss` names it.
    pub loss: String,
    pub target: Option<String>,
    /// By class, from 0.
    pub labels: Option<Vec<String>>,
    /// Each text column's levels.
    pub levels: BTreeMap<String, Vec<String>>,
    /// The number columns, which the earliest results do not list.
    pub columns: Option<Vec<String>>,
    /// Whether features are LIBSVM indices.
    #[serde(default)]
    pub libsvm: bool,
    pub offset: Option<String>,
    pub exposure: Option<String>,
    /// The marks of `--missing`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<String>,
    /// The label that counts as 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event: Option<String>,
    /// The rows that have it, unless rows have weights.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub events: Option<u64>,
    /// The level of each text column to which its others are compared.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub references: BTreeMap<String, String>,
    /// For Cox's model: the sites, each of which has its own baseline hazard.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub strata: Vec<String>,
}

/// How the standard errors were found, and how well the model fits.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Inference {
    pub errors: ErrorKind,
    pub distribution: Distribution,
    pub confidence: f64,
    pub ratio: Option<Ratio>,
    pub residual_degrees: u64,
    pub deviance: Option<f64>,
    pub dispersion: Option<f64>,
    pub log_likelihood: Option<f64>,
    pub aic: Option<f64>,
}

/// Where standard errors come from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ErrorKind {
    Model,
    Sandwich,
}

/// What intervals and p-values take a coefficient over its error to follow.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Distribution {
    Normal,
    T,
}

/// What e to a coefficient is called.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Ratio {
    #[serde(rename = "odds ratio")]
    Odds,
    #[serde(rename = "rate ratio")]
    Rate,
    #[serde(rename = "mean ratio")]
    Mean,
    #[serde(rename = "hazard ratio")]
    Hazard,
}

/// The held-out loss along the path.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CrossValidation {
    pub folds: usize,
    pub by_site: bool,
    #[serde(deserialize_with = "or_nan")]
    pub loss: Vec<f64>,
    #[serde(deserialize_with = "or_nan")]
    pub std_error: Vec<f64>,
    #[serde(deserialize_with = "or_nan")]
    pub l1: f64,
    #[serde(deserialize_with = "or_nan")]
    pub l1_within_one_error: f64,
}

/// The model for one value of l1.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PathPoint {
    #[serde(deserialize_with = "or_nan")]
    pub l1: f64,
    #[serde(deserialize_with = "or_nan")]
    pub objective: f64,
    #[serde(deserialize_with = "or_nan")]
    pub intercept: f64,
    /// Those that are not zero.
    #[serde(deserialize_with = "or_nan")]
    pub coefficients: Named,
}

/// How well the model fits one site's rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SiteFit {
    pub name: String,
    pub rows: u64,
    pub loss: Option<f64>,
    pub auc: Option<f64>,
}
