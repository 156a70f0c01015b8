//! The sum of the blocks' Schur complements: dense, symmetric and indefinite.

use faer::linalg::solvers::{Lblt, Solve};
use faer::{Mat, Side};

use super::largest;

/// The factors of the Newton system on the agreed values and the prices.
pub struct PortSystem {
    factors: Lblt<f64>,
    scales: Vec<f64>,
}

impl PortSystem {
    /// Factors a matrix of `size` rows from its lower triangle, given row by row.
    pub fn new(size: usize, packed: &[f64]) -> Self {
        let entry = |i: usize, j: usize| packed[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
        // Near the optimum the entries span twenty orders of magnitude, which misleads pivoting.
        let mut scales = vec![1.0; size];
        for _ in 0..3 {
            let most = |i: usize| largest((0..size).map(|j| scales[i] * entry(i, j) * scales[j]));
            scales = (0..size)
                .map(|i| scales[i] / most(i).max(1e-100).sqrt())
                .collect();
        }
        let scaled = Mat::from_fn(size, size, |i, j| scales[i] * entry(i, j) * scales[j]);
        Self {
            factors: scaled.lblt(Side::Lower),
            scales,
        }
    }

    /// The answer for one right side. It is not finite if the matrix is singular.
    pub fn solve(&self, rhs: &[f64]) -> Vec<f64> {
        let mut answer = Mat::from_fn(rhs.len(), 1, |i, _| rhs[i] * self.scales[i]);
        self.factors.solve_in_place(&mut answer);
        (0..rhs.len())
            .map(|i| answer[(i, 0)] * self.scales[i])
            .collect()
    }
}
