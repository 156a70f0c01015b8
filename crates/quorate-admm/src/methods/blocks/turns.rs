//! A party's step in the methods that move blocks in turn.

use quorate_core::subproblem::{PortTerm, Subproblem};
use quorate_net::Fault;
use quorate_net::wire::MoveBlock;
use quorate_net::wire::step::Rule;

use crate::problems::sharing::Party;
use crate::problems::sharing::party::{Accuracy, check_positive};

impl<B: Subproblem> Party<B> {
    /// The block is its excess, so its matrix picks out the rows that it has.
    pub(crate) fn take_turn(&mut self, query: &MoveBlock) -> Result<Vec<f64>, Fault> {
        let (price, scales) = (self.at_ports(&query.price)?, self.at_ports(&query.scales)?);
        let Some(step) = query.step_for(&self.name)? else {
            return Ok(self.spread_out(&[]));
        };
        if step.rule() == Rule::Project {
            return Ok(self.spread_out(&price));
        }
        let mut quantities = self.subproblem.summary().quantity;
        if step.rule() == Rule::Exact && self.can_solve() {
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
            let term = |k: usize| PortTerm {
                price: prices[k],
                weight: weights[k],
                centre: quantities[k],
            };
            let is_solve = step.penalty > 0.0;
            let outcome = match is_solve {
                true => self
                    .subproblem
                    .respond(&Vec::from_iter((0..prices.len()).map(term))),
                false => self.subproblem.advance(&prices, &weights),
            };
            for (k, quantity) in self.solved(outcome).into_iter().enumerate() {
                let moved = quantity - std::mem::replace(&mut quantities[k], quantity);
                self.state.prices[k] = prices[k] + f64::from(is_solve) * weights[k] * moved;
            }
            self.state.accuracy = if is_solve {
                self.accuracy_of_solve()
            } else {
                Accuracy::Unknown
            };
        }
        (quantities.iter_mut().zip(scales)).for_each(|(quantity, scale)| *quantity *= scale);
        Ok(self.spread_out(&quantities))
    }
}
