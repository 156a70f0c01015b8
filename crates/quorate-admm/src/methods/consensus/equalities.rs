//! The hub's z step under Az = b (Zhao 2022, equations 161 to 163):
//!
//! ```text
//! z = (mI + AᵀA)⁻¹(Σtᵢ/β + Aᵀ(b − ν/β));  ν += β(Az − b)
//! ```

use quorate_core::linalg::{Cholesky, Symmetric, axpy, norm};
use quorate_net::Fault;
use serde::{Deserialize, Serialize};

use crate::problems::composite::Equalities;

#[derive(Serialize, Deserialize)]
pub(super) struct EqualityStep {
    equalities: Equalities,
    workers: f64,
    /// ν.
    multiplier: Vec<f64>,
    /// Of mI + AᵀA, from the first step on, if there are equalities.
    #[serde(skip)]
    factor: Option<Cholesky>,
}

impl EqualityStep {
    /// Each row is scaled to weigh as much as the workers together, whatever its unit.
    pub(super) fn new(mut equalities: Equalities, workers: usize) -> Self {
        for (row, b) in equalities.matrix.iter_mut().zip(&mut equalities.right) {
            let factor = (workers as f64).sqrt() / norm(row);
            if factor.is_normal() {
                row.iter_mut().chain([b]).for_each(|a| *a *= factor);
            }
        }
        Self {
            multiplier: vec![0.0; equalities.right.len()],
            workers: workers as f64,
            equalities,
            factor: None,
        }
    }

    pub(super) fn take(&mut self, total: &[f64], beta: f64) -> Result<Vec<f64>, Fault> {
        if self.factor.is_none() && !self.multiplier.is_empty() {
            let entry = |i: usize, j: usize| {
                self.equalities
                    .matrix
                    .iter()
                    .map(|row| row[i] * row[j])
                    .sum()
            };
            let mut matrix = Symmetric::from_fn(total.len(), entry);
            matrix.add_diagonal(|_| self.workers);
            let too_large = || Fault::new("the numbers in --equalities are too large.");
            self.factor = Some(Cholesky::new(matrix).ok_or_else(too_large)?);
        }
        let mut z = Vec::from_iter(total.iter().map(|t| t / beta));
        for ((row, b), nu) in self
            .equalities
            .matrix
            .iter()
            .zip(&self.equalities.right)
            .zip(&self.multiplier)
        {
            axpy(b - nu / beta, row, &mut z);
        }
        match &self.factor {
            Some(factor) => factor.solve(&mut z),
            None => z.iter_mut().for_each(|z| *z /= self.workers),
        }
        axpy(beta, &self.equalities.residual(&z), &mut self.multiplier);
        Ok(z)
    }
}
