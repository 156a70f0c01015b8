//! A primal-dual interior-point method for sums of kinked losses (Mehrotra 1992; Portnoy and
//! Koenker 1997). It sees the rows only through sums, so they may lie across a network.
//!
//! The regularizer gets no barrier: each direction minimizes the Newton model plus h exactly.

use super::Quadratic;
use crate::linalg::{Symmetric, axpy, difference};
use crate::piecewise::{Correct, Linearize, NewtonSystem, Predict, Prediction, Votes};
use crate::{FunctionError, Metric, Separable};

/// One iteration is [`Self::linearize`], [`Self::predict`], [`Self::correct`] and
/// [`Self::advance`], each with the sums that the one before asked for.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Barrier {
    point: Vec<f64>,
    /// The end of the last direction. Unlike `point`, it has the exact zeros of h.
    target: Vec<f64>,
    /// The last step, or `None` before the first.
    step: Option<f64>,
    /// The rows' total weight.
    weight: f64,
    /// The gap of each row's two pairs at the start.
    first_gap: f64,
    /// Σ w·(p·u + n·l).
    gap: f64,
    /// The gap that the last direction aims at, within an iteration.
    #[serde(skip)]
    aim: f64,
    /// The part of the start's infeasibility that is left.
    infeasible: f64,
    /// The Newton model and its gradient, within an iteration.
    #[serde(skip)]
    model: Option<(Quadratic, Vec<f64>)>,
}

impl Barrier {
    /// Starts at `point`, where rows of this total `weight` have this `mean_loss`.
    pub fn new(point: Vec<f64>, mean_loss: f64, weight: f64) -> Self {
        Self {
            target: point.clone(),
            point,
            step: None,
            weight: weight.max(1e-100),
            first_gap: if mean_loss > 0.0 {
                mean_loss / 2.0
            } else {
                1.0
            },
            gap: f64::INFINITY,
            aim: 0.0,
            infeasible: 1.0,
            model: None,
        }
    }

    /// The best guess at the optimum.
    pub fn target(&self) -> &[f64] {
        &self.target
    }

    /// Whether the gap and the infeasibility have fallen to `part` of those at the start.
    pub fn has_closed(&self, part: f64) -> bool {
        self.gap <= part * self.first_gap * self.weight && self.infeasible <= part
    }

    /// Asks for the Newton system.
    pub fn linearize(&self) -> Linearize {
        Linearize {
            point: self.point.clone(),
            step: self.step.unwrap_or(0.0),
            restart: self.step.map_or(self.first_gap, |_| 0.0),
        }
    }

    /// Takes the Newton system. A `penalty` of (M, pull) adds xᵀMx/2 − pullᵀx to the problem.
    pub fn predict(
        &mut self,
        system: NewtonSystem,
        h: &Separable,
        penalty: Option<(&Metric, &[f64])>,
    ) -> Result<Predict, FunctionError> {
        let mut gradient = system.gradient;
        let mut hessian =
            Symmetric::unpack(gradient.len(), &system.hessian).expect("the sums fit the move");
        if let Some((metric, pull)) = penalty {
            metric.add_to(1.0, &mut hessian);
            axpy(
                1.0,
                &difference(&metric.apply(&self.point), pull),
                &mut gradient,
            );
        }
        self.gap = system.gap;
        self.model = Some((Quadratic::new(hessian, h.clone()), gradient));
        Ok(Predict {
            direction: self.direction()?,
        })
    }

    /// Takes the predictor's sums, and aims at a gap that is the smaller the further it got.
    pub fn correct(&mut self, predicted: &Prediction) -> Result<Correct, FunctionError> {
        let step = predicted.votes.longest_step();
        let left = 1.0 - step + step * step * predicted.overshoot / self.gap.max(1e-300);
        let target = centring_target(left, self.gap, 2.0 * self.weight);
        self.aim = 2.0 * self.weight * target;
        // The overshoot of a predictor that is cut very short says little about the real step.
        let trust = (3.0 * step).min(1.0);
        if let Some((_, gradient)) = &mut self.model {
            axpy(target, &predicted.centring, gradient);
            axpy(trust, &predicted.bending, gradient);
        }
        Ok(Correct {
            direction: self.direction()?,
            target,
            trust,
        })
    }

    /// Takes the corrector's sums, and steps.
    pub fn advance(&mut self, votes: &Votes) {
        let step = votes.longest_step();
        axpy(
            step,
            &difference(&self.target, &self.point),
            &mut self.point,
        );
        self.infeasible *= 1.0 - step;
        self.gap = (1.0 - step) * self.gap + step * self.aim;
        (self.step, self.model) = (Some(step), None);
    }

    fn direction(&mut self) -> Result<Vec<f64>, FunctionError> {
        let Some((model, gradient)) = &mut self.model else {
            return Ok(difference(&self.target, &self.point));
        };
        self.target = model.minimize(&self.point, gradient)?.target;
        model.direction(&self.point, gradient, &self.target)
    }
}

/// Mehrotra's rule: each of `pairs` slacks times its multiplier aims at their mean, times the cube
/// of the part of the `gap` that the predictor would have `left`.
pub fn centring_target(left: f64, gap: f64, pairs: f64) -> f64 {
    left.clamp(0.0, 1.0).powi(3) * gap / pairs
}
