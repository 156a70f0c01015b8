//! Cholesky factorizations of matrices that may be singular to rounding.

use faer::linalg::solvers::{Llt, Solve};
use faer::{MatMut, Side};

use super::{Symmetric, axpy, dot};

/// The relative error of a Gram matrix's entries, with a margin.
const ROUNDING: f64 = 1e-14;
/// Only a pivot below this share of its diagonal is worth comparing with its rounding.
const SUSPECT_PIVOT: f64 = 1e-6;

/// LLᵀ of a positive semidefinite matrix, damped just enough to be definite.
pub struct Cholesky(Llt<f64>);

impl Cholesky {
    /// Factors `matrix`, or gives `None` if it is far from semidefinite or not finite.
    pub fn new(mut matrix: Symmetric) -> Option<Self> {
        let diagonal = matrix.diagonal();
        let mut damping = ROUNDING;
        while damping < 1.0 {
            matrix.add_diagonal(|k| damping * diagonal[k].max(1e-200));
            if let Ok(factor) = matrix.view().llt(Side::Lower) {
                return Some(Self(factor));
            }
            damping *= 100.0;
        }
        None
    }

    /// Replaces b by A⁻¹b.
    pub fn solve(&self, b: &mut [f64]) {
        let size = b.len();
        let column = MatMut::from_column_major_slice_mut(b, size, 1);
        self.0.solve_in_place(column);
    }
}

/// The columns of a Gram matrix that are, to rounding, combinations of earlier ones.
pub fn dependent_columns(gram: &Symmetric) -> Vec<usize> {
    let diagonal = gram.diagonal();
    let (mut kept, mut dependent) = (Vec::<usize>::new(), Vec::new());
    let mut factor: Vec<Vec<f64>> = Vec::new();
    for column in 0..gram.size() {
        let mut row = Vec::with_capacity(kept.len() + 1);
        for (j, earlier) in factor.iter().enumerate() {
            row.push((gram.row(column)[kept[j]] - dot(&earlier[..j], &row)) / earlier[j]);
        }
        let pivot = diagonal[column] - dot(&row, &row);
        // The pivot is ‖x − Σcⱼxⱼ‖², so its rounding error grows with Σ‖cⱼxⱼ‖².
        let noise = || {
            let weights = back_substitute(&factor, row.clone());
            let parts = weights.iter().zip(&kept).map(|(c, &j)| c * c * diagonal[j]);
            ROUNDING * (diagonal[column] + parts.sum::<f64>())
        };
        if pivot <= SUSPECT_PIVOT * diagonal[column] && pivot <= noise() {
            dependent.push(column);
        } else {
            row.push(pivot.sqrt());
            factor.push(row);
            kept.push(column);
        }
    }
    dependent
}

/// Solves Lᵀc = b.
fn back_substitute(factor: &[Vec<f64>], mut b: Vec<f64>) -> Vec<f64> {
    for (j, row) in factor.iter().enumerate().rev() {
        b[j] /= row[j];
        axpy(-b[j], &row[..j], &mut b[..j]);
    }
    b
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_combinations_and_zero_columns_are_dependent_but_close_columns_are_not() {
        let a = [1.0, 2.0, 3.0, 5.0];
        let b = [0.3, -1.0, 0.7, 0.1];
        let combination = std::array::from_fn(|i| 0.1 * a[i] - 7.0 * b[i]);
        let close = [1.0, 2.0, 3.0, 5.0001];
        let columns = [a, a, b, [0.0; 4], combination, close];
        let gram = Symmetric::from_fn(6, |i, j| dot(&columns[i], &columns[j]));
        assert_eq!(dependent_columns(&gram), [1, 3, 4]);
    }
}
