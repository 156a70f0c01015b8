//! A mean of squared residuals, whose rows stochastic methods can sample.

use super::{RAY_TOLERANCE, Smooth};
use crate::linalg::separation::separations;
use crate::linalg::{axpy, dot, sum_over, update};

/// ‖Ax − b‖²/(2n), for n rows.
#[derive(Clone, Debug)]
pub struct LeastSquares {
    matrix: Vec<f64>,
    right_side: Vec<f64>,
}

impl LeastSquares {
    /// `matrix` is A, row by row.
    pub fn new(matrix: Vec<f64>, right_side: Vec<f64>) -> Self {
        Self { matrix, right_side }
    }

    fn mean(
        &self,
        x: &[f64],
        rows: impl ExactSizeIterator<Item = usize>,
        gradient: &mut [f64],
    ) -> f64 {
        let (share, mut squares) = (1.0 / rows.len() as f64, 0.0);
        gradient.fill(0.0);
        for k in rows {
            let row = &self.matrix[k * x.len()..][..x.len()];
            let residual = dot(row, x) - self.right_side[k];
            axpy(share * residual, row, gradient);
            squares += residual * residual;
        }
        share * squares / 2.0
    }
}

impl Smooth for LeastSquares {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.mean(x, 0..self.right_side.len(), gradient)
    }

    fn rows(&self) -> Option<(usize, f64)> {
        let width = self.matrix.len().checked_div(self.right_side.len())?;
        let squares = self.matrix.chunks(width.max(1)).map(|row| dot(row, row));
        Some((self.right_side.len(), squares.fold(0.0, f64::max)))
    }

    fn batch_gradient(&mut self, x: &[f64], rows: &[usize], gradient: &mut [f64]) {
        self.mean(x, rows.iter().copied(), gradient);
    }

    fn constant_diagonal(&self, diagonal: &mut [f64]) -> bool {
        let share = 1.0 / self.right_side.len() as f64;
        diagonal.fill(0.0);
        for row in self.matrix.chunks(diagonal.len()) {
            update(diagonal, row, row, move |sum, a, _| sum + share * a * a);
        }
        true
    }

    fn slope_along(&self, d: &[f64]) -> Option<[f64; 2]> {
        let is_flat = |row: &[f64]| {
            dot(row, d).abs() <= RAY_TOLERANCE * sum_over(row, d, |a, d| (a * d).abs())
        };
        self.matrix.chunks(d.len()).all(is_flat).then_some([0.0; 2])
    }

    fn separations(&self, dimension: usize) -> Option<Vec<f64>> {
        let entries = self
            .matrix
            .iter()
            .enumerate()
            .map(|(k, &a)| (k / dimension, k % dimension, a));
        Some(separations(dimension, entries))
    }

    fn accepts(&self, dimension: usize) -> bool {
        let mut numbers = self.matrix.iter().chain(&self.right_side);
        !self.matrix.is_empty()
            && self.matrix.len() == dimension * self.right_side.len()
            && numbers.all(|x| x.is_finite())
    }
}
