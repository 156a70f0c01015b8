//! Consensus ADMM at the hub (Boyd et al. 2011, section 7.1; Zhao 2022, equations 248 to 258).
//!
//! Each worker sends tᵢ = Mᵢxᵢ + λᵢ, and the hub answers with
//!
//! ```text
//! z = argmin h(z) + zᵀ(ΣMᵢ)z/2 − (Σtᵢ)ᵀz
//! ```
//!
//! With Mᵢ = βI this is the textbook's z = prox(h, mβ, mean(xᵢ + λᵢ/β)).

pub(crate) mod anderson;
mod asynchronous;
mod block;
mod equalities;
mod projection;
pub(crate) mod worker;

use async_trait::async_trait;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::consensus::Contribution;
use quorate_net::wire::{Attendance, ConsensusStep};
use serde::{Deserialize, Serialize};

use super::tuner::{RELAXATION, Tuner};
use super::{Method, Start};
use crate::problem::{Assessment, Splittable};
use crate::problems::composite::Equalities;
use anderson::Anderson;
pub(crate) use asynchronous::Asynchronous;
use equalities::EqualityStep;
use projection::Projection;

/// The synchronous loop. Following the curvature brings over-relaxation and acceleration with it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Consensus {
    tuner: Tuner,
    z: Vec<f64>,
    projection: Projection,
    anderson: Option<Anderson>,
    iteration: u64,
    variant: Variant,
}

#[derive(Serialize, Deserialize)]
enum Variant {
    Plain,
    /// Only some workers, and perhaps not z, move in each iteration (Hong, Luo and Razaviyayn 2016).
    Flexible(Attendance),
    /// Workers' solves change as their inequalities' weights grow, so nothing is extrapolated.
    Constrained {
        step: Box<EqualityStep>,
        beta: f64,
    },
}

impl Consensus {
    pub(crate) fn new(tuner: Tuner) -> Self {
        Self {
            tuner,
            z: Vec::new(),
            projection: Projection::default(),
            anderson: None,
            iteration: 0,
            variant: Variant::Plain,
        }
    }

    pub(crate) fn flexible(tuner: Tuner, attendance: Attendance) -> Self {
        Self {
            variant: Variant::Flexible(attendance),
            ..Self::new(tuner)
        }
    }

    pub(crate) fn constrained(tuner: Tuner, equalities: Equalities, workers: usize) -> Self {
        let step = Box::new(EqualityStep::new(equalities, workers));
        Self {
            variant: Variant::Constrained { step, beta: 0.0 },
            ..Self::new(tuner)
        }
    }
}

#[async_trait(?Send)]
impl<P: Splittable> Method<P> for Consensus {
    async fn start(
        &mut self,
        net: &mut Collective<'_>,
        _: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        let accelerates = self.tuner.follows_curvature() && matches!(self.variant, Variant::Plain);
        if accelerates && net.revision() >= 1 {
            self.tuner.allow_blocks();
        }
        (self.z, self.anderson) = (
            start.point.to_vec(),
            accelerates.then(|| Anderson::new(start.point.len())),
        );
        Ok(())
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        self.iteration += 1;
        let mut query = ConsensusStep {
            z: self.z.clone(),
            tuning: self.tuner.next(net, problem).await?,
            ..ConsensusStep::default()
        };
        if let Some(anderson) = &mut self.anderson {
            query.relaxation = RELAXATION;
            (query.mix, query.remember) =
                anderson.instructions(query.tuning.is_some() || problem.may_drift());
        }
        match self.variant {
            Variant::Plain => {}
            Variant::Flexible(rule) => {
                query.attendance = Some(Attendance {
                    iteration: self.iteration,
                    ..rule
                })
            }
            Variant::Constrained { .. } => query.relaxation = 1.0,
        }
        let columns = (query.tuning.iter()).flat_map(|tuning| &tuning.columns);
        let columns = Vec::from_iter(columns.map(|&k| k as usize));
        let judgement = problem.query(&self.z, refresh_due(self.iteration));
        let (
            Contribution {
                mut message,
                products,
                metric,
            },
            evidence,
        ) = net.sum((query, judgement)).await?;
        if !metric.is_empty() {
            self.projection = Projection::with_block(&metric, columns, problem.regularizer())?;
        }
        if let Some(anderson) = &mut self.anderson {
            message = anderson.extrapolate(&message, &products, P::RIDGE);
        }
        match &mut self.variant {
            Variant::Flexible(rule) if !rule.picks(self.iteration, 0) => {}
            Variant::Constrained { step, beta } => {
                *beta = metric
                    .first()
                    .map_or(*beta, |total| total / net.workers() as f64);
                self.z = step.take(&message, *beta)?;
            }
            _ => self.z = self.projection.solve(&self.z, &message, problem)?,
        }
        problem.judge(net, evidence).await
    }
}

/// Iterations 2, 3, 4, 6, 8, 12, 16, ...: often while the point still moves far, then rarely.
fn refresh_due(iteration: u64) -> bool {
    iteration > 1 && iteration >> iteration.trailing_zeros() <= 3
}
