//! A dense quadratic function.

use super::Smooth;
use crate::linalg::{axpy, dot};

/// xᵀQx/2 + cᵀx + a constant.
#[derive(Clone, Debug)]
pub struct Quadratic {
    /// The lower triangle of (Q + Qᵀ)/2, row by row, so that a product reads half the memory.
    lower: Vec<f64>,
    linear: Vec<f64>,
    constant: f64,
}

impl Quadratic {
    /// `matrix` is Q row by row, or empty for 0. `linear` is c.
    pub fn new(matrix: &[f64], linear: Vec<f64>) -> Self {
        let size = linear.len();
        let entry = |i: usize, j: usize| (matrix[i * size + j] + matrix[j * size + i]) / 2.0;
        let lower = match matrix.len() {
            0 => Vec::new(),
            length if length != size * size => vec![f64::NAN],
            _ => Vec::from_iter((0..size).flat_map(|i| (0..=i).map(move |j| entry(i, j)))),
        };
        Self {
            lower,
            linear,
            constant: 0.0,
        }
    }

    /// Sets the constant, which is 0 at first.
    pub fn plus(self, constant: f64) -> Self {
        Self { constant, ..self }
    }
}

impl Smooth for Quadratic {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        gradient.copy_from_slice(&self.linear);
        let size = if self.lower.is_empty() { 0 } else { x.len() };
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for i in 0..size {
                    let row = &self.lower[i * (i + 1) / 2..][..=i];
                    gradient[i] += dot(row, &x[..=i]);
                    axpy(x[i], &row[..i], &mut gradient[..i]);
                }
            },
        );
        (dot(gradient, x) + dot(&self.linear, x)) / 2.0 + self.constant
    }

    fn accepts(&self, dimension: usize) -> bool {
        let mut numbers = self
            .lower
            .iter()
            .chain(&self.linear)
            .chain([&self.constant]);
        self.linear.len() == dimension && numbers.all(|x| x.is_finite())
    }
}
