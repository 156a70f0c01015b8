//! The results of the verbs that couple workers' problems. With no point to show, their lists are
//! empty, and `at_fault` may name the cause.

use serde::{Deserialize, Serialize};

use super::{Keys, equally_long};
use crate::report::numbers::{Named, Values, or_nan};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SolveResult {
    /// The agreed variables.
    #[serde(deserialize_with = "or_nan")]
    pub variables: Named,
    /// By shared row, as are `totals`.
    #[serde(deserialize_with = "or_nan")]
    pub prices: Named,
    #[serde(deserialize_with = "or_nan")]
    pub totals: Named,
    #[serde(deserialize_with = "or_nan")]
    pub violation: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_fault: Option<Vec<String>>,
}

impl Keys for SolveResult {
    const VERB: &str = "solve";
}

/// The lists of numbers are by slot.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScheduleResult {
    pub loads: u64,
    pub peak_kw: Option<f64>,
    #[serde(deserialize_with = "or_nan")]
    pub total_kw: Vec<f64>,
    #[serde(deserialize_with = "or_nan")]
    pub prices: Vec<f64>,
    #[serde(deserialize_with = "or_nan")]
    pub limit_prices: Vec<f64>,
    #[serde(deserialize_with = "or_nan")]
    pub violation: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_fault: Option<Vec<String>>,
}

impl Keys for ScheduleResult {
    const VERB: &str = "schedule";

    fn check(&self) -> Result<(), String> {
        equally_long(&[
            ("total_kw", self.total_kw.len()),
            ("prices", self.prices.len()),
            ("limit_prices", self.limit_prices.len()),
        ])
    }
}

/// Generators and branches come in the case's order. A bus is named by its number.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GridResult {
    pub ties: usize,
    #[serde(deserialize_with = "or_nan")]
    pub generation: Vec<f64>,
    #[serde(deserialize_with = "or_nan")]
    pub flows: Vec<f64>,
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub dc_flows: Vec<f64>,
    #[serde(deserialize_with = "or_nan")]
    pub prices: Named,
    pub bus_areas: Named<i64>,
    #[serde(deserialize_with = "or_nan")]
    pub violation: f64,
    pub generator_buses: Vec<u64>,
    pub branch_buses: Vec<[u64; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_fault: Option<Vec<String>>,
    /// This and the rest are of the AC model.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub voltages: Option<Named<Voltage>>,
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reactive_generation: Option<Vec<f64>>,
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loading: Option<Vec<f64>>,
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub dc_reactive: Vec<[f64; 2]>,
}

/// Per unit, and in degrees.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Voltage {
    #[serde(deserialize_with = "or_nan")]
    pub magnitude: f64,
    #[serde(deserialize_with = "or_nan")]
    pub angle: f64,
}

impl Keys for GridResult {
    const VERB: &str = "grid";

    fn check(&self) -> Result<(), String> {
        equally_long(&[
            ("generation", self.generation.len()),
            ("generator_buses", self.generator_buses.len()),
        ])?;
        equally_long(&[
            ("flows", self.flows.len()),
            ("branch_buses", self.branch_buses.len()),
        ])
    }
}

/// It has `prices` if the blocks are coupled by rows, and `variables` if they agree on any.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MinimizeResult {
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prices: Option<Values>,
    #[serde(default, deserialize_with = "or_nan")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub variables: Option<Values>,
    #[serde(deserialize_with = "or_nan")]
    pub violation: f64,
}

impl Keys for MinimizeResult {
    const VERB: &str = "minimize";
}
