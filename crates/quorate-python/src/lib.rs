//! The native module. It only carries arguments, arrays and results; `python/quorate` is the interface.

mod block;
mod buffer;
mod cluster;
mod data;
mod outcome;
mod rows;
mod run;

use std::ffi::OsString;

use pyo3::prelude::*;
use quorate::embed::{self, Fault, FaultKind};

/// Runs one of the three programs, and gives its exit status.
#[pyfunction]
fn program(py: Python<'_>, name: &str, arguments: Vec<OsString>) -> u8 {
    py.detach(|| embed::program(name, arguments))
}

/// Sets the words that start `quorate` in a new process.
#[pyfunction]
fn start_workers_with(program: Vec<OsString>) {
    embed::start_workers_with(program);
}

/// The log's new messages, and whether each is a warning.
#[pyfunction]
fn take_messages() -> Vec<(bool, String)> {
    embed::take_messages()
}

pyo3::import_exception!(quorate._errors, UsageError);
pyo3::import_exception!(quorate._errors, RunError);

fn raise(fault: Fault) -> PyErr {
    match fault.kind {
        FaultKind::Usage => UsageError::new_err(fault.to_string()),
        _ => RunError::new_err((fault.to_string(), fault.worker)),
    }
}

fn refuse(error: impl std::fmt::Display) -> PyErr {
    raise(Fault::new(error.to_string()))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::cluster::Cluster;
    #[pymodule_export]
    use super::outcome::{Outcome, predict};
    #[pymodule_export]
    use super::rows::Rows;
    #[pymodule_export]
    use super::run::{Run, launch, lead, run_file, serve};
    #[pymodule_export]
    use super::{program, start_workers_with, take_messages};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
