//! One block at each worker. A step of a group costs a round.

use std::ops::Range;

use quorate_core::subproblem::composite::Outline;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::wire::{Blend, DescribeBlock, MoveBlock, Register, Step};
use serde::{Deserialize, Serialize};

use super::Place;
use crate::methods::blocks::{Weights, shares_of_greatest};
use crate::problem::{Assessment, Coupled, Feedback, Shared};

/// Users' own blocks.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Remote {
    names: Vec<String>,
    /// What each row, or for users' blocks its penalty, is multiplied by. Empty for 1.
    scales: Vec<f64>,
}

impl Remote {
    async fn move_group(
        &self,
        net: &mut Collective<'_>,
        group: Range<usize>,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt> {
        let query = MoveBlock {
            first: self.names[group.start].clone(),
            last: self.names[group.end - 1].clone(),
            step: Some(*step),
            price: price.to_vec(),
            scales: self.scales.clone(),
        };
        answer.copy_from_slice(&net.sum(query).await?);
        Ok(())
    }
}

fn blend(net: &mut Collective<'_>, target: Register, weights: &Weights) {
    net.defer(Blend {
        target: target.into(),
        weights: weights.to_vec(),
    });
}

impl<P: Coupled> Place<P> for Remote {
    const IS_REMOTE: bool = true;

    async fn open(
        &mut self,
        _: &mut Collective<'_>,
        problem: &mut P,
        point: &[f64],
    ) -> Result<(Vec<Outline>, Vec<f64>), Halt> {
        let outlines;
        (self.names, outlines) = problem.blocks().iter().cloned().unzip();
        Ok((outlines, point.to_vec()))
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        group: Range<usize>,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt> {
        self.move_group(net, group, step, price, answer).await
    }

    fn blend(&mut self, net: &mut Collective<'_>, target: Register, weights: &Weights) {
        blend(net, target, weights);
    }

    fn weigh_rows(&mut self, problem: &P, weights: &mut Vec<f64>) -> Option<f64> {
        let greatest = shares_of_greatest(problem.penalties()?, weights);
        self.scales.clone_from(weights);
        Some(greatest)
    }

    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        answer: Register,
        multiplier: &[f64],
    ) -> Result<(Assessment, Feedback), Halt> {
        problem.look_at(answer);
        Ok((
            problem.assess(net, multiplier, false).await?,
            problem.feedback(),
        ))
    }
}

/// Subproblems that share rows, which can only be solved or stepped whole. Unless β is given, the
/// rows are weighed so that a penalty of 1 is natural at first.
#[derive(Serialize, Deserialize)]
pub(crate) struct Parties {
    remote: Remote,
    weighs_rows: bool,
    natural_penalty: Option<f64>,
}

impl Parties {
    pub(crate) fn new(weighs_rows: bool) -> Self {
        Self {
            remote: Remote::default(),
            weighs_rows,
            natural_penalty: None,
        }
    }
}

impl<P: Shared> Place<P> for Parties {
    const IS_REMOTE: bool = true;

    async fn open(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        point: &[f64],
    ) -> Result<(Vec<Outline>, Vec<f64>), Halt> {
        let (workers, metric) = (
            net.workers(),
            problem
                .take_curvature()
                .map(|curvature| curvature.pooled.diagonal()),
        );
        let scales = match metric.filter(|_| self.weighs_rows) {
            Some(metric) => metric
                .iter()
                .map(|weight| (workers as f64 / weight).sqrt())
                .collect(),
            None => vec![1.0; point.len()],
        };
        let multiplier = point
            .iter()
            .zip(&scales)
            .map(|(price, scale)| price / scale)
            .collect();
        let blocks = net.sum(DescribeBlock {}).await?.blocks(workers)?;
        self.remote = Remote {
            names: blocks.into_iter().map(|(name, _)| name).collect(),
            scales,
        };
        let outline = Outline {
            gain: 1.0,
            has_proximal: true,
            is_smooth_convex: true,
            is_proximal_convex: true,
            is_linear: true,
            ..Outline::default()
        };
        Ok((vec![outline; workers], multiplier))
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        group: Range<usize>,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt> {
        self.remote
            .move_group(net, group, step, price, answer)
            .await
    }

    fn blend(&mut self, net: &mut Collective<'_>, target: Register, weights: &Weights) {
        blend(net, target, weights);
    }

    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        _: Register,
        multiplier: &[f64],
    ) -> Result<(Assessment, Feedback), Halt> {
        let scales = &self.remote.scales;
        let prices = Vec::from_iter(
            multiplier
                .iter()
                .zip(scales)
                .map(|(price, scale)| price * scale),
        );
        let assessment = problem.assess(net, &prices, false).await?;
        if let Some(curvature) = problem.take_curvature() {
            let weight = curvature.pooled.diagonal()[0] * scales[0].powi(2);
            self.natural_penalty = Some(net.workers() as f64 / weight);
        }
        let feedback = Feedback {
            natural_penalty: self.natural_penalty,
            ..Feedback::from(&assessment)
        };
        Ok((assessment, feedback))
    }
}
