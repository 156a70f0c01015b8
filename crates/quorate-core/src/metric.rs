//! The matrix M of a penalty ‖x − v‖²_M/2, which generalizes ADMM's scalar β.

use crate::linalg::{Symmetric, axpy};

/// A positive semidefinite matrix.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Metric {
    /// One weight per coordinate.
    Diagonal(Vec<f64>),
    /// A full matrix.
    Dense(Symmetric),
}

impl Metric {
    /// β times the identity.
    pub fn scalar(dimension: usize, beta: f64) -> Self {
        Self::Diagonal(vec![beta; dimension])
    }

    /// Reads what [`Metric::pack`] wrote, or `None` if the length fits neither form.
    pub fn unpack(dimension: usize, packed: &[f64]) -> Option<Self> {
        if packed.len() == dimension {
            Some(Self::Diagonal(packed.to_vec()))
        } else {
            Symmetric::unpack(dimension, packed).map(Self::Dense)
        }
    }

    /// The diagonal, or the lower triangle row by row.
    pub fn pack(&self) -> Vec<f64> {
        match self {
            Self::Diagonal(weights) => weights.clone(),
            Self::Dense(matrix) => matrix.pack(),
        }
    }

    /// M·x.
    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        match self {
            Self::Diagonal(weights) => weights.iter().zip(x).map(|(w, x)| w * x).collect(),
            Self::Dense(matrix) => matrix.apply(x),
        }
    }

    /// The diagonal of M.
    pub fn diagonal(&self) -> Vec<f64> {
        match self {
            Self::Diagonal(weights) => weights.clone(),
            Self::Dense(matrix) => matrix.diagonal(),
        }
    }

    /// factor·M.
    pub fn scaled(mut self, factor: f64) -> Self {
        match &mut self {
            Self::Diagonal(weights) => weights.iter_mut().for_each(|w| *w *= factor),
            Self::Dense(matrix) => matrix.scale(factor),
        }
        self
    }

    /// M + factor·other.
    pub fn plus(self, factor: f64, other: &Self) -> Self {
        match (self, other) {
            (Self::Diagonal(mut weights), Self::Diagonal(more)) => {
                axpy(factor, more, &mut weights);
                Self::Diagonal(weights)
            }
            (Self::Dense(mut matrix), other) => {
                other.add_to(factor, &mut matrix);
                Self::Dense(matrix)
            }
            (diagonal, dense) => dense.clone().scaled(factor).plus(1.0, &diagonal),
        }
    }

    /// matrix += factor·M.
    pub fn add_to(&self, factor: f64, matrix: &mut Symmetric) {
        match self {
            Self::Diagonal(weights) => matrix.add_diagonal(|k| factor * weights[k]),
            Self::Dense(more) => matrix.add(factor, more),
        }
    }
}
