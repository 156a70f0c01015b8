//! A party's inner iteration of the two-level ADMM, in which ρ = 2β and the inner multiplier is −λ − βs.

use quorate_core::USABLE_WEIGHTS;
use quorate_core::linalg::dot;
use quorate_core::subproblem::{PortTerm, Subproblem};
use quorate_net::Fault;
use quorate_net::query::nonlinear::SlackSums;
use quorate_net::wire::{SlackStep, check_vector};

use crate::problems::sharing::Party;
use crate::problems::sharing::party::Slacks;

const MOST_REMEMBERED: usize = 32;

impl Slacks {
    /// Moves to the accelerated state, from which an inner loop starts.
    fn open(&mut self, query: &SlackStep) -> Result<(), Fault> {
        if !query.mix.is_empty() {
            check_vector(&query.mix, self.history.len())?;
            let mixed = |k: usize, part: usize| {
                query
                    .mix
                    .iter()
                    .zip(&self.history)
                    .map(|(weight, (state, _))| weight * state[k][part])
                    .sum()
            };
            self.latest = (0..self.latest.len())
                .map(|k| [0, 1, 2].map(|part| mixed(k, part)))
                .collect();
        }
        self.history
            .drain(..self.history.len().saturating_sub(query.remember as usize));
        self.opening.clone_from(&self.latest);
        Ok(())
    }

    /// Records the inner loop's change, in the metric of these weights, and gives its inner products.
    /// λ moves by a third of ρ·(q − z), so three times its change stands for that residual.
    fn close(&mut self, weights: &[f64]) -> Vec<f64> {
        let change = |k: usize| {
            let (root, [now, before]) = (weights[k].sqrt(), [self.latest[k], self.opening[k]]);
            [
                root * (now[0] - before[0]),
                root * (now[1] - before[1]),
                3.0 * (now[2] - before[2]) / root,
            ]
        };
        let change = Vec::from_iter((0..weights.len()).flat_map(change));
        self.history.push((self.latest.clone(), change.clone()));
        self.history
            .iter()
            .map(|(_, earlier)| dot(earlier, &change))
            .collect()
    }
}

impl<B: Subproblem> Party<B> {
    pub(crate) fn slack_step(&mut self, query: &SlackStep) -> Result<SlackSums, Fault> {
        let (point, count) = (self.at_ports(&query.point)?, self.ports.len());
        let mut slacks = std::mem::take(&mut self.state.slacks);
        if query.is_first {
            let quantities = self.subproblem.summary().quantity;
            let first = |k: usize| {
                if self.is_agreed(&self.ports[k]) {
                    [point[k], 0.0, -self.state.prices[k]]
                } else {
                    [quantities[k], 0.0, -point[k]]
                }
            };
            let latest = Vec::from_iter((0..count).map(first));
            slacks = Slacks {
                opening: latest.clone(),
                latest,
                penalty: query.penalty,
                history: Vec::new(),
            };
        }
        let fits = slacks.latest.len() == count
            && slacks.opening.len() == count
            && query.remember as usize <= slacks.history.len().min(MOST_REMEMBERED);
        if !(fits && USABLE_WEIGHTS.contains(&query.penalty)) {
            return Err(Fault::protocol(
                "a step of the two-level method does not fit",
            ));
        } else if query.opens {
            slacks.open(query)?;
        }

        let mut terms = Vec::new();
        for ((port, common), [quantity, slack, multiplier]) in
            self.ports.iter().zip(point).zip(&mut slacks.latest)
        {
            let stiffness = if port.coordinate < self.agreed {
                port.mass
            } else {
                1.0 / port.mass
            };
            // The point was found with the last penalty.
            let beta = slacks.penalty * stiffness;
            let price = -(*multiplier + beta * *slack);
            let z = if port.coordinate < self.agreed {
                common
            } else {
                *quantity + *slack + (price - common) / (2.0 * beta)
            };
            *slack = (*slack - 2.0 * (*quantity - z)) / 3.0;
            if query.opens {
                (*multiplier, *slack) = (*multiplier + beta * *slack, 0.0);
            }
            let beta = query.penalty * stiffness;
            terms.push(PortTerm {
                price: -(*multiplier + beta * *slack),
                weight: 2.0 * beta,
                centre: z - *slack,
            });
        }
        slacks.penalty = query.penalty;

        let outcome = self.subproblem.respond(&terms);
        let mut targets = Vec::new();
        for (k, quantity) in self.solved(outcome).into_iter().enumerate() {
            let (
                port,
                PortTerm {
                    price,
                    weight,
                    centre,
                },
            ) = (&self.ports[k], terms[k]);
            let share = if self.is_agreed(port) {
                self.shares[port.coordinate]
            } else {
                1.0
            };
            targets.push(share * (quantity + slacks.latest[k][1] + price / weight));
            (slacks.latest[k][0], self.state.prices[k]) =
                (quantity, price + weight * (quantity - centre));
        }
        let products = if query.closes {
            slacks.close(&Vec::from_iter(terms.iter().map(|term| term.weight)))
        } else {
            Vec::new()
        };
        self.state.slacks = slacks;
        Ok(SlackSums {
            targets: self.spread_out(&targets),
            products,
        })
    }
}
