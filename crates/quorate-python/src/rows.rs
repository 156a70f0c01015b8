//! Tables and sparse matrices that stay in Python's memory.

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use quorate::embed::Held;
use quorate::embed::memory::{Column, Matrix, Memory, Values};

use crate::buffer::Chunks;
use crate::refuse;

/// `quorate._columns.Column`.
#[derive(FromPyObject)]
struct Described<'py> {
    name: String,
    arrays: Vec<Bound<'py, PyAny>>,
    words: Option<Vec<String>>,
    is_categorical: bool,
    other_type: Option<String>,
}

impl Described<'_> {
    fn into_column(self) -> PyResult<Column> {
        let cells = Chunks::join(&self.arrays)?;
        let values = match (self.other_type, self.words) {
            (Some(kind), _) => Values::Other(kind),
            (None, None) => Values::Numbers(cells),
            (None, Some(words)) => Values::Text {
                words,
                codes: cells,
                is_categorical: self.is_categorical,
            },
        };
        let name = self.name;
        Ok(Column { name, values })
    }
}

#[pyclass(frozen, module = "quorate._native")]
pub(crate) struct Rows(Memory);

#[pymethods]
impl Rows {
    #[new]
    fn new(
        name: &str,
        rows: usize,
        columns: Vec<Described<'_>>,
        matrix: Option<[Bound<'_, PyAny>; 3]>,
    ) -> PyResult<Self> {
        let columns = columns.into_iter().map(Described::into_column);
        let matrix = matrix.map(|[starts, indices, values]| {
            PyResult::Ok(Matrix {
                starts: Chunks::join(&[starts])?,
                indices: Chunks::join(&[indices])?,
                values: Chunks::join(&[values])?,
            })
        });
        let memory = Memory::new(
            name,
            rows,
            columns.collect::<PyResult<_>>()?,
            matrix.transpose()?,
        );
        memory.map(Self).map_err(refuse)
    }

    fn select(&self, py: Python<'_>, rows: PyBuffer<usize>) -> PyResult<Self> {
        self.0.select(rows.to_vec(py)?).map(Self).map_err(refuse)
    }
}

impl Rows {
    pub(crate) fn held(&self) -> Held {
        Held::Rows(self.0.clone())
    }
}
