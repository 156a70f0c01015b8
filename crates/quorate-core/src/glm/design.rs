//! A site's design matrix X: dense columns first, then sparse ones.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use ndarray::Array2;

use crate::linalg::{axpy, dot, wide};

/// Compressed sparse rows.
#[derive(Clone, Debug)]
pub struct SparseRows {
    /// The number of columns.
    pub width: usize,
    /// Row r is `starts[r]..starts[r + 1]` of the next two.
    pub starts: Vec<usize>,
    /// Column numbers, ascending within each row.
    pub columns: Vec<u32>,
    /// The entries.
    pub values: Vec<f64>,
}

impl SparseRows {
    /// `rows` rows and no columns.
    pub fn empty(rows: usize) -> Self {
        Self {
            width: 0,
            starts: vec![0; rows + 1],
            columns: Vec::new(),
            values: Vec::new(),
        }
    }

    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = self.starts[row]..self.starts[row + 1];
        let entries = self.columns[span.clone()].iter().zip(&self.values[span]);
        entries.map(|(&column, &value)| (column as usize, value))
    }

    /// A row times `v`. With four partial sums, no addition waits for the one before.
    #[inline(always)]
    fn times(&self, row: usize, v: &[f64]) -> f64 {
        let span = self.starts[row]..self.starts[row + 1];
        let (columns, last_columns) = self.columns[span.clone()].as_chunks::<4>();
        let (values, last_values) = self.values[span].as_chunks::<4>();
        let mut sums = [0.0; 4];
        for (columns, values) in columns.iter().zip(values) {
            (0..4).for_each(|k| sums[k] += values[k] * v[columns[k] as usize]);
        }
        let last = last_columns.iter().zip(last_values);
        last.fold(0.0, |sum, (&k, x)| sum + x * v[k as usize])
            + ((sums[0] + sums[1]) + (sums[2] + sums[3]))
    }
}

/// X = [dense | sparse].
pub struct Design {
    rows: usize,
    pub(super) dense_width: usize,
    dense: Vec<f64>,
    pub(super) sparse: SparseRows,
}

impl Design {
    /// Takes both parts without copying them. They must have the same number of rows.
    pub fn new(dense: Array2<f64>, sparse: SparseRows) -> Self {
        let (rows, dense_width) = dense.dim();
        assert_eq!(sparse.starts.len(), rows + 1, "the parts' rows differ");
        let dense = if dense.as_slice().is_some() {
            let (mut entries, offset) = dense.into_raw_vec_and_offset();
            entries.drain(..offset.unwrap_or(0));
            entries
        } else {
            dense.iter().copied().collect()
        };
        Self {
            rows,
            dense_width,
            dense,
            sparse,
        }
    }

    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    pub(super) fn width(&self) -> usize {
        self.dense_width + self.sparse.width
    }

    /// How many entries are stored.
    pub(super) fn entries(&self) -> usize {
        self.rows * self.dense_width + self.sparse.values.len()
    }

    #[inline(always)]
    pub(super) fn dense_row(&self, row: usize) -> &[f64] {
        &self.dense[row * self.dense_width..][..self.dense_width]
    }

    /// A row's stored entries, with their columns.
    pub(super) fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let sparse = self.sparse.row(row).map(|(k, x)| (self.dense_width + k, x));
        self.dense_row(row)
            .iter()
            .copied()
            .enumerate()
            .chain(sparse)
    }

    fn dense_block(&self, rows: Range<usize>) -> MatRef<'_, f64> {
        let entries = &self.dense[rows.start * self.dense_width..rows.end * self.dense_width];
        MatRef::from_row_major_slice(entries, rows.len(), self.dense_width)
    }

    /// out = X[rows]·V, row-major, for the `count` columns of V that follow each other in `v`.
    pub(super) fn multiply_each(
        &self,
        rows: Range<usize>,
        count: usize,
        v: &[f64],
        out: &mut [f64],
    ) {
        let dense =
            MatRef::from_column_major_slice(v, self.width(), count).subrows(0, self.dense_width);
        let images = MatMut::from_row_major_slice_mut(out, rows.len(), count);
        matmul(
            images,
            Accum::Replace,
            self.dense_block(rows.clone()),
            dense,
            1.0,
            Par::Seq,
        );
        for (row, out) in rows.zip(out.chunks_mut(count)) {
            for (out, v) in out.iter_mut().zip(v.chunks(self.width())) {
                *out += self.sparse.times(row, &v[self.dense_width..]);
            }
        }
    }

    /// out += X[rows]ᵀ·weights, with both laid out as in [`Design::multiply_each`].
    pub(super) fn add_each_transposed(
        &self,
        rows: Range<usize>,
        count: usize,
        weights: &[f64],
        out: &mut [f64],
    ) {
        let dense = MatMut::from_column_major_slice_mut(out, self.width(), count)
            .subrows_mut(0, self.dense_width);
        let right = MatRef::from_row_major_slice(weights, rows.len(), count);
        matmul(
            dense,
            Accum::Add,
            self.dense_block(rows.clone()).transpose(),
            right,
            1.0,
            Par::Seq,
        );
        for (row, weights) in rows.zip(weights.chunks(count)) {
            for (weight, out) in weights.iter().zip(out.chunks_mut(self.width())) {
                self.sparse
                    .row(row)
                    .for_each(|(k, x)| out[self.dense_width + k] += weight * x);
            }
        }
    }

    /// out = X[rows]·v.
    pub(super) fn multiply(&self, rows: Range<usize>, v: &[f64], out: &mut [f64]) {
        let (dense, sparse) = v.split_at(self.dense_width);
        wide(
            #[inline(always)]
            || {
                for (row, out) in rows.zip(out) {
                    *out = dot(self.dense_row(row), dense) + self.sparse.times(row, sparse);
                }
            },
        );
    }

    /// out += X[rows]ᵀ·weights.
    pub(super) fn add_transposed(&self, rows: Range<usize>, weights: &[f64], out: &mut [f64]) {
        let (dense, sparse) = out.split_at_mut(self.dense_width);
        wide(
            #[inline(always)]
            || {
                for (row, &weight) in rows.zip(weights) {
                    axpy(weight, self.dense_row(row), dense);
                    for (k, x) in self.sparse.row(row) {
                        sparse[k] += weight * x;
                    }
                }
            },
        );
    }

    /// out += the diagonal of X[rows]ᵀ·diag(weights)·X[rows].
    pub(super) fn add_squares(&self, rows: Range<usize>, weights: &[f64], out: &mut [f64]) {
        let (dense, sparse) = out.split_at_mut(self.dense_width);
        wide(
            #[inline(always)]
            || {
                for (row, &weight) in rows.zip(weights) {
                    for (out, x) in dense.iter_mut().zip(self.dense_row(row)) {
                        *out += weight * x * x;
                    }
                    for (k, x) in self.sparse.row(row) {
                        sparse[k] += weight * x * x;
                    }
                }
            },
        );
    }
}
