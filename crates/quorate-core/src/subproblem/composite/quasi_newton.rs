//! Limited-memory BFGS for a convex function (Nocedal and Wright 2006, algorithm 7.4).
//!
//! It needs no values, which a user's function may lack: its line search looks for a small slope.

use crate::linalg::{dot, update};
use crate::solvers::{Pair, two_loop};

const MEMORY: usize = 20;
/// The pairs together hold about this many numbers at most, unless there are only two.
const MOST_NUMBERS: usize = 8_000_000;
/// A line search ends where the slope is this share of its first. One above 0 must be smaller
/// still, since a curvature that grows along the line could hide a rise of the value.
const FLATTER: [f64; 2] = [0.5, 0.1];
const MOST_TRIALS: usize = 50;
/// No trial is more than this many times as long as the last, or as short.
const STRIDE: f64 = 10.0;

/// How a pass ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    /// At the goal, or where rounding hides the way.
    Settled,
    OutOfSteps,
    /// At a number that is not finite.
    Failed,
}

/// Its vectors are sized at the first pass.
#[derive(Default)]
pub(super) struct QuasiNewton {
    /// The newest is first.
    pairs: Vec<Pair>,
    weights: Vec<f64>,
    vectors: [Vec<f64>; 4],
}

impl QuasiNewton {
    /// Takes up to `steps` from x, with `scales` as the first guess at the Hessian's diagonal.
    /// `is_done` is shown each point and its gradient.
    pub(super) fn descend(
        &mut self,
        x: &mut [f64],
        scales: &[f64],
        steps: usize,
        mut gradient_at: impl FnMut(&[f64], &mut [f64]),
        mut is_done: impl FnMut(&[f64], &[f64]) -> bool,
    ) -> Ending {
        let (size, zeros) = (x.len(), || vec![0.0; x.len()]);
        let memory = (MOST_NUMBERS / (2 * size)).clamp(2, MEMORY);
        self.pairs.resize_with(memory, || Pair {
            step: zeros(),
            change: zeros(),
            curvature: 0.0,
        });
        self.weights
            .reserve(memory - self.weights.len().min(memory));
        self.vectors
            .iter_mut()
            .for_each(|vector| vector.resize(size, 0.0));
        let [gradient, direction, trial, turned] = &mut self.vectors;
        gradient_at(x, gradient);
        let mut factor = 1.0;
        for count in 0..steps {
            if gradient.iter().any(|g| !g.is_finite()) {
                return Ending::Failed;
            } else if is_done(x, gradient) {
                return Ending::Settled;
            }
            update(direction, gradient, gradient, |_, g, _| -g);
            let known = self.pairs[..count.min(memory)].iter();
            two_loop(known, &mut self.weights, direction, |direction| {
                update(direction, scales, scales, move |d, scale, _| {
                    factor * d / scale
                });
            });
            let searched = search(dot(gradient, direction), |length| {
                update(trial, x, direction, move |_, x, d| x + length * d);
                gradient_at(trial, turned);
                dot(turned, direction)
            });
            if let Err(ending) = searched {
                return ending;
            }
            self.pairs.rotate_right(1);
            let Pair {
                step: moved,
                change,
                curvature: product,
            } = &mut self.pairs[0];
            update(moved, trial, x, |_, new, old| new - old);
            update(change, turned, gradient, |_, new, old| new - old);
            *product = dot(moved, change);
            x.copy_from_slice(trial);
            std::mem::swap(gradient, turned);
            if *product <= 0.0 {
                return Ending::Settled;
            }
            factor = *product
                / change
                    .iter()
                    .zip(scales)
                    .map(|(y, scale)| y * y / scale)
                    .sum::<f64>();
        }
        Ending::OutOfSteps
    }
}

/// Secant steps on the slope, within a bracket. The last length tried is the one to take. A slope
/// that is not finite counts as too far.
fn search(first: f64, mut slope_at: impl FnMut(f64) -> f64) -> Result<(), Ending> {
    if first >= 0.0 {
        return Err(Ending::Settled);
    }
    let (mut short, mut long, mut length) = ((0.0, first), None, 1.0);
    for _ in 0..MOST_TRIALS {
        let slope = slope_at(length);
        if (FLATTER[0] * first..=-FLATTER[1] * first).contains(&slope) {
            return Ok(());
        } else if slope.is_finite() && slope < 0.0 {
            short = (length, slope);
        } else {
            long = Some((length, slope));
        }
        length = match long {
            None => length * (first / (first - slope).min(-0.0)).abs().min(STRIDE),
            Some((far, rise)) => {
                let share = if rise.is_finite() {
                    short.1 / (short.1 - rise)
                } else {
                    0.5
                };
                short.0 + (far - short.0) * share.clamp(1.0 / STRIDE, 1.0 - 1.0 / STRIDE)
            }
        };
    }
    match long {
        Some((_, rise)) if !rise.is_finite() => Err(Ending::Failed),
        _ => Err(Ending::Settled),
    }
}
