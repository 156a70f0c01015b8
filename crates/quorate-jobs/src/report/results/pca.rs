//! The result of `pca`.

use serde::{Deserialize, Serialize};

use super::{Keys, equally_long};
use crate::report::numbers::{Named, or_nan};

/// Components come in the order of their variances.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PcaResult {
    pub rows: u64,
    pub dropped_rows: u64,
    #[serde(deserialize_with = "or_nan")]
    pub loadings: Vec<Named>,
    #[serde(deserialize_with = "or_nan")]
    pub variances: Vec<f64>,
    /// Each component's share of the total variance.
    #[serde(deserialize_with = "or_nan")]
    pub explained: Vec<f64>,
    #[serde(deserialize_with = "or_nan")]
    pub means: Named,
    #[serde(deserialize_with = "or_nan")]
    pub scales: Named,
    #[serde(deserialize_with = "or_nan")]
    pub violation: f64,
    pub iterations: u64,
}

impl Keys for PcaResult {
    const VERB: &str = "pca";

    fn check(&self) -> Result<(), String> {
        equally_long(&[
            ("loadings", self.loadings.len()),
            ("variances", self.variances.len()),
            ("explained", self.explained.len()),
        ])
    }
}
