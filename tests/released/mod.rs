//! What a release has promised keeps working: its checkpoints, its results and its names.
//!
//! `tests/samples/record.py` made the samples. When one of these tests fails, mend the program
//! and leave the sample alone.

mod checkpoints;
mod names;
mod results;
mod rust_api;

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{Scratch, project};

/// How far rounding may move an objective, relatively, however tight the tolerance is.
const ROUNDING: f64 = 1e-10;

fn sample(name: &str) -> PathBuf {
    project().join("tests/samples").join(name)
}

fn read(name: &str) -> String {
    std::fs::read_to_string(sample(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

/// The entries of a folder's `cases.json`.
fn cases(folder: &str) -> Vec<Value> {
    let cases: Vec<Value> = serde_json::from_str(&read(&format!("{folder}/cases.json"))).unwrap();
    assert!(!cases.is_empty(), "{folder} has no cases");
    cases
}

#[track_caller]
fn text<'a>(object: &'a Value, key: &str) -> &'a str {
    object[key].as_str().unwrap()
}

fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap() {
        let entry = entry.unwrap();
        let (source, copy) = (entry.path(), to.join(entry.file_name()));
        if source.is_dir() {
            copy_folder(&source, &copy);
        } else {
            std::fs::copy(source, copy).unwrap();
        }
    }
}

/// A folder in which the samples' commands find their files.
fn scratch_with_inputs() -> Scratch {
    let scratch = Scratch::new();
    copy_folder(&sample("inputs"), &scratch.path(""));
    scratch
}

/// Each of the two runs may be its tolerance away from the optimum.
#[track_caller]
fn assert_same_objective(name: &str, released: &Value, result: &Value) {
    let number = |object: &Value, key: &str| object[key].as_f64().unwrap();
    let (then, now) = (number(released, "objective"), number(result, "objective"));
    let allowed = (2.0 * number(released, "tolerance")).max(ROUNDING) * then.abs();
    assert!(
        (now - then).abs() <= allowed,
        "{name}: the objective was {then}, and is {now}"
    );
}
