//! The first block is solved, and the second takes a gradient step at a blend with its running
//! average, which is the answer (Zhao 2022, equations 93 to 98 and 107 to 112).
//!
//! ```text
//! solve x with the penalty p;  v = θy + (1 − θ)ỹ
//! y = prox(h, c, u − (∇g(v) + Bᵀ(λ + pr))/c);  x̃ = θx + (1 − θ)x̃, likewise ỹ;  λ += pr
//!
//! fading    θ = 2/(k + 2)   p = β    c = θL + β‖B‖²   u = y
//! constant  θ = √(μ/L)      p = βθ   c = 4Lθ + μ      u = (μv + 4Lθ·y)/c
//! ```

use quorate_net::Halt;
use quorate_net::wire::Register::{Ahead, Average, Current, Spare};
use quorate_net::wire::Step;

use super::{Chosen, Scheme};
use crate::methods::blocks::lagrangian::Lagrangian;
use crate::methods::blocks::plan::need;
use crate::methods::blocks::{Plan, System};

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) enum Averaged {
    Fading {
        restart: u64,
    },
    Constant {
        theta: f64,
        lipschitz: f64,
        convexity: f64,
    },
}

impl Averaged {
    pub(super) async fn iterate(
        &self,
        state: &mut Lagrangian,
        system: &mut impl System,
        k: u64,
    ) -> Result<(), Halt> {
        let beta = state.penalty;
        let (theta, penalty) = match *self {
            Self::Fading { restart } => (2.0 / (k % restart + 2) as f64, beta),
            Self::Constant { theta, .. } => (theta, beta * theta),
        };
        if k > 0 && theta == 1.0 {
            state.blend(system, Current, &[(1.0, Average)]);
            state.gather(Current);
        }
        let average = [(theta, Current), (1.0 - theta, Average)];
        state.blend(system, Ahead, &average);
        let step = match *self {
            Self::Fading { .. } => Step::gradient(theta, beta).between(Ahead, Current),
            Self::Constant {
                lipschitz,
                convexity,
                ..
            } => {
                let distance = 4.0 * lipschitz * theta + convexity;
                let lean = convexity / distance;
                state.blend(system, Spare, &[(lean, Ahead), (1.0 - lean, Current)]);
                Step {
                    distance,
                    ..Step::gradient(0.0, 0.0).between(Ahead, Spare)
                }
            }
        };
        state
            .sweep(system, penalty, Step::solve(penalty), step)
            .await?;
        state.blend(system, Average, &average);
        state.ascend(penalty);
        Ok(())
    }
}

/// The iterations after which fading momentum starts again, which makes it converge linearly.
pub(super) fn restart(plan: &Plan) -> u64 {
    let (lipschitz, convexity, _) = plan.constants();
    match plan.get("restart", (4.0 * (lipschitz / convexity).sqrt()).max(20.0)) as u64 {
        0 => u64::MAX,
        iterations => iterations,
    }
}

pub(crate) fn acc_ladmm_1(plan: &Plan) -> Chosen {
    plan.need_two()?;
    need(plan.last().has_smooth, "a smooth part in the second block")?;
    let scheme = Averaged::Fading {
        restart: restart(plan),
    };
    Ok(plan.in_turn(Scheme::Averaged(scheme), plan.natural_penalty()))
}

pub(crate) fn acc_ladmm_3(plan: &Plan) -> Chosen {
    plan.need_two()?;
    need(
        plan.last().convexity > 0.0,
        "a strongly convex smooth part in the second block, or --set convexity",
    )?;
    let (lipschitz, convexity, gain) = plan.constants();
    let theta = plan.get("theta", (convexity / lipschitz).sqrt());
    let scheme = Averaged::Constant {
        theta,
        lipschitz,
        convexity,
    };
    Ok(plan.in_turn(Scheme::Averaged(scheme), lipschitz / gain))
}
