//! A party's rounds in the interior-point method: its subproblem's numbers, moved between its own
//! ports and the common coordinates.

use quorate_core::linalg::Symmetric;
use quorate_core::subproblem::{Condensed, Subproblem};
use quorate_net::Fault;
use quorate_net::query::Query;
use quorate_net::query::interior::{
    Condense, Flagged, InteriorQuery, PortSums, Prediction, StepLimits,
};
use quorate_net::wire::{InteriorStep, Tally, check_vector};

use super::MOST_COORDINATES;
use crate::problems::sharing::Party;
use crate::problems::sharing::party::Accuracy;

impl<B: Subproblem> Party<B> {
    pub(crate) fn interior_step(&mut self, message: &InteriorStep) -> Result<Tally, Fault> {
        let query = InteriorQuery::from(message);
        let step = match query {
            InteriorQuery::Condense(Condense::First | Condense::Along(_)) => Vec::new(),
            _ => self.at_ports(&message.step)?,
        };
        check_vector(&message.lengths, message.lengths.len())?;
        let is_first = matches!(query, InteriorQuery::Condense(Condense::First));
        let interior = self.subproblem.condensing().filter(|own| {
            (is_first || own.is_condensed()) && self.shares.len() <= MOST_COORDINATES
        });
        let mut interior =
            interior.ok_or_else(|| Fault::protocol("an interior-point step does not fit"))?;
        Ok(match query {
            InteriorQuery::Condense(query) => {
                match query {
                    Condense::First => {}
                    Condense::After(_) => interior.start(&step),
                    Condense::Along([primal, dual]) => interior.advance(primal, dual),
                }
                let condensed = interior.condense();
                drop(interior);
                query.reply(Flagged::new(self.lay_out(condensed), true))
            }
            InteriorQuery::Predict(query) => {
                let predicted = interior.predict(&step);
                drop(interior);
                let (limits, is_sound) = StepLimits::of(predicted.reach);
                let prediction = Prediction {
                    products: predicted.products,
                    correcting_rhs: self.spread_out(&predicted.correcting_rhs),
                    centring_rhs: self.spread_out(&predicted.centring_rhs),
                    limits,
                };
                query.reply(Flagged::new(prediction, is_sound))
            }
            InteriorQuery::Correct(query) => {
                let (limits, is_sound) = StepLimits::of(interior.correct(&step, query.target));
                query.reply(Flagged::new(limits, is_sound))
            }
        })
    }

    fn lay_out(&mut self, condensed: Condensed) -> PortSums {
        self.state.accuracy = Accuracy::Measured {
            gap: condensed.gap,
            dual_residual: condensed.dual_residual,
        };
        self.state.prices = condensed.prices;
        let mut matrix = vec![0.0; Symmetric::packed_length(self.shares.len())];
        let rows = self
            .ports
            .iter()
            .zip(condensed.matrix.chunks(self.ports.len().max(1)));
        for (first, row) in rows {
            for (second, entry) in self.ports.iter().zip(row) {
                let (i, j) = (first.coordinate, second.coordinate);
                // The two halves differ by rounding, and their mean is the better value.
                let half = if i == j { 1.0 } else { 0.5 };
                matrix[Symmetric::packed_length(i.max(j)) + i.min(j)] += half * entry;
            }
        }
        PortSums {
            bounds: condensed.bounds as f64,
            complementarity: condensed.complementarity,
            rhs: self.spread_out(&condensed.rhs),
            matrix,
        }
    }
}
