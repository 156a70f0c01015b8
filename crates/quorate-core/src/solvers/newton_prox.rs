//! The prox of any twice differentiable function, by damped Newton steps.

use super::{NARROW, Quadratic, Step, TruncatedStep};
use crate::linalg::{axpy, difference, dot};
use crate::{Curved, FunctionError, Metric, Separable};

/// Solves stop once the model's fall is this share of the first step's. Starts are warm, so the
/// error shrinks along with the outer method's steps.
const ACCURACY: f64 = 1e-10;
/// A decrease below this share of the terms is what rounding x alone would give.
const SQUARED_ROUNDING: f64 = 1e-28;
/// Below this share, a decrease that no longer falls ends the solve.
const STALL: f64 = 1e-20;
/// A rise below this share of the terms is rounding.
const ROUNDING: f64 = 1e-14;
/// A step is not shortened to less than this share.
const SHORTEST: f64 = 1e-12;
/// Conjugate gradients cut the residual by this factor. The next Newton step does the rest.
const FORCING: f64 = 1e-2;

/// Minimizes φ(x) = f(x) + extra(x) + xᵀMx/2 − pullᵀx for one `pull` after another.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct NewtonProx {
    metric: Metric,
    extra: Separable,
    /// ∇²f + M at some earlier point. It is kept for as long as it converges quickly.
    model: Option<Quadratic>,
}

impl NewtonProx {
    /// A solver for this metric and extra term.
    pub fn new(metric: Metric, extra: Separable) -> Self {
        Self {
            metric,
            extra,
            model: None,
        }
    }

    /// Moves x to the minimizer.
    pub fn prox(
        &mut self,
        f: &mut dyn Curved,
        pull: &[f64],
        x: &mut [f64],
    ) -> Result<(), FunctionError> {
        let mut gradient = vec![0.0; x.len()];
        let mut value = f.evaluate(x, &mut gradient);
        let (mut first, mut previous) = (None, f64::INFINITY);
        for _ in 0..100 {
            let penalty_gradient = difference(&self.metric.apply(x), pull);
            axpy(1.0, &penalty_gradient, &mut gradient);
            let mut step = self.step(f, x, &gradient)?;
            let size = value.abs() + dot(x, pull).abs();
            let at_rounding = step.decrease <= SQUARED_ROUNDING * size;
            let solved = step.decrease <= ACCURACY * *first.get_or_insert(step.decrease);
            if at_rounding || solved || (f.is_quadratic() && self.model.is_some()) {
                x.copy_from_slice(&step.target);
                break;
            }
            if step.decrease > 0.02 * previous && self.model.take().is_some() {
                step = self.step(f, x, &gradient)?;
            }
            if step.decrease >= previous && step.decrease <= STALL * size {
                break;
            }
            previous = step.decrease;

            let direction = difference(&step.target, x);
            let slope = dot(&penalty_gradient, &direction);
            let bend = dot(&direction, &self.metric.apply(&direction)) / 2.0;
            let (mut trial, mut length) = (step.target, 1.0);
            loop {
                let trial_value = f.evaluate(&trial, &mut gradient);
                let penalty_rise = length * (slope + length * bend) + self.extra.change(x, &trial);
                if trial_value - value + penalty_rise <= ROUNDING * size || length < SHORTEST {
                    value = trial_value;
                    break;
                }
                length /= 4.0;
                trial.copy_from_slice(x);
                axpy(length, &direction, &mut trial);
            }
            x.copy_from_slice(&trial);
        }
        Ok(())
    }

    fn step(
        &mut self,
        f: &mut dyn Curved,
        x: &[f64],
        gradient: &[f64],
    ) -> Result<Step, FunctionError> {
        if x.len() > NARROW {
            return Ok(self.truncated_step(f, x, gradient));
        }
        let model = self.model.get_or_insert_with(|| {
            let mut hessian = f.hessian(x, &Vec::from_iter(0..x.len()));
            self.metric.add_to(1.0, &mut hessian);
            Quadratic::new(hessian, self.extra.clone())
        });
        model.minimize(x, gradient)
    }

    /// Preconditions with M alone: a site has few rows for its columns, so ∇²f has low rank.
    fn truncated_step(&self, f: &mut dyn Curved, x: &[f64], gradient: &[f64]) -> Step {
        let mut step = TruncatedStep::new(x, gradient, &self.metric.diagonal(), &self.extra);
        for _ in 0..500 {
            let Some(v) = step.probe(FORCING) else { break };
            let mut product = f.hessian_product(x, v);
            axpy(1.0, &self.metric.apply(v), &mut product);
            step.absorb(product);
        }
        step.finish()
    }
}
