//! The rows' half of the interior-point method in [`crate::solvers::Barrier`].
//!
//! A row writes r = p − n with p, n ≥ 0, and its slope a leaves the room u = above − a and
//! l = a − below. Newton's equations for p·u = t_p and n·l = t_n give, with D = 1/(p/u + n/l),
//!
//! ```text
//! Δa = D·(Δr + r − t_p/u + t_n/l)
//! ```
//!
//! A soft kink adds its softness to 1/D, and takes softness·a off r.

use super::KinkedGlm;
use crate::glm::gram::gram;
use crate::glm::loss::Kink;
use crate::solvers::{Move, STEPS};

/// A step goes at most this part of the way to the boundary.
const CAUTION: f64 = 0.99;

#[derive(Clone, Copy, Default)]
pub(super) struct Row {
    p: f64,
    n: f64,
    u: f64,
    l: f64,
    r: f64,
    /// D.
    stiffness: f64,
    /// Δp, Δn and Δa along the last direction.
    change: [f64; 3],
}

impl Row {
    pub(super) fn with_slope(kink: Kink, slope: f64) -> Self {
        Self {
            u: kink.above - slope,
            l: slope - kink.below,
            ..Self::default()
        }
    }

    pub(super) fn slope(&self, kink: Kink) -> f64 {
        match self.u < self.l {
            true => kink.above - self.u,
            false => kink.below + self.l,
        }
    }

    /// Slopes of 0 balance, so a row takes that one unless it lies on the boundary.
    fn start(kink: Kink, r: f64, gap: f64) -> Self {
        let inside = kink.below * kink.above < 0.0;
        let row = Self::with_slope(
            kink,
            if inside {
                0.0
            } else {
                kink.below.midpoint(kink.above)
            },
        );
        Self {
            p: r.max(0.0) + gap / row.u,
            n: (-r).max(0.0) + gap / row.l,
            ..row
        }
    }

    fn advance(&mut self, step: f64) {
        let [p, n, a] = self.change.map(|change| step * change);
        (self.p, self.n, self.u, self.l) = (self.p + p, self.n + n, self.u - a, self.l + a);
    }

    /// Finds the change for Δr and the two targets, and counts the first step that it allows.
    fn aim(&mut self, change_of_r: f64, [t_p, t_n]: [f64; 2], allowed: &mut [f64]) {
        let Self { p, n, u, l, r, .. } = *self;
        let a = self.stiffness * (change_of_r + r - t_p / u + t_n / l);
        self.change = [(t_p + p * a) / u - p, (t_n - n * a) / l - n, a];
        let haste = (-self.change[0] / p)
            .max(-self.change[1] / n)
            .max(a / u)
            .max(-a / l);
        if haste > CAUTION {
            let refused = STEPS.partition_point(|step| step * haste > CAUTION);
            allowed[refused - 1] = 1.0;
        }
    }

    /// What the last change would add to p·u and to n·l, beyond its linear part.
    fn overshoot(&self) -> [f64; 2] {
        let [p, n, a] = self.change;
        [-p * a, n * a]
    }
}

pub(super) fn follow(f: &mut KinkedGlm, order: &Move) -> Vec<f64> {
    let mut sums = match *order {
        Move::Linearize {
            ref point,
            step,
            restart,
        } => {
            let mut sums = f.pass((point, true), 1, |row, kink, r, weight, gap| {
                match restart > 0.0 {
                    true => *row = Row::start(kink, r, restart),
                    false => row.advance(step),
                }
                row.r = r - kink.softness * row.slope(kink);
                row.stiffness = 1.0 / (row.p / row.u + row.n / row.l + kink.softness).max(1e-100);
                gap[0] += weight * (row.p * row.u + row.n * row.l);
                [row.slope(kink) + row.stiffness * row.r]
            });
            let stiffness =
                |(index, row): (usize, &Row)| f.data.unit * f.data.weight(index) * row.stiffness;
            let mut weights = Vec::from_iter(f.rows.iter().enumerate().map(stiffness));
            sums.extend(
                gram(
                    f.data.design(),
                    &mut weights,
                    &Vec::from_iter(0..point.len()),
                )
                .pack(),
            );
            return sums;
        }
        Move::Predict { ref direction } => f.pass(
            (direction, false),
            STEPS.len() + 1,
            |row, _, change, weight, sums| {
                row.aim(change, [0.0; 2], sums);
                let ([of_p, of_n], stiffness) = (row.overshoot(), row.stiffness);
                sums[STEPS.len()] += weight * (of_p + of_n);
                [1.0 / row.l - 1.0 / row.u, of_p / row.u - of_n / row.l]
                    .map(|pull| stiffness * pull)
            },
        ),
        Move::Correct {
            ref direction,
            target,
            trust,
        } => f.pass(
            (direction, false),
            STEPS.len(),
            |row, _, change, _, sums| {
                row.aim(
                    change,
                    row.overshoot().map(|overshoot| target - trust * overshoot),
                    sums,
                );
                []
            },
        ),
    };
    // Only the site's shortest refused step is told, and nothing about its other rows.
    let shortest = sums[..STEPS.len()].iter().rposition(|&count| count > 0.0);
    (0..STEPS.len()).for_each(|k| sums[k] = f64::from(Some(k) <= shortest));
    sums
}
