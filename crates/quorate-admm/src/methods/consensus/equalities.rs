//! The hub's z step under Az = b (Zhao 2022, equations 161 to 163):
//!
//! ```text
//! z = (mI + AᵀA)⁻¹(Σtᵢ/β + Aᵀ(b − ν/β));  ν += β(Az − b)
//! ```

use quorate_core::linalg::{Cholesky, Symmetric, axpy};

use crate::{Equalities, Fault};

pub(super) struct EqualityStep {
    equalities: Equalities,
    /// `None` if there are no equalities.
    factor: Option<Cholesky>,
    workers: f64,
    /// ν.
    multiplier: Vec<f64>,
}

impl EqualityStep {
    pub(super) fn new(
        equalities: Equalities,
        dimension: usize,
        workers: usize,
    ) -> Result<Self, Fault> {
        let entry = |i: usize, j: usize| equalities.matrix.iter().map(|row| row[i] * row[j]).sum();
        let factorize = || {
            let mut matrix = Symmetric::from_fn(dimension, entry);
            matrix.add_diagonal(|_| workers as f64);
            Cholesky::new(matrix)
                .ok_or_else(|| Fault::new("the numbers in --equalities are too large."))
        };
        let factor = (!equalities.right.is_empty()).then(factorize).transpose()?;
        Ok(Self {
            multiplier: vec![0.0; equalities.right.len()],
            workers: workers as f64,
            equalities,
            factor,
        })
    }

    pub(super) fn take(&mut self, total: &[f64], beta: f64) -> Vec<f64> {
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
        z
    }
}
