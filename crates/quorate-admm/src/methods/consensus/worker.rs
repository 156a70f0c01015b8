//! The worker's half of consensus ADMM.
//!
//! The worker sends t = Mx + λ. In the textbook's order λ moves right after x, using the old z.
//! In Douglas-Rachford order it waits for the new z, which makes t the whole state, so that it
//! can be over-relaxed and extrapolated.

use std::collections::VecDeque;

use quorate_core::linalg::{axpy, difference, dot};
use quorate_core::{Function, Metric};
use quorate_net::Fault;
use quorate_net::query::consensus::{Contribution, Iterate};
use quorate_net::wire::{Averaging, ConsensusStep, check_vector, stream};

use super::block::{Block, Stiffened};
use crate::methods::local_step::{LocalStep, metric_of};
use crate::problems::smooth::worker::curved;
use crate::restarts::Window;

pub(crate) const MOST_REMEMBERED: u32 = 32;

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct ConsensusState {
    local: LocalStep,
    /// M, but for its `block`.
    metric: Metric,
    #[serde(default)]
    block: Option<Block>,
    /// t.
    message: Vec<f64>,
    /// Earlier iterations' t and x − z, oldest first.
    history: VecDeque<(Vec<f64>, Vec<f64>)>,
    /// The recent multipliers.
    #[serde(default)]
    window: Window,
}

pub(crate) fn step(
    state: &mut Option<ConsensusState>,
    f: &mut dyn Function,
    own: Option<&Metric>,
    query: &ConsensusStep,
    name: &str,
) -> Result<Contribution, Fault> {
    let z = &query.z;
    check_vector(z, f.dimension())?;
    let state = state.get_or_insert_with(|| ConsensusState {
        local: LocalStep::new(z.clone(), None),
        metric: Metric::scalar(z.len(), 0.0),
        block: None,
        message: f.multiplier().unwrap_or_else(|| vec![0.0; z.len()]),
        history: VecDeque::new(),
        window: Window::default(),
    });
    state.extrapolate(query)?;
    match query.attendance {
        // The flexible methods start from λ = −∇f, and everyone takes their first step.
        Some(_) if query.tuning.is_some() => {
            f.smooth()
                .into_iter()
                .for_each(|f| _ = f.evaluate(z, &mut state.message));
            state.message.iter_mut().for_each(|t| *t = -*t);
            (state.metric, state.block) = (Metric::scalar(z.len(), 0.0), None);
        }
        Some(rule) if !rule.picks(rule.iteration, stream(name)) => {
            return Ok(state.contribution());
        }
        _ => {}
    }

    let douglas_rachford = query.relaxation > 0.0;
    let anchor = if douglas_rachford { z } else { &state.local.x };
    let multiplier = difference(&state.message, &state.weigh(anchor));
    let multiplier = state.window.follow(query.averaging()).unwrap_or(multiplier);
    if query.averaging() != Averaging::Off {
        state.window.note(multiplier.clone(), |_| 0.0);
    }
    if let Some(tuning) = &query.tuning {
        state.metric = metric_of(tuning, f, own)?;
        state.block = match tuning.columns.is_empty() {
            true => None,
            false => Some(Block::measure(curved(f)?, z, &tuning.columns)?),
        };
    }
    let weighted_z = state.weigh(z);
    let f: &mut dyn Function = match &state.block {
        Some(block) => &mut Stiffened {
            f: curved(f)?,
            block,
            dimension: z.len(),
        },
        None => f,
    };
    if let Some(tuning) = &query.tuning {
        state.local.tune(f, &state.metric, tuning.linearization)?;
    }

    if query.attendance.is_some() {
        // A linearized step is taken at z, and for a solve z is as good a start as any.
        state.local.x.copy_from_slice(z);
    }
    state.local.take(f, &difference(&weighted_z, &multiplier))?;

    let residual = difference(&state.local.x, z);
    let weighted_residual = state.weigh(&residual);
    let reach = if douglas_rachford {
        query.relaxation
    } else {
        2.0
    };
    state.message = multiplier;
    axpy(1.0, &weighted_z, &mut state.message);
    axpy(reach, &weighted_residual, &mut state.message);

    let mut reply = state.contribution();
    if douglas_rachford {
        state.history.push_back((state.message.clone(), residual));
        reply.products.extend(
            state
                .history
                .iter()
                .map(|(_, earlier)| dot(earlier, &weighted_residual)),
        );
    }
    if query.tuning.is_some() {
        reply.metric = state.metric.pack();
        reply
            .metric
            .extend(state.block.iter().flat_map(Block::pack));
    }
    Ok(reply)
}

impl ConsensusState {
    /// M·v.
    fn weigh(&self, v: &[f64]) -> Vec<f64> {
        let mut product = self.metric.apply(v);
        if let Some(block) = &self.block {
            block.add_product(v, &mut product);
        }
        product
    }

    fn contribution(&self) -> Contribution {
        Contribution {
            message: self.message.clone(),
            products: Vec::new(),
            metric: Vec::new(),
        }
    }

    pub(crate) fn iterate(&self) -> Iterate {
        Iterate::at(&self.local.x, self.metric.diagonal())
    }

    pub(crate) fn resume(&self, f: &mut dyn Function) -> Result<(), Fault> {
        self.local.resume(f, &self.metric)
    }

    fn extrapolate(&mut self, query: &ConsensusStep) -> Result<(), Fault> {
        if !query.mix.is_empty() {
            check_vector(&query.mix, self.history.len())?;
            self.message.fill(0.0);
            for (weight, (message, _)) in query.mix.iter().zip(&self.history) {
                axpy(*weight, message, &mut self.message);
            }
        }
        let remember = query.remember.min(MOST_REMEMBERED) as usize;
        self.history
            .drain(..self.history.len().saturating_sub(remember));
        Ok(())
    }
}
