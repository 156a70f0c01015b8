//! The registers that steps act on.

use std::ops::{Index, IndexMut};

use quorate_core::linalg::axpy;
use quorate_net::wire::Register;

/// One weight per register.
pub(crate) type Weights = [f64; 5];

/// A vector in each [`Register`].
#[derive(Clone, serde::Serialize, serde::Deserialize)]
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
