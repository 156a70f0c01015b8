//! Linear equations that the coordinator imposes on an agreed point.

use quorate_core::composite::Proximal;
use quorate_core::linalg::{dot, sum_over};
use quorate_core::prox::Affine;
use serde::{Deserialize, Serialize};

use crate::Fault;

/// Ax = b, on the x that all blocks agree on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Equalities {
    /// The rows of A.
    pub matrix: Vec<Vec<f64>>,
    /// b.
    pub right: Vec<f64>,
}

impl Equalities {
    pub(crate) fn residual(&self, x: &[f64]) -> Vec<f64> {
        self.matrix
            .iter()
            .zip(&self.right)
            .map(|(row, b)| dot(row, x) - b)
            .collect()
    }

    /// What each row's residual counts against: its terms, with no variable below 1.
    pub(crate) fn sizes(&self, x: &[f64]) -> Vec<f64> {
        Vec::from_iter(
            self.matrix
                .iter()
                .map(|row| sum_over(row, x, |a, x| a.abs() * (1.0 + x.abs()))),
        )
    }

    /// The projection on A's null space.
    pub(crate) fn null_space(&self, dimension: usize) -> Result<Option<Affine>, Fault> {
        let (matrix, zeros) = (self.matrix.concat(), vec![0.0; self.right.len()]);
        let fits = self.matrix.len() == zeros.len()
            && self.matrix.iter().all(|row| row.len() == dimension);
        match fits && (zeros.is_empty() || Affine::new(&matrix, &self.right).accepts(dimension)) {
            true => Ok((!zeros.is_empty()).then(|| Affine::new(&matrix, &zeros))),
            false => Err(Fault::new(format!(
                "--equalities needs rows of {dimension} numbers, one right side for each, and no contradiction."
            ))),
        }
    }
}
