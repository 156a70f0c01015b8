//! A block's local solve: accelerated proximal gradient steps with restarts (Beck and Teboulle
//! 2009; O'Donoghue and Candès 2015), unless one prox does it.

use super::Prepared;
use crate::linalg::{axpy, distance, norm, update};
use crate::solvers::Momentum;

/// A solve stops when its step is this share of its first. Starts are warm, so the error shrinks
/// along with the outer method's steps.
const ACCURACY: f64 = 1e-8;
const MOST_STEPS: usize = 10_000;
const MOST_REPRICINGS: usize = 200;

/// Minimize f(x) + h(x) + slopeᵀx + penalty·‖A(x − x₀)‖²/2 + weight·‖x − anchor‖²/2, from x₀.
#[derive(Clone, Copy)]
pub struct Subproblem<'a> {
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

impl Subproblem<'_> {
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
pub(super) struct Room {
    columns: [Vec<f64>; 6],
    image: Vec<f64>,
}

impl Prepared {
    /// Writes the model's minimum, and then takes the inequalities' dual step.
    pub fn minimize(&mut self, model: &Subproblem, x: &mut [f64]) {
        let has_smooth = model.keeps_smooth && self.smooth.is_some();
        let is_prox =
            self.inequalities.is_empty() && (model.penalty == 0.0 || self.map.factor().is_some());
        if is_prox && !has_smooth {
            let weight = model.as_prox(self.gain, x);
            return self.prox(weight, x);
        }
        if let Some(f) = &mut self.smooth
            && is_prox
            && !self.outline.has_proximal
            && f.f.prox(model.as_prox(self.gain, x), x)
        {
            return;
        }
        let mut room = std::mem::take(&mut self.room);
        (room.columns.iter_mut()).for_each(|vector| vector.resize(x.len(), 0.0));
        room.image.resize(self.map.rows, 0.0);
        x.copy_from_slice(model.start);
        let own = if has_smooth { self.lipschitz() } else { 0.0 };
        let stiffness = (own + model.penalty * self.gain + model.weight).max(1e-100);
        (self.inequalities.iter_mut()).for_each(|inequality| inequality.prepare(x, stiffness));
        for _ in 0..MOST_REPRICINGS {
            let is_finite = self.descend(model, stiffness, x, &mut room);
            let unsettled = self
                .inequalities
                .iter_mut()
                .map(|inequality| !inequality.reprice(x, model.hinge));
            if unsettled.filter(|&moves| moves).count() == 0 || !is_finite {
                break;
            }
        }
        (self.inequalities.iter_mut()).for_each(|inequality| inequality.ascend(x, model.hinge));
        self.room = room;
    }

    /// False if it met a number that is not finite.
    fn descend(
        &mut self,
        model: &Subproblem,
        mut stiffness: f64,
        x: &mut [f64],
        room: &mut Room,
    ) -> bool {
        let [ahead, gradient, last_ahead, last_gradient, next, spare] = &mut room.columns;
        ahead.copy_from_slice(x);
        let (mut momentum, mut first) = (Momentum::default(), None);
        for count in 0..MOST_STEPS {
            match &mut self.smooth {
                Some(f) if model.keeps_smooth => drop(f.gradient(ahead, gradient)),
                _ => gradient.fill(0.0),
            }
            for k in 0..x.len() {
                gradient[k] +=
                    model.slope.0 * model.slope.1[k] + model.weight * (ahead[k] - model.anchor[k]);
                spare[k] = ahead[k] - model.start[k];
            }
            if model.penalty > 0.0 {
                self.map.apply(spare, &mut room.image);
                self.map.pull_back(ahead, &room.image, spare);
                axpy(model.penalty, spare, gradient);
            }
            (self.inequalities.iter_mut())
                .for_each(|inequality| inequality.add_gradient(ahead, model.hinge, gradient));

            let moved = distance(ahead, last_ahead);
            if count > 0
                && moved > 1e-12 * norm(ahead)
                && distance(gradient, last_gradient) > 1.01 * stiffness * moved
            {
                // The last step was too long, so it is taken again.
                (stiffness, momentum) = (2.0 * stiffness, Momentum::default());
                ahead.copy_from_slice(last_ahead);
                x.copy_from_slice(last_ahead);
                gradient.copy_from_slice(last_gradient);
            }
            last_ahead.copy_from_slice(ahead);
            last_gradient.copy_from_slice(gradient);
            next.copy_from_slice(ahead);
            axpy(-1.0 / stiffness, gradient, next);
            self.prox(stiffness, next);

            let step = distance(next, ahead);
            momentum.advance(x, next, ahead);
            let pull = stiffness * step;
            if !step.is_finite()
                || pull <= ACCURACY * *first.get_or_insert(pull)
                || step <= 1e-15 * norm(x)
            {
                return step.is_finite();
            }
        }
        true
    }
}
