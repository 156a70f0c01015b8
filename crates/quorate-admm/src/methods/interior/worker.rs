//! A party's rounds in the interior-point method: its subproblem's numbers, moved between its own
//! ports and the common coordinates.

use quorate_core::USABLE_WEIGHTS;
use quorate_core::linalg::Symmetric;
use quorate_core::subproblem::{BlockPattern, Complement, Condensed, Subproblem};
use quorate_net::Fault;
use quorate_net::query::interior::{
    Condense, Flagged, InteriorQuery, PortSums, Prediction, StepLimits,
};
use quorate_net::query::{Parcels, Query};
use quorate_net::wire::{InteriorStep, Parcel, Pattern, Recentre, Tally, check_vector};

use crate::problems::sharing::party::Accuracy;
use crate::problems::sharing::{MOST_DENSE, Party};

impl<B: Subproblem> Party<B> {
    pub(crate) fn interior_step(
        &mut self,
        message: &InteriorStep,
        complement: Complement,
    ) -> Result<Tally, Fault> {
        let (query, is_dense) = (
            InteriorQuery::from(message),
            complement == Complement::Dense,
        );
        let step = match &query {
            InteriorQuery::Condense(Condense::First | Condense::Along(_)) => None,
            _ if is_dense => Some(self.at_ports(&message.step)?),
            _ => Some(
                message
                    .parcels
                    .first()
                    .map_or(Vec::new(), |own| own.values.clone()),
            ),
        };
        check_vector(&message.lengths, message.lengths.len())?;
        let is_first = matches!(query, InteriorQuery::Condense(Condense::First));
        let fits = !is_dense || self.shares.len() <= MOST_DENSE;
        let interior = self
            .subproblem
            .condensing(complement)
            .filter(|own| fits && (is_first || own.is_condensed()));
        let mut interior =
            interior.ok_or_else(|| Fault::protocol("an interior-point step does not fit"))?;
        (step.iter()).try_for_each(|step| check_vector(step, interior.size()))?;
        let step = step.unwrap_or_default();
        Ok(match query {
            InteriorQuery::Condense(query) => {
                match query {
                    Condense::First => {}
                    Condense::After(_) => interior.start(&step),
                    Condense::Along([primal, dual]) => interior.advance(primal, dual),
                }
                let (condensed, pattern) = (
                    interior.condense(),
                    is_first.then(|| interior.pattern()).flatten(),
                );
                drop(interior);
                self.state.accuracy = Accuracy::Measured {
                    gap: condensed.gap,
                    dual_residual: condensed.dual_residual,
                };
                let sums = if is_dense {
                    self.dense_sums(&condensed)
                } else {
                    self.sparse_block(&condensed, pattern)
                };
                self.state.prices = condensed.prices;
                query.reply(Flagged::new(sums, true))
            }
            InteriorQuery::Predict(query) => {
                let predicted = interior.predict(&step);
                drop(interior);
                let (limits, is_sound) = StepLimits::of(predicted.reach);
                let sides = [predicted.correcting_rhs, predicted.centring_rhs];
                let ([correcting_rhs, centring_rhs], sides) = match is_dense {
                    true => (sides.map(|side| self.spread_out(&side)), Parcels::default()),
                    false => (Default::default(), self.parcel(sides.concat(), None)),
                };
                let prediction = Prediction {
                    products: predicted.products,
                    correcting_rhs,
                    centring_rhs,
                    limits,
                    sides,
                };
                query.reply(Flagged::new(prediction, is_sound))
            }
            InteriorQuery::Correct(query) => {
                let (limits, is_sound) = StepLimits::of(interior.correct(&step, query.target));
                query.reply(Flagged::new(limits, is_sound))
            }
        })
    }

    pub(crate) fn recentre(&mut self, query: &Recentre) -> Result<(), Fault> {
        if USABLE_WEIGHTS.contains(&query.product) {
            self.subproblem.centre_around(
                &self.at_ports(&query.point)?,
                query.product,
                query.slack > 0.0,
            );
        } else if (1.0..1e100).contains(&query.slack) {
            self.subproblem.recentre(query.slack);
        } else {
            return Err(Fault::protocol("an interior-point start is out of range"));
        }
        Ok(())
    }

    fn parcel(&self, values: Vec<f64>, pattern: Option<Pattern>) -> Parcels {
        Parcels(vec![Parcel {
            worker: self.name.clone(),
            values,
            pattern,
        }])
    }

    fn sparse_block(&self, condensed: &Condensed, pattern: Option<BlockPattern>) -> PortSums {
        let pattern = pattern.map(|BlockPattern { size, entries }| {
            let (rows, columns) = entries
                .into_iter()
                .map(|[a, b]| (a as u32, b as u32))
                .unzip();
            let coordinates = self
                .ports
                .iter()
                .map(|port| port.coordinate as u32)
                .collect();
            Pattern {
                coordinates,
                size: size as u32,
                rows,
                columns,
            }
        });
        PortSums {
            bounds: condensed.bounds as f64,
            complementarity: condensed.complementarity,
            rhs: Vec::new(),
            matrix: Vec::new(),
            blocks: self.parcel([&condensed.matrix[..], &condensed.rhs].concat(), pattern),
        }
    }

    fn dense_sums(&self, condensed: &Condensed) -> PortSums {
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
            blocks: Parcels::default(),
        }
    }
}
