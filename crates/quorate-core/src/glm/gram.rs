//! The weighted Gram matrix XᵀWX on a set of columns: the cost of a Newton step.

use crate::linalg::wide;
use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};

use super::{Design, lanes};
use crate::linalg::Symmetric;

const LEFT_OUT: u32 = u32::MAX;

/// Entries are multiplied in groups of this many, which stay in registers and need no inner loop.
const GROUP: usize = 4;

/// XᵀWX on `columns` (ascending), for W = diag(`weights`) ≥ 0.
pub(super) fn gram(design: &Design, weights: &mut [f64], columns: &[usize]) -> Symmetric {
    let dense = &columns[..columns.partition_point(|&k| k < design.dense_width)];
    let (padded, sparse) = (dense.len().next_multiple_of(GROUP), &columns[dense.len()..]);
    let mut slots = vec![LEFT_OUT; design.sparse.width];
    for (slot, &k) in (padded..).zip(sparse) {
        slots[k - design.dense_width] = slot as u32;
    }
    let spare = if sparse.is_empty() { 0 } else { GROUP };
    let size = padded + sparse.len().next_multiple_of(GROUP) + spare;
    let kernel = Kernel {
        design,
        dense,
        padded,
        slots,
        size,
    };
    // A short block stays in the nearest cache, but a large result should be passed over seldom.
    let height = dense.len().clamp(64, lanes::BLOCK);
    let lower = lanes::sum(design, weights, size * size, |lane, weights, lower| {
        let mut scaled = vec![0.0; height.min(lane.len()) * padded];
        let mut chosen = Chosen::default();
        for (first, weights) in lane.step_by(height).zip(weights.chunks(height)) {
            let rows = first..first + weights.len();
            let scaled = &mut scaled[..rows.len() * padded];
            if !dense.is_empty() {
                kernel.add_dense(rows.clone(), weights, scaled, lower);
            }
            if !sparse.is_empty() {
                kernel.choose(rows, weights, &mut chosen);
                kernel.add_sparse(&chosen, scaled, lower);
            }
        }
    });
    let slot = |k: usize| k + usize::from(k >= dense.len()) * (padded - dense.len());
    Symmetric::from_fn(columns.len(), |i, j| lower[slot(i) * size + slot(j)])
}

/// Sums into a square of slots: the dense columns, the sparse ones, and a spare group for padding.
struct Kernel<'a> {
    design: &'a Design,
    /// The chosen dense columns.
    dense: &'a [usize],
    /// Their number, rounded up to whole groups.
    padded: usize,
    /// Each sparse column's slot.
    slots: Vec<u32>,
    size: usize,
}

/// A block's √W·X on the chosen sparse columns, by slot. Each row is padded to whole groups.
#[derive(Default)]
struct Chosen {
    entries: Vec<(usize, f64)>,
    ends: Vec<usize>,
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
        let outs = scaled.chunks_exact_mut(self.padded);
        wide(
            #[inline(always)]
            || {
                for ((row, weight), out) in rows.zip(weights).zip(outs) {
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
        let scaled = MatRef::from_row_major_slice(scaled, height, self.padded).subcols(0, width);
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

    fn choose(&self, rows: Range<usize>, weights: &[f64], chosen: &mut Chosen) {
        let starts = &self.design.sparse.starts;
        let room = starts[rows.end] - starts[rows.start] + GROUP * rows.len();
        chosen.entries.resize(room, (0, 0.0));
        chosen.ends.clear();
        let padding: [_; GROUP] = std::array::from_fn(|k| (self.size - GROUP + k, 0.0));
        let (entries, slots, mut end) = (&mut chosen.entries[..], &self.slots[..], 0);
        for (row, &weight) in rows.zip(weights) {
            if weight != 0.0 {
                let root = weight.sqrt();
                for (k, x) in self.design.sparse.row(row) {
                    entries[end] = (slots[k] as usize, root * x);
                    end += usize::from(slots[k] != LEFT_OUT);
                }
                entries[end..][..GROUP].copy_from_slice(&padding);
                end = end.next_multiple_of(GROUP);
            }
            chosen.ends.push(end);
        }
    }

    /// Adds the products of sparse entries with each other and with the dense ones.
    fn add_sparse(&self, chosen: &Chosen, scaled: &[f64], lower: &mut [f64]) {
        let (size, padded, mut start) = (self.size, self.padded, 0);
        for (row, &end) in chosen.ends.iter().enumerate() {
            let dense = scaled[row * padded..][..padded].as_chunks::<GROUP>().0;
            let groups = chosen.entries[start..end].as_chunks::<GROUP>().0;
            for (position, &group) in groups.iter().enumerate() {
                for (place, &dense) in dense.iter().enumerate() {
                    for (slot, x) in group {
                        let out = &mut lower[slot * size + place * GROUP..][..GROUP];
                        (0..GROUP).for_each(|k| out[k] += x * dense[k]);
                    }
                }
                for &earlier in &groups[..position] {
                    for (slot, x) in group {
                        let out = &mut lower[slot * size..][..size];
                        earlier.iter().for_each(|&(other, y)| out[other] += x * y);
                    }
                }
                for i in 0..GROUP {
                    let out = &mut lower[group[i].0 * size..][..size];
                    (0..i + 1).for_each(|j| out[group[j].0] += group[i].1 * group[j].1);
                }
            }
            start = end;
        }
    }
}
