//! A finished run, and what can be made from it.

use std::path::PathBuf;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyType;
use quorate::embed::{self, Cell, Job, Progress, Report};

use crate::data::Data;
use crate::raise;

/// The round, the objective, the optimality, the bytes and the seconds.
type Line = (u64, f64, f64, u64, f64);

/// The file's name, the header and the rows.
type Table = (&'static str, Vec<String>, Vec<Vec<Py<PyAny>>>);

#[pyclass(frozen, module = "quorate._native")]
pub(crate) struct Outcome(pub(crate) embed::Outcome);

#[pymethods]
impl Outcome {
    #[new]
    fn new(job: &str, report: &str, trace: Vec<Line>) -> PyResult<Self> {
        let progress = |(round, objective, error, bytes, seconds)| Progress {
            round,
            objective,
            error,
            bytes,
            seconds,
        };
        Ok(Self(embed::Outcome {
            job: Job::from_json(job).map_err(raise)?,
            report: Report::from_json(report).map_err(raise)?,
            trace: trace.into_iter().map(progress).collect(),
            inputs: Vec::new(),
        }))
    }

    fn __reduce__<'py>(
        &self,
        py: Python<'py>,
    ) -> (Bound<'py, PyType>, (String, String, Vec<Line>)) {
        let arguments = (self.0.job.to_json(), self.report(), self.trace());
        (py.get_type::<Self>(), arguments)
    }

    fn report(&self) -> String {
        self.0.report.to_json()
    }

    fn trace(&self) -> Vec<Line> {
        let line = |at: &Progress| (at.round, at.objective, at.error, at.bytes, at.seconds);
        self.0.trace.iter().map(line).collect()
    }

    fn summary(&self) -> String {
        self.0.summary()
    }

    fn tables(&self, py: Python<'_>) -> PyResult<Vec<Table>> {
        let cell = |cell: Cell| match cell {
            Cell::Text(text) => text.into_py_any(py),
            Cell::Number(number) => number.into_py_any(py),
            Cell::Count(count) => count.into_py_any(py),
        };
        let row = |row: Vec<Cell>| row.into_iter().map(cell).collect();
        let sheets = self.0.job.sheets(&self.0.report).into_iter();
        let table = |sheet: embed::Sheet| {
            let rows = sheet.rows.into_iter().map(row).collect::<PyResult<_>>()?;
            Ok((sheet.file, sheet.header, rows))
        };
        sheets.map(table).collect()
    }

    fn store(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.store(&folder)).map_err(raise)
    }
}

/// The CSV that `quorate predict` prints, and its warnings.
#[pyfunction]
pub(crate) fn predict(
    py: Python<'_>,
    report: &str,
    data: Data<'_>,
    columns: Vec<String>,
    keep: Vec<String>,
) -> PyResult<(String, Vec<String>)> {
    let rows = data.into_source("the table".into());
    let predictions = py.detach(|| embed::predict_from(report, &rows, &columns, &keep));
    let predictions = predictions.map_err(raise)?;
    Ok((predictions.csv, predictions.warnings))
}
