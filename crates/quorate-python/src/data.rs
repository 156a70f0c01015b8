//! A worker's data, as Python gives it.

use std::path::PathBuf;

use pyo3::prelude::*;
use quorate::embed::{Held, Source};

use crate::block::Described;
use crate::rows::Rows;

/// What a worker is given.
#[derive(FromPyObject)]
pub(crate) enum Data<'py> {
    Rows(PyRef<'py, Rows>),
    File(PathBuf),
    Block(#[pyo3(from_py_with = boxed)] Box<Described>),
}

fn boxed(block: &Bound<'_, PyAny>) -> PyResult<Box<Described>> {
    block.extract().map(Box::new)
}

impl Data<'_> {
    pub(crate) fn held(&self) -> Option<Held> {
        match self {
            Self::Rows(rows) => Some(rows.held()),
            Self::File(_) => None,
            Self::Block(block) => Some(block.held()),
        }
    }

    pub(crate) fn into_source(self, name: String) -> Source {
        let whole = match &self {
            Self::File(path) => Source::whole(path),
            _ => Source::whole(name.as_ref()),
        };
        let held = self.held();
        Source {
            name,
            held,
            ..whole
        }
    }
}
