//! A party's evidence, and the points that it keeps until one of them is chosen.

use quorate_core::subproblem::{PointSummary, PortEvidence, Probe, ProofRequest, Subproblem};
use quorate_net::Fault;
use quorate_net::query::sharing::{Breaches, Floor, ProofSums, ResidualShape, Residuals};
use quorate_net::query::{Facts, Norm, Query};
use quorate_net::wire::{AuditShare, BoundShare, Deliver, ProgramProof};
use serde::{Deserialize, Serialize};

use super::{Accuracy, Party};
use crate::problems::history::{Filing, SavedPoints};

/// A certificate names at most this many of a worker's own rows.
const NAMED_ROWS: usize = 10;

/// Per port, unless said.
#[derive(Serialize, Deserialize)]
pub(super) struct History {
    saved: SavedPoints,
    /// The candidate of the last proof.
    #[serde(default)]
    candidate: Vec<f64>,
    /// The serial of the best point.
    #[serde(default)]
    kept: u64,
    #[serde(default)]
    pub(super) point: Vec<f64>,
    judged_prices: Vec<f64>,
    marked_prices: Vec<f64>,
    marked_quantities: Vec<f64>,
    /// How the prices changed between the last two marks.
    price_changes: Vec<f64>,
}

impl History {
    pub(super) fn new(ports: usize) -> Self {
        Self {
            saved: Default::default(),
            candidate: Vec::new(),
            kept: 0,
            point: Vec::new(),
            judged_prices: vec![0.0; ports],
            marked_prices: vec![0.0; ports],
            marked_quantities: vec![0.0; ports],
            price_changes: vec![0.0; ports],
        }
    }

    /// The best point before the last one that was judged.
    pub(super) fn best(&self) -> Option<&[f64]> {
        self.saved.get(self.kept)
    }

    pub(super) fn has_judged(&self) -> bool {
        self.saved.has_any()
    }
}

impl<B: Subproblem> Party<B> {
    /// The subproblem at the point that is to be delivered, or as it is if it has no such point.
    pub fn settle(&mut self, query: &Deliver) -> &B {
        let candidate = std::mem::take(&mut self.state.history.candidate);
        let proved = (query.is_proved && !candidate.is_empty()).then_some(&candidate[..]);
        if let Some(point) = proved.or(self.state.history.saved.get(query.serial)) {
            self.subproblem.set_point(point.to_vec());
        }
        self.state.history.saved = SavedPoints::default();
        &self.subproblem
    }

    pub(crate) fn residuals(&mut self, query: &AuditShare) -> Result<Residuals, Fault> {
        let point = self.at_ports(&query.point)?;
        self.state.history.point.clone_from(&point);
        self.state.history.kept = query.keep;
        let filing = Filing {
            serial: query.serial,
            keep: query.keep,
            mark: query.mark,
        };
        let saved = self.state.history.saved.slot(filing);
        self.subproblem.copy_point(saved);
        self.subproblem.adopt(&point, saved);
        self.state
            .history
            .judged_prices
            .clone_from(&self.state.prices);

        let (summary, cheapest) = (
            self.subproblem.summary(),
            self.subproblem.cheapest_activity(&point),
        );
        let mut residuals = Residuals {
            objective: summary.objective,
            objective_size: summary.objective_size,
            violation: summary.violation,
            relative_violation: Norm::of(summary.relative_violation),
            magnitude: Norm::of(summary.magnitude),
            activity: self.spread_out(&summary.activity),
            ..query.blank(ResidualShape {
                agreed: self.agreed,
                has_cheapest: cheapest.is_some(),
            })
        };
        match cheapest {
            Some(cheapest) => residuals.cheapest = self.spread_out(&cheapest),
            None => self.add_optimality(&mut residuals, &summary, &point),
        }
        if query.mark {
            self.mark(&mut residuals, &summary);
        }
        if let Some(proof) = &query.proof {
            self.prove(proof, &mut residuals)?;
        }
        if let Some(rows) = &self.state.stuck {
            (residuals.stuck, residuals.facts) = (1.0, self.name_rows("stuck", rows));
        } else if let Some(error) = &self.state.lost {
            residuals.lost = 1.0;
            residuals
                .facts
                .state(["lost", &self.name, &error.to_string()]);
        }
        Ok(residuals)
    }

    fn prove(&mut self, proof: &ProgramProof, residuals: &mut Residuals) -> Result<(), Fault> {
        let request = ProofRequest {
            point: self.at_ports(&proof.point)?,

            vanishing: self
                .ports
                .iter()
                .map(|port| {
                    proof
                        .vanishing
                        .binary_search(&(port.coordinate as u32))
                        .is_ok()
                })
                .collect(),
            negligible: proof.negligible,
            tolerance: proof.tolerance,
        };
        let provable = self
            .subproblem
            .provable()
            .ok_or_else(|| Fault::protocol("a proof was asked of a subproblem that has none"))?;
        let evidence;
        (evidence, self.state.history.candidate) = provable.examine(&request);
        let mut ports = vec![PortEvidence::default(); self.shares.len()];
        (self.ports.iter().zip(&evidence.ports))
            .for_each(|(port, &own)| ports[port.coordinate] = own);
        residuals.proof = Some(ProofSums {
            primal: Norm::of(evidence.primal),
            dual: Norm::of(evidence.dual),
            violation: evidence.violation,
            value: evidence.value,
            value_terms: evidence.value_terms,
            gap: evidence.gap,
            turnover: evidence.turnover,
            ports: ports.into(),
        });
        if !evidence.rows.is_empty() {
            residuals.facts = self.name_rows("holds", &evidence.rows);
        }
        Ok(())
    }

    /// The block's point is optimal at its own prices. Where those differ from the common ones, it
    /// can gain at most the difference times the distance that the quantity has yet to go.
    fn add_optimality(&self, residuals: &mut Residuals, summary: &PointSummary, point: &[f64]) {
        match self.state.accuracy {
            Accuracy::Unknown => residuals.inexact = 1.0,
            Accuracy::Measured { gap, dual_residual } => {
                (residuals.gap, residuals.dual_residual) = (gap, Norm::of(dual_residual));
            }
        }
        residuals.size = self.spread_out(&summary.size);
        for (k, port) in self.ports.iter().enumerate() {
            let (price, quantity) = (self.state.prices[k], summary.quantity[k]);
            if self.is_agreed(port) {
                residuals.agreed_prices[port.coordinate] = price;
                residuals.distances[port.coordinate] = (quantity - point[k]).abs();
                residuals.gap += (price * (quantity - point[k])).abs();
            } else {
                residuals.gap += (price - point[k]).abs() * summary.size[k].max(port.unit);
            }
        }
    }

    fn mark(&mut self, residuals: &mut Residuals, summary: &PointSummary) {
        for (k, port) in self.ports.iter().enumerate() {
            let (is_agreed, history) = (self.is_agreed(port), &mut self.state.history);
            let (price, quantity) = (self.state.prices[k], summary.quantity[k]);
            history.price_changes[k] =
                price - std::mem::replace(&mut history.marked_prices[k], price);
            let moved = quantity - std::mem::replace(&mut history.marked_quantities[k], quantity);
            if is_agreed {
                residuals.price_moves[port.coordinate] = history.price_changes[k].abs();
            }
            let stiffness = if is_agreed {
                port.mass
            } else {
                1.0 / port.mass
            };
            let moves = if is_agreed {
                &mut residuals.agreed_moves
            } else {
                &mut residuals.shared_moves
            };
            moves.quantities += stiffness * moved * moved;
            moves.prices += history.price_changes[k].powi(2) / stiffness;
        }
    }

    pub(crate) fn bound(&mut self, query: &BoundShare) -> Result<Floor, Fault> {
        let (prices, reach) = (self.at_ports(&query.prices)?, self.at_ports(&query.reach)?);
        let (own, scale) = match query.ray_scale {
            0.0 => (&self.state.history.judged_prices, 1.0),
            scale => (&self.state.history.price_changes, scale),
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
        let Some(bound) = self.subproblem.dual_bound() else {
            return Ok(Floor::of(f64::NEG_INFINITY, Facts::default()));
        };
        if query.ray_scale == 0.0 {
            return Ok(Floor::of(bound.cost_floor(&probes), Facts::default()));
        }
        let outcome = bound.price_floor(&probes);
        let (floor, rows) = outcome.unwrap_or_else(|error| {
            self.note(error);
            (f64::NEG_INFINITY, Vec::new())
        });
        let facts = if rows.is_empty() {
            Facts::default()
        } else {
            self.name_rows("holds", &rows)
        };
        Ok(Floor::of(floor, facts))
    }

    pub(crate) fn breaches(&self) -> Breaches {
        let summary = self.subproblem.summary();
        let ports = self.ports.iter().zip(summary.activity);
        let copies = ports
            .filter(|(port, _)| self.is_agreed(port))
            .map(|(port, copy)| (port.coordinate, copy));
        Breaches::of(summary.violation, self.agreed, copies)
    }

    /// (role, worker, how many rows, the first rows' names...).
    fn name_rows(&self, role: &str, rows: &[usize]) -> Facts {
        let mut names: Vec<&String> = rows
            .iter()
            .filter_map(|&row| self.row_names.get(row))
            .collect();
        names.retain(|name| !name.is_empty());
        let head = [role.to_owned(), self.name.clone(), names.len().to_string()];
        let words = head
            .into_iter()
            .chain(names.into_iter().take(NAMED_ROWS).cloned());
        let mut facts = Facts::default();
        facts.state(words);
        facts
    }
}
