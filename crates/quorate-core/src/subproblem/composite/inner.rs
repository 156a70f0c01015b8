//! A block's local solve. One prox does it if it can. Otherwise each variable is scaled by its
//! curvature, and the solve takes quasi-Newton steps if there is no h, or else accelerated proximal
//! gradient steps with restarts (Beck and Teboulle 2009; O'Donoghue and Candès 2015).

use super::Prepared;
use super::quasi_newton::{Ending, QuasiNewton};
use crate::linalg::{axpy, update};
use crate::solvers::Momentum;

/// A solve stops when its step is this share of its first. Starts are warm, so the error shrinks
/// along with the outer method's steps.
const ACCURACY: f64 = 1e-8;
const MOST_STEPS: usize = 10_000;
/// Where f's curvature varies, it is measured again after each of these passes.
const PASSES: [usize; 7] = [50, 100, 200, 400, 1000, 2250, 6000];
const MOST_REPRICINGS: usize = 200;
/// A relative move below this says nothing of the curvature.
const MEASURABLE_MOVE: f64 = 1e-12;
/// A relative step below this changes nothing.
const ROUNDING: f64 = 1e-15;
/// Each variable is tied to x₀ by this share of its curvature. That is too weak to matter, except
/// that a solve along a ray ends at a point whose other entries still have digits.
const TETHER: f64 = 1e-7;

/// Minimize f(x) + h(x) + slopeᵀx + penalty·‖A(x − x₀)‖²/2 + weight·‖x − anchor‖²/2, from x₀.
/// The first square has the block's [row weights](Prepared::weigh_rows).
#[derive(Clone, Copy)]
pub struct LocalModel<'a> {
    /// Whether f is there. If not, `slope` holds its gradient.
    pub keeps_smooth: bool,
    /// x₀.
    pub start: &'a [f64],
    /// The linear term is this factor times this vector.
    pub slope: (f64, &'a [f64]),
    /// The weight of the constraint's square.
    pub penalty: f64,
    /// The weight of the distance.
    pub weight: f64,
    /// Where that distance is measured from.
    pub anchor: &'a [f64],
    /// The β of the inequalities.
    pub hinge: f64,
}

impl LocalModel<'_> {
    /// If AᵀA = gain·I, the model is a prox. Writes its point, and gives its weight.
    pub fn as_prox(&self, gain: f64, x: &mut [f64]) -> f64 {
        let total = (self.weight + self.penalty * gain).max(1e-100);
        let (share, reach) = (self.weight / total, self.slope.0 / total);
        if std::ptr::eq(self.start, self.anchor) {
            update(x, self.start, self.slope.1, move |_, start, slope| {
                start - reach * slope
            });
        } else {
            update(x, self.start, self.anchor, move |_, start, anchor| {
                start + share * (anchor - start)
            });
            axpy(-reach, self.slope.1, x);
        }
        total
    }
}

/// Vectors that a solve needs. They are sized at the first one.
#[derive(Default)]
pub(super) struct Workspace {
    columns: [Vec<f64>; 6],
    /// Each variable's curvature in the model.
    scales: Vec<f64>,
    room: Room,
    quasi_newton: QuasiNewton,
}

/// What the model's gradient needs.
#[derive(Default)]
struct Room {
    spare: Vec<f64>,
    image: Vec<f64>,
    tether: f64,
}

/// ‖v‖ in the metric of the scales.
fn length(scales: &[f64], v: impl Fn(usize) -> f64) -> f64 {
    let squares = scales
        .iter()
        .enumerate()
        .map(|(k, scale)| scale * v(k).powi(2));
    squares.sum::<f64>().sqrt()
}

/// The size against which a step may be rounding: that of x, and of the steps that the linear
/// terms would each cause alone.
fn magnitude(model: &LocalModel, scales: &[f64], x: &[f64]) -> f64 {
    length(scales, |k| {
        x[k].abs() + (model.slope.0 * model.slope.1[k]).abs() / scales[k]
    })
}

impl Prepared {
    /// Writes the model's minimum, and then takes the inequalities' dual step.
    pub fn minimize(&mut self, model: &LocalModel, x: &mut [f64]) {
        let has_smooth = model.keeps_smooth && self.smooth.is_some();
        let is_prox =
            self.inequalities.is_empty() && (model.penalty == 0.0 || self.map.factor().is_some());
        let is_even = self.is_even || model.penalty == 0.0;
        if is_prox && is_even && !has_smooth {
            let weight = model.as_prox(self.gain, x);
            return self.prox(weight, x);
        }
        if let Some(f) = &mut self.smooth
            && is_prox
            && is_even
            && !self.outline.has_proximal
            && f.f.prox(model.as_prox(self.gain, x), x)
        {
            return;
        }
        let mut work = std::mem::take(&mut self.workspace);
        let own = [&mut work.scales, &mut work.room.spare];
        (work.columns.iter_mut().chain(own)).for_each(|vector| vector.resize(x.len(), 0.0));
        work.room.image.resize(self.map.rows, 0.0);
        x.copy_from_slice(model.start);
        let ending = if !self.inequalities.is_empty() || !self.outline.is_convex() {
            self.solve_unscaled(model, x, &mut work)
        } else if is_prox && !has_smooth && self.takes_weights() {
            for (k, x) in x.iter_mut().enumerate() {
                work.scales[k] =
                    (model.weight + model.penalty * self.column_squares[k]).max(1e-100);
                let pull = model.weight * (model.anchor[k] - *x) - model.slope.0 * model.slope.1[k];
                *x += pull / work.scales[k];
            }
            self.prox_each(&work.scales, x);
            Ending::Settled
        } else {
            self.solve_scaled(model, x, &mut work)
        };
        if ending == Ending::Failed {
            x.fill(f64::NAN);
        }
        self.workspace = work;
    }

    /// With one bound on all curvature, which inequalities and a function that is not convex need.
    fn solve_unscaled(
        &mut self,
        model: &LocalModel,
        x: &mut [f64],
        work: &mut Workspace,
    ) -> Ending {
        let own = if model.keeps_smooth && self.smooth.is_some() {
            self.lipschitz()
        } else {
            0.0
        };
        let stiffness = (own + model.penalty * self.gain + model.weight).max(1e-100);
        work.scales.fill(stiffness);
        work.room.tether = 0.0;
        (self.inequalities.iter_mut()).for_each(|inequality| inequality.prepare(x, stiffness));
        for _ in 0..MOST_REPRICINGS {
            if self.descend(model, x, work, MOST_STEPS) == Ending::Failed {
                return Ending::Failed;
            }
            let unsettled = self
                .inequalities
                .iter_mut()
                .map(|inequality| !inequality.reprice(x, model.hinge));
            if unsettled.filter(|&moves| moves).count() == 0 {
                break;
            }
        }
        (self.inequalities.iter_mut()).for_each(|inequality| inequality.ascend(x, model.hinge));
        Ending::Settled
    }

    fn solve_scaled(&mut self, model: &LocalModel, x: &mut [f64], work: &mut Workspace) -> Ending {
        let varies = model.keeps_smooth && self.smooth.iter().any(|f| !f.diagonal.is_constant);
        let passes = if varies { &PASSES[..] } else { &[MOST_STEPS] };
        for (pass, &steps) in passes.iter().enumerate() {
            match self.smooth.as_mut().filter(|_| varies) {
                Some(f) if pass == 0 => f.diagonal.keep_up(&mut *f.f, x),
                Some(f) => f.diagonal.measure(&mut *f.f, x),
                None => {}
            }
            self.scale_variables(model, x, work);
            let ending = if self.outline.has_proximal {
                self.descend(model, x, work, steps)
            } else {
                let Workspace {
                    scales,
                    room,
                    quasi_newton,
                    ..
                } = work;
                let (scales, mut first) = (&scales[..], None);
                let gradient_at =
                    |x: &[f64], out: &mut [f64]| self.model_gradient(model, scales, room, x, out);
                quasi_newton.descend(x, scales, steps, gradient_at, |x, gradient| {
                    let step = length(scales, |k| gradient[k] / scales[k]);
                    step <= ACCURACY * *first.get_or_insert(step)
                        || step <= ROUNDING * magnitude(model, scales, x)
                })
            };
            if ending != Ending::OutOfSteps {
                return ending;
            }
        }
        Ending::OutOfSteps
    }

    /// A variable with no curvature at all only slides to an end of its domain, so any scale will
    /// do. It gets the one at which a step crosses its box, or has length 1.
    fn scale_variables(&mut self, model: &LocalModel, x: &[f64], work: &mut Workspace) {
        let Workspace {
            scales,
            room,
            columns: [gradient, ..],
            ..
        } = work;
        let own = self.smooth.as_ref().filter(|_| model.keeps_smooth);
        for (k, scale) in scales.iter_mut().enumerate() {
            *scale = own.map_or(0.0, |f| f.diagonal.entries[k])
                + model.penalty * self.column_squares[k]
                + model.weight;
        }
        if !self.takes_weights() {
            let greatest = scales.iter().fold(0.0, |most, scale| scale.max(most));
            scales.fill(greatest);
        }
        if scales.contains(&0.0) {
            self.model_gradient(model, scales, room, x, gradient);
            let steepest = gradient.iter().fold(0.0, |most, g| g.abs().max(most));
            for (k, scale) in scales
                .iter_mut()
                .enumerate()
                .filter(|(_, scale)| **scale == 0.0)
            {
                let term = self.shape().term(k);
                let width = Some(term.upper - term.lower).filter(|width| width.is_normal());
                let slope = if self.takes_weights() {
                    gradient[k].abs()
                } else {
                    steepest
                };
                *scale = (slope / width.unwrap_or(1.0)).max(1e-100);
            }
        }
        room.tether = TETHER;
    }

    /// Writes the gradient of all of the model but h. It is NaN where f is not finite.
    fn model_gradient(
        &mut self,
        model: &LocalModel,
        scales: &[f64],
        room: &mut Room,
        x: &[f64],
        gradient: &mut [f64],
    ) {
        match &mut self.smooth {
            Some(f) if model.keeps_smooth => {
                if f.gradient(x, gradient).is_nan() {
                    return gradient.fill(f64::NAN);
                }
            }
            _ => gradient.fill(0.0),
        }
        for k in 0..x.len() {
            room.spare[k] = x[k] - model.start[k];
            gradient[k] += model.slope.0 * model.slope.1[k]
                + model.weight * (x[k] - model.anchor[k])
                + room.tether * scales[k] * room.spare[k];
        }
        if model.penalty > 0.0 {
            self.map.apply(&room.spare, &mut room.image);
            update(
                &mut room.image,
                &self.row_weights,
                &self.row_weights,
                |y, weight, _| weight * y,
            );
            self.map.pull_back(x, &room.image, &mut room.spare);
            axpy(model.penalty, &room.spare, gradient);
        }
        (self.inequalities.iter_mut())
            .for_each(|inequality| inequality.add_gradient(x, model.hinge, gradient));
    }

    /// Proximal gradient steps, whose weights are a multiple of the scales.
    fn descend(
        &mut self,
        model: &LocalModel,
        x: &mut [f64],
        work: &mut Workspace,
        steps: usize,
    ) -> Ending {
        let Workspace {
            columns,
            scales,
            room,
            ..
        } = work;
        let [ahead, gradient, last_ahead, last_gradient, next, weights] = columns;
        ahead.copy_from_slice(x);
        weights.copy_from_slice(scales);
        let (mut momentum, mut first, mut stiffness) = (Momentum::default(), None, 1.0);
        for count in 0..steps {
            self.model_gradient(model, scales, room, ahead, gradient);
            let moved = length(scales, |k| ahead[k] - last_ahead[k]);
            let turned = length(scales, |k| (gradient[k] - last_gradient[k]) / scales[k]);
            let size = magnitude(model, scales, ahead);
            if count > 0
                && moved > MEASURABLE_MOVE * size
                && (turned.is_nan() || turned > 1.01 * stiffness * moved)
            {
                // The last step was too long, or left the domain of f, so it is taken again.
                (stiffness, momentum) = (2.0 * stiffness, Momentum::default());
                weights.iter_mut().for_each(|weight| *weight *= 2.0);
                ahead.copy_from_slice(last_ahead);
                x.copy_from_slice(last_ahead);
                gradient.copy_from_slice(last_gradient);
            }
            last_ahead.copy_from_slice(ahead);
            last_gradient.copy_from_slice(gradient);
            next.copy_from_slice(ahead);
            update(next, gradient, weights, |x, g, weight| x - g / weight);
            self.prox_each(weights, next);

            let step = length(scales, |k| next[k] - ahead[k]);
            momentum.advance_in(|k| scales[k], x, next, ahead);
            let pull = stiffness * step;
            if !step.is_finite() {
                return Ending::Failed;
            } else if pull <= ACCURACY * *first.get_or_insert(pull) || step <= ROUNDING * size {
                return Ending::Settled;
            }
        }
        Ending::OutOfSteps
    }
}
