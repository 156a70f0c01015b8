//! A block whose functions are Python's. `quorate._blocks` wraps them, so that they take and give
//! bytes, and keeps any exception. A call that fails gives NaN here, which ends the run.

use std::sync::Arc;

use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes};
use quorate::embed::Held;
use quorate::{Block, Map, Nonlinear, Proximal, Smooth};

/// Takes a vector, and perhaps more. Gives a number and a vector.
#[derive(Clone)]
struct Callback(Arc<Py<PyAny>>);

impl FromPyObject<'_, '_> for Callback {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self(Arc::new(object.to_owned().unbind())))
    }
}

impl Callback {
    fn answer<E>(&self, x: &[f64], extra: E) -> Option<(f64, Vec<f64>)>
    where
        for<'py> (Bound<'py, PyByteArray>, E): PyCallArgs<'py>,
    {
        let input = Vec::from_iter(x.iter().flat_map(|x| x.to_ne_bytes()));
        Python::try_attach(|py| {
            let answer = self.0.bind(py).call1((PyByteArray::new(py, &input), extra));
            let (value, vector): (f64, Bound<'_, PyBytes>) = answer.ok()?.extract().ok()?;
            let (numbers, _) = vector.as_bytes().as_chunks();
            Some((
                value,
                numbers.iter().copied().map(f64::from_ne_bytes).collect(),
            ))
        })?
    }

    fn call<E>(&self, x: &[f64], extra: E, out: &mut [f64]) -> f64
    where
        for<'py> (Bound<'py, PyByteArray>, E): PyCallArgs<'py>,
    {
        let answer = self
            .answer(x, extra)
            .filter(|(_, vector)| vector.len() == out.len());
        let (value, vector) = answer.unwrap_or_else(|| (f64::NAN, vec![f64::NAN; out.len()]));
        out.copy_from_slice(&vector);
        value
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> f64 {
        self.call(x, None::<f64>, out)
    }

    fn prox(&self, weight: f64, point: &mut [f64]) -> f64 {
        let anchor = point.to_vec();
        self.call(&anchor, weight, point)
    }
}

/// `quorate._blocks._Function`.
#[derive(Clone, FromPyObject)]
struct Function {
    gradient: Option<Callback>,
    prox: Option<Callback>,
    batch_gradient: Option<Callback>,
    lipschitz: Option<f64>,
    convexity: Option<f64>,
    rows: Option<(usize, f64)>,
    is_convex: bool,
    takes_weights: bool,
}

impl Smooth for Function {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        (self.gradient.as_ref()).map_or(f64::NAN, |f| f.apply(x, gradient))
    }

    fn prox(&mut self, weight: f64, point: &mut [f64]) -> bool {
        self.prox.as_ref().map(|f| f.prox(weight, point)).is_some()
    }

    fn lipschitz(&self) -> Option<f64> {
        self.lipschitz
    }

    fn convexity(&self) -> Option<f64> {
        self.convexity
    }

    fn is_convex(&self) -> bool {
        self.is_convex
    }

    fn rows(&self) -> Option<(usize, f64)> {
        self.rows
    }

    fn batch_gradient(&mut self, x: &[f64], rows: &[usize], gradient: &mut [f64]) {
        match &self.batch_gradient {
            Some(f) => f.call(x, rows.to_vec(), gradient),
            None => self.gradient(x, gradient),
        };
    }
}

impl Proximal for Function {
    fn prox(&mut self, weight: f64, point: &mut [f64]) -> f64 {
        (self.prox.as_ref()).map_or(f64::NAN, |h| h.prox(weight, point))
    }

    fn takes_weights(&self) -> bool {
        self.takes_weights
    }

    fn prox_each(&mut self, weights: &[f64], point: &mut [f64]) -> f64 {
        match &self.prox {
            Some(h) if self.takes_weights => {
                let anchor = point.to_vec();
                h.call(&anchor, weights.to_vec(), point)
            }
            _ => Proximal::prox(self, weights[0], point),
        }
    }

    fn is_convex(&self) -> bool {
        self.is_convex
    }
}

/// `quorate._nonlinear.Program`.
#[derive(Clone, FromPyObject)]
struct Program {
    bounds: Vec<[f64; 2]>,
    ranges: Vec<[f64; 2]>,
    values: Callback,
    derivatives: Callback,
    hessian: Callback,
}

fn triples(numbers: &[f64]) -> impl Iterator<Item = (usize, usize, f64)> {
    numbers
        .as_chunks()
        .0
        .iter()
        .map(|&[i, j, value]| (i as usize, j as usize, value))
}

impl Nonlinear for Program {
    fn bounds(&self) -> Vec<[f64; 2]> {
        self.bounds.clone()
    }

    fn ranges(&self) -> Vec<[f64; 2]> {
        self.ranges.clone()
    }

    fn values(&mut self, x: &[f64], constraints: &mut [f64]) -> f64 {
        self.values.apply(x, constraints)
    }

    fn derivatives(
        &mut self,
        x: &[f64],
        gradient: &mut [f64],
        jacobian: &mut Vec<(usize, usize, f64)>,
    ) {
        let (_, numbers) = self.derivatives.answer(x, None::<f64>).unwrap_or_default();
        match numbers.split_at_checked(gradient.len()) {
            Some((slopes, entries)) => {
                gradient.copy_from_slice(slopes);
                jacobian.extend(triples(entries));
            }
            None => gradient.fill(f64::NAN),
        }
    }

    fn hessian(&mut self, x: &[f64], multipliers: &[f64], hessian: &mut Vec<(usize, usize, f64)>) {
        match self.hessian.answer(x, multipliers.to_vec()) {
            Some((_, entries)) => hessian.extend(triples(&entries)),
            None => hessian.push((0, 0, f64::NAN)),
        }
    }
}

#[derive(Clone, FromPyObject)]
enum Matrix {
    Scaled(f64),
    Dense(usize, Vec<f64>),
    Sparse(usize, Vec<(usize, usize, f64)>),
    Products(usize, Callback, Callback),
}

impl Matrix {
    fn into_map(self, columns: usize) -> Map {
        let product = |f: Callback| {
            move |x: &[f64], out: &mut [f64]| {
                f.apply(x, out);
            }
        };
        match self {
            Self::Scaled(factor) => Map::scaled(columns, factor),
            Self::Dense(rows, entries) => Map::dense(rows, columns, entries),
            Self::Sparse(rows, entries) => Map::sparse(rows, columns, entries),
            Self::Products(rows, apply, transpose) => {
                Map::linear(rows, columns, product(apply), product(transpose))
            }
        }
    }
}

/// `quorate._blocks.Described`.
#[derive(Clone, FromPyObject)]
pub(crate) struct Described {
    start: Vec<f64>,
    smooth: Option<Function>,
    proximal: Option<Function>,
    nonlinear: Option<Program>,
    inequalities: Vec<Function>,
    coupling: Option<(Matrix, Vec<f64>)>,
    on_answer: Callback,
    names: Option<Vec<Option<String>>>,
    rows: Option<Vec<String>>,
    label: Option<String>,
}

impl Described {
    /// The simulator builds a block again after each crash.
    pub(crate) fn held(&self) -> Held {
        let described = self.clone();
        Held::Block(Arc::new(move |_| Ok(described.clone().build())))
    }

    fn build(self) -> Block {
        let (size, on_answer) = (self.start.len(), self.on_answer);
        let mut block = Block::new(size).start(self.start);
        if let Some(f) = self.smooth {
            block = block.smooth(f);
        }
        if let Some(h) = self.proximal {
            block = block.proximal(h);
        }
        if let Some((matrix, right)) = self.coupling {
            block = block.coupled(matrix.into_map(size), right);
        }
        block = self.nonlinear.into_iter().fold(block, Block::nonlinear);
        block.label = self.label;
        block = self.names.into_iter().fold(block, Block::names);
        block = self.rows.into_iter().fold(block, Block::rows);
        let block = (self.inequalities.into_iter()).fold(block, Block::inequality);
        block.on_answer(move |x| {
            on_answer.apply(x, &mut []);
        })
    }
}
