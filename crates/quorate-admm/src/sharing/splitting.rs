//! Linearized ADMM with parallel splitting, at a hub (Zhao 2022, equation 309).
//!
//! ```text
//! all i at once:  xᵢ = prox(fᵢ, cᵢ, xᵢ − Aᵢᵀq/cᵢ)
//! r = Σ Aᵢxᵢ − b;  λ += βr;  q = λ + βr
//! ```
//!
//! cᵢ bounds mβ·AᵢᵀAᵢ column by column, so a local step never solves with the shared rows.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::require;
use crate::methods::Method;
use crate::net::Collective;
use crate::wire::{Ask, SplitStep, Task};
use crate::{Halt, Problem, Reading};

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
    pub(crate) fn new(rho: Option<f64>, start: &[f64]) -> Self {
        Self {
            rho,
            point: start.to_vec(),
            multipliers: start.to_vec(),
            metric: Vec::new(),
        }
    }
}

#[async_trait(?Send)]
impl Method for Splitting {
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
    ) -> Result<Reading, Halt> {
        let problem = require(problem)?;
        let agreed = problem.agreed();
        if self.metric.is_empty() {
            // The copies start at 0, wherever the other methods start.
            self.point[..agreed].fill(0.0);
        }
        match self.rho {
            Some(beta) => self.metric = problem.penalty(beta).diagonal(),
            None => problem
                .take_curvature()
                .into_iter()
                .for_each(|new| self.metric = new.pooled.diagonal()),
        }
        let task = SplitStep {
            point: self.point.clone(),
            metric: self.metric.clone(),
        };
        let step = Ask::summing(self.point.len(), Task::SplitStep(task));
        let audit = problem.audit(&self.point, false);
        let [tally, evidence] = net.sum_each([step, audit.clone()]).await?;
        self.point[..agreed].copy_from_slice(&tally.sums[..agreed]);
        for k in agreed..self.point.len() {
            let push = tally.sums[k] / self.metric[k];
            self.multipliers[k] += push;
            self.point[k] = self.multipliers[k] + push;
        }
        problem.judge(net, audit, evidence).await
    }
}
