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

use super::PiecewiseGlm;
use crate::glm::gram::gram;
use crate::glm::loss::Kink;
use crate::piecewise::{Correct, Linearize, NewtonSystem, Predict, Prediction, Votes};

/// A step goes at most this part of the way to the boundary.
const CAUTION: f64 = 0.99;

#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
#[serde(from = "SavedRow", into = "SavedRow")]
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
            let refused = Votes::steps().partition_point(|step| step * haste > CAUTION);
            allowed[refused - 1] = 1.0;
        }
    }

    /// What the last change would add to p·u and to n·l, beyond its linear part.
    fn overshoot(&self) -> [f64; 2] {
        let [p, n, a] = self.change;
        [-p * a, n * a]
    }
}

pub(super) fn linearize(f: &mut PiecewiseGlm, order: &Linearize) -> NewtonSystem {
    let (point, step, restart) = (&order.point, order.step, order.restart);
    let ([gap], [gradient]) = f.pass((point, true), |row, kink, r, weight, gap| {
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
    let hessian = gram(
        f.data.design(),
        &mut weights,
        &Vec::from_iter(0..point.len()),
    );
    NewtonSystem {
        gap,
        gradient,
        hessian: hessian.pack(),
    }
}

pub(super) fn predict(f: &mut PiecewiseGlm, order: &Predict) -> Prediction {
    let visit = |row: &mut Row, _, change, weight: f64, sums: &mut [f64]| {
        row.aim(change, [0.0; 2], sums);
        let ([of_p, of_n], stiffness) = (row.overshoot(), row.stiffness);
        sums[Votes::LENGTH] += weight * (of_p + of_n);
        [1.0 / row.l - 1.0 / row.u, of_p / row.u - of_n / row.l].map(|pull| stiffness * pull)
    };
    let ([refusals @ .., overshoot], [centring, bending]) =
        f.pass::<{ Votes::LENGTH + 1 }, 2>((&order.direction, false), visit);
    Prediction {
        votes: Votes::of_site(&refusals),
        overshoot,
        centring,
        bending,
    }
}

pub(super) fn correct(f: &mut PiecewiseGlm, order: &Correct) -> Votes {
    let visit = |row: &mut Row, _, change, _, sums: &mut [f64]| {
        let targets = row
            .overshoot()
            .map(|overshoot| order.target - order.trust * overshoot);
        row.aim(change, targets, sums);
        []
    };
    let (refusals, []) = f.pass::<{ Votes::LENGTH }, 0>((&order.direction, false), visit);
    Votes::of_site(&refusals)
}

/// A checkpoint has a row's numbers with no names, which would double its size.
type SavedRow = ([f64; 6], [f64; 3]);

impl From<Row> for SavedRow {
    fn from(row: Row) -> Self {
        (
            [row.p, row.n, row.u, row.l, row.r, row.stiffness],
            row.change,
        )
    }
}

impl From<SavedRow> for Row {
    fn from(([p, n, u, l, r, stiffness], change): SavedRow) -> Self {
        Self {
            p,
            n,
            u,
            l,
            r,
            stiffness,
            change,
        }
    }
}
