//! A party's evidence, and the points that it keeps until one of them is chosen.

use quorate_core::block::{Block, Probe, Standing};
use serde::{Deserialize, Serialize};

use super::{Accuracy, Party};
use crate::Fault;
use crate::sharing::evidence::{Evidence, Layout};
use crate::wire::{AuditShare, BoundShare, Fact, Tally};

/// A certificate names at most this many of a worker's own rows.
const NAMED_ROWS: usize = 10;

/// Per port, unless said.
#[derive(Serialize, Deserialize)]
pub(super) struct History {
    /// The last audited point and one before it, each with its serial.
    saved: [(u64, Vec<f64>); 2],
    audited_prices: Vec<f64>,
    marked_prices: Vec<f64>,
    marked_quantities: Vec<f64>,
    /// How the prices changed between the last two marks.
    price_changes: Vec<f64>,
}

impl History {
    pub(super) fn new(ports: usize) -> Self {
        Self {
            saved: Default::default(),
            audited_prices: vec![0.0; ports],
            marked_prices: vec![0.0; ports],
            marked_quantities: vec![0.0; ports],
            price_changes: vec![0.0; ports],
        }
    }
}

impl<B: Block> Party<B> {
    /// The block at the point that was audited under `serial`, or as it is if there is none.
    pub fn settle(&mut self, serial: u64) -> &B {
        let mut saved = std::mem::take(&mut self.history.saved).into_iter();
        if let Some((_, point)) = saved.find(|saved| saved.0 == serial && serial > 0) {
            self.block.restore(point);
        }
        &self.block
    }

    pub(super) fn audit(&mut self, task: &AuditShare) -> Result<Tally, Fault> {
        let point = self.at_ports(&task.point)?;
        let slot = usize::from(self.history.saved[0].0 == task.keep);
        self.history.saved[slot].0 = task.serial;
        self.block.save(&mut self.history.saved[slot].1);
        self.history.audited_prices.clone_from(&self.prices);

        let is_program = self.block.program().is_some();
        let (agreed, dimension) = (self.agreed, self.shares.len());
        let standing = self.block.standing();
        let mut evidence = Evidence {
            objective: standing.objective,
            objective_size: standing.objective_size,
            violation: standing.violation,
            relative_violation: standing.relative_violation,
            magnitude: standing.magnitude,
            activity: self.spread_out(&standing.activity),
            ..Evidence::blank(Layout {
                agreed,
                dimension,
                is_program,
                mark: task.mark,
            })
        };
        match self.block.cheapest_activity(&point) {
            Some(cheapest) => evidence.cheapest = self.spread_out(&cheapest),
            None => self.add_optimality(&mut evidence, &standing, &point),
        }
        if task.mark {
            self.mark(&mut evidence, &standing);
        }
        if let Some(rows) = &self.stuck {
            (evidence.stuck, evidence.facts) = (1.0, self.name_rows("stuck", rows));
        } else if let Some(fault) = &self.lost {
            let words = vec!["lost".to_owned(), self.name.clone(), fault.to_string()];
            (evidence.lost, evidence.facts) = (1.0, vec![Fact { words }]);
        }
        Ok(evidence.pack())
    }

    /// The block's point is optimal at its own prices. Where those differ from the common ones, it
    /// can gain at most the difference times the distance that the quantity has yet to go.
    fn add_optimality(&self, evidence: &mut Evidence, standing: &Standing, point: &[f64]) {
        match self.accuracy {
            Accuracy::Unknown => evidence.inexact = 1.0,
            Accuracy::Measured { gap, dual_residual } => {
                (evidence.gap, evidence.dual_residual) = (gap, dual_residual);
            }
        }
        evidence.size = self.spread_out(&standing.size);
        for (k, port) in self.ports.iter().enumerate() {
            let (price, quantity) = (self.prices[k], standing.quantity[k]);
            if self.is_agreed(port) {
                evidence.agreed_prices[port.coordinate] = price;
                evidence.distances[port.coordinate] = (quantity - point[k]).abs();
                evidence.gap += (price * (quantity - point[k])).abs();
            } else {
                evidence.gap += (price - point[k]).abs() * standing.size[k].max(port.unit);
            }
        }
    }

    fn mark(&mut self, evidence: &mut Evidence, standing: &Standing) {
        for (k, port) in self.ports.iter().enumerate() {
            let (is_agreed, history) = (self.is_agreed(port), &mut self.history);
            let (price, quantity) = (self.prices[k], standing.quantity[k]);
            history.price_changes[k] =
                price - std::mem::replace(&mut history.marked_prices[k], price);
            let moved = quantity - std::mem::replace(&mut history.marked_quantities[k], quantity);
            if is_agreed {
                evidence.price_moves[port.coordinate] = history.price_changes[k].abs();
            }
            let stiffness = if is_agreed {
                port.mass
            } else {
                1.0 / port.mass
            };
            let squares = [
                stiffness * moved * moved,
                history.price_changes[k].powi(2) / stiffness,
            ];
            let sums = evidence.squares[usize::from(!is_agreed)].iter_mut();
            sums.zip(squares).for_each(|(sum, square)| *sum += square);
        }
    }

    pub(super) fn bound(&mut self, task: &BoundShare) -> Result<Tally, Fault> {
        let (prices, reach) = (self.at_ports(&task.prices)?, self.at_ports(&task.reach)?);
        let (own, scale) = match task.ray_scale {
            0.0 => (&self.history.audited_prices, 1.0),
            scale => (&self.history.price_changes, scale),
        };
        let probe = |k: usize| {
            let port = &self.ports[k];
            let balanced = own[k] - self.shares[port.coordinate] * prices[k];
            let price = scale
                * if self.is_agreed(port) {
                    balanced
                } else {
                    prices[k]
                };
            let (price, reach) = if reach[k] > 0.0 {
                (price, reach[k])
            } else {
                (0.0, f64::INFINITY)
            };
            Probe { price, reach }
        };
        let probes: Vec<Probe> = (0..self.ports.len()).map(probe).collect();
        let program = Self::program(&mut self.block)?;
        if task.ray_scale == 0.0 {
            return Ok(floor_tally(program.cost_floor(&probes)));
        }
        let outcome = program.price_floor(&probes);
        let (floor, rows) = self
            .solved(outcome)
            .unwrap_or((f64::NEG_INFINITY, Vec::new()));
        let facts = if rows.is_empty() {
            Vec::new()
        } else {
            self.name_rows("holds", &rows)
        };
        Ok(Tally {
            facts,
            ..floor_tally(floor)
        })
    }

    /// The worst breach of the block's own constraints; and per agreed variable, its copy and
    /// minus its copy.
    pub(super) fn breaches(&self) -> Tally {
        let standing = self.block.standing();
        let mut maxima = vec![-f64::MAX; 1 + 2 * self.agreed];
        maxima[0] = standing.violation;
        for (port, &copy) in self
            .ports
            .iter()
            .zip(&standing.activity)
            .filter(|(port, _)| self.is_agreed(port))
        {
            maxima[1 + 2 * port.coordinate..][..2].copy_from_slice(&[copy, -copy]);
        }
        Tally {
            maxima,
            ..Tally::default()
        }
    }

    /// (role, worker, how many rows, the first rows' names...).
    fn name_rows(&self, role: &str, rows: &[usize]) -> Vec<Fact> {
        let mut names: Vec<&String> = rows
            .iter()
            .filter_map(|&row| self.row_names.get(row))
            .collect();
        names.retain(|name| !name.is_empty());
        let head = [role.to_owned(), self.name.clone(), names.len().to_string()];
        let words = head
            .into_iter()
            .chain(names.into_iter().take(NAMED_ROWS).cloned());
        vec![Fact {
            words: words.collect(),
        }]
    }
}

/// A lower bound, and whether there is none.
fn floor_tally(floor: f64) -> Tally {
    Tally::of(if floor.is_finite() {
        vec![floor, 0.0]
    } else {
        vec![0.0, 1.0]
    })
}
