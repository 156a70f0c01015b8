//! A sweep of solves predicts x̂, and a correction makes it converge for any number of blocks
//! (Zhao 2022, equations 115 to 135). The next sweep starts from ξᵢ in place of Aᵢx̂ᵢ:
//!
//! ```text
//! λ += νβr(x̂);  Δᵢ = Aᵢx̂ᵢ − ξᵢ
//! back substitution       for i = m down to 2:  δ = νΔᵢ − Pᵢt;  ξᵢ += δ;  t += δ
//! prediction-correction   ξᵢ += ν(Δᵢ − Δᵢ₊₁)
//! ```
//!
//! Pᵢ projects on the range of Aᵢ. It is Aᵢ(AᵢᵀAᵢ)⁻¹Aᵢᵀ, but needs no full rank.

use quorate_core::linalg::axpy;
use quorate_net::Halt;
use quorate_net::wire::Register::{Average, Current};
use quorate_net::wire::Step;
use quorate_net::wire::step::Rule;

use super::{Chosen, Scheme};
use crate::methods::blocks::lagrangian::Lagrangian;
use crate::methods::blocks::{Plan, System};

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Corrected {
    /// ν.
    damping: f64,
    projects: bool,
}

impl Corrected {
    pub(super) async fn iterate(
        &self,
        state: &mut Lagrangian,
        system: &mut impl System,
    ) -> Result<(), Halt> {
        let (beta, nu, last) = (state.penalty, self.damping, state.last());
        // ξ is in Average. A solve measures its square from the block's own last point.
        for image in &state.images {
            axpy(1.0, &image[Average], &mut state.residual);
            axpy(-1.0, &image[Current], &mut state.residual);
        }
        for group in 0..=last {
            axpy(1.0, &state.images[group][Current], &mut state.residual);
            axpy(-1.0, &state.images[group][Average], &mut state.residual);
            state.step(system, group, beta, Step::solve(beta)).await?;
        }
        state.ascend(nu * beta);

        // t is in `price`. Without the projection it is νΔᵢ₊₁.
        state.price.fill(0.0);
        for group in (1..=last).rev() {
            match self.projects && group < last {
                true => state.ask(system, group, Rule::Project).await?,
                false => state.answer.copy_from_slice(&state.price),
            }
            let image = &mut state.images[group];
            for k in 0..state.price.len() {
                let delta = nu * (image[Current][k] - image[Average][k]) - state.answer[k];
                image[Average][k] += delta;
                state.price[k] += delta;
            }
        }
        Ok(())
    }
}

fn corrected(plan: &Plan, projects: bool) -> Chosen {
    let damping = plan.get("nu", 0.9);
    Ok(plan.adaptive(Scheme::Corrected(Corrected { damping, projects }), 1))
}

pub(crate) fn admm_gbs(plan: &Plan) -> Chosen {
    corrected(plan, true)
}

pub(crate) fn admm_pc(plan: &Plan) -> Chosen {
    corrected(plan, false)
}
