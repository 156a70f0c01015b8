//! A primal-dual interior-point method for sums of kinked losses (Mehrotra 1992; Portnoy and
//! Koenker 1997). It sees the rows only through sums, so they may lie across a network.
//!
//! The regularizer gets no barrier: each direction minimizes the Newton model plus h exactly.

use std::sync::LazyLock;

use super::Quadratic;
use crate::linalg::{Symmetric, axpy, difference};
use crate::{FunctionError, Metric, Separable};

/// The step lengths on offer, descending. Sites vote against those that are too long, because a
/// sum of votes can be masked and a minimum cannot.
pub static STEPS: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let near_one = [1.0, 0.99, 0.98, 0.96, 0.93];
    let shorter = (1..=35)
        .map(|k| 0.9_f64.powi(k))
        .chain((1..=20).map(|k| 0.025 * 0.5_f64.powi(k)));
    near_one.into_iter().chain(shorter).collect()
});

/// What the rows are asked to do. `proto/kinked.proto` lists the sums that come back.
#[allow(missing_docs)]
pub enum Move {
    /// Takes `step` along the last direction, to `point`, and forms the Newton system there.
    /// A positive `restart` is instead the gap of a new start.
    Linearize {
        point: Vec<f64>,
        step: f64,
        restart: f64,
    },
    /// Tries the direction that aims at a gap of 0.
    Predict { direction: Vec<f64> },
    /// Tries the direction that aims at `target`, with `trust` times the predictor's overshoot.
    Correct {
        direction: Vec<f64>,
        target: f64,
        trust: f64,
    },
}

impl Move {
    /// How many sums come back.
    pub fn sums(&self) -> usize {
        match self {
            Self::Linearize { point, .. } => {
                1 + point.len() + Symmetric::packed_length(point.len())
            }
            Self::Predict { direction } => STEPS.len() + 1 + 2 * direction.len(),
            Self::Correct { .. } => STEPS.len(),
        }
    }
}

/// One iteration is [`Self::linearize`], [`Self::predict`], [`Self::correct`] and
/// [`Self::advance`], each with the sums that the one before asked for.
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
    /// The part of the start's infeasibility that is left.
    infeasible: f64,
    /// The Newton model and its gradient, within an iteration.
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
    pub fn linearize(&self) -> Move {
        Move::Linearize {
            point: self.point.clone(),
            step: self.step.unwrap_or(0.0),
            restart: self.step.map_or(self.first_gap, |_| 0.0),
        }
    }

    /// Takes the Newton system. A `penalty` of (M, pull) adds xᵀMx/2 − pullᵀx to the problem.
    pub fn predict(
        &mut self,
        sums: &[f64],
        h: &Separable,
        penalty: Option<(&Metric, &[f64])>,
    ) -> Result<Move, FunctionError> {
        let (gradient, packed) = sums[1..].split_at(self.point.len());
        let mut gradient = gradient.to_vec();
        let mut hessian = Symmetric::unpack(gradient.len(), packed).expect("the sums fit the move");
        if let Some((metric, pull)) = penalty {
            metric.add_to(1.0, &mut hessian);
            axpy(
                1.0,
                &difference(&metric.apply(&self.point), pull),
                &mut gradient,
            );
        }
        self.gap = sums[0];
        self.model = Some((Quadratic::new(hessian, h.clone()), gradient));
        Ok(Move::Predict {
            direction: self.direction()?,
        })
    }

    /// Takes the predictor's sums, and aims at a gap that is the smaller the further it got.
    pub fn correct(&mut self, sums: &[f64]) -> Result<Move, FunctionError> {
        let step = longest_step(sums);
        let (overshoot, pulls) = (sums[STEPS.len()], &sums[STEPS.len() + 1..]);
        let left = (1.0 - step + step * step * overshoot / self.gap.max(1e-300)).clamp(0.0, 1.0);
        let target = left.powi(3) * self.gap / (2.0 * self.weight);
        // The overshoot of a predictor that is cut very short says little about the real step.
        let trust = (3.0 * step).min(1.0);
        if let Some((_, gradient)) = &mut self.model {
            let (centring, bending) = pulls.split_at(gradient.len());
            axpy(target, centring, gradient);
            axpy(trust, bending, gradient);
        }
        Ok(Move::Correct {
            direction: self.direction()?,
            target,
            trust,
        })
    }

    /// Takes the corrector's sums, and steps.
    pub fn advance(&mut self, sums: &[f64]) {
        let step = longest_step(sums);
        axpy(
            step,
            &difference(&self.target, &self.point),
            &mut self.point,
        );
        self.infeasible *= 1.0 - step;
        self.gap *= 1.0 - step;
        (self.step, self.model) = (Some(step), None);
    }

    fn direction(&mut self) -> Result<Vec<f64>, FunctionError> {
        if let Some((model, gradient)) = &mut self.model {
            self.target = model.minimize(&self.point, gradient)?.target;
        }
        Ok(difference(&self.target, &self.point))
    }
}

fn longest_step(votes: &[f64]) -> f64 {
    let allowed = STEPS.iter().zip(votes).find(|(_, against)| **against < 0.5);
    allowed.map_or(0.0, |(step, _)| *step)
}
