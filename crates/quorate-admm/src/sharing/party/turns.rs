//! A party's step in the methods that move blocks in turn.

use quorate_core::block::{Block, Term};

use super::{Accuracy, EXACT, Party, check_positive};
use crate::Fault;
use crate::wire::step::Rule;
use crate::wire::{Fact, MoveBlock, Tally};

impl<B: Block> Party<B> {
    pub(super) fn describe(&self) -> Tally {
        let words = vec!["block".into(), self.name.clone()];
        Tally {
            facts: vec![Fact { words }],
            ..Tally::default()
        }
    }

    /// The block is its excess, so its matrix picks out the rows that it has.
    pub(super) fn take_turn(&mut self, task: &MoveBlock) -> Result<Tally, Fault> {
        let (price, scales) = (self.at_ports(&task.price)?, self.at_ports(&task.scales)?);
        let Some(step) = task.step_for(&self.name)? else {
            return Ok(Tally::of(self.spread_out(&[])));
        };
        if step.rule() == Rule::Project {
            return Ok(Tally::of(self.spread_out(&price)));
        }
        let mut quantities = self.block.standing().quantity;
        if step.rule() == Rule::Exact && self.stuck.is_none() && self.lost.is_none() {
            let prices = Vec::from_iter(
                price
                    .iter()
                    .zip(&scales)
                    .map(|(price, scale)| price * scale),
            );
            let weights = Vec::from_iter(
                scales
                    .iter()
                    .map(|scale| (step.penalty + step.coupling) * scale * scale),
            );
            check_positive(&weights)?;
            let term = |k: usize| Term {
                price: prices[k],
                weight: weights[k],
                centre: quantities[k],
            };
            let is_solve = step.penalty > 0.0;
            let outcome = match is_solve {
                true => self
                    .block
                    .respond(&Vec::from_iter((0..prices.len()).map(term))),
                false => self.block.advance(&prices, &weights),
            };
            for (k, quantity) in self.solved(outcome).into_iter().flatten().enumerate() {
                let moved = quantity - std::mem::replace(&mut quantities[k], quantity);
                self.prices[k] = prices[k] + f64::from(is_solve) * weights[k] * moved;
            }
            self.accuracy = if is_solve { EXACT } else { Accuracy::Unknown };
        }
        (quantities.iter_mut().zip(scales)).for_each(|(quantity, scale)| *quantity *= scale);
        Ok(Tally::of(self.spread_out(&quantities)))
    }
}
