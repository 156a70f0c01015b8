//! The result of `describe`.

use serde::{Deserialize, Serialize};

use super::{Keys, Test};
use crate::report::numbers::{Named, or_nan};

/// A table of columns, or survival curves.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DescribeResult {
    pub rows: u64,
    pub dropped_rows: u64,
    pub columns: Named<Summary>,
    /// The columns again, for each level of `--by`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups: Option<Named<Named<Summary>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group_rows: Option<Named<u64>>,
    /// By column and site. `None` stands for a count that the site does not show.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing_by_site: Option<Named<Named<Option<u64>>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub curves: Option<Named<Curve>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_rank: Option<Test>,
}

impl Keys for DescribeResult {
    const VERB: &str = "describe";
}

/// One column, in one group of rows or in all.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub missing: u64,
    /// The values that sites keep out of the figures.
    pub withheld: u64,
    #[serde(flatten)]
    pub figures: Figures,
}

/// A figure is NaN where the values are too few for it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Figures {
    Levels {
        levels: Named<u64>,
    },
    Numbers {
        #[serde(deserialize_with = "or_nan")]
        mean: f64,
        #[serde(deserialize_with = "or_nan")]
        sd: f64,
        #[serde(deserialize_with = "or_nan")]
        median: f64,
        /// The lower and the upper.
        #[serde(deserialize_with = "or_nan")]
        quartiles: [f64; 2],
    },
}

/// A Kaplan-Meier curve.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Curve {
    pub events: u64,
    /// `None` if the curve stays above a half.
    pub median: Option<f64>,
    pub steps: Vec<Step>,
}

/// A time at which a curve falls.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Step {
    pub time: f64,
    pub at_risk: u64,
    pub events: u64,
    pub survival: f64,
    /// The 95% interval, which is NaN once no one survives.
    #[serde(deserialize_with = "or_nan")]
    pub interval: [f64; 2],
}
