//! A run's result, and the tables and the page that are made from it.

mod numbers;
pub(crate) mod page;
pub(crate) mod results;
pub(crate) mod run;
mod sheet;
#[cfg(test)]
mod tests;
mod text;

use quorate_admm::Status;
use quorate_net::Fault;
use serde::{Deserialize, Serialize};

pub use numbers::{Named, Values};
pub use results::VerbResult;
use run::{Delays, FaultCounts, GraphShape, WorkerUsage};
pub(crate) use sheet::as_text;
pub use sheet::{Cell, Sheet};
pub use text::significant;
pub(crate) use text::{decimals_for, listed};

/// A 95% interval reaches so many normal standard errors each way.
pub(crate) const NORMAL_95: f64 = 1.959_963_984_540_054;

/// The result that `--json` prints and `result.json` stores. The docs on results explain each key.
///
/// Keys are written in the order of the fields. Unknown keys are skipped, as later releases add some.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Report {
    pub format: u32,
    pub status: Status,
    pub method: String,
    pub objective: f64,
    pub optimality: f64,
    pub tolerance: f64,
    pub rounds: u64,
    pub bytes: u64,
    pub seconds: f64,
    pub workers: usize,
    pub warnings: Vec<String>,
    #[serde(flatten)]
    pub verb: VerbResult,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delays: Option<Delays>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graph: Option<GraphShape>,
    #[serde(default)]
    pub usage: Vec<WorkerUsage>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub faults: Option<FaultCounts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub simulated_seconds: Option<f64>,
}

impl Report {
    /// The version of the format.
    pub const FORMAT: u32 = 1;

    /// Reads a result.
    pub fn from_json(json: &str) -> Result<Self, Fault> {
        serde_json::from_str(json)
            .map_err(|error| Fault::protocol(format!("a result cannot be read ({error})")))
    }

    /// The result as indented JSON.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a report has only string keys")
    }
}
