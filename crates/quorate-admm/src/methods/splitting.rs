//! Linearized ADMM with parallel splitting, at a hub (Zhao 2022, equation 309).
//!
//! ```text
//! all i at once:  xᵢ = prox(fᵢ, cᵢ, xᵢ − Aᵢᵀq/cᵢ)
//! r = Σ Aᵢxᵢ − b;  λ += βr;  q = λ + βr
//! ```
//!
//! cᵢ bounds mβ·AᵢᵀAᵢ column by column, so a local step never solves with the shared rows.

use async_trait::async_trait;
use quorate_core::subproblem::Subproblem;
use quorate_net::collective::Collective;
use quorate_net::wire::{Averaging, SplitStep};
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use super::{Method, Origin, Start};
use crate::problem::{Assessment, Shared};
use crate::problems::sharing::Party;
use crate::problems::sharing::party::{Accuracy, check_positive};
use crate::restarts::Window;

#[derive(Serialize, Deserialize)]
pub(crate) struct Splitting {
    rho: Option<f64>,
    /// The agreed variables' means, and then q.
    point: Vec<f64>,
    multipliers: Vec<f64>,
    /// Per shared row, 1/β.
    metric: Vec<f64>,
    /// The points and the multipliers.
    #[serde(default)]
    window: Window,
    #[serde(default)]
    steps: u64,
}

impl Splitting {
    pub(crate) fn new(rho: Option<f64>) -> Self {
        Self {
            rho,
            point: Vec::new(),
            multipliers: Vec::new(),
            metric: Vec::new(),
            window: Window::default(),
            steps: 0,
        }
    }
}

#[async_trait(?Send)]
impl<P: Shared> Method<P> for Splitting {
    async fn start(
        &mut self,
        _: &mut Collective<'_>,
        problem: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        (self.point, self.multipliers) = (start.point.to_vec(), start.point.to_vec());
        if start.origin != Origin::Workers {
            // The copies start at 0, wherever the other methods start.
            self.point[..problem.agreed()].fill(0.0);
        }
        Ok(())
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        let agreed = problem.agreed();
        let curvature = problem.take_curvature().filter(|_| self.rho.is_none());
        let mut averaging = self
            .window
            .decide(self.steps, |k| self.metric.get(k).copied().unwrap_or(0.0));
        if let Some(beta) = self.rho {
            (self.metric, averaging) = (problem.penalty(beta).diagonal(), Averaging::Off);
        } else if let Some(new) = curvature {
            (self.metric, averaging) = (new.pooled.diagonal(), averaging.max(Averaging::Forget));
        }
        if !problem.wants_restarts() {
            averaging = Averaging::Off;
        }
        if let Some(mut mean) = self.window.follow(averaging) {
            (self.multipliers, self.point) = (mean.split_off(self.point.len()), mean);
        }
        let query = SplitStep {
            averaging: averaging.into(),
            point: self.point.clone(),
            metric: self.metric.clone(),
        };
        let (totals, evidence) = net.sum((query, problem.query(&self.point, false))).await?;
        self.point[..agreed].copy_from_slice(&totals[..agreed]);
        for (k, total) in totals.iter().enumerate().skip(agreed) {
            let push = total / self.metric[k];
            self.multipliers[k] += push;
            self.point[k] = self.multipliers[k] + push;
        }
        self.steps += 1;
        self.window
            .note([&self.point[..], &self.multipliers].concat(), |k| {
                self.metric.get(k).copied().unwrap_or(0.0)
            });
        problem.judge(net, evidence).await
    }
}

impl<B: Subproblem> Party<B> {
    /// The worker's half. An agreed variable is pulled to the mean of its copies.
    pub(crate) fn split_step(&mut self, query: &SplitStep) -> Result<Vec<f64>, Fault> {
        let (point, mut weights) = (self.at_ports(&query.point)?, self.at_ports(&query.metric)?);
        check_positive(&weights)?;
        if let Some(mut mean) = self.state.window.follow(query.averaging()) {
            let own = mean.split_off(mean.len() - 2 * self.ports.len());
            self.state.splitting = own.chunks(2).map(|pair| (pair[0], pair[1])).collect();
            self.subproblem.set_point(mean);
        }
        for (k, port) in self.ports.iter().enumerate() {
            let own = self.shares[port.coordinate] * weights[k];
            if self.is_agreed(port) {
                let (multiplier, value) = &mut self.state.splitting[k];
                let pull = own * (*value - point[k]);
                *multiplier += pull;
                (self.state.prices[k], weights[k]) = (*multiplier + pull, own);
            } else {
                (self.state.prices[k], weights[k]) = (point[k], 1.0 / own);
            }
        }
        self.state.accuracy = Accuracy::Unknown;
        let outcome = self.subproblem.advance(&self.state.prices, &weights);
        let mut quantities = self.solved(outcome);
        for (k, quantity) in quantities.iter_mut().enumerate() {
            if self.is_agreed(&self.ports[k]) {
                self.state.splitting[k].1 = *quantity;
                *quantity *= self.shares[self.ports[k].coordinate];
            }
        }
        if query.averaging() != Averaging::Off {
            let mut state = Vec::new();
            self.subproblem.copy_point(&mut state);
            state.extend(
                self.state
                    .splitting
                    .iter()
                    .flat_map(|&(multiplier, value)| [multiplier, value]),
            );
            self.state.window.note(state, |_| 0.0);
        }
        Ok(self.spread_out(&quantities))
    }
}
