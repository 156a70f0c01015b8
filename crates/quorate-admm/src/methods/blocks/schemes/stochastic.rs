//! Gradient steps with a slope v that is estimated from a random batch's gradient G (Zhao 2022,
//! equations 210 to 243). Blocks with no rows to sample then take a prox step, and λ += βr.
//!
//! ```text
//! fading    v = G(x);  x = argmin vᵀx + λᵀr + β‖r‖²/2 + ‖x − x⁻‖²/(2η),  1/η = (2 + noise·√k)L;
//!           the answer is the η-weighted mean
//! batch     v = G(x)
//! snapshot  v = G(x) − G(x̃) + ∇f(x̃), where x̃ is the mean of the last epoch
//! running   v += G(x) − G(x⁻), and v = ∇f(x) at the start of each epoch
//!           x = prox(h, c, x − (v + Aᵀq)/c),  c = margin·L + β‖A‖²
//! ```

use quorate_net::Halt;
use quorate_net::wire::Register::{Average, Current, Spare};
use quorate_net::wire::step::Estimate;
use quorate_net::wire::{Register, Step};

use super::{Chosen, Scheme};
use crate::methods::blocks::lagrangian::Lagrangian;
use crate::methods::blocks::plan::need;
use crate::methods::blocks::{Plan, System};
use crate::problem::Feedback;

/// The margin that the proof for snapshots asks for.
const PROVEN_MARGIN: f64 = 9.0;

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(super) struct Sampling {
    batch: f64,
    /// What each iteration adds to the batch, as a share of the first.
    growth: f64,
    pub(super) epoch: u64,
    seed: u64,
}

impl Sampling {
    pub(super) fn new(plan: &Plan, growth: f64) -> Result<Self, &'static str> {
        let rows = plan
            .blocks
            .iter()
            .map(|block| block.samples)
            .max()
            .unwrap_or(0) as f64;
        need(rows > 0.0, "a smooth part that is a mean over rows")?;
        let batch = plan.get("batch", rows.sqrt().max(10.0).floor());
        Ok(Self {
            batch,
            growth: plan.get("growth", growth),
            epoch: plan.get("epoch", (rows / batch).ceil()) as u64,
            seed: plan.settings.seed,
        })
    }

    pub(super) fn draw(&self, k: u64, estimate: Estimate, step: Step) -> Step {
        Step {
            estimate: estimate.into(),
            batch: (self.batch * (1.0 + self.growth * k as f64)) as u64,
            seed: self.seed.rotate_left(32) ^ k,
            ..step
        }
    }
}

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Stochastic {
    estimator: Estimator,
    sampling: Sampling,
    margin: f64,
    /// The groups that have rows. They come first.
    sampled: usize,
    /// Ση so far.
    total_weight: f64,
    least_error: f64,
}

#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
enum Estimator {
    Fading { noise: f64 },
    Batch,
    Snapshot,
    Running,
}

impl Stochastic {
    pub(super) async fn iterate(
        &mut self,
        state: &mut Lagrangian,
        system: &mut impl System,
        k: u64,
    ) -> Result<(), Halt> {
        let (beta, position) = (state.penalty, k % self.sampling.epoch);
        let linearized = Step::gradient(self.margin, beta);
        let (estimate, step) = match self.estimator {
            Estimator::Fading { noise } => {
                let curvature = self.margin + noise * (k as f64).sqrt();
                (
                    Estimate::Batch,
                    Step {
                        penalty: beta,
                        ..Step::gradient(curvature, 0.0)
                    },
                )
            }
            Estimator::Batch => (Estimate::Batch, linearized),
            Estimator::Snapshot if position == 0 => (Estimate::NewSnapshot, linearized),
            Estimator::Snapshot => (Estimate::Snapshot, linearized),
            Estimator::Running if position == 0 => (Estimate::Full, linearized),
            Estimator::Running => (Estimate::Running, linearized),
        };
        for group in 0..=state.last() {
            let step = if group < self.sampled {
                self.sampling.draw(k, estimate, step)
            } else {
                Step::prox(beta)
            };
            state.step(system, group, beta, step).await?;
        }
        state.ascend(beta);

        if let Estimator::Fading { .. } = self.estimator {
            self.total_weight += 1.0 / step.curvature;
            let share = 1.0 / (step.curvature * self.total_weight);
            state.blend(system, Average, &[(share, Current), (1.0 - share, Average)]);
        } else if self.estimator == Estimator::Snapshot {
            let share = 1.0 / (position + 1) as f64;
            state.blend(system, Spare, &[(share, Current), (1.0 - share, Spare)]);
            if position + 1 == self.sampling.epoch {
                state.blend(system, Average, &[(1.0, Spare)]);
            }
        }
        Ok(())
    }

    pub(super) fn answer(&self) -> Register {
        if let Estimator::Fading { .. } = self.estimator {
            Average
        } else {
            Current
        }
    }

    pub(super) fn observe(&mut self, feedback: &Feedback) {
        self.least_error = self.least_error.min(feedback.error);
        if self.estimator == Estimator::Snapshot && feedback.error > 100.0 * self.least_error {
            self.margin = self.margin.max(PROVEN_MARGIN);
        }
    }
}

fn recipe(plan: &Plan, estimator: Estimator, margin: f64, penalty: f64) -> Chosen {
    // Without variance reduction, only a growing batch lets the noise fade.
    let growth = if matches!(estimator, Estimator::Snapshot | Estimator::Running) {
        0.0
    } else {
        0.02
    };
    let scheme = Stochastic {
        estimator,
        sampling: Sampling::new(plan, growth)?,
        margin: plan.get("margin", margin),
        sampled: plan.blocks.iter().filter(|block| block.samples > 0).count(),
        total_weight: 0.0,
        least_error: f64::INFINITY,
    };
    let mut recipe = plan.in_turn(Scheme::Stochastic(scheme), penalty);
    recipe
        .groups
        .sort_by_key(|group| plan.blocks[group.start].samples == 0);
    Ok(recipe)
}

pub(crate) fn sadmm(plan: &Plan) -> Chosen {
    plan.need_two()?;
    recipe(
        plan,
        Estimator::Fading {
            noise: plan.get("noise", 0.02),
        },
        2.0,
        plan.natural_penalty(),
    )
}

pub(crate) fn svrg_admm(plan: &Plan) -> Chosen {
    plan.need_two()?;
    recipe(plan, Estimator::Snapshot, 1.0, plan.natural_penalty())
}

pub(crate) fn sadmm_nc(plan: &Plan) -> Chosen {
    plan.need_two()?;
    recipe(
        plan,
        Estimator::Batch,
        2.0,
        plan.lipschitz() / plan.constants().2,
    )
}

pub(crate) fn spider_admm(plan: &Plan) -> Chosen {
    recipe(
        plan,
        Estimator::Running,
        2.0,
        plan.lipschitz() / plan.constants().2,
    )
}
