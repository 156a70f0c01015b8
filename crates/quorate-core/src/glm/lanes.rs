//! Sums over rows on many threads, with a result that does not depend on how many.

use std::ops::Range;

use rayon::prelude::*;

use super::Design;
use crate::linalg::axpy;

/// Rows are handled in blocks that stay in cache between their two uses.
pub(super) const BLOCK: usize = 256;

/// Cuts the rows into lanes, adds each lane into a vector of `length`, and adds those in order.
/// `add` gets a lane's rows and their entries of `per_row`. The cuts depend on the data alone.
pub(super) fn sum<T: Send>(
    design: &Design,
    per_row: &mut [T],
    length: usize,
    add: impl Fn(Range<usize>, &mut [T], &mut [f64]) + Sync,
) -> Vec<f64> {
    let worth_a_thread = design.entries() >> 18;
    let fits_in_memory = (design.entries() / 10 + (1 << 20)) / length.max(1);
    let lanes = worth_a_thread.min(fits_in_memory).clamp(1, 32);
    let lane_rows = design.rows().div_ceil(lanes).max(1);
    let run = |(lane, per_row): (usize, &mut [T])| {
        let (first, mut part) = (lane * lane_rows, vec![0.0; length]);
        add(first..first + per_row.len(), per_row, &mut part);
        part
    };
    if lanes == 1 {
        return run((0, per_row));
    }
    let lanes = per_row.par_chunks_mut(lane_rows).enumerate();
    let parts: Vec<Vec<f64>> = lanes.map(run).collect();
    let total = parts.into_iter().reduce(|mut total, part| {
        axpy(1.0, &part, &mut total);
        total
    });
    total.unwrap_or_else(|| vec![0.0; length])
}

/// A lane's blocks, each with its entries of `per_row`.
pub(super) fn blocks<T>(
    lane: Range<usize>,
    per_row: &mut [T],
) -> impl Iterator<Item = (Range<usize>, &mut [T])> {
    let blocks = lane.step_by(BLOCK).zip(per_row.chunks_mut(BLOCK));
    blocks.map(|(first, per_row)| (first..first + per_row.len(), per_row))
}
