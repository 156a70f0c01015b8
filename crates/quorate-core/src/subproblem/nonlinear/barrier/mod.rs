//! One party's half of the interior-point method. In scaled terms it minimizes
//!
//! ```text
//! f(x) + ν·Σ(p + n) − μ·Σ log slack     subject to     c(x) − s − p + n = 0
//! ```
//!
//! where s lies in the row's range, and the breaches p and n are positive.

mod newton;

use serde::{Deserialize, Serialize};

use super::iterate::{Iterate, PUSH, Side, Unknown, inside};
use super::model::{Evaluation, Model};
use super::{Direct, Direction, Merit, Motion, Move, NewtonSystem, PortKind, SHORTER, Weights};
use crate::linalg::Indefinite;
use crate::subproblem::PortTerm;
use crate::subproblem::program::Interval;
use newton::Linearization;

const POSITIVE: Interval = Interval::new(0.0, f64::INFINITY);
/// A slope of so many typical costs is taken to press its variable against a bound.
const STEEP: f64 = 1e3;

/// A program, with its iterate and the factors of its Newton system.
pub struct Barrier {
    pub(super) model: Model,
    /// Per unknown.
    pub(super) bounds: Vec<Interval>,
    pub(super) state: State,
    factors: Indefinite,
    /// At the trial point. A checkpoint does not hold it.
    pub(super) linearization: Option<Linearization>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct State {
    pub trial: Iterate,
    accepted: Iterate,
    direction: Iterate,
    pub weights: Weights,
    /// What the latest factors added to the diagonal, and the latest such number that was not 0.
    shifts: [f64; 2],
    /// In a local solve, what the ports cost. Otherwise the coordinator sets them.
    pub terms: Option<Vec<PortTerm>>,
}

/// A row's slack, and its breaches above and below, each with its sign in the row and its cost in ν.
const AUXILIARIES: [(f64, f64); 3] = [(-1.0, 0.0), (-1.0, 1.0), (1.0, 1.0)];

impl Barrier {
    pub(super) fn new(model: Model) -> Self {
        let mut bounds = Vec::from_iter((0..model.units.len()).map(|j| model.scaled_bounds(j)));
        bounds.extend(model.ports.iter().map(|_| Interval::FREE));
        for (i, size) in model.sizes.iter().enumerate() {
            let range = model
                .ranges
                .get(i)
                .copied()
                .unwrap_or(Interval::new(0.0, 0.0));
            bounds.extend([
                Interval::new(range.lower / size, range.upper / size),
                POSITIVE,
                POSITIVE,
            ]);
        }
        let mut trial = Iterate {
            unknowns: vec![Unknown::default(); bounds.len()],
            multipliers: vec![0.0; model.sizes.len()],
            prices: vec![0.0; model.ports.len()],
        };
        for ((unknown, start), unit) in trial
            .unknowns
            .iter_mut()
            .zip(model.inner_start())
            .zip(&model.units)
        {
            unknown.value = start / unit;
        }
        let state = State {
            accepted: trial.clone(),
            direction: trial.clone(),
            trial,
            ..State::default()
        };
        Self {
            model,
            bounds,
            state,
            factors: Indefinite::default(),
            linearization: None,
        }
    }

    /// The variables and the ports' quantities.
    pub(super) fn columns(&self) -> usize {
        self.model.units.len() + self.model.ports.len()
    }

    /// Row i's auxiliary unknowns, each with its sign and cost.
    fn auxiliaries(&self, i: usize) -> [(usize, f64, f64); 3] {
        let (first, penalty) = (
            self.columns() + AUXILIARIES.len() * i,
            self.state.weights.penalty,
        );
        std::array::from_fn(|k| (first + k, AUXILIARIES[k].0, penalty * AUXILIARIES[k].1))
    }

    pub(super) fn take_state(&mut self, state: State) -> Option<()> {
        let fits = [&state.trial, &state.accepted, &state.direction]
            .iter()
            .all(|point| point.fits(&self.state.trial))
            && state
                .terms
                .as_ref()
                .is_none_or(|terms| terms.len() == self.model.ports.len());
        fits.then(|| (self.state, self.linearization) = (state, None))
    }

    /// The cost, and what each row misses. With derivatives, if asked.
    fn evaluate(&self, point: &Iterate, with_derivatives: bool) -> Option<Evaluation> {
        let columns = Vec::from_iter(point.values().take(self.columns()));
        let mut here = self
            .model
            .scaled(&columns, with_derivatives.then_some(&point.multipliers[..]))?;
        for (j, term) in (self.model.units.len()..).zip(self.state.terms.iter().flatten()) {
            let (price, weight) = (
                term.price / self.model.cost_unit,
                term.weight / self.model.cost_unit,
            );
            let gap = columns[j] - term.centre;
            here.cost += gap * (price + weight * gap / 2.0);
            here.gradient[j] = price + weight * gap;
            here.hessian.push((j, j, weight));
        }
        for (i, row) in here.rows.iter_mut().enumerate() {
            for (a, sign, cost) in self.auxiliaries(i) {
                *row += sign * point.unknowns[a].value;
                here.cost += cost * point.unknowns[a].value;
            }
        }
        Some(here)
    }

    fn merit(&self, point: &Iterate, here: Option<&Evaluation>) -> Merit {
        let sides = point
            .unknowns
            .iter()
            .zip(&self.bounds)
            .flat_map(|(unknown, &bounds)| unknown.sides(bounds));
        let logs = sides.map(|side| side.log()).sum();
        let merit = here.map(|here| Merit {
            cost: here.cost,
            logs,
            residual: here.rows.iter().map(|row| row.abs()).sum(),
        });
        let is_sound = |merit: &Merit| {
            [merit.cost, merit.logs, merit.residual]
                .iter()
                .all(|x| x.abs() < Merit::LARGEST)
        };
        merit.filter(is_sound).unwrap_or(Merit::UNDEFINED)
    }

    fn along(&self, lengths: [f64; 2]) -> Iterate {
        let State {
            accepted,
            direction,
            weights,
            ..
        } = &self.state;
        let moved = |j: usize| {
            accepted.unknowns[j].advanced(
                self.bounds[j],
                direction.unknowns[j],
                lengths,
                weights.barrier,
            )
        };
        let add = |from: &[f64], step: &[f64]| {
            Vec::from_iter(from.iter().zip(step).map(|(x, step)| x + lengths[0] * step))
        };
        Iterate {
            unknowns: (0..self.bounds.len()).map(moved).collect(),
            multipliers: add(&accepted.multipliers, &direction.multipliers),
            prices: add(&accepted.prices, &direction.prices),
        }
    }

    /// `point` has each port's agreed value or price. It is empty in a local solve.
    fn start(&mut self, point: &[f64], is_warm: bool) {
        let (model, Weights { barrier, penalty }) = (&self.model, self.state.weights);
        let mut first = self.state.trial.clone();
        let mut x = if is_warm {
            model.unscaled(first.values())
        } else {
            model.start.clone()
        };
        for (port, &value) in model
            .ports
            .iter()
            .zip(point)
            .filter(|(port, _)| port.kind == PortKind::Agreed)
        {
            x[port.terms[0].0] = value;
        }
        if !is_warm {
            first.multipliers.fill(0.0);
        }
        // A warm start keeps each bound's multiplier, and backs off until their product is μ.
        let place = |old: Unknown, value: f64, bounds: Interval| {
            let backed = |value: f64, index: usize| {
                inside(
                    value,
                    bounds,
                    PUSH.min(barrier / old.multipliers[index].max(barrier.sqrt())),
                )
            };
            match is_warm {
                true => Unknown::centred(
                    backed(value, usize::from(old.multipliers[1] > old.multipliers[0])),
                    bounds,
                    barrier,
                ),
                false => Unknown::centred(inside(value, bounds, PUSH), bounds, barrier),
            }
        };
        for (j, x) in x.iter_mut().enumerate() {
            first.unknowns[j] = place(first.unknowns[j], *x / model.units[j], self.bounds[j]);
            *x = first.unknowns[j].value * model.units[j];
        }
        for (k, port) in model.ports.iter().enumerate() {
            let own = port.activity(&x) - port.offset;
            let given = point.get(k).copied();
            (first.unknowns[x.len() + k].value, first.prices[k]) = match port.kind {
                PortKind::Shared => (own, given.unwrap_or(0.0) / model.cost_unit),
                _ => (given.unwrap_or(own), 0.0),
            };
        }
        let rows = model.values(&x).map(|(_, rows)| rows).unwrap_or_default();
        for i in 0..model.sizes.len() {
            let [(slack, ..), (above, ..), (below, ..)] = self.auxiliaries(i);
            let value = rows.get(i).map_or(0.0, |row| row / model.sizes[i]);
            first.unknowns[slack] = place(first.unknowns[slack], value, self.bounds[slack]);
            let multiplier = first.multipliers[i].clamp(-0.99 * penalty, 0.99 * penalty);
            first.unknowns[above] =
                Unknown::centred(barrier / (penalty - multiplier), POSITIVE, barrier);
            first.unknowns[below] =
                Unknown::centred(barrier / (penalty + multiplier), POSITIVE, barrier);
        }
        // A cost far above the others would hold every step short, until a bound's multiplier met it.
        let here = (!is_warm).then(|| self.evaluate(&first, true)).flatten();
        for (j, slope) in here.into_iter().flat_map(|here| here.gradient).enumerate() {
            let pressed = |side: &Side| side.sign * slope > STEEP;
            if let Some(side) = first.unknowns[j].sides(self.bounds[j]).find(pressed) {
                first.unknowns[j].multipliers[side.index] += slope.abs();
            }
        }
        (self.state.accepted, self.state.trial) = (first.clone(), first);
    }

    /// Gives the bounds the multipliers that make the trial point stationary.
    pub(super) fn infer_bound_multipliers(&mut self) {
        let Some(here) = self.evaluate(&self.state.trial, true) else {
            return;
        };
        let (point, mut slopes) = (&mut self.state.trial, here.gradient);
        here.jacobian
            .iter()
            .for_each(|&(i, j, slope)| slopes[j] += slope * point.multipliers[i]);
        slopes.extend(
            point
                .multipliers
                .iter()
                .flat_map(|multiplier| AUXILIARIES.map(|(sign, _)| sign * multiplier)),
        );
        (point.unknowns.iter_mut().zip(slopes))
            .for_each(|(unknown, slope)| unknown.multipliers = [slope.max(0.0), (-slope).max(0.0)]);
    }

    /// Chooses the breaches that meet each row at the least barrier cost.
    fn restore(&mut self) {
        let (mut point, Weights { barrier, penalty }) =
            (self.state.accepted.clone(), self.state.weights);
        let missed = self.evaluate(&point, false).map(|here| here.rows);
        for (i, missed) in missed.into_iter().flatten().enumerate() {
            let [_, (above, ..), (below, ..)] = self.auxiliaries(i);
            let (net, least) = (
                missed + point.unknowns[above].value - point.unknowns[below].value,
                barrier / penalty,
            );
            let smaller = (least + least * least / (net.hypot(least) + net.abs())) / 2.0;
            point.unknowns[above] = Unknown::centred(smaller + net.max(0.0), POSITIVE, barrier);
            point.unknowns[below] = Unknown::centred(smaller - net.min(0.0), POSITIVE, barrier);
            point.multipliers[i] = penalty - point.unknowns[above].multipliers[0];
        }
        self.state.trial = point;
    }

    /// Answers a [`Move`], whose point has one entry for each port.
    pub fn move_to(&mut self, order: &Move) -> NewtonSystem {
        let rise = order.weights.penalty - self.state.weights.penalty;
        self.state.weights = order.weights;
        let mut shorter = Vec::new();
        match order.motion {
            Motion::Start { ref point, is_warm } => self.start(point, is_warm),
            Motion::Step {
                lengths,
                backtracks,
            } => {
                self.state.trial = self.along(lengths);
                let halved = (1..=SHORTER)
                    .filter(|_| backtracks)
                    .map(|k| self.along([lengths[0] / f64::from(1 << k), 0.0]));
                shorter.extend(
                    halved.map(|point| self.merit(&point, self.evaluate(&point, false).as_ref())),
                );
            }
            Motion::Stay if rise > 0.0 => {
                for i in 0..self.model.sizes.len() {
                    let [_, above, below] = self.auxiliaries(i);
                    for (a, ..) in [above, below] {
                        self.state.trial.unknowns[a].multipliers[0] += rise;
                    }
                }
            }
            Motion::Stay => {}
            Motion::Restore => self.restore(),
        }
        NewtonSystem {
            shorter: shorter.into(),
            ..self.condense(order.shift)
        }
    }

    /// Answers a [`Direct`], whose step has one entry for each port. `None` if there is no Newton system.
    pub fn direct(&mut self, order: &Direct) -> Option<Direction> {
        if self.linearization.is_none() {
            self.condense(self.state.shifts[0]);
        }
        let (step, direction) = self.complete(order)?;
        (self.state.accepted, self.state.direction) = (self.state.trial.clone(), step);
        Some(direction)
    }

    /// Leaves the ports to a coordinator.
    pub(super) fn join(&mut self) -> &mut Self {
        if self.state.terms.take().is_some() {
            self.linearization = None;
        }
        self
    }
}
