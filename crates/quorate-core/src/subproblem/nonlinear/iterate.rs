//! The unknowns of the interior-point method, each with the multipliers of its bounds.

use serde::{Deserialize, Serialize};

use crate::subproblem::Reach;
use crate::subproblem::program::Interval;

/// A cold start lies this share inside its bounds.
pub(super) const PUSH: f64 = 0.1;
/// With one bound only, slack of its size costs this many μ, so that the barrier has a minimum.
const DAMPING: f64 = 1e-5;
/// A slack times its multiplier stays within this factor of μ.
const SPREAD: f64 = 1e10;

/// `value`, moved away from its bounds by this share of their size or distance.
pub(super) fn inside(value: f64, Interval { lower, upper }: Interval, push: f64) -> f64 {
    let margin = |end: f64| {
        if end.is_finite() {
            push * end.abs().max(1.0).min(upper - lower)
        } else {
            0.0
        }
    };
    value.max(lower + margin(lower)).min(upper - margin(upper))
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Unknown {
    pub value: f64,
    /// Of the lower bound, and of the upper.
    pub multipliers: [f64; 2],
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Iterate {
    /// The variables, the ports' quantities, and then the rows' slacks and breaches.
    pub unknowns: Vec<Unknown>,
    /// Per row.
    pub multipliers: Vec<f64>,
    /// Per port: a shared row's price.
    pub prices: Vec<f64>,
}

/// One finite bound of an unknown that is not fixed.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub index: usize,
    /// The slack's change with the unknown.
    pub sign: f64,
    pub slack: f64,
    pub multiplier: f64,
    damping: f64,
}

impl Side {
    /// Its term in the logarithms.
    pub fn log(&self) -> f64 {
        self.slack.ln() - self.damping * self.slack
    }

    /// That term's slope in the unknown.
    pub fn log_slope(&self) -> f64 {
        self.sign * (1.0 / self.slack - self.damping)
    }
}

impl Unknown {
    pub fn sides(self, bounds: Interval) -> impl Iterator<Item = Side> {
        let ends = [bounds.lower, bounds.upper];
        let side = move |index: usize| {
            let sign = [1.0, -1.0][index];
            Side {
                index,
                sign,
                // Rounding can put a value on its bound.
                slack: (sign * (self.value - ends[index])).max(f64::EPSILON * ends[index].abs()),
                multiplier: self.multipliers[index],
                damping: if ends[1 - index].is_finite() {
                    0.0
                } else {
                    DAMPING / ends[index].abs().max(1.0)
                },
            }
        };
        (0..2)
            .filter(move |&index| ends[index].is_finite() && ends[0] < ends[1])
            .map(side)
    }

    /// At `value`, with each slack times its multiplier at `product`.
    pub fn centred(value: f64, bounds: Interval, product: f64) -> Self {
        let mut unknown = Self {
            value,
            ..Self::default()
        };
        (unknown.sides(bounds))
            .for_each(|side| unknown.multipliers[side.index] = product / side.slack);
        unknown
    }

    /// Σ multiplier/slack, the barrier's curvature.
    pub fn curvature(self, bounds: Interval) -> f64 {
        self.sides(bounds)
            .map(|side| side.multiplier / side.slack)
            .sum()
    }

    /// The step that goes with this change in the value, and aims each product at `barrier`.
    pub fn step(self, bounds: Interval, change: f64, barrier: f64, reach: &mut Reach) -> Self {
        let mut step = Self {
            value: change,
            ..Self::default()
        };
        for Side {
            index,
            sign,
            slack,
            multiplier,
            ..
        } in self.sides(bounds)
        {
            step.multipliers[index] = (barrier - multiplier * sign * change) / slack - multiplier;
            reach.primal = reach.primal.max(-sign * change / slack);
            reach.dual = reach.dual.max(-step.multipliers[index] / multiplier);
        }
        step
    }

    pub fn advanced(
        self,
        bounds: Interval,
        step: Self,
        [primal, dual]: [f64; 2],
        barrier: f64,
    ) -> Self {
        let mut moved = Self {
            value: bounds.nearest(self.value + primal * step.value),
            ..self
        };
        for side in moved.sides(bounds) {
            let (free, centre) = (
                side.multiplier + dual * step.multipliers[side.index],
                barrier / side.slack,
            );
            moved.multipliers[side.index] = free.max(centre / SPREAD).min(centre * SPREAD);
        }
        moved
    }
}

impl Iterate {
    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.unknowns.iter().map(|unknown| unknown.value)
    }

    pub fn fits(&self, other: &Self) -> bool {
        let lengths = |point: &Self| {
            [
                point.unknowns.len(),
                point.multipliers.len(),
                point.prices.len(),
            ]
        };
        lengths(self) == lengths(other)
    }
}
