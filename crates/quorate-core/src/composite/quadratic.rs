//! A dense quadratic function.

use super::Smooth;
use crate::linalg::{Tiled, dot};

/// xᵀQx/2 + cᵀx + a constant.
#[derive(Clone, Debug)]
pub struct Quadratic {
    /// (Q + Qᵀ)/2.
    matrix: Option<Tiled>,
    linear: Vec<f64>,
    constant: f64,
    is_square: bool,
}

impl Quadratic {
    /// `matrix` is Q row by row, or empty for 0. `linear` is c.
    pub fn new(matrix: &[f64], linear: Vec<f64>) -> Self {
        let size = linear.len();
        let entry = |i: usize, j: usize| (matrix[i * size + j] + matrix[j * size + i]) / 2.0;
        let is_given = matrix.len() == size * size;
        Self {
            matrix: is_given.then(|| Tiled::new(size, entry)),
            linear,
            constant: 0.0,
            is_square: is_given || matrix.is_empty(),
        }
    }

    /// Sets the constant, which is 0 at first.
    pub fn plus(self, constant: f64) -> Self {
        Self { constant, ..self }
    }
}

impl Smooth for Quadratic {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let Some(matrix) = &mut self.matrix else {
            gradient.copy_from_slice(&self.linear);
            return dot(gradient, x) + self.constant;
        };
        let product = matrix.apply(x);
        (gradient.iter_mut().zip(product).zip(&self.linear)).for_each(|((g, qx), c)| *g = qx + c);
        (dot(gradient, x) + dot(&self.linear, x)) / 2.0 + self.constant
    }

    fn accepts(&self, dimension: usize) -> bool {
        let is_finite = self
            .linear
            .iter()
            .chain([&self.constant])
            .all(|x| x.is_finite());
        self.is_square
            && self.linear.len() == dimension
            && is_finite
            && self.matrix.iter().all(Tiled::is_finite)
    }
}
