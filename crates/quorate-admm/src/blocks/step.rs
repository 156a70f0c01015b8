//! The kinds of step, and the registers that they act on.

use std::ops::{Index, IndexMut};

use quorate_core::linalg::axpy;

use crate::Fault;
use crate::topology::natural_order;
use crate::wire::step::Rule;
use crate::wire::{MoveBlock, Register, Step};

impl Step {
    pub(crate) fn of(rule: Rule) -> Self {
        Self {
            rule: rule.into(),
            ..Self::default()
        }
    }

    /// Minimizes the augmented Lagrangian over the block.
    pub(crate) fn solve(penalty: f64) -> Self {
        Self {
            penalty,
            ..Self::of(Rule::Exact)
        }
    }

    /// The prox of the block's cost, with the weight coupling·‖A‖².
    pub(crate) fn prox(coupling: f64) -> Self {
        Self {
            coupling,
            ..Self::of(Rule::Exact)
        }
    }

    /// A proximal gradient step, with the weight curvature·L + coupling·‖A‖².
    pub(crate) fn gradient(curvature: f64, coupling: f64) -> Self {
        Self {
            curvature,
            coupling,
            ..Self::of(Rule::Linearized)
        }
    }

    /// The same step, with its gradient taken at one register and its distance measured from another.
    pub(crate) fn between(self, at: Register, from: Register) -> Self {
        Self {
            at: at.into(),
            from: from.into(),
            ..self
        }
    }

    /// Refuses a step from the network that no method takes.
    pub(crate) fn check(&self) -> Result<(), Fault> {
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
    pub(crate) fn step_for(&self, name: &str) -> Result<Option<Step>, Fault> {
        let step = self.step.unwrap_or_default();
        step.check()?;
        let is_named =
            natural_order(&self.first, name).is_le() && natural_order(name, &self.last).is_le();
        Ok(is_named.then_some(step))
    }
}

/// One weight per register.
pub(crate) type Weights = [f64; 5];

/// A vector in each [`Register`].
#[derive(Clone)]
pub(super) struct Registers([Vec<f64>; 5]);

impl Registers {
    pub(super) fn new(start: &[f64]) -> Self {
        let mut registers = Self(std::array::from_fn(|_| start.to_vec()));
        registers[Register::Spare].fill(0.0);
        registers
    }

    pub(super) fn blend(&mut self, target: Register, weights: &Weights) {
        let (mut total, own) = (std::mem::take(&mut self[target]), weights[target as usize]);
        let mut others = (self.0.iter().zip(weights))
            .filter(|(vector, weight)| **weight != 0.0 && !vector.is_empty());
        match others.next() {
            Some((first, 1.0)) if own == 0.0 => total.copy_from_slice(first),
            Some((first, weight)) => {
                (total.iter_mut().zip(first)).for_each(|(x, first)| *x = own * *x + weight * first)
            }
            None => total.iter_mut().for_each(|x| *x *= own),
        }
        others.for_each(|(vector, &weight)| axpy(weight, vector, &mut total));
        self[target] = total;
    }

    /// Makes `next` current, and leaves in it a vector that is no longer needed.
    pub(super) fn advance(&mut self, next: &mut Vec<f64>) {
        self.0
            .swap(Register::Current as usize, Register::Previous as usize);
        std::mem::swap(&mut self[Register::Current], next);
    }
}

impl Index<Register> for Registers {
    type Output = Vec<f64>;

    fn index(&self, register: Register) -> &Vec<f64> {
        &self.0[register as usize]
    }
}

impl IndexMut<Register> for Registers {
    fn index_mut(&mut self, register: Register) -> &mut Vec<f64> {
        &mut self.0[register as usize]
    }
}
