//! A site's design matrix X: dense columns first, then sparse ones.

use std::ops::Range;

use ndarray::Array2;

use crate::linalg::{axpy, dot};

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

    /// out = X[rows]·v.
    pub(super) fn multiply(&self, rows: Range<usize>, v: &[f64], out: &mut [f64]) {
        let (dense, sparse) = v.split_at(self.dense_width);
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for (row, out) in rows.zip(out) {
                    let start = dot(self.dense_row(row), dense);
                    let entries = self.sparse.row(row);
                    *out = entries.fold(start, |sum, (k, x)| sum + x * sparse[k]);
                }
            },
        );
    }

    /// out += X[rows]ᵀ·weights.
    pub(super) fn add_transposed(&self, rows: Range<usize>, weights: &[f64], out: &mut [f64]) {
        let (dense, sparse) = out.split_at_mut(self.dense_width);
        pulp::Arch::new().dispatch(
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
        for (row, &weight) in rows.zip(weights) {
            for (out, x) in dense.iter_mut().zip(self.dense_row(row)) {
                *out += weight * x * x;
            }
            for (k, x) in self.sparse.row(row) {
                sparse[k] += weight * x * x;
            }
        }
    }
}
