//! What a fit's coefficients mean.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::report::listed;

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
    /// For Cox's model: the sites, or with a common baseline the strata. Each has its own baseline hazard.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub strata: Vec<String>,

    /// The variables in `strata()`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stratified_by: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub common_baseline: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub formula: Option<String>,
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    pub filter: Option<String>,
    /// With none, each of `columns` and `levels` is a term.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub terms: Vec<Term>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub knots: BTreeMap<String, Vec<f64>>,
    /// The column that names a row's site.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split_by: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster: Option<String>,
    /// How many clusters there are, or groups of a random intercept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups: Option<u64>,
    /// Of the negative binomial distribution, unless it is infinite.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub theta: Option<f64>,
}

/// A product of variables, which are named as in `columns` and `levels`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Term {
    pub variables: Vec<String>,
    /// Those of them whose first level has a coefficient too.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub all_levels: Vec<String>,
}

impl Model {
    /// Whether this is Cox's model with a baseline for each of several sites.
    pub(crate) fn is_stratified_by_site(&self) -> bool {
        self.strata.len() > 1 && !self.common_baseline
    }

    pub(super) fn event_phrase(&self) -> Option<String> {
        let (label, target) = (
            self.event.as_ref()?,
            self.target.as_deref().unwrap_or("label"),
        );
        let count = self
            .events
            .map_or(String::new(), |count| format!(", in {count} rows"));
        let is_condition =
            self.formula.is_some() && label == "1" && target.contains(['=', '<', '>', '%']);
        Some(if is_condition {
            format!("{target}{count}")
        } else {
            format!("{target} = {label}{count}")
        })
    }

    pub(super) fn strata_phrase(&self) -> Option<String> {
        let (strata, by) = (listed(&self.strata), self.stratified_by.join(" and "));
        match (self.common_baseline, self.stratified_by.is_empty()) {
            (true, true) => Some("none: all sites share one baseline hazard".into()),
            (true, false) => Some(format!(
                "{by} ({strata}), each with one baseline hazard for all sites"
            )),
            (false, true) => self
                .is_stratified_by_site()
                .then(|| format!("{strata}, each with its own baseline hazard")),
            (false, false) => Some(format!(
                "{by} within {strata}, each with its own baseline hazard"
            )),
        }
    }
}
