//! A worker's side of a sharing problem.

mod residuals;

use quorate_core::USABLE_WEIGHTS;
use quorate_core::saved::{self, Nested, Saved};
use quorate_core::subproblem::{PortTerm, Provable, SideProblem, SolveError, Subproblem};
use quorate_core::{Function, FunctionError, Metric, Prox, Separable};
use quorate_net::Fault;
use quorate_net::query::consensus::Iterate;
use quorate_net::wire::reframe::Problem;
use quorate_net::wire::{Reframe, check_vector};
use serde::{Deserialize, Serialize};

use crate::restarts::Window;
use residuals::History;

/// One port of a block, among all the coupled quantities.
#[derive(Clone, Copy, Debug)]
pub struct PortPlan {
    /// Its place in the point.
    pub coordinate: usize,
    /// The worker's weight in that coordinate's metric, before it is scaled by the penalty.
    pub mass: f64,
    /// A typical size of its quantity.
    pub unit: f64,
}

/// A [`Subproblem`] among the coupled quantities, and what the methods keep beside it.
pub struct Party<B> {
    pub(crate) subproblem: B,
    pub(crate) name: String,
    row_names: Vec<String>,
    pub(crate) ports: Vec<PortPlan>,
    pub(crate) agreed: usize,
    /// Per coordinate: this worker's part of the masses.
    pub(crate) shares: Vec<f64>,
    pub(crate) state: State,
    /// The side problem that the coordinator has turned to.
    side: Option<(SideProblem, Box<Self>)>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct State {
    metric: Vec<f64>,
    /// Per port: the marginal cost at which the subproblem's point is optimal.
    pub(crate) prices: Vec<f64>,
    /// What is known of the point's distance from that optimum.
    pub(crate) accuracy: Accuracy,
    /// Per port: parallel splitting's multiplier and last value of an agreed variable.
    pub(crate) splitting: Vec<(f64, f64)>,
    /// The rows of a certificate that the subproblem alone is infeasible.
    stuck: Option<Vec<usize>>,
    /// Why the last local solve failed, if it did.
    lost: Option<SolveError>,
    history: History,
    /// Whether an earlier method has left its point.
    #[serde(default)]
    is_warm: bool,
    /// Parallel splitting's recent states.
    #[serde(default)]
    pub(crate) window: Window,
    /// The two-level method's states.
    #[serde(default)]
    pub(crate) slacks: Slacks,
}

/// Each state has, per port, the quantity, its slack and the slack's multiplier.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Slacks {
    pub(crate) latest: Vec<[f64; 3]>,
    /// The penalty that goes with it.
    pub(crate) penalty: f64,
    /// The state when the inner loop began.
    pub(crate) opening: Vec<[f64; 3]>,
    /// The states at the ends of recent inner loops, each with its weighted change. Oldest first.
    pub(crate) history: Vec<(Vec<[f64; 3]>, Vec<f64>)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Accuracy {
    Unknown,
    Measured { gap: f64, dual_residual: f64 },
}

impl<B: Subproblem> Party<B> {
    /// The party of the worker `name`. The first `agreed` coordinates are agreed variables, and
    /// `masses` holds each coordinate's sum over the workers. `row_names` are for certificates.
    pub fn new(
        subproblem: B,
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
            subproblem, name, row_names, ports, agreed, shares,
        ))
    }

    fn with_shares(
        subproblem: B,
        name: &str,
        row_names: Vec<String>,
        ports: Vec<PortPlan>,
        agreed: usize,
        shares: Vec<f64>,
    ) -> Self {
        let state = State {
            metric: Vec::new(),
            prices: vec![0.0; ports.len()],
            accuracy: Accuracy::Unknown,
            splitting: vec![(0.0, 0.0); ports.len()],
            stuck: None,
            lost: None,
            history: History::new(ports.len()),
            is_warm: false,
            window: Window::default(),
            slacks: Slacks::default(),
        };
        Self {
            subproblem,
            name: name.to_owned(),
            row_names,
            ports,
            agreed,
            shares,
            state,
            side: None,
        }
    }

    /// The party that queries are about: the side problem's, while there is one.
    pub(crate) fn active(&mut self) -> &mut Self {
        match self.side {
            Some((_, ref mut side)) => side,
            None => self,
        }
    }

    /// Its subproblem.
    pub fn subproblem(&self) -> &B {
        &self.subproblem
    }

    /// The side problem that was last turned to, unless the coordinator has turned back.
    pub fn side_problem(&self) -> Option<&B> {
        self.side.as_ref().map(|(_, side)| &side.subproblem)
    }

    /// Whether it has any feasible point to solve for.
    pub(crate) fn can_solve(&self) -> bool {
        self.state.stuck.is_none()
    }

    pub(crate) fn is_agreed(&self, port: &PortPlan) -> bool {
        port.coordinate < self.agreed
    }

    /// This block's entries of a vector from the network.
    pub(crate) fn at_ports(&self, vector: &[f64]) -> Result<Vec<f64>, Fault> {
        check_vector(vector, self.shares.len())?;
        Ok(self
            .ports
            .iter()
            .map(|port| vector[port.coordinate])
            .collect())
    }

    /// A vector with these entries at the ports, and 0 elsewhere.
    pub(crate) fn spread_out(&self, entries: &[f64]) -> Vec<f64> {
        let mut vector = vec![0.0; self.shares.len()];
        self.ports
            .iter()
            .zip(entries)
            .for_each(|(port, entry)| vector[port.coordinate] = *entry);
        vector
    }

    /// The quantities after a solve. One that fails leaves its best try, and the coordinator is told
    /// when it next judges.
    pub(crate) fn solved(&mut self, outcome: Result<Vec<f64>, SolveError>) -> Vec<f64> {
        self.state.lost = None;
        outcome.unwrap_or_else(|error| {
            self.note(error);
            self.subproblem.summary().quantity
        })
    }

    fn note(&mut self, error: SolveError) {
        match error {
            SolveError::Infeasible { rows } => self.state.stuck = Some(rows),
            error => self.state.lost = Some(error),
        }
    }

    pub(crate) fn accuracy_of_solve(&self) -> Accuracy {
        match self.state.lost {
            None => Accuracy::Measured {
                gap: 0.0,
                dual_residual: 0.0,
            },
            Some(_) => Accuracy::Unknown,
        }
    }

    /// Turns to a side problem, or back from it. The main problem's state stays as it is.
    pub(crate) fn reframe(&mut self, query: &Reframe) -> Result<(), Fault> {
        let kind = match query.problem() {
            Problem::Main => None,
            Problem::Feasibility => Some(SideProblem::Feasibility),
            Problem::Rays => Some(SideProblem::Rays),
            Problem::LeastBreach => Some(SideProblem::LeastBreach),
        };
        let lacking = || Fault::protocol("a side problem was asked of a subproblem that has none");
        self.side = kind
            .map(|kind| self.side_party(kind).ok_or_else(lacking))
            .transpose()?;
        if let Some((SideProblem::LeastBreach, side)) = &mut self.side {
            side.state.stuck = self.subproblem.provable().and_then(Provable::contradiction);
        }
        Ok(())
    }

    fn side_party(&self, kind: SideProblem) -> Option<(SideProblem, Box<Self>)> {
        let (subproblem, names) = (self.subproblem.side_problem(kind)?, self.row_names.clone());
        let party = Self::with_shares(
            subproblem,
            &self.name,
            names,
            self.ports.clone(),
            self.agreed,
            self.shares.clone(),
        );
        Some((kind, Box::new(party)))
    }

    /// Takes the subproblem's point for an earlier answer, with these marginal costs at its ports.
    pub fn start_at(&mut self, prices: Vec<f64>) {
        (self.state.prices, self.state.is_warm) = (prices, true);
    }

    /// Per port: the point that was last judged.
    pub fn judged_point(&self) -> &[f64] {
        &self.state.history.point
    }

    /// Gets ready for a new method, and gives its agreed values and prices if it has any.
    pub fn restart(&mut self) -> Option<Iterate> {
        self.side = None;
        let history = std::mem::replace(&mut self.state.history, History::new(self.ports.len()));
        if let Some(prices) = history
            .best()
            .and_then(|best| self.subproblem.leave_interior(best))
        {
            self.state.prices = prices;
        }
        let quantities = self.subproblem.summary().quantity;
        let ports = || {
            self.ports
                .iter()
                .zip(quantities.iter().zip(&self.state.prices))
        };
        let own = Vec::from_iter(
            ports()
                .map(|(port, (&value, &price))| if self.is_agreed(port) { value } else { price }),
        );
        self.state.is_warm |= history.has_judged();
        self.state
            .is_warm
            .then(|| Iterate::at(&self.spread_out(&own), self.shares.clone()))
    }
}

#[derive(Serialize, Deserialize)]
struct SavedParty<S> {
    subproblem: Nested,
    state: S,
    side: Option<(SideProblem, Nested)>,
}

impl<B: Subproblem> Saved for Party<B> {
    fn save(&self) -> Vec<u8> {
        saved::encode(&SavedParty {
            subproblem: Nested::of(&self.subproblem),
            state: &self.state,
            side: self
                .side
                .as_ref()
                .map(|(kind, side)| (*kind, Nested::of(&**side))),
        })
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        let fits = |saved: &SavedParty<State>| saved.state.prices.len() == self.ports.len();
        let SavedParty {
            subproblem,
            state,
            side,
        } = saved::decode(bytes).filter(fits)?;
        subproblem.load_into(&mut self.subproblem)?;
        (self.state, self.side) = (state, None);
        if let Some((kind, saved)) = side {
            let (_, side) = self.side.insert(self.side_party(kind)?);
            saved.load_into(&mut **side)?;
        }
        Some(())
    }
}

pub(crate) fn check_positive(weights: &[f64]) -> Result<(), FunctionError> {
    let is_sound = weights.iter().all(|weight| USABLE_WEIGHTS.contains(weight));
    let unsound = || FunctionError("a penalty is out of range. Set one near 1 with --rho.".into());
    is_sound.then_some(()).ok_or_else(unsound)
}

impl<B: Subproblem> Function for Party<B> {
    fn dimension(&self) -> usize {
        self.shares.len()
    }

    fn share(&self) -> f64 {
        1.0
    }

    fn coordinate_shares(&self) -> Option<&[f64]> {
        Some(&self.shares)
    }

    fn multiplier(&self) -> Option<Vec<f64>> {
        let quantities = self.subproblem.summary().quantity;
        let ports = self
            .ports
            .iter()
            .zip(quantities.into_iter().zip(&self.state.prices));
        let own =
            ports.map(|(port, (excess, &price))| if self.is_agreed(port) { price } else { excess });
        self.state
            .is_warm
            .then(|| self.spread_out(&Vec::from_iter(own)))
    }

    fn prox(&mut self) -> Option<&mut dyn Prox> {
        Some(self)
    }
}

impl<B: Subproblem> Prox for Party<B> {
    /// Every party holds its own part of the limits, so there is never anything `extra`.
    fn set_metric(&mut self, metric: &Metric, _: Option<&Separable>) -> Result<(), FunctionError> {
        self.state.metric = metric.diagonal();
        check_positive(&Vec::from_iter(
            self.ports
                .iter()
                .map(|port| self.state.metric[port.coordinate]),
        ))
    }

    /// For a shared row with excess r, the prox of minus the dual function is the price
    /// (pull + r)/M, where the block's point minimizes its cost plus (pull + r)²/(2M).
    fn prox(&mut self, pull: &[f64], x: &mut [f64]) -> Result<(), FunctionError> {
        for ((x, pull), &weight) in x.iter_mut().zip(pull).zip(&self.state.metric) {
            *x = if weight > 0.0 { pull / weight } else { 0.0 };
        }
        let term = |port: &PortPlan| {
            let (target, weight) = (x[port.coordinate], self.state.metric[port.coordinate]);
            if self.is_agreed(port) {
                PortTerm {
                    price: 0.0,
                    weight,
                    centre: target,
                }
            } else {
                PortTerm {
                    price: target,
                    weight: 1.0 / weight,
                    centre: 0.0,
                }
            }
        };
        let terms: Vec<PortTerm> = self.ports.iter().map(term).collect();
        if !self.can_solve() {
            return Ok(());
        }
        let outcome = self.subproblem.respond(&terms);
        for (k, quantity) in self.solved(outcome).into_iter().enumerate() {
            let (port, term) = (&self.ports[k], terms[k]);
            self.state.prices[k] = term.price + term.weight * (quantity - term.centre);
            x[port.coordinate] = if self.is_agreed(port) {
                quantity
            } else {
                self.state.prices[k]
            };
        }
        self.state.accuracy = self.accuracy_of_solve();
        Ok(())
    }
}
