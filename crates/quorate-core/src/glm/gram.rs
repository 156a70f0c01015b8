//! The weighted Gram matrix XᵀWX on a set of columns: the cost of a Newton step.

use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};

use super::{Design, lanes};
use crate::linalg::{Symmetric, axpy};

const LEFT_OUT: u32 = u32::MAX;

/// XᵀWX on `columns` (ascending), for W = diag(`weights`) ≥ 0.
pub(super) fn gram(design: &Design, weights: &mut [f64], columns: &[usize]) -> Symmetric {
    let dense = &columns[..columns.partition_point(|&k| k < design.dense_width)];
    let mut slots = vec![LEFT_OUT; design.sparse.width];
    for (slot, &k) in columns.iter().enumerate().skip(dense.len()) {
        slots[k - design.dense_width] = slot as u32;
    }
    let size = columns.len();
    let kernel = Kernel {
        design,
        dense,
        slots,
        size,
    };
    let lower = lanes::sum(design, weights, size * size, |lane, weights, lower| {
        let mut scaled = vec![0.0; lanes::BLOCK.min(lane.len()) * dense.len()];
        for (rows, weights) in lanes::blocks(lane, weights) {
            let scaled = &mut scaled[..rows.len() * dense.len()];
            if !dense.is_empty() {
                kernel.add_dense(rows.clone(), weights, scaled, lower);
            }
            if dense.len() < size {
                kernel.add_sparse(rows, weights, scaled, lower);
            }
        }
    });
    Symmetric::from_lower(size, lower)
}

struct Kernel<'a> {
    design: &'a Design,
    /// The chosen dense columns.
    dense: &'a [usize],
    /// Each sparse column's place in the result.
    slots: Vec<u32>,
    size: usize,
}

impl Kernel<'_> {
    /// Fills `scaled` with √W·X for the dense columns, and adds its Gram matrix.
    fn add_dense(
        &self,
        rows: Range<usize>,
        weights: &[f64],
        scaled: &mut [f64],
        lower: &mut [f64],
    ) {
        let (height, width) = (rows.len(), self.dense.len());
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for ((row, weight), out) in rows.zip(weights).zip(scaled.chunks_exact_mut(width)) {
                    let (x, root) = (self.design.dense_row(row), weight.sqrt());
                    if x.len() == width {
                        out.iter_mut().zip(x).for_each(|(out, x)| *out = root * x);
                    } else {
                        let chosen = out.iter_mut().zip(self.dense);
                        chosen.for_each(|(out, &k)| *out = root * x[k]);
                    }
                }
            },
        );
        let scaled = MatRef::from_row_major_slice(scaled, height, width);
        // The upper triangle by columns is the lower triangle by rows.
        let whole = MatMut::from_column_major_slice_mut(lower, self.size, self.size);
        matmul(
            whole.submatrix_mut(0, 0, width, width),
            BlockStructure::TriangularUpper,
            Accum::Add,
            scaled.transpose(),
            BlockStructure::Rectangular,
            scaled,
            BlockStructure::Rectangular,
            1.0,
            Par::Seq,
        );
    }

    /// Adds the products of sparse entries with each other and with the dense ones.
    fn add_sparse(&self, rows: Range<usize>, weights: &[f64], scaled: &[f64], lower: &mut [f64]) {
        let width = self.dense.len();
        let mut seen: Vec<(usize, f64)> = Vec::new();
        for (offset, (row, weight)) in rows.zip(weights).enumerate() {
            if *weight == 0.0 {
                continue;
            }
            let (dense, root) = (&scaled[offset * width..][..width], weight.sqrt());
            seen.clear();
            for (k, x) in self.design.sparse.row(row) {
                if self.slots[k] == LEFT_OUT {
                    continue;
                }
                let (slot, x) = (self.slots[k] as usize, root * x);
                seen.push((slot, x));
                let out = &mut lower[slot * self.size..][..=slot];
                axpy(x, dense, &mut out[..width]);
                for &(other, y) in &seen {
                    out[other] += x * y;
                }
            }
        }
    }
}
