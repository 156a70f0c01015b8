//! The result of `fit`.

use serde::{Deserialize, Serialize};

use super::{Keys, Model, Test, equally_long};
use crate::report::numbers::{Named, or_nan};
use crate::report::{listed, significant};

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
    /// Wald's test of each term.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tests: Option<Named<Test>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub comparison: Option<Comparison>,
    /// The standard deviation of each grouping's intercepts.
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub random_effects: Option<Named>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calibration: Option<Calibration>,
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub covariance: Option<Named<Named>>,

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
        let references = model
            .references
            .iter()
            .map(|(column, level)| format!("{column}={level}"));
        let groups = model.groups.map_or(String::new(), |count| {
            format!("{count} groups, each within one site")
        });
        let spreads = self.random_effects.iter().flat_map(Named::iter);
        let spreads = spreads.map(|(name, x)| {
            format!(
                "intercept for {name}, with standard deviation {} over {groups}",
                significant(x, 4)
            )
        });
        let comparison = self
            .comparison
            .as_ref()
            .map(|Comparison { with, test }| format!("likelihood ratio against {with}: {test}"));
        let facts = [
            ("where", model.filter.clone()),
            ("event", model.event_phrase()),
            ("reference", Some(listed(references))),
            ("strata", model.strata_phrase()),
            ("random", Some(listed(spreads))),
            ("theta", model.theta.map(|theta| significant(theta, 4))),
            (
                "clusters",
                model
                    .cluster
                    .as_ref()
                    .map(|name| format!("{name}: {groups}")),
            ),
            ("comparison", comparison),
            ("unbounded", Some(listed(&self.no_estimate))),
        ];
        facts
            .into_iter()
            .filter_map(|(name, phrase)| Some((name, phrase.filter(|phrase| !phrase.is_empty())?)))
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
    /// The coefficients that were estimated, and any spreads.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parameters: Option<u64>,
    /// It is the same for two fits to the same rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows_checksum: Option<u64>,
}

/// A likelihood-ratio test against an earlier job.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Comparison {
    pub with: String,
    #[serde(flatten)]
    pub test: Test,
}

/// How the predictions compare with the targets, in the rows of the fit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Calibration {
    pub auc: Option<f64>,
    /// The mean prediction and the mean target, in up to ten groups of about equal weight.
    #[serde(deserialize_with = "or_nan")]
    pub groups: Vec<[f64; 2]>,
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
    /// For Cox's model, the concordance.
    pub auc: Option<f64>,
}
