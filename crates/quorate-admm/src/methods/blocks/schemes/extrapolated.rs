//! Gradient steps from an extrapolated point U, with a penalty p that grows (Zhao 2022, equations
//! 100 to 106 and 222 to 229).
//!
//! ```text
//! each block in turn:  x = prox(h, c, u − (∇f(u) + Aᵀ(λ + pr))/c),  c = L + p‖A‖²
//!
//! by iteration  θₖ = 1/(1 + k(1 − τ));  p = β/θₖ;  U = X + θₖ(1/θₖ₋₁ − 1)(X − X⁻);  λ += τβr
//! by epoch e    t₁ = 1/(2e + 2);  p = β/t₁;  λ = λ̃ + p·t₂(r(X) − r(X̃));  ∇f from a batch and
//!               the snapshot X̃;  λ̃ = λ + βr;  U = X + (1 − t₁ − t₂)(X − X⁻)
//! ```

use quorate_core::linalg::axpy;
use quorate_net::Halt;
use quorate_net::wire::Register::{Ahead, Average, Current, Previous, Spare};
use quorate_net::wire::Step;
use quorate_net::wire::step::Estimate;

use super::stochastic::Sampling;
use super::{Chosen, Scheme, averaged};
use crate::methods::blocks::lagrangian::Lagrangian;
use crate::methods::blocks::{Plan, System};

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Extrapolated {
    pace: Pace,
    /// The iterations or epochs after which the momentum starts again.
    restart: u64,
    /// The last p.
    pub(super) penalty: f64,
}

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
enum Pace {
    Iterations { tau: f64 },
    Epochs(Sampling),
}

impl Extrapolated {
    pub(super) async fn iterate(
        &mut self,
        state: &mut Lagrangian,
        system: &mut impl System,
        k: u64,
    ) -> Result<(), Halt> {
        match self.pace {
            Pace::Iterations { tau } => {
                let inverse = |k: u64| 1.0 + k as f64 * (1.0 - tau);
                let k = k % self.restart;
                let momentum = (inverse(k.saturating_sub(1)) - 1.0) / inverse(k);
                self.penalty = state.penalty * inverse(k);
                state.blend(
                    system,
                    Ahead,
                    &[(1.0 + momentum, Current), (-momentum, Previous)],
                );
                self.sweep(state, system, Step::gradient(1.0, self.penalty))
                    .await?;
                state.ascend(tau * state.penalty);
                Ok(())
            }
            Pace::Epochs(sampling) => self.sampled(state, system, sampling, k).await,
        }
    }

    async fn sweep(
        &self,
        state: &mut Lagrangian,
        system: &mut impl System,
        step: Step,
    ) -> Result<(), Halt> {
        state.gather(Ahead);
        let step = step.between(Ahead, Ahead);
        state.sweep(system, self.penalty, step, step).await
    }

    async fn sampled(
        &mut self,
        state: &mut Lagrangian,
        system: &mut impl System,
        sampling: Sampling,
        k: u64,
    ) -> Result<(), Halt> {
        let (beta, length) = (state.penalty, sampling.epoch.max(3));
        let (epoch, position, m) = (
            (k / length % self.restart) as f64,
            k % length,
            length as f64,
        );
        let (t1, next_t1, t2) = (
            1.0 / (2.0 * epoch + 2.0),
            1.0 / (2.0 * epoch + 4.0),
            (m - 2.0) / (2.0 * (m - 1.0)),
        );
        if epoch == 0.0 && position == 0 {
            [Average, Ahead]
                .into_iter()
                .for_each(|target| state.blend(system, target, &[(1.0, Current)]));
        }
        self.penalty = beta / t1;
        state.ascend(self.penalty * t2);
        (state.images.iter())
            .for_each(|image| axpy(-self.penalty * t2, &image[Average], &mut state.multiplier));
        let estimate = if position == 0 {
            Estimate::NewSnapshot
        } else {
            Estimate::Snapshot
        };
        self.sweep(
            state,
            system,
            sampling.draw(k, estimate, Step::gradient(1.0 / t2, self.penalty)),
        )
        .await?;

        let momentum = 1.0 - t1 - t2;
        if position + 1 < length {
            state.ascend(beta);
            state.blend(
                system,
                Ahead,
                &[(1.0 + momentum, Current), (-momentum, Previous)],
            );
            state.blend(
                system,
                Spare,
                &[(f64::from(position > 0), Spare), (1.0, Current)],
            );
            return Ok(());
        }
        // Spare holds the sum of the epoch's other iterates, and becomes the new snapshot.
        let (lead, carry) = (next_t1 / t2, next_t1 / t1);
        state.ascend(-beta);
        state.blend(
            system,
            Spare,
            &[
                ((1.0 - lead) / m, Current),
                ((1.0 + lead / (m - 1.0)) / m, Spare),
            ],
        );
        let ahead = [
            (1.0 - t2 + carry * (1.0 - t1), Current),
            (t2, Spare),
            (-carry * momentum, Previous),
            (-carry * t2, Average),
        ];
        state.blend(system, Ahead, &ahead);
        state.blend(system, Average, &[(1.0, Spare)]);
        Ok(())
    }
}

pub(crate) fn acc_ladmm_2(plan: &Plan) -> Chosen {
    plan.need_two()?;
    let pace = Pace::Iterations {
        tau: plan.get("tau", 0.8),
    };
    let scheme = Extrapolated {
        pace,
        restart: averaged::restart(plan),
        penalty: 0.0,
    };
    Ok(plan.in_turn(Scheme::Extrapolated(scheme), plan.natural_penalty()))
}

pub(crate) fn sadmm_ma(plan: &Plan) -> Chosen {
    plan.need_two()?;
    let (pace, restart) = (
        Pace::Epochs(Sampling::new(plan, 0.0)?),
        averaged::restart(plan),
    );
    let scheme = Extrapolated {
        pace,
        restart,
        penalty: 0.0,
    };
    let mut recipe = plan.in_turn(
        Scheme::Extrapolated(scheme),
        0.01 * plan.lipschitz() / plan.constants().2,
    );
    recipe
        .groups
        .sort_by_key(|group| plan.blocks[group.start].samples > 0);
    Ok(recipe)
}
