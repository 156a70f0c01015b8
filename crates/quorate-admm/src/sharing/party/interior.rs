//! A party's rounds in the interior-point method: its block's numbers, moved between its own
//! ports and the common coordinates.

use quorate_core::block::Block;
use quorate_core::linalg::Symmetric;
use quorate_core::program::Condensed;

use super::{Accuracy, Party};
use crate::Fault;
use crate::sharing::ceiling;
use crate::sharing::interior::MOST_COORDINATES;
use crate::wire::interior_step::Phase;
use crate::wire::{InteriorStep, Tally, check_vector};

impl<B: Block> Party<B> {
    pub(super) fn interior_step(&mut self, task: &InteriorStep) -> Result<Tally, Fault> {
        let is_first = task.phase() == Phase::Condense && task.step.is_empty();
        let step = if is_first {
            Vec::new()
        } else {
            self.at_ports(&task.step)?
        };
        check_vector(&task.lengths, task.lengths.len())?;
        let mut interior = Self::program(&mut self.block)?.interior();
        let is_in_turn = is_first || interior.is_condensed();
        if !is_in_turn || self.shares.len() > MOST_COORDINATES {
            return Err(Fault::protocol("an interior-point step does not fit"));
        }
        let (head, reach) = match task.phase() {
            Phase::Condense => {
                match task.lengths[..] {
                    [primal, dual] => interior.advance(primal, dual),
                    _ if is_first => {}
                    _ => interior.start(&step),
                }
                let condensed = interior.condense();
                (self.lay_out(condensed), None)
            }
            Phase::Predict => {
                let predicted = interior.predict(&step);
                let sides = [&predicted.correcting_rhs, &predicted.centring_rhs];
                let sides = sides.map(|side| self.spread_out(side));
                (
                    [&predicted.products[..], &sides[0], &sides[1]].concat(),
                    Some(predicted.reach),
                )
            }
            Phase::Correct => (Vec::new(), Some(interior.correct(&step, task.target))),
        };
        let inverses: Vec<f64> = reach
            .iter()
            .flat_map(|reach| [reach.primal, reach.dual])
            .collect();
        let is_sound = head.iter().all(|x| x.abs() < 1e250) && inverses.iter().all(|&x| x < 1e12);
        let mut sums = head;
        sums.extend(inverses.into_iter().flat_map(ceiling::encode));
        if !is_sound {
            sums.fill(0.0);
        }
        sums.push(f64::from(!is_sound));
        Ok(Tally::of(sums))
    }

    fn lay_out(&mut self, condensed: Condensed) -> Vec<f64> {
        self.accuracy = Accuracy::Measured {
            gap: condensed.gap,
            dual_residual: condensed.dual_residual,
        };
        self.prices = condensed.prices;
        let mut sums = vec![condensed.bounds as f64, condensed.complementarity];
        sums.extend(self.spread_out(&condensed.rhs));
        let start = sums.len();
        sums.resize(start + Symmetric::packed_length(self.shares.len()), 0.0);
        let rows = self
            .ports
            .iter()
            .zip(condensed.matrix.chunks(self.ports.len().max(1)));
        for (first, row) in rows {
            for (second, entry) in self.ports.iter().zip(row) {
                let (i, j) = (first.coordinate, second.coordinate);
                // The two halves differ by rounding, and their mean is the better value.
                let half = if i == j { 1.0 } else { 0.5 };
                sums[start + Symmetric::packed_length(i.max(j)) + i.min(j)] += half * entry;
            }
        }
        sums
    }
}
