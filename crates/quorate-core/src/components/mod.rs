//! Sparse principal components: minimize (tr C − tr VᵀCV)/2 + l1·‖V‖₁ over VᵀV = I, for a
//! covariance C. With C = DᵀD/n that is ‖D − DVVᵀ‖²/(2n) + l1·‖V‖₁. V is stored column after column.

mod polish;
mod tangent;

use std::rc::Rc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::linalg::{Symmetric, dot};
use crate::subproblem::composite::Smooth;

pub use polish::{Polished, polish};

/// The variance that V leaves out, halved: (tr C − tr VᵀCV)/2.
#[derive(Clone)]
pub struct Unexplained {
    covariance: Rc<Symmetric>,
    total: f64,
    largest: f64,
}

impl Unexplained {
    /// `largest` is the covariance's largest eigenvalue.
    pub fn new(covariance: Symmetric, largest: f64) -> Self {
        Self {
            total: covariance.diagonal().iter().sum(),
            covariance: Rc::new(covariance),
            largest,
        }
    }
}

impl Smooth for Unexplained {
    fn gradient(&mut self, v: &[f64], gradient: &mut [f64]) -> f64 {
        let rows = self.covariance.size();
        matmul(
            columns_mut(gradient, rows),
            Accum::Replace,
            self.covariance.view(),
            columns(v, rows),
            -1.0,
            Par::Seq,
        );
        (self.total + dot(gradient, v)) / 2.0
    }

    fn lipschitz(&self) -> Option<f64> {
        Some(self.largest)
    }

    fn convexity(&self) -> Option<f64> {
        Some(-self.largest)
    }
}

fn columns(entries: &[f64], rows: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(entries, rows, entries.len() / rows)
}

fn columns_mut(entries: &mut [f64], rows: usize) -> MatMut<'_, f64> {
    let count = entries.len() / rows;
    MatMut::from_column_major_slice_mut(entries, rows, count)
}

/// The largest entry of |VᵀV − I|.
pub fn breach(v: &[f64], rows: usize) -> f64 {
    let excess = tangent::excess(v, v, rows);
    excess.iter().fold(0.0, |worst, x| x.abs().max(worst))
}
