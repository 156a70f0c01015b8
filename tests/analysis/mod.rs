//! Formulas, descriptions, standard errors, paths, cross-validation, the fit per site, and predictions.

mod describe;
mod formulas;
mod inference;
mod prediction;
mod selection;

use quorate_jobs::examples::EXAMPLES;
use serde_json::Value;

use crate::support::Scratch;

/// A folder with the files of the example `trial`.
fn trial() -> Scratch {
    let (scratch, example) = (
        Scratch::new(),
        EXAMPLES
            .iter()
            .find(|example| example.name == "trial")
            .unwrap(),
    );
    (example.files)()
        .iter()
        .for_each(|(name, text)| scratch.write(name, text));
    scratch
}

fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}
