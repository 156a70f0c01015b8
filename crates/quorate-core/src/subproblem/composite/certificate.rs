//! Finds a true subgradient of a block's cost, and the terms that each of its entries counts against.

use serde::{Deserialize, Serialize};

use super::map::irregular;
use super::{Outline, Prepared};
use crate::linalg::separation::counted_share;
use crate::linalg::{axpy, dot, norm};

/// Rounding explains this share of the terms of a sum: some fifty units of the last digit.
pub const ROUNDING_SHARE: f64 = 1e-14;
/// However far x has run, a slope above this share of the steepest that it has shown is a slope.
const MOST_EXCUSED: f64 = 1e-3;
/// The relative move by which the terms of ∇f are felt, between rounding and bias.
const PROBE: f64 = 1e-6;
/// A prox that leaves an entry alone is asked again at this share of the weight, where a slope
/// that rounding hid would show.
const LIGHTER: f64 = 1e-12;

/// The weight that stands for no curvature at all.
const FLAT: f64 = 1e-100;

/// What is known of a point, beside a subgradient there.
#[derive(Clone, Copy, Default)]
pub struct Certificate {
    /// f + h.
    pub value: f64,
    /// ‖∇f‖.
    pub slope: f64,
    /// By how much rounding may have falsified the subgradient.
    pub doubt: f64,
    /// The worst breach of an inequality.
    pub breach: f64,
    /// About how far the point is from meeting the inequalities and their prices.
    pub misplacement: f64,
    /// The same, against 1 plus the size of the variables in each inequality.
    pub relative_misplacement: f64,
    /// The same, against each inequality's own terms alone.
    pub own_misplacement: f64,
}

/// The same for each variable. Only the peaks last from one point to the next.
#[derive(Default, Serialize, Deserialize)]
pub struct Terms {
    /// The caller sets these. An entry of x that is no larger is rounded to 0 before it is judged.
    #[serde(skip)]
    pub cuts: Vec<f64>,
    /// What the subgradient's entry counts against.
    #[serde(skip)]
    pub forces: Vec<f64>,
    /// By how much rounding may have falsified it.
    #[serde(skip)]
    pub doubts: Vec<f64>,
    /// What adds to the variable's size, where a prox hides the terms that it comes from.
    #[serde(skip)]
    pub margins: Vec<f64>,
    #[serde(skip)]
    spare: [Vec<f64>; 4],
    /// The largest |x|, |∇f| and subgradient of h so far.
    peaks: Vec<[f64; 3]>,
}

impl Terms {
    /// Makes room for so many variables.
    pub fn fit(&mut self, size: usize) {
        let own = [
            &mut self.cuts,
            &mut self.forces,
            &mut self.doubts,
            &mut self.margins,
        ];
        (own.into_iter().chain(&mut self.spare)).for_each(|vector| vector.resize(size, 0.0));
        self.peaks.resize(size, [0.0; 3]);
    }
}

/// How a point is to be certified.
#[derive(Clone, Copy)]
pub struct Examination<'a> {
    /// The weight of the proximal gradient step.
    pub weight: f64,
    /// The slope that the block's cost should balance.
    pub tilt: &'a [f64],
    /// Whether x is the last solve's, whose subgradient is −tilt.
    pub is_solved: bool,
    /// The stop's tolerance, by which rounding is turned into a size.
    pub tolerance: f64,
    /// The share at which terms count that cancel within ∇f, or that a prox hides. With 0, the
    /// terms are not wanted.
    pub cancelled: f64,
}

impl Prepared {
    /// Moves x by one proximal gradient step on the cost plus tiltᵀx, and rounds it. Writes a
    /// subgradient of the whole cost at the new point.
    pub fn certify(
        &mut self,
        how: Examination,
        x: &mut [f64],
        subgradient: &mut [f64],
        terms: &mut Terms,
    ) -> Certificate {
        let (mut found, is_separable) = (Certificate::default(), self.shape().is_separable());
        terms.doubts.fill(0.0);
        subgradient.fill(0.0);
        if self.outline.has_proximal {
            self.step_to_prox(how, x, subgradient, terms);
        }
        if is_separable {
            let shape = self.shape();
            for (k, (x, &cut)) in x.iter_mut().zip(&terms.cuts).enumerate() {
                let term = shape.term(k);
                if x.abs() <= cut && (term.lower..=term.upper).contains(&0.0) {
                    *x = 0.0;
                }
                found.value += term.change(0.0, *x);
            }
        } else {
            found.value = self.proximal_value();
            found.doubt = how.weight * f64::EPSILON * norm(x);
        }
        let [gradient, ..] = &mut terms.spare;
        found.value += self.gradient(x, gradient);
        found.value += self
            .forgotten
            .as_mut()
            .map_or(0.0, |f| f.gradient(x, &mut terms.forces));
        terms.forces.fill(0.0);
        found.slope = norm(gradient);
        self.feel_gradient(how, x, terms);
        let [gradient, _, _, weights] = &mut terms.spare;
        for inequality in &mut self.inequalities {
            inequality.certify(x, gradient, &mut found);
            inequality.add_terms(&mut terms.forces);
        }
        let shape = self.shape();
        for (k, s) in subgradient.iter_mut().enumerate() {
            if is_separable {
                *s = shape
                    .term(k)
                    .nearest_slope(x[k], -gradient[k] - how.tilt[k]);
            } else {
                // The prox shows x + s/weight split in two, and either part may vanish beside the other.
                let [largest, _, steepest] = &mut terms.peaks[k];
                (*largest, *steepest) = (largest.max(x[k].abs()), steepest.max(s.abs()));
                terms.forces[k] += how.cancelled * steepest.min(weights[k] * x[k].abs());
                terms.margins[k] = how.cancelled * largest.min(s.abs() / weights[k]);
            }
            terms.forces[k] += s.abs();
            *s += gradient[k];
        }
        found
    }

    /// Whether a solve is one call of a prox that has no known formula. That is exact and may be
    /// dear, so it is not asked again about its own point.
    pub fn is_one_prox(&self) -> bool {
        let Outline {
            has_smooth,
            has_inequalities,
            is_isometric,
            ..
        } = self.outline;
        let is_direct = is_isometric && (self.is_even || self.takes_weights());
        is_direct && !has_smooth && !has_inequalities && !self.shape().is_separable()
    }

    /// The prox shows a true subgradient of h at the new point, whatever the weight. A separable h
    /// needs none, since its formula is known.
    fn step_to_prox(
        &mut self,
        how: Examination,
        x: &mut [f64],
        shown: &mut [f64],
        terms: &mut Terms,
    ) {
        let [gradient, again, lighter, weights] = &mut terms.spare;
        let is_separable = self.shape().is_separable();
        self.prox_weights(how.weight, weights);
        if is_separable && how.weight <= FLAT {
            // No curvature sets the length of a step, so x only goes into the domain.
            weights.fill(1.0 / FLAT);
        }
        if how.is_solved && self.is_one_prox() {
            (shown.iter_mut().zip(how.tilt)).for_each(|(s, tilt)| *s = -tilt);
        } else {
            self.gradient(x, gradient);
            for inequality in &mut self.inequalities {
                inequality.certify(x, gradient, &mut Certificate::default());
            }
            axpy(1.0, how.tilt, gradient);
            for (k, x) in x.iter_mut().enumerate() {
                *x -= gradient[k] / weights[k];
                *x *= f64::from(is_separable || x.abs() > terms.cuts[k]);
            }
            shown.copy_from_slice(x);
            self.prox_each(weights, x);
            (0..x.len()).for_each(|k| shown[k] = weights[k] * (shown[k] - x[k]));
        }
        if is_separable || how.cancelled == 0.0 {
            return;
        }
        (0..x.len()).for_each(|k| terms.doubts[k] = weights[k] * f64::EPSILON * x[k].abs());
        let is_unmeasured = |k: usize| {
            shown[k] == 0.0 && terms.doubts[k] > how.tolerance * how.cancelled * terms.peaks[k][2]
        };
        if (0..x.len()).any(is_unmeasured) {
            for k in 0..x.len() {
                let stays = shown[k] != 0.0 && self.takes_weights();
                lighter[k] = if stays {
                    weights[k]
                } else {
                    LIGHTER * weights[k]
                };
                again[k] = x[k] + shown[k] / lighter[k];
            }
            let value = self.proximal_value;
            self.prox_each(lighter, again);
            self.proximal_value = value;
            for k in (0..x.len()).filter(|&k| shown[k] == 0.0 && again[k] == x[k]) {
                terms.doubts[k] = 0.0;
            }
        }
    }

    /// Sets the forces to the terms of ∇f. Those that cancel in it are at most (|H||x|)ⱼ, which two
    /// probes bound from below. √(Hⱼⱼ·xᵀHx) keeps a run along a flat direction from adding to them.
    fn feel_gradient(&mut self, how: Examination, x: &[f64], terms: &mut Terms) {
        let Some(f) = &mut self.smooth else {
            return;
        };
        f.diagonal.keep_up(&mut *f.f, x);
        let ([gradient, point, change, _], reach) = (&mut terms.spare, &mut terms.forces);
        for is_even in [false, true] {
            for (k, point) in point.iter_mut().enumerate() {
                *point = x[k] * (1.0 - PROBE * if is_even { 1.0 } else { irregular(1, k).abs() });
            }
            f.f.gradient(point, change);
            for (k, change) in change.iter_mut().enumerate() {
                *change = if change.is_finite() {
                    (gradient[k] - *change) / PROBE
                } else {
                    0.0
                };
                reach[k] = reach[k].max(change.abs());
            }
        }
        let energy = dot(x, change).abs();
        for (k, [_, steepest, _]) in terms.peaks.iter_mut().enumerate() {
            let rounding = ROUNDING_SHARE * reach[k];
            if *steepest == 0.0 {
                // The first point has not run anywhere.
                *steepest = rounding / MOST_EXCUSED;
            }
            *steepest = steepest.max(gradient[k].abs());
            let cancelled = reach[k].min((f.diagonal.entries[k] * energy).sqrt());
            let excused = how.tolerance * how.cancelled * cancelled + rounding;
            reach[k] = gradient[k].abs() + excused.min(MOST_EXCUSED * *steepest) / how.tolerance;
        }
        for (reach, &sine) in reach.iter_mut().zip(&self.separations) {
            *reach *= counted_share(sine, how.tolerance);
        }
    }
}
