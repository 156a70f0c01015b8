//! Solves from the last answer: a proximal method of multipliers whose inner problems, convex and
//! piecewise quadratic, are minimized by Newton steps with an exact line search (Hermans,
//! Themelis and Patrinos 2022).
//!
//! While the same bounds bind, a solve is a few substitutions with the old factors.

use super::kkt::{Kkt, PINNED};
use super::standard::{Additions, Solution, Standard};
use super::{dot, largest};

/// The penalty on rows and bounds, and the inverse of the pull towards the last point.
const STIFFNESS: f64 = 1e6;
const TOLERANCE: f64 = 1e-10;
/// A relative move below this is rounding, and meets no bound.
const ROUNDING: f64 = 1e-14;

/// The solution, or else where it has got to within `steps` Newton steps.
pub(super) fn solve(
    form: &Standard,
    kkt: &mut Kkt,
    additions: &Additions,
    start: &Solution,
    steps: usize,
) -> Result<Solution, Solution> {
    let n = form.columns();
    let mut inner = Inner {
        form,
        additions,
        anchor: start.clone(),
    };
    for (price, soft) in inner.anchor.point[n..].iter_mut().zip(&additions.soft) {
        *price = soft.map_or(*price, |(fixed, _)| fixed);
    }
    // The rows' multipliers stay at the anchor's until an inner problem is solved.
    let mut point = inner.anchor.point.clone();
    for _ in 0..steps {
        let (diagonal, rhs) = inner.newton_system(&point);
        kkt.factor(&diagonal);
        let step = kkt.solve(form, &rhs);
        if let Some(length) = inner.shorter_step(&point, &step, &diagonal) {
            (0..n).for_each(|j| point[j] += length * step[j]);
            continue;
        }
        point.iter_mut().zip(&step).for_each(|(p, d)| *p += d);
        let bound_prices = (0..n)
            .map(|j| STIFFNESS * inner.overshoot(j, point[j]))
            .collect();
        let mut next = Solution {
            point: point.clone(),
            bound_prices,
        };
        if inner.is_solved_by(&next) {
            (0..n).for_each(|j| next.point[j] = form.bounds[j].nearest(point[j]));
            return Ok(next);
        }
        for i in (0..form.rhs.len()).filter(|&i| additions.soft[i].is_some()) {
            point[n + i] = inner.anchor.point[n + i];
        }
        inner.anchor = Solution {
            point: point.clone(),
            ..next
        };
    }
    Err(inner.anchor)
}

/// The augmented Lagrangian around `anchor`.
struct Inner<'a> {
    form: &'a Standard,
    additions: &'a Additions,
    anchor: Solution,
}

impl Inner<'_> {
    /// The penalty on column j's bounds is STIFFNESS/2 times the square of this.
    fn overshoot(&self, j: usize, value: f64) -> f64 {
        self.form.bounds[j].excess(self.shifted(j, value))
    }

    fn shifted(&self, j: usize, value: f64) -> f64 {
        value + self.anchor.bound_prices[j] / STIFFNESS
    }

    fn newton_system(&self, point: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let Additions {
            linear,
            weight,
            soft,
        } = self.additions;
        let mut gradient = self.form.gradient(point);
        let mut diagonal = Vec::with_capacity(point.len());
        for j in 0..self.form.columns() {
            let overshoot = self.overshoot(j, point[j]);
            gradient[j] += linear[j] + weight[j] * point[j];
            gradient[j] += (point[j] - self.anchor.point[j]) / STIFFNESS + STIFFNESS * overshoot;
            let wall = if overshoot == 0.0 { 0.0 } else { STIFFNESS };
            diagonal.push(weight[j] + 1.0 / STIFFNESS + wall);
        }
        let row_weights = soft
            .iter()
            .map(|soft| soft.map_or(STIFFNESS, |(_, weight)| weight));
        diagonal.extend(row_weights.map(|weight| -(1.0 / weight).min(PINNED)));
        (diagonal, gradient.iter().map(|g| -g).collect())
    }

    /// The best step length, or `None` if the whole step stays on one quadratic piece.
    fn shorter_step(&self, point: &[f64], step: &[f64], diagonal: &[f64]) -> Option<f64> {
        let n = self.form.columns();
        // Each crossing of a bound changes the curvature along the step.
        let mut crossings = Vec::new();
        let mut matters = false;
        for j in (0..n).filter(|&j| step[j] != 0.0) {
            let (bounds, from) = (self.form.bounds[j], self.shifted(j, point[j]));
            let rounding = ROUNDING * (1.0 + from.abs());
            for (bound, side) in [(bounds.lower, -1.0), (bounds.upper, 1.0)] {
                let (depth, speed) = (side * (from - bound), side * step[j]);
                if bound.is_finite() && (depth > 0.0) == (speed < 0.0) {
                    let change = STIFFNESS * speed * speed.abs();
                    crossings.push((-depth / speed, change));
                    matters |= speed.abs() - depth.abs() > rounding;
                }
            }
        }
        if !matters {
            return None;
        }
        let mut direction = step.to_vec();
        direction[n..].fill(0.0);
        let product = self.form.multiply(&direction);
        let columns: f64 = (0..n).map(|j| diagonal[j] * step[j] * step[j]).sum();
        let rows: f64 = (n..step.len())
            .map(|k| -product[k] * product[k] / diagonal[k])
            .sum();
        let mut curvature = dot(&product[..n], &step[..n]) + columns + rows;
        // Without crossings the slope would reach 0 at a length of 1.
        let (mut slope, mut length) = (-curvature, 0.0);
        let least = dot(&step[..n], &step[..n]) / STIFFNESS;
        crossings.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (at, change) in crossings {
            if slope + curvature * (at - length) >= 0.0 {
                break;
            }
            slope += curvature * (at - length);
            length = at;
            curvature = (curvature + change).max(least);
        }
        Some(length - slope / curvature)
    }

    /// Tests the optimality conditions of the program itself.
    fn is_solved_by(&self, solution: &Solution) -> bool {
        let Additions {
            linear,
            weight,
            soft,
        } = self.additions;
        let Solution {
            point,
            bound_prices,
        } = solution;
        let n = self.form.columns();
        let gradient = self.form.gradient(point);
        let rows = (0..soft.len())
            .filter(|&i| soft[i].is_none())
            .map(|i| gradient[n + i]);
        let bounds = (0..n).map(|j| (bound_prices[j] - self.anchor.bound_prices[j]) / STIFFNESS);
        let slopes =
            (0..n).map(|j| gradient[j] + linear[j] + weight[j] * point[j] + bound_prices[j]);
        let value_size = 1.0 + largest(point[..n].iter().copied());
        let price_size = 1.0 + largest(point[n..].iter().copied());
        // A bound's multiplier carries the rounding of its column, times STIFFNESS.
        largest(rows.chain(bounds)) <= TOLERANCE * value_size.sqrt()
            && largest(slopes) <= 10.0 * TOLERANCE * (price_size + value_size.min(1e3))
    }
}
