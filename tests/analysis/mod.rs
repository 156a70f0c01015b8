//! Standard errors, paths, cross-validation, the fit per site, and predictions.

mod inference;
mod prediction;
mod selection;

use serde_json::Value;

fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}
