//! Iterates a scheme, and has its point judged now and then.

use quorate_core::linalg::dot;

use super::lagrangian::Lagrangian;
use super::schemes::Scheme;
use super::{Audit, Plan, Recipe, System};
use crate::methods::Preset;
use crate::wire::Register;
use crate::{Fault, Halt, Status};

/// An audit costs about an iteration. They come an eighth of the run apart, and at most this far.
const LONGEST_GAP: u64 = 50;

/// Steps keep the residual up to date. It is summed afresh this often, so that rounding cannot build up.
const REFRESH: u64 = 16;

pub(crate) struct Run {
    pub(crate) state: Lagrangian,
    scheme: Scheme,
    adapts: bool,
    pub(crate) iterations: u64,
    next_audit: u64,
    /// ‖r‖² after the first iteration, or 1 if that is more.
    first_square: f64,
}

impl Run {
    pub(crate) fn new(preset: &Preset, plan: &Plan, multiplier: Vec<f64>) -> Result<Self, Fault> {
        let has =
            |test: fn(&quorate_core::composite::Outline) -> bool| plan.blocks.iter().any(test);
        let recipe = match preset.recipe {
            None => Err("workers that agree on x, but these are coupled blocks"),
            _ if has(|block| !block.is_linear) && !preset.takes_nonlinear => Err("linear maps"),
            _ if has(|block| !block.is_convex()) && !preset.takes_nonconvex => {
                Err("a convex problem")
            }
            _ if has(|block| block.has_inequalities) && !preset.takes_inequalities => {
                Err("blocks with no inequalities")
            }
            Some(recipe) => recipe(plan),
        };
        let Recipe {
            scheme,
            groups,
            penalty,
            adapts,
        } = recipe.map_err(|what| preset.lacks(what))?;
        Ok(Self {
            state: Lagrangian::new(groups, penalty, plan.settings.get("lipschitz"), multiplier),
            scheme,
            adapts,
            iterations: 0,
            next_audit: 1,
            first_square: 1.0,
        })
    }

    /// The register that holds the method's answer.
    pub(crate) fn answer(&self) -> Register {
        self.scheme.answer(&self.state).0
    }

    /// One iteration, and its audit if one is due.
    pub(crate) async fn iterate(
        &mut self,
        system: &mut impl System,
    ) -> Result<Option<Audit>, Halt> {
        if self.iterations == 0 {
            self.state.open(system).await?;
        }
        if self.state.base != Register::Current || self.iterations.is_multiple_of(REFRESH) {
            self.state.gather(Register::Current);
        }
        self.scheme
            .iterate(&mut self.state, system, self.iterations)
            .await?;
        self.iterations += 1;

        let square = dot(&self.state.residual, &self.state.residual);
        if square.is_nan() {
            return Err(Fault::new("a block's function gave NaN.").into());
        } else if self.iterations == 1 {
            self.first_square = square.clamp(1.0, 1e100);
        } else if square > 1e60 * self.first_square {
            return Ok(Some(Audit {
                verdict: Some(Status::Diverged),
                ..Audit::default()
            }));
        }
        if self.iterations < self.next_audit {
            return Ok(None);
        }
        self.next_audit = self.iterations + (self.iterations / 8).clamp(1, LONGEST_GAP);
        let audit = self.audit(system).await?;
        if let Some(natural) = audit.natural_penalty.filter(|_| self.adapts) {
            self.state.penalty = natural / self.state.groups[0].len() as f64;
        }
        if audit.verdict.is_none() {
            self.scheme.observe(&mut self.state, &audit);
        }
        Ok(Some(audit))
    }

    pub(crate) async fn audit(&mut self, system: &mut impl System) -> Result<Audit, Halt> {
        let (answer, penalty) = self.scheme.answer(&self.state);
        self.state.audit(system, answer, penalty).await
    }
}
