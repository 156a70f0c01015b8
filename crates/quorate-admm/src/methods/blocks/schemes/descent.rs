//! A sweep of proximal gradient steps on a nonconvex augmented Lagrangian. The methods differ in
//! how they keep λ in hand.
//!
//! ```text
//! each block in turn:  x = prox(h, c, x − (∇f(x) + Aᵀq)/c)
//!
//! growing   β = β₀(1 + ξk^⅓);  the last h is smoothed by 1/(δβ‖A‖²);  λ += σβr    Yuan 2025
//! anchored  x is also pulled to z by p;  λ += βr;  z += a(x − z)                  Zhao 2022, 200-202
//! damped    c by backtracking;  λ = (τλ − βr/ω)/(1 + τ)                           Sun and Sun 2024
//! reversed  all blocks at once;  λ −= ϱr                                          Sun and Sun 2024
//! ```

use quorate_net::Halt;
use quorate_net::wire::Register::{Average, Current, Spare};
use quorate_net::wire::{Register, Step};

use super::{Chosen, Scheme};
use crate::methods::blocks::lagrangian::Lagrangian;
use crate::methods::blocks::plan::need;
use crate::methods::blocks::{Plan, Recipe, System};
use crate::problem::Feedback;

/// The default step of descent on λ, over β. It pushes away from feasibility, so it is tiny.
const REVERSED_STEP: f64 = 1e-8;

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Descent {
    /// c over the least that the curvature allows.
    margin: f64,
    rule: Rule,
}

#[derive(serde::Serialize, serde::Deserialize)]
enum Rule {
    Growing {
        first: f64,
        xi: f64,
        delta: f64,
        sigma: f64,
        last_gain: f64,
    },
    Anchored {
        pull: f64,
        averaging: f64,
        lipschitz: f64,
        gain: f64,
    },
    /// With a `pull`, blocks are solved exactly, that near their last point.
    Damped {
        tau: f64,
        omega: f64,
        pull: Option<f64>,
        raise: Raise,
    },
    Reversed {
        step: f64,
        lipschitz: f64,
        gain: f64,
    },
}

/// When a damped method raises β.
#[derive(serde::Serialize, serde::Deserialize)]
enum Raise {
    Never,
    /// Doubles it, and forgets λ, whenever only infeasibility is left.
    WhenStationary {
        tolerance: f64,
    },
    Every {
        iterations: u64,
        factor: f64,
        ceiling: f64,
    },
}

impl Descent {
    pub(super) async fn iterate(
        &self,
        state: &mut Lagrangian,
        system: &mut impl System,
        k: u64,
    ) -> Result<(), Halt> {
        let (margin, beta) = (self.margin, state.penalty);
        let weighing = |distance| Step {
            distance,
            ..Step::gradient(0.0, 0.0)
        };
        match self.rule {
            Rule::Growing {
                first,
                xi,
                delta,
                sigma,
                last_gain,
            } => {
                let beta = first * (1.0 + xi * (k as f64).cbrt());
                let step = Step::gradient(margin, margin * beta);
                state.penalty = beta;
                for group in 0..state.last() {
                    state.step(system, group, beta, step).await?;
                }
                state.blend(system, Average, &[(1.0, Current)]);
                let smoothing = 1.0 / (delta * beta * last_gain);
                state
                    .step(system, state.last(), beta, Step { smoothing, ..step })
                    .await?;
                state.ascend(sigma * beta);
            }
            Rule::Anchored {
                pull,
                averaging,
                lipschitz,
                gain,
            } => {
                let weight = margin * (lipschitz + pull + beta * gain);
                state.blend(
                    system,
                    Spare,
                    &[(1.0 - pull / weight, Current), (pull / weight, Average)],
                );
                let step = weighing(weight).between(Current, Spare);
                state.sweep(system, beta, step, step).await?;
                state.ascend(beta);
                state.blend(
                    system,
                    Average,
                    &[(averaging, Current), (1.0 - averaging, Average)],
                );
            }
            Rule::Damped {
                tau,
                omega,
                pull,
                ref raise,
            } => {
                let step = match pull {
                    Some(distance) => Step {
                        distance,
                        ..Step::solve(beta)
                    },
                    None => Step {
                        search: margin,
                        penalty: beta,
                        ..Step::gradient(0.0, 0.0)
                    },
                };
                state.sweep(system, beta, step, step).await?;
                state.fade_and_ascend(tau / (1.0 + tau), -beta / omega / (1.0 + tau));
                if let &Raise::Every {
                    iterations,
                    factor,
                    ceiling,
                } = raise
                    && (k + 1).is_multiple_of(iterations)
                {
                    state.penalty = (factor * beta).min(ceiling);
                }
            }
            Rule::Reversed {
                step,
                lipschitz,
                gain,
            } => {
                state
                    .step(
                        system,
                        0,
                        beta,
                        weighing(margin * (lipschitz + beta * gain)),
                    )
                    .await?;
                state.ascend(-step);
            }
        }
        Ok(())
    }

    /// Where λ descends, the true multiplier is q.
    pub(super) fn answer(&self, beta: f64) -> (Register, f64) {
        match self.rule {
            Rule::Growing { .. } => (Average, 0.0),
            Rule::Anchored { .. } => (Current, 0.0),
            Rule::Damped { .. } | Rule::Reversed { .. } => (Current, beta),
        }
    }

    pub(super) fn observe(&self, state: &mut Lagrangian, feedback: &Feedback) {
        if let Rule::Damped {
            raise: Raise::WhenStationary { tolerance },
            ..
        } = self.rule
            && feedback.stationarity <= tolerance
            && state.penalty < 1e100
        {
            state.penalty *= 2.0;
            state.multiplier.fill(0.0);
        }
    }
}

fn recipe(plan: &Plan, margin: f64, rule: Rule, penalty: f64) -> Recipe {
    let margin = plan.get("margin", margin);
    plan.in_turn(Scheme::Descent(Descent { margin, rule }), penalty)
}

/// The paper's θ₂ = 0.6 diverges: the step is stable only above (2 + σ)/4.
pub(crate) fn ipds_admm(plan: &Plan) -> Chosen {
    let last = plan.last();
    need(
        last.is_proximal_convex,
        "a last block whose proximal part is convex",
    )?;
    let (delta, last_gain) = (plan.get("delta", 0.25), last.gain);
    let first = plan
        .settings
        .rho
        .unwrap_or(plan.lipschitz() / (delta * last_gain));
    let (xi, sigma) = (
        plan.get("xi", 0.5),
        plan.get("sigma", if last.is_isometric { 1.618 } else { 1.0 }),
    );
    Ok(recipe(
        plan,
        1.01,
        Rule::Growing {
            first,
            xi,
            delta,
            sigma,
            last_gain,
        },
        first,
    ))
}

pub(crate) fn padmm_ea(plan: &Plan) -> Chosen {
    let (lipschitz, gain) = (plan.lipschitz(), plan.gain());
    let (pull, averaging) = (
        plan.get("pull", 2.0 * lipschitz),
        plan.get("averaging", 0.1),
    );
    Ok(recipe(
        plan,
        1.0,
        Rule::Anchored {
            pull,
            averaging,
            lipschitz,
            gain,
        },
        10.0 * lipschitz / gain,
    ))
}

fn damped(plan: &Plan, raise: Raise, penalty: f64) -> Chosen {
    let (tau, omega, pull) = (
        plan.get("tau", 1.0),
        plan.get("omega", 4.0),
        plan.settings.get("pull"),
    );
    need(
        pull.is_none() || plan.blocks.iter().all(|block| block.is_linear),
        "linear maps for --set pull",
    )?;
    Ok(recipe(
        plan,
        2.0,
        Rule::Damped {
            tau,
            omega,
            pull,
            raise,
        },
        penalty,
    ))
}

/// A fixed β leaves r near q/β, so it has to grow as the tolerance falls.
fn sufficient_penalty(plan: &Plan) -> f64 {
    2.0 * plan.lipschitz() * plan.blocks.len() as f64 / (plan.gain() * plan.tolerance)
}

pub(crate) fn sdd_admm(plan: &Plan) -> Chosen {
    damped(plan, Raise::Never, sufficient_penalty(plan))
}

pub(crate) fn sdd_adaptive(plan: &Plan) -> Chosen {
    let raise = match plan.settings.get("every") {
        Some(every) => Raise::Every {
            iterations: every as u64,
            factor: plan.get("factor", 4.0 / 3.0),
            ceiling: plan.get("ceiling", 1e6),
        },
        None => Raise::WhenStationary {
            tolerance: plan.tolerance,
        },
    };
    damped(plan, raise, plan.lipschitz() / plan.gain())
}

pub(crate) fn udd_alm(plan: &Plan) -> Chosen {
    let beta = plan.settings.rho.unwrap_or(sufficient_penalty(plan));
    let rule = Rule::Reversed {
        step: plan.get("step", REVERSED_STEP * beta),
        lipschitz: plan.lipschitz(),
        gain: plan.gain(),
    };
    let everyone = 0..plan.blocks.len();
    Ok(Recipe {
        groups: vec![everyone],
        ..recipe(plan, 1.01, rule, beta)
    })
}
