//! The kinds of step that a block can be sent.

use super::step::Rule;
use super::{MoveBlock, Register, Step};
use crate::Fault;
use crate::topology::natural_order;

impl Step {
    /// A step by this rule, with all weights 0.
    pub fn of(rule: Rule) -> Self {
        Self {
            rule: rule.into(),
            ..Self::default()
        }
    }

    /// Minimizes the augmented Lagrangian over the block.
    pub fn solve(penalty: f64) -> Self {
        Self {
            penalty,
            ..Self::of(Rule::Exact)
        }
    }

    /// The prox of the block's cost, with the weight coupling·‖A‖².
    pub fn prox(coupling: f64) -> Self {
        Self {
            coupling,
            ..Self::of(Rule::Exact)
        }
    }

    /// A proximal gradient step, with the weight curvature·L + coupling·‖A‖².
    pub fn gradient(curvature: f64, coupling: f64) -> Self {
        Self {
            curvature,
            coupling,
            ..Self::of(Rule::Linearized)
        }
    }

    /// The same step, with its gradient taken at one register and its distance measured from another.
    pub fn between(self, at: Register, from: Register) -> Self {
        Self {
            at: at.into(),
            from: from.into(),
            ..self
        }
    }

    /// Refuses a step from the network that no method takes.
    pub fn check(&self) -> Result<(), Fault> {
        let numbers = [
            self.penalty,
            self.curvature,
            self.coupling,
            self.distance,
            self.smoothing,
            self.search,
        ];
        let is_sound = numbers.iter().all(|x| (0.0..1e200).contains(x));
        is_sound
            .then_some(())
            .ok_or_else(|| Fault::new("a step's weight is out of range. Check --rho and --set."))
    }
}

impl MoveBlock {
    /// The step, if the worker `name` is among those that take it.
    pub fn step_for(&self, name: &str) -> Result<Option<Step>, Fault> {
        let step = self.step.unwrap_or_default();
        step.check()?;
        let is_named =
            natural_order(&self.first, name).is_le() && natural_order(name, &self.last).is_le();
        Ok(is_named.then_some(step))
    }
}
