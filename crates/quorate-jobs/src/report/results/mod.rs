//! Each verb's own keys of the result. They are plain data, in the order in which they are written.
#![allow(missing_docs)]

mod coupled;
mod describe;
mod fit;
mod model;
mod pca;
mod test;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};

pub use coupled::{GridResult, MinimizeResult, ScheduleResult, SolveResult, Voltage};
pub use describe::{Curve, DescribeResult, Figures, Step, Summary};
pub use fit::{
    Calibration, Comparison, CrossValidation, Distribution, ErrorKind, FitResult, Inference,
    PathPoint, Ratio, SiteFit,
};
pub use model::{Model, Term};
pub use pca::PcaResult;
pub use test::Test;

/// What one verb found.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum VerbResult {
    Fit(Box<FitResult>),
    Solve(SolveResult),
    Schedule(ScheduleResult),
    Grid(GridResult),
    Pca(PcaResult),
    Minimize(MinimizeResult),
    Describe(Box<DescribeResult>),
}

impl VerbResult {
    /// The result of `fit`, if it is one.
    pub fn as_fit(&self) -> Option<&FitResult> {
        match self {
            Self::Fit(fit) => Some(fit),
            _ => None,
        }
    }

    /// Whether the verb minimizes anything.
    pub fn has_objective(&self) -> bool {
        !matches!(self, Self::Describe(_))
    }

    /// The rows used, if the verb reads rows.
    pub fn rows(&self) -> Option<u64> {
        match self {
            Self::Fit(fit) => Some(fit.rows),
            Self::Pca(pca) => Some(pca.rows),
            Self::Describe(described) => Some(described.rows),
            _ => None,
        }
    }

    /// The worst breach of a constraint, if the verb has constraints and it is known.
    pub fn violation(&self) -> Option<f64> {
        let violation = match self {
            Self::Fit(_) | Self::Describe(_) => return None,
            Self::Solve(solve) => solve.violation,
            Self::Schedule(schedule) => schedule.violation,
            Self::Grid(grid) => grid.violation,
            Self::Pca(pca) => pca.violation,
            Self::Minimize(minimize) => minimize.violation,
        };
        violation.is_finite().then_some(violation)
    }
}

impl<'de> Deserialize<'de> for VerbResult {
    /// A result does not name its verb, so a key that only one verb writes tells which it is.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let keys = Map::deserialize(deserializer)?;
        let has = |key| keys.contains_key(key);
        let result = if has("coefficients") {
            read(keys).map(|fit| Self::Fit(Box::new(fit)))
        } else if has("loadings") {
            read(keys).map(Self::Pca)
        } else if has("total_kw") {
            read(keys).map(Self::Schedule)
        } else if has("generation") {
            read(keys).map(Self::Grid)
        } else if has("totals") {
            read(keys).map(Self::Solve)
        } else if has("prices") || has("variables") {
            read(keys).map(Self::Minimize)
        } else if has("columns") {
            read(keys).map(|described| Self::Describe(Box::new(described)))
        } else {
            Err("it has no verb's keys".into())
        };
        result.map_err(D::Error::custom)
    }
}

/// One verb's keys.
trait Keys: DeserializeOwned {
    const VERB: &str;

    /// Refuses keys that do not fit each other.
    fn check(&self) -> Result<(), String> {
        Ok(())
    }
}

fn read<K: Keys>(keys: Map<String, Value>) -> Result<K, String> {
    serde_json::from_value(keys.into())
        .map_err(|error| error.to_string())
        .and_then(|keys: K| keys.check().map(|()| keys))
        .map_err(|reason| format!("in the keys of `{}`, {reason}", K::VERB))
}

/// Refuses lists that go together entry by entry, but differ in length.
fn equally_long(lists: &[(&str, usize)]) -> Result<(), String> {
    match lists.windows(2).find(|pair| pair[0].1 != pair[1].1) {
        Some([(a, _), (b, _)]) => Err(format!("`{a}` and `{b}` differ in length")),
        _ => Ok(()),
    }
}
