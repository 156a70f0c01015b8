//! ADMM for programs with one linear solve in each round. It splits the bounds off too, and takes
//! reflected Halpern steps with restarts (Lu and Yang 2024). With T the Douglas-Rachford map:
//!
//! ```text
//! t = ((j + 1)·(2T(t) − t) + t₀)/(j + 2),   in the j-th step since the restart at t₀
//! ```
//!
//! At a restart the penalty goes halfway to the ratio of how far prices and quantities have moved
//! (Applegate et al. 2021).

use async_trait::async_trait;
use quorate_core::subproblem::{Projection, Subproblem};
use quorate_net::collective::Collective;
use quorate_net::query::sharing::{Moves, States};
use quorate_net::wire::ProjectStep;
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use super::{Method, Start};
use crate::problem::{Assessment, Shared};
use crate::problems::sharing::Party;
use crate::problems::sharing::party::{Accuracy, check_positive};

/// A restart comes when the step has shrunk to the first of these shares, or to the second and grows again,
const DECAY: [f64; 2] = [0.2, 0.8];
/// or when the steps since the last are this share of all,
const LONGEST: f64 = 0.36;
/// or are these and a twentieth of all,
const MOST_STEPS: u64 = 200;
/// but never after fewer than these.
const SHORTEST: u64 = 10;
/// A point is judged at each restart, and otherwise once in so many steps.
const JUDGED_EVERY: u64 = 50;
/// No one restart changes the penalty by more than this factor, and it stays within this range.
const LARGEST_CHANGE: f64 = 10.0;
const RANGE: [f64; 2] = [1e-8, 1e8];

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Reflected {
    /// The agreed values and the prices.
    point: Vec<f64>,
    /// What their states are divided by.
    masses: Vec<f64>,
    /// The steps in all, and since the restart.
    steps: u64,
    since: u64,
    /// The lengths of the first step since then, and of the last.
    lengths: [f64; 2],
    penalty: f64,
}

impl Reflected {
    fn query(&self, problem: &impl Shared, relaxation: f64) -> ProjectStep {
        ProjectStep {
            point: self.point.clone(),
            cost_unit: problem.cost_unit(),
            penalty: self.penalty,
            relaxation,
            anchoring: if relaxation > 1.0 {
                1.0 / (self.since + 2) as f64
            } else {
                0.0
            },
            restarts: self.since == 0,
        }
    }

    /// Projects the states on the coupling.
    fn project(&mut self, States { totals, masses, .. }: &mut States) {
        if !masses.is_empty() {
            std::mem::swap(&mut self.masses, masses);
        }
        self.point = totals
            .iter()
            .zip(&self.masses)
            .map(|(total, mass)| total / mass)
            .collect();
    }

    fn is_restart_due(&mut self, length: f64) -> bool {
        let [first, last] = self.lengths;
        self.lengths = [if self.since == 0 { length } else { first }, length];
        (self.since, self.steps) = (self.since + 1, self.steps + 1);
        let has_decayed =
            length <= DECAY[0] * first || (last < length && length <= DECAY[1] * first);
        self.since >= SHORTEST
            && (has_decayed
                || self.since >= MOST_STEPS.max(self.steps / 20)
                || self.since as f64 >= LONGEST * self.steps as f64)
    }

    fn restart(&mut self, moves: Moves) {
        let factor = (moves.prices / moves.quantities).abs().powf(0.25);
        if factor.is_normal() {
            self.penalty = (self.penalty * factor.clamp(1.0 / LARGEST_CHANGE, LARGEST_CHANGE))
                .clamp(RANGE[0], RANGE[1]);
        }
        self.since = 0;
    }
}

#[async_trait(?Send)]
impl<P: Shared> Method<P> for Reflected {
    async fn start(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        *self = Self {
            point: start.point.to_vec(),
            penalty: 1.0,
            ..Self::default()
        };
        self.project(&mut net.sum(self.query(problem, 0.0)).await?);
        Ok(())
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        let mut restarts = false;
        loop {
            // A restart is at the end of a plain step. The last round that is allowed gives a point too.
            let is_judged = restarts
                || self.steps.is_multiple_of(JUDGED_EVERY)
                || net.rounds_left() < 2 * net.rounds_per_sum();
            let query = self.query(problem, if restarts { 1.0 } else { 2.0 });
            let judgement = Vec::from_iter(is_judged.then(|| problem.query(&self.point, restarts)));
            let (mut states, mut evidence) = net.sum((query, judgement)).await?;
            self.project(&mut states);
            let is_due = self.is_restart_due(states.residual.abs().sqrt());
            if restarts {
                self.restart(states.moves);
            }
            match evidence.pop() {
                Some(evidence) => return problem.judge(net, evidence).await,
                None => restarts = is_due,
            }
        }
    }

    fn rounds_ahead(&self, net: &Collective<'_>, _: &P) -> Option<u64> {
        Some((JUDGED_EVERY + 1) * net.rounds_per_sum())
    }
}

impl<B: Subproblem> Party<B> {
    /// The worker's half.
    pub(crate) fn project_step(&mut self, query: &ProjectStep) -> Result<States, Fault> {
        check_positive(&[query.cost_unit, query.penalty])?;
        // A shared row's mass is the inverse of its weight.
        let weights = self.ports.iter().map(|port| {
            query.cost_unit
                * if self.is_agreed(port) {
                    port.mass
                } else {
                    1.0 / port.mass
                }
        });
        let step = Projection {
            point: &self.at_ports(&query.point)?,
            weights: &Vec::from_iter(weights),
            penalty: query.penalty,
            relaxation: query.relaxation,
            anchoring: query.anchoring,
            restarts: query.restarts,
        };
        let fits =
            (0.0..=2.0).contains(&query.relaxation) && (0.0..=1.0).contains(&query.anchoring);
        let found = fits
            .then(|| self.subproblem.project(&step, &self.state.prices))
            .flatten();
        let mut found = found.ok_or_else(|| Fault::protocol("a projection does not fit"))?;
        (self.state.prices, self.state.accuracy) = (found.prices, Accuracy::Unknown);
        for ((state, weight), port) in found
            .states
            .iter_mut()
            .zip(&mut found.weights)
            .zip(&self.ports)
        {
            match self.is_agreed(port) {
                true => *state *= *weight,
                false => *weight = 1.0 / *weight,
            }
        }
        let [quantities, prices] = found.moves;
        Ok(States {
            residual: found.residual,
            moves: Moves { quantities, prices },
            totals: self.spread_out(&found.states),
            masses: if query.restarts {
                self.spread_out(&found.weights)
            } else {
                Vec::new()
            },
        })
    }
}
