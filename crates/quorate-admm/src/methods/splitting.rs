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
use quorate_net::wire::SplitStep;
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use super::{Method, Origin, Start};
use crate::problem::{Assessment, Shared};
use crate::problems::sharing::Party;
use crate::problems::sharing::party::{Accuracy, check_positive};

#[derive(Serialize, Deserialize)]
pub(crate) struct Splitting {
    rho: Option<f64>,
    /// The agreed variables' means, and then q.
    point: Vec<f64>,
    multipliers: Vec<f64>,
    /// Per shared row, 1/β.
    metric: Vec<f64>,
}

impl Splitting {
    pub(crate) fn new(rho: Option<f64>) -> Self {
        Self {
            rho,
            point: Vec::new(),
            multipliers: Vec::new(),
            metric: Vec::new(),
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
        match self.rho {
            Some(beta) => self.metric = problem.penalty(beta).diagonal(),
            None => problem
                .take_curvature()
                .into_iter()
                .for_each(|new| self.metric = new.pooled.diagonal()),
        }
        let query = SplitStep {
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
        problem.judge(net, evidence).await
    }
}

impl<B: Subproblem> Party<B> {
    /// The worker's half. An agreed variable is pulled to the mean of its copies.
    pub(crate) fn split_step(&mut self, query: &SplitStep) -> Result<Vec<f64>, Fault> {
        let (point, mut weights) = (self.at_ports(&query.point)?, self.at_ports(&query.metric)?);
        check_positive(&weights)?;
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
        Ok(self.spread_out(&quantities))
    }
}
