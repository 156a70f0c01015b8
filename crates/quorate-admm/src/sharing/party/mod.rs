//! A worker's side of a sharing problem.

mod audit;
mod interior;
mod turns;

use quorate_core::block::{self, Block, Term};
use quorate_core::program::ProgramBlock;
use quorate_core::{Function, FunctionError, Metric, Prox, Separable};
use serde::{Deserialize, Serialize};

use crate::Fault;
use crate::wire::reframe::Problem;
use crate::wire::{Reframe, SplitStep, Tally, Task, check_vector};

/// One port of a block, among all the coupled quantities.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct PortPlan {
    /// Its place in the point.
    pub coordinate: usize,
    /// The worker's weight in that coordinate's metric, before it is scaled by the penalty.
    pub mass: f64,
    /// A typical size of its quantity.
    pub unit: f64,
}

/// A [`Block`], and what the methods keep beside it.
#[derive(Serialize, Deserialize)]
pub struct Party<B> {
    block: B,
    name: String,
    row_names: Vec<String>,
    ports: Vec<PortPlan>,
    agreed: usize,
    /// Per coordinate: this worker's part of the masses.
    shares: Vec<f64>,
    metric: Vec<f64>,
    /// Per port: the marginal cost at which the block's point is optimal.
    prices: Vec<f64>,
    /// What is known of the point's distance from that optimum.
    accuracy: Accuracy,
    /// Per port: parallel splitting's multiplier and last value of an agreed variable.
    splitting: Vec<(f64, f64)>,
    /// The rows of a certificate that the block alone is infeasible.
    stuck: Option<Vec<usize>>,
    /// Why the local solver has failed, if it has.
    lost: Option<block::Fault>,
    history: audit::History,
    /// The side problem that the coordinator has turned to.
    side: Option<Box<Party<ProgramBlock>>>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Accuracy {
    Unknown,
    Measured { gap: f64, dual_residual: f64 },
}

const EXACT: Accuracy = Accuracy::Measured {
    gap: 0.0,
    dual_residual: 0.0,
};

impl<B: Block> Party<B> {
    /// The party of the worker `name`. The first `agreed` coordinates are agreed variables, and
    /// `masses` holds each coordinate's sum over the workers. `row_names` are for certificates.
    pub fn new(
        block: B,
        name: &str,
        row_names: Vec<String>,
        ports: Vec<PortPlan>,
        agreed: usize,
        masses: &[f64],
    ) -> Result<Self, Fault> {
        let mut shares = vec![0.0; masses.len()];
        for port in &ports {
            let total = masses
                .get(port.coordinate)
                .filter(|total| total.is_normal() && **total > 0.0);
            shares[port.coordinate] =
                port.mass / total.ok_or_else(|| Fault::protocol("a mass is missing"))?;
        }
        Ok(Self::with_shares(
            block, name, row_names, ports, agreed, shares,
        ))
    }

    fn with_shares(
        block: B,
        name: &str,
        row_names: Vec<String>,
        ports: Vec<PortPlan>,
        agreed: usize,
        shares: Vec<f64>,
    ) -> Self {
        Self {
            lost: None,
            side: None,
            history: audit::History::new(ports.len()),
            prices: vec![0.0; ports.len()],
            splitting: vec![(0.0, 0.0); ports.len()],
            accuracy: Accuracy::Unknown,
            metric: Vec::new(),
            stuck: None,
            name: name.to_owned(),
            block,
            row_names,
            ports,
            agreed,
            shares,
        }
    }

    /// Answers the tasks that all sharing problems have.
    pub fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        if let Task::Reframe(task) = task {
            return self.reframe(task);
        } else if let Task::MeasureBreaches(_) = task {
            return Ok(self.breaches());
        } else if let Some(side) = &mut self.side {
            return side.answer(task);
        }
        match task {
            Task::AuditShare(task) => self.audit(task),
            Task::BoundShare(task) => self.bound(task),
            Task::InteriorStep(task) => self.interior_step(task),
            Task::SplitStep(task) => self.split_step(task),
            Task::DescribeBlock(_) => Ok(self.describe()),
            Task::MoveBlock(task) => self.take_turn(task),
            _ => Err(Fault::protocol("a task does not fit this job")),
        }
    }

    fn is_agreed(&self, port: &PortPlan) -> bool {
        port.coordinate < self.agreed
    }

    /// This block's entries of a vector from the network.
    fn at_ports(&self, vector: &[f64]) -> Result<Vec<f64>, Fault> {
        check_vector(vector, self.shares.len())?;
        Ok(self
            .ports
            .iter()
            .map(|port| vector[port.coordinate])
            .collect())
    }

    /// A vector with these entries at the ports, and 0 elsewhere.
    fn spread_out(&self, entries: &[f64]) -> Vec<f64> {
        let mut vector = vec![0.0; self.shares.len()];
        self.ports
            .iter()
            .zip(entries)
            .for_each(|(port, entry)| vector[port.coordinate] = *entry);
        vector
    }

    fn program(block: &mut B) -> Result<&mut ProgramBlock, Fault> {
        block
            .program()
            .ok_or_else(|| Fault::protocol("a task needs a linear or quadratic program"))
    }

    /// Notes a failed solve. It may be the answer, so the next audit tells the coordinator.
    fn solved<T>(&mut self, outcome: Result<T, block::Fault>) -> Option<T> {
        match outcome {
            Ok(answer) => return Some(answer),
            Err(block::Fault::Infeasible { rows }) => self.stuck = Some(rows),
            Err(fault) => self.lost = Some(fault),
        }
        None
    }

    /// Turns to a side problem, or back from it. The main problem's state stays as it is.
    fn reframe(&mut self, task: &Reframe) -> Result<Tally, Fault> {
        let program = Self::program(&mut self.block)?;
        let block = match task.problem() {
            Problem::Main => None,
            Problem::Feasibility => Some(program.without_cost()),
            Problem::Rays => Some(program.rays()),
        };
        let (names, ports) = (self.row_names.clone(), self.ports.clone());
        let party = |block| {
            Party::with_shares(
                block,
                &self.name,
                names,
                ports,
                self.agreed,
                self.shares.clone(),
            )
        };
        self.side = block.map(party).map(Box::new);
        Ok(Tally::default())
    }

    /// The block's columns that the ray of an unbounded problem moves, farthest first.
    pub fn ray_columns(&self) -> Vec<usize> {
        self.side
            .as_ref()
            .map_or_else(Vec::new, |side| side.block.largest_columns())
    }

    /// Zhao (2022), equation 309. An agreed variable is pulled to the mean of its copies.
    fn split_step(&mut self, task: &SplitStep) -> Result<Tally, Fault> {
        let (point, mut weights) = (self.at_ports(&task.point)?, self.at_ports(&task.metric)?);
        check_positive(&weights)?;
        for (k, port) in self.ports.iter().enumerate() {
            let own = self.shares[port.coordinate] * weights[k];
            if self.is_agreed(port) {
                let (multiplier, value) = &mut self.splitting[k];
                let pull = own * (*value - point[k]);
                *multiplier += pull;
                (self.prices[k], weights[k]) = (*multiplier + pull, own);
            } else {
                (self.prices[k], weights[k]) = (point[k], 1.0 / own);
            }
        }
        self.accuracy = Accuracy::Unknown;
        let outcome = self.block.advance(&self.prices, &weights);
        let mut quantities = self.solved(outcome).unwrap_or_default();
        for (k, quantity) in quantities.iter_mut().enumerate() {
            if self.is_agreed(&self.ports[k]) {
                self.splitting[k].1 = *quantity;
                *quantity *= self.shares[self.ports[k].coordinate];
            }
        }
        Ok(Tally::of(self.spread_out(&quantities)))
    }
}

fn check_positive(weights: &[f64]) -> Result<(), FunctionError> {
    let is_sound = weights
        .iter()
        .all(|weight| (1e-100..1e100).contains(weight));
    let unsound = || FunctionError("a penalty is out of range. Choose --rho nearer to 1.".into());
    is_sound.then_some(()).ok_or_else(unsound)
}

impl<B: Block> Function for Party<B> {
    fn dimension(&self) -> usize {
        self.shares.len()
    }

    fn share(&self) -> f64 {
        1.0
    }

    fn coordinate_shares(&self) -> Option<&[f64]> {
        Some(&self.shares)
    }

    fn prox(&mut self) -> Option<&mut dyn Prox> {
        Some(self)
    }
}

impl<B: Block> Prox for Party<B> {
    /// Every party holds its own part of the limits, so there is never anything `extra`.
    fn set_metric(&mut self, metric: &Metric, _: Option<&Separable>) -> Result<(), FunctionError> {
        self.metric = metric.diagonal();
        check_positive(&Vec::from_iter(
            self.ports.iter().map(|port| self.metric[port.coordinate]),
        ))
    }

    /// For a shared row with excess r, the prox of minus the dual function is the price
    /// (pull + r)/M, where the block's point minimizes its cost plus (pull + r)²/(2M).
    fn prox(&mut self, pull: &[f64], x: &mut [f64]) -> Result<(), FunctionError> {
        for ((x, pull), &weight) in x.iter_mut().zip(pull).zip(&self.metric) {
            *x = if weight > 0.0 { pull / weight } else { 0.0 };
        }
        let term = |port: &PortPlan| {
            let (target, weight) = (x[port.coordinate], self.metric[port.coordinate]);
            if self.is_agreed(port) {
                Term {
                    price: 0.0,
                    weight,
                    centre: target,
                }
            } else {
                Term {
                    price: target,
                    weight: 1.0 / weight,
                    centre: 0.0,
                }
            }
        };
        let terms: Vec<Term> = self.ports.iter().map(term).collect();
        if self.stuck.is_some() || self.lost.is_some() {
            return Ok(());
        }
        let outcome = self.block.respond(&terms);
        for (k, quantity) in self.solved(outcome).into_iter().flatten().enumerate() {
            let (port, term) = (&self.ports[k], terms[k]);
            self.prices[k] = term.price + term.weight * (quantity - term.centre);
            x[port.coordinate] = if self.is_agreed(port) {
                quantity
            } else {
                self.prices[k]
            };
        }
        self.accuracy = EXACT;
        Ok(())
    }
}
