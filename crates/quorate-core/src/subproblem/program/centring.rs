//! A block's start for the interior-point method, near an earlier answer.

use super::Port;
use super::iterate::{Bound, Iterate};
use super::standard::Standard;

/// At a warm start, a residual above this many units is a change of the problem.
const CHANGED: f64 = 1e-4;
/// A column's room there is at most this many times its row's residual.
const FARTHEST_MISS: f64 = 10.0;

/// Columns up to this many rows away from a change get room too, with this factor for each row.
const NEIGHBOURS: usize = 2;
const NEIGHBOURS_ROOM: f64 = 0.3;
/// For this many steps, the few bounds that the change has overturned may be overstepped.
const BOLD_STEPS: u32 = 12;

impl Iterate {
    /// The iterate on the central path that keeps each slack less its multiplier as it is at `point`.
    /// Where the problem has changed around a column, both get room for a step of that size.
    pub fn around(form: &Standard, ports: &[Port], point: &[f64], product: f64) -> Self {
        let (mut iterate, mut slopes) = (Self::new(form, 0.0), form.gradient(point));
        // What is left at a port is borne by the other blocks.
        ports
            .iter()
            .for_each(|&port| slopes[form.index(port)] = 0.0);
        let (slopes, excesses) = slopes.split_at(form.columns());
        let pair = |bound: &Bound| {
            [bound.residual(point), bound.side * slopes[bound.column]].map(|x| x.max(0.0))
        };
        let mut misses = Vec::from_iter(slopes.iter().map(|slope| [0.0, slope.abs()]));
        for &(i, j, value) in form.matrix.iter().filter(|entry| entry.2 != 0.0) {
            misses[j][0] =
                misses[j][0].max(excesses[i].abs() / value.abs().max(1.0 / FARTHEST_MISS));
        }
        for bound in iterate
            .bounds
            .iter()
            .filter(|bound| pair(bound)[1] > pair(bound)[0])
        {
            misses[bound.column][1] = 0.0;
        }
        let mut rooms = Vec::from_iter(
            misses
                .iter()
                .map(|miss| f64::from(miss[0] + miss[1] > CHANGED)),
        );
        for _ in 0..NEIGHBOURS {
            let mut rows = vec![0.0_f64; excesses.len()];
            form.matrix
                .iter()
                .for_each(|&(i, j, _)| rows[i] = rows[i].max(rooms[j]));
            form.matrix
                .iter()
                .for_each(|&(i, j, _)| rooms[j] = rooms[j].max(NEIGHBOURS_ROOM * rows[i]));
        }
        for bound in &mut iterate.bounds {
            let ([slack, multiplier], miss) = (pair(bound), misses[bound.column]);

            let gap = (slack - multiplier).abs();
            let larger = (gap + (gap * gap + 4.0 * product).sqrt()) / 2.0;
            let central = if slack > multiplier {
                [larger, product / larger]
            } else {
                [product / larger, larger]
            };

            [bound.slack, bound.multiplier] =
                [0, 1].map(|k| central[k] + miss[k] + rooms[bound.column]);
        }
        (iterate.is_starting, iterate.bold_steps) = (false, BOLD_STEPS);
        iterate
    }
}
