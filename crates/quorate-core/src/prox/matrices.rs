//! Functions of a matrix's singular values. x holds the matrix column after column.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::matmul::matmul;
use faer::linalg::svd::ComputeSvdVectors::Thin;
use faer::linalg::svd::{svd, svd_scratch};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::polar::Polar;
use super::{is_weight, shrink};
use crate::prox::Proximal;

/// Room for the thin singular value decomposition USVᵀ.
struct Singular {
    left: Mat<f64>,
    values: Diag<f64>,
    right: Mat<f64>,
    scratch: MemBuffer,
}

impl Singular {
    fn new(rows: usize, columns: usize) -> Self {
        let rank = rows.min(columns);
        Self {
            left: Mat::zeros(rows, rank),
            values: Diag::zeros(rank),
            right: Mat::zeros(columns, rank),
            scratch: MemBuffer::new(svd_scratch::<f64>(
                rows,
                columns,
                Thin,
                Thin,
                Par::Seq,
                Default::default(),
            )),
        }
    }

    /// Applies `change` to each singular value, and gives the sum of the new ones.
    fn reshape(&mut self, point: &mut [f64], change: impl Fn(f64) -> f64) -> f64 {
        let (rows, columns) = (self.left.nrows(), self.right.nrows());
        let is_decomposed = point.iter().all(|x| x.is_finite())
            && svd(
                MatRef::from_column_major_slice(point, rows, columns),
                self.values.as_mut(),
                Some(self.left.as_mut()),
                Some(self.right.as_mut()),
                Par::Seq,
                MemStack::new(&mut self.scratch),
                Default::default(),
            )
            .is_ok();
        if !is_decomposed {
            point.fill(f64::NAN);
            return f64::NAN;
        }
        let mut total = 0.0;
        for k in 0..self.right.ncols() {
            let value = change(self.values[k]);
            (self.right.col_as_slice_mut(k).iter_mut()).for_each(|x| *x *= value);
            total += value;
        }
        let out = MatMut::from_column_major_slice_mut(point, rows, columns);
        matmul(
            out,
            Accum::Replace,
            self.left.as_ref(),
            self.right.transpose(),
            1.0,
            Par::Seq,
        );
        total
    }
}

/// weight times the sum of the singular values.
pub struct Nuclear {
    weight: f64,
    rows: usize,
    room: Option<Singular>,
}

impl Nuclear {
    /// For a matrix with so many rows, stored column after column.
    pub fn new(weight: f64, rows: usize) -> Self {
        Self {
            weight,
            rows,
            room: None,
        }
    }
}

impl Proximal for Nuclear {
    fn prox(&mut self, weight: f64, point: &mut [f64]) -> f64 {
        let room =
            (self.room).get_or_insert_with(|| Singular::new(self.rows, point.len() / self.rows));
        self.weight * room.reshape(point, |value| shrink(value, self.weight / weight))
    }

    fn accepts(&self, dimension: usize) -> bool {
        is_weight(self.weight) && dimension.is_multiple_of(self.rows)
    }
}

/// The matrices with orthonormal columns. It is not convex.
pub struct Orthonormal {
    rows: usize,
    room: Option<(Polar, Singular)>,
}

impl Orthonormal {
    /// For a matrix with so many rows and at most as many columns, stored column after column.
    pub fn new(rows: usize) -> Self {
        Self { rows, room: None }
    }
}

impl Proximal for Orthonormal {
    fn prox(&mut self, _: f64, point: &mut [f64]) -> f64 {
        let (rows, columns) = (self.rows, point.len() / self.rows);
        let (polar, singular) = (self.room)
            .get_or_insert_with(|| (Polar::new(rows, columns), Singular::new(rows, columns)));
        // 0, or NaN if the point was.
        if polar.project(point) {
            0.0
        } else {
            0.0 * singular.reshape(point, |_| 1.0)
        }
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn accepts(&self, dimension: usize) -> bool {
        dimension.is_multiple_of(self.rows) && dimension / self.rows <= self.rows
    }
}
