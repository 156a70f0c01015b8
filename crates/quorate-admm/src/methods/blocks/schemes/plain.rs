//! One step of each group in turn, and then λ += βr (Zhao 2022, equations 47 to 170).
//!
//! ```text
//! solve     xᵢ = argmin of the augmented Lagrangian + distance·β‖Aᵢ‖²‖x − xᵢ⁻‖²/2
//! prox      xᵢ = prox(fᵢ + hᵢ, c, xᵢ − Aᵢᵀq/c),         c = β‖Aᵢ‖²
//! gradient  xᵢ = prox(hᵢ, c, xᵢ − (∇fᵢ(xᵢ) + Aᵢᵀq)/c),  c = Lᵢ + β‖Aᵢ‖²
//! ```
//!
//! The n blocks of a group move at once from one q, each with nβ in place of β.

use quorate_net::Halt;
use quorate_net::wire::step::Rule;
use quorate_net::wire::{Attendance, Step};

use super::{Chosen, Scheme};
use crate::methods::blocks::lagrangian::Lagrangian;
use crate::methods::blocks::plan::need;
use crate::methods::blocks::{Plan, Recipe, System};
use Local::{Gradient, Prox, Solve};

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
enum Local {
    Solve { distance: f64 },
    Prox { margin: f64 },
    Gradient { margin: f64 },
}

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Plain {
    others: Local,
    last: Local,
    /// The step on λ, if it is not β.
    ascent: Option<f64>,
    /// Who moves in each iteration, if not everyone (Hong, Luo and Razaviyayn 2016).
    attendance: Option<Attendance>,
}

/// With one block, a penalty of this many times the curvature gains a digit in each iteration.
const STIFFER: f64 = 10.0;
const EXACT: Local = Solve { distance: 0.0 };

impl Plain {
    fn of(local: Local) -> Self {
        Self {
            others: local,
            last: local,
            ascent: None,
            attendance: None,
        }
    }

    pub(super) async fn iterate(
        &self,
        state: &mut Lagrangian,
        system: &mut impl System,
        k: u64,
    ) -> Result<(), Halt> {
        let (beta, last) = (state.penalty, state.last());
        if self.attendance.is_some() && k == 0 {
            state.ask(system, last, Rule::Balance).await?;
            state.multiplier.copy_from_slice(&state.answer);
        }
        let attends =
            |group: usize| (self.attendance.iter()).all(|rule| rule.picks(k, group as u64));
        for group in (0..=last).filter(|&group| attends(group)) {
            let penalty = beta * state.groups[group].len() as f64;
            let step = match if group == last {
                self.last
            } else {
                self.others
            } {
                Solve { distance } => Step {
                    coupling: distance * penalty,
                    ..Step::solve(penalty)
                },
                Prox { margin } => Step::prox(margin * penalty),
                Gradient { margin } => Step::gradient(margin, margin * penalty),
            };
            state.step(system, group, beta, step).await?;
        }
        if attends(last) {
            state.ascend(self.ascent.unwrap_or(beta));
        }
        Ok(())
    }
}

fn uniform(plan: &Plan, local: Local, group_size: usize) -> Chosen {
    Ok(plan.adaptive(Scheme::Plain(Plain::of(local)), group_size))
}

fn prox(plan: &Plan) -> Local {
    Prox {
        margin: plan.get("margin", 1.0),
    }
}

/// The blocks do not meet in the Lagrangian, so they move at once.
pub(crate) fn dual_ascent(plan: &Plan) -> Chosen {
    need(
        plan.blocks.iter().all(|block| block.convexity > 0.0),
        "a strongly convex smooth part in every block",
    )?;
    let safe = 1.0
        / plan
            .blocks
            .iter()
            .map(|block| block.gain / block.convexity)
            .sum::<f64>();
    let scheme = Scheme::Plain(Plain {
        ascent: Some(plan.get("step", safe)),
        ..Plain::of(EXACT)
    });
    Ok(Recipe {
        penalty: 0.0,
        adapts: false,
        ..plan.adaptive(scheme, plan.blocks.len())
    })
}

pub(crate) fn multipliers(plan: &Plan) -> Chosen {
    need(plan.blocks.len() == 1, "exactly one block")?;
    let penalty = STIFFER * plan.lipschitz() / plan.gain();
    Ok(Recipe {
        row_multiple: plan.settings.rho.is_none().then_some(STIFFER),
        ..plan.in_turn(Scheme::Plain(Plain::of(EXACT)), penalty)
    })
}

/// More than two blocks move at once, and a given β is each one's (Boyd et al. 2011, section 7.3).
pub(crate) fn admm(plan: &Plan) -> Chosen {
    let size = if plan.blocks.len() > 2 {
        plan.blocks.len()
    } else {
        1
    };
    let recipe = uniform(plan, EXACT, size)?;
    Ok(Recipe {
        penalty: plan
            .settings
            .rho
            .map_or(recipe.penalty, |beta| beta / size as f64),
        row_multiple: recipe.adapts.then_some(1.0),
        ..recipe
    })
}

pub(crate) fn bregman_admm(plan: &Plan) -> Chosen {
    plan.need_two()?;
    uniform(
        plan,
        Solve {
            distance: plan.get("distance", 1.0),
        },
        1,
    )
}

pub(crate) fn ladmm_1(plan: &Plan) -> Chosen {
    plan.need_two()?;
    uniform(plan, prox(plan), 1)
}

pub(crate) fn ladmm_2(plan: &Plan) -> Chosen {
    plan.need_two()?;
    uniform(
        plan,
        Gradient {
            margin: plan.get("margin", 1.0),
        },
        1,
    )
}

pub(crate) fn mb_admm(plan: &Plan) -> Chosen {
    uniform(plan, EXACT, 1)
}

pub(crate) fn ladmm_ps(plan: &Plan) -> Chosen {
    uniform(plan, prox(plan), plan.blocks.len())
}

pub(crate) fn ladmm_spu(plan: &Plan) -> Chosen {
    uniform(plan, prox(plan), plan.blocks.len().div_ceil(2))
}

/// The last block's gradient bounds λ, which is what a nonconvex proof needs.
fn need_smooth_last(plan: &Plan) -> Result<f64, &'static str> {
    let last = plan.last();
    need(
        plan.blocks.len() > 1 && last.lipschitz > 0.0 && !last.has_proximal,
        "a last block that is smooth",
    )?;
    Ok(last.lipschitz / last.gain)
}

pub(crate) fn ladmm_mb(plan: &Plan) -> Chosen {
    let scheme = Plain {
        last: Gradient { margin: 1.0 },
        ..Plain::of(Prox {
            margin: plan.get("margin", 1.01),
        })
    };
    Ok(plan.in_turn(Scheme::Plain(scheme), 5.0 * need_smooth_last(plan)?))
}

pub(crate) fn flex_sharing(plan: &Plan) -> Chosen {
    need(
        plan.last().is_isometric,
        "a last block whose map is a multiple of I",
    )?;
    let scheme = Plain {
        attendance: Some(plan.settings.attendance()),
        ..Plain::of(EXACT)
    };
    Ok(plan.in_turn(Scheme::Plain(scheme), 2.1 * need_smooth_last(plan)?))
}
