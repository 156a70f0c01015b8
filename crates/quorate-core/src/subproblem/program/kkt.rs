//! The sparse system [Q + D, Aᵀ; A, −E] with diagonal D and E, which is all that changes from one
//! solve to the next. Being quasi-definite, it has LDLᵀ factors in any order (Vanderbei 1995),
//! so the order and the pattern are found once.

use clarabel::qdldl::{QDLDLFactorisation, QDLDLSettings};

use super::standard::Standard;
use super::{compress, largest};

/// A diagonal entry that holds its unknown at 0.
pub(super) const PINNED: f64 = 1e40;
const MOST_REFINEMENTS: usize = 4;
/// A smaller pivot is rounding, and is regularized.
const LEAST_PIVOT: f64 = 1e-14;
/// Refinement ends at this share of the right side, which is near rounding.
const REFINED: f64 = 1e-13;

pub(super) struct Kkt {
    factors: QDLDLFactorisation,
    /// Where each diagonal entry is stored, and its value from Q.
    positions: Vec<usize>,
    curvature: Vec<f64>,
    /// D followed by −E, as last factored.
    diagonal: Vec<f64>,
}

impl Kkt {
    /// `form` must have a row or a column.
    pub fn new(form: &Standard) -> Self {
        let (n, size) = (form.columns(), form.size());
        let mut entries = form.quadratic.clone();
        entries.extend(form.matrix.iter().map(|&(i, j, value)| (j, n + i, value)));
        entries.extend((0..size).map(|k| (k, k, 0.0)));
        let upper = compress(size, size, entries);
        let positions: Vec<usize> = upper.colptr[1..].iter().map(|end| end - 1).collect();
        let settings = QDLDLSettings {
            logical: true,
            amd_dense_scale: 1.5,
            Dsigns: Some((0..size).map(|k| if k < n { 1 } else { -1 }).collect()),
            regularize_eps: LEAST_PIVOT,
            ..Default::default()
        };
        Self {
            factors: QDLDLFactorisation::new(&upper, Some(settings))
                .expect("an upper triangle with a full diagonal has a symbolic factorization"),
            curvature: positions.iter().map(|&at| upper.nzval[at]).collect(),
            positions,
            diagonal: Vec::new(),
        }
    }

    /// Factors with this diagonal added, unless that was the last one.
    pub fn factor(&mut self, diagonal: &[f64]) {
        if self.diagonal == diagonal {
            return;
        }
        self.diagonal = diagonal.to_vec();
        let values: Vec<f64> = self
            .curvature
            .iter()
            .zip(diagonal)
            .map(|(q, d)| q + d)
            .collect();
        self.factors.update_values(&self.positions, &values);
        self.factors
            .refactor()
            .expect("pivots of the wrong sign or size are replaced");
    }

    /// Solves, and refines the answer while that pays.
    pub fn solve(&mut self, form: &Standard, rhs: &[f64]) -> Vec<f64> {
        let mut answer = rhs.to_vec();
        self.factors.solve(&mut answer);
        let wanted = REFINED * largest(rhs.iter().copied());
        let (mut residual, mut error) = self.residual(form, rhs, &answer);
        for _ in 0..MOST_REFINEMENTS {
            if error <= wanted {
                break;
            }
            self.factors.solve(&mut residual);
            let refined: Vec<f64> = answer.iter().zip(&residual).map(|(x, d)| x + d).collect();
            let before = error;
            (residual, error) = self.residual(form, rhs, &refined);
            if error < before {
                answer = refined;
            }
            if error > before / 5.0 {
                break;
            }
        }
        answer
    }

    fn residual(&self, form: &Standard, rhs: &[f64], answer: &[f64]) -> (Vec<f64>, f64) {
        let mut residual = form.multiply(answer);
        for (k, entry) in residual.iter_mut().enumerate() {
            let pinned = self.diagonal[k].abs() == PINNED;
            *entry = if pinned {
                0.0
            } else {
                rhs[k] - *entry - self.diagonal[k] * answer[k]
            };
        }
        let error = largest(residual.iter().copied());
        (residual, error)
    }
}
