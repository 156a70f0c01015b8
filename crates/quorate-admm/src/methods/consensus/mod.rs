//! Consensus ADMM at the hub (Boyd et al. 2011, section 7.1; Zhao 2022, equations 248 to 258).
//!
//! Each worker sends tᵢ = Mᵢxᵢ + λᵢ, and the hub answers with
//!
//! ```text
//! z = argmin h(z) + zᵀ(ΣMᵢ)z/2 − (Σtᵢ)ᵀz
//! ```
//!
//! With Mᵢ = βI this is the textbook's z = prox(h, mβ, mean(xᵢ + λᵢ/β)).

mod anderson;
mod equalities;
mod projection;
mod quorum;

use async_trait::async_trait;

use super::Method;
use super::tuner::{RELAXATION, Tuner};
use crate::net::Collective;
use crate::wire::{Ask, Attendance, ConsensusStep, Task};
use crate::{Fault, Halt, Problem, Reading};
use anderson::Anderson;
use equalities::EqualityStep;
use projection::Projection;
pub use quorum::Delays;
pub(super) use quorum::Quorum;

/// The synchronous loop. Following the curvature brings over-relaxation and acceleration with it.
pub(super) struct Consensus {
    tuner: Tuner,
    z: Vec<f64>,
    projection: Projection,
    anderson: Option<Anderson>,
    iteration: u64,
    variant: Variant,
}

enum Variant {
    Plain,
    /// Only some workers, and perhaps not z, move in each iteration (Hong, Luo and Razaviyayn 2016).
    Flexible(Attendance),
    /// Workers' solves change as their inequalities' weights grow, so nothing is extrapolated. The
    /// z step, with its β, is made in the first iteration.
    Constrained(Option<(Box<EqualityStep>, f64)>),
}

impl Consensus {
    pub(super) fn new(tuner: Tuner, start: &[f64]) -> Self {
        Self {
            anderson: tuner
                .follows_curvature()
                .then(|| Anderson::new(start.len())),
            tuner,
            z: start.to_vec(),
            projection: Projection::default(),
            iteration: 0,
            variant: Variant::Plain,
        }
    }

    pub(super) fn flexible(tuner: Tuner, start: &[f64], attendance: Attendance) -> Self {
        Self {
            variant: Variant::Flexible(attendance),
            ..Self::new(tuner, start)
        }
    }

    pub(super) fn constrained(tuner: Tuner, start: &[f64]) -> Self {
        Self {
            anderson: None,
            variant: Variant::Constrained(None),
            ..Self::new(tuner, start)
        }
    }
}

#[async_trait(?Send)]
impl Method for Consensus {
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
    ) -> Result<Reading, Halt> {
        self.iteration += 1;
        let mut task = ConsensusStep {
            z: self.z.clone(),
            tuning: self.tuner.next(net, problem).await?,
            ..ConsensusStep::default()
        };
        if let Some(anderson) = &mut self.anderson {
            task.relaxation = RELAXATION;
            (task.mix, task.remember) = anderson.instructions(task.tuning.is_some());
        }
        match &mut self.variant {
            Variant::Plain => {}
            Variant::Flexible(rule) => {
                task.attendance = Some(Attendance {
                    iteration: self.iteration,
                    ..*rule
                })
            }
            Variant::Constrained(Some(_)) => task.relaxation = 1.0,
            Variant::Constrained(step) => {
                let lacking = || {
                    Fault::new(
                        "admm-gnc is for `minimize`, with blocks that agree on x. Use --method auto.",
                    )
                };
                let equalities = problem.equalities().ok_or_else(lacking)?.clone();
                *step = Some((
                    Box::new(EqualityStep::new(equalities, self.z.len(), net.workers())?),
                    0.0,
                ));
                task.relaxation = 1.0;
            }
        }
        let (ask, parts) = Parts::ask(task);
        let audit = problem.audit(&self.z, refresh_due(self.iteration));
        let [tally, evidence] = net.sum_each([ask, audit.clone()]).await?;

        let (message, products, metric) = parts.split(&tally.sums);
        if !metric.is_empty() {
            self.projection = Projection::new(metric, problem.regularizer())?;
        }
        let message = match &mut self.anderson {
            Some(anderson) => anderson.extrapolate(message, products),
            None => message.to_vec(),
        };
        match &mut self.variant {
            Variant::Flexible(rule) if !rule.picks(self.iteration, 0) => {}
            Variant::Constrained(Some((step, beta))) => {
                *beta = metric
                    .first()
                    .map_or(*beta, |total| total / net.workers() as f64);
                self.z = step.take(&message, *beta);
            }
            _ => self.z = self.projection.solve(&self.z, &message, problem)?,
        }
        problem.judge(net, audit, evidence).await
    }
}

/// Iterations 2, 3, 4, 6, 8, 12, 16, ...: often while the point still moves far, then rarely.
fn refresh_due(iteration: u64) -> bool {
    iteration > 1 && iteration >> iteration.trailing_zeros() <= 3
}

/// Where the parts of a consensus step's tally lie.
#[derive(Clone, Copy)]
struct Parts {
    dimension: usize,
    products: usize,
}

impl Parts {
    fn ask(task: ConsensusStep) -> (Ask, Self) {
        let parts = Self {
            dimension: task.z.len(),
            products: if task.relaxation > 0.0 {
                task.remember as usize + 1
            } else {
                0
            },
        };
        let metric = task.tuning.as_ref().map_or(0, |tuning| tuning.pooled.len());
        let length = parts.dimension + parts.products + metric;
        (Ask::summing(length, Task::ConsensusStep(task)), parts)
    }

    /// t, the inner products and the packed metric.
    fn split(self, sums: &[f64]) -> (&[f64], &[f64], &[f64]) {
        let (message, rest) = sums.split_at(self.dimension);
        let (products, metric) = rest.split_at(self.products);
        (message, products, metric)
    }
}
