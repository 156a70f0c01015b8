//! What speeds decentralized ADMM up on a narrow quadratic or logistic model, at no cost in rounds.
//!
//! - The nodes start at the Newton step x¹ that the opening gave. Node i adds cᵢ·x to its function,
//!   with cᵢ = mean(s) − sᵢ and sᵢ = ∇fᵢ(x⁰) + Hᵢ(x¹ − x⁰). The cᵢ add up to 0, so the problem is the
//!   same, but the multipliers have only the models' errors left to learn.
//! - While the point still moves far, each node measures its curvature again by itself.
//! - A check judges the Anderson extrapolation of the states since the last one, from which the
//!   nodes then go on.

use quorate_core::linalg::{Cholesky, Symmetric, axpy, difference, dot};
use quorate_core::{Function, Metric, Separable};
use quorate_net::Fault;
use quorate_net::query::consensus::Stretch;
use quorate_net::wire::{HeadStart, Tuning, check_vector, read_metric};
use serde::{Deserialize, Serialize};

use crate::methods::consensus::anderson::{MEMORY, least_residual};
use crate::methods::consensus::worker::MOST_REMEMBERED;
use crate::problems::smooth::worker::{curved, smooth};

/// Up to this step, nodes measure their curvature by themselves.
pub(super) const MEASURING_STEPS: u32 = 6;
/// An extrapolation is made from at least this many states.
pub(super) const FEWEST_STATES: u64 = 4;
/// One node's curvature stands for the pooled one's change only within this factor.
const LARGEST_CHANGE: f64 = 100.0;

/// The factor on the edges' metric. It is measured, and is lower than without a head start. But
/// an l1 term's zeros are found by the multipliers' drift, which is as slow as the metric is light.
pub(super) fn stiffness(is_asynchronous: bool, h: &Separable) -> f64 {
    let has_kinks = h.terms.iter().any(|term| term.l1 > 0.0);
    (if is_asynchronous { 1.0 } else { 1.4 }) * if has_kinks { 1.8 } else { 1.0 }
}

/// How many states to remember from so many iterations in one metric, and how far apart.
pub(super) fn spread(iterations: u64) -> (u32, u64) {
    let spacing = iterations.div_ceil(MEMORY as u64).max(1);
    ((iterations / spacing) as u32, spacing)
}

/// The weights of the remembered states, and the sum of the nodes' x that they give.
pub(super) fn extrapolate(stretch: &Stretch, ridge: f64) -> Option<(Vec<f64>, Vec<f64>)> {
    let states = stretch.remembered.chunks(stretch.point.len().max(1));
    let products = Symmetric::unpack(states.len(), &stretch.products);
    let weights = least_residual(products.filter(|_| states.len() > 1)?, ridge)?;
    let mut total = vec![0.0; stretch.point.len()];
    (weights.iter().zip(states)).for_each(|(weight, x)| axpy(*weight, x, &mut total));
    Some((weights, total))
}

/// cᵢ, for a node whose Hessian at `point` is `own`.
pub(super) fn tilt(
    head_start: &HeadStart,
    point: &[f64],
    f: &mut dyn Function,
    own: &Metric,
) -> Result<Vec<f64>, Fault> {
    check_vector(&head_start.target, point.len())?;
    check_vector(&head_start.slope, point.len())?;
    let mut slope = vec![0.0; point.len()];
    smooth(f)?.evaluate(point, &mut slope);
    axpy(
        1.0,
        &own.apply(&difference(&head_start.target, point)),
        &mut slope,
    );
    Ok(difference(&head_start.slope, &slope))
}

/// The first tuning, which a node applies again to the Hessian at its own x.
#[derive(Serialize, Deserialize)]
pub(super) struct Measuring {
    steps_left: u32,
    own: f64,
    pooled: Metric,
    /// The trace of the node's Hessian when the pooled one was measured.
    trace: f64,
}

impl Measuring {
    pub(super) fn new(steps: u32, tuning: &Tuning, own: &Metric) -> Result<Self, Fault> {
        let diagonal = own.diagonal();
        Ok(Self {
            steps_left: steps,
            own: tuning.own,
            pooled: read_metric(diagonal.len(), &tuning.pooled)?,
            trace: diagonal.iter().sum(),
        })
    }

    /// Counts a step to x, and gives the node's new metric if one is due. The pooled Hessian is
    /// taken to have changed by the same factor as the node's own, and the ridge of `h` not at all.
    pub(super) fn after_step(
        &mut self,
        f: &mut dyn Function,
        x: &[f64],
        h: Option<&Separable>,
    ) -> Result<Option<Metric>, Fault> {
        let is_due = self.steps_left % 2 == 1;
        self.steps_left = self.steps_left.saturating_sub(1);
        if !is_due || self.trace <= 0.0 || curved(f)?.is_quadratic() {
            return Ok(None);
        }
        let mut hessian = curved(f)?.hessian(x, &Vec::from_iter(0..x.len()));
        let change = (hessian.diagonal().iter().sum::<f64>() / self.trace)
            .clamp(1.0 / LARGEST_CHANGE, LARGEST_CHANGE);
        hessian.add_diagonal(|k| h.map_or(0.0, |h| (1.0 - change) * h.terms[k].l2));
        let pooled = self.pooled.clone().scaled(change);
        Ok(Some(pooled.plus(self.own, &Metric::Dense(hessian))))
    }
}

/// A node's states since the last check, oldest first. The first only begins a residual.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Trail(Vec<Station>);

/// A node after one iteration.
#[derive(Serialize, Deserialize)]
pub(super) struct Station {
    pub(super) x: Vec<f64>,
    pub(super) pull: Vec<f64>,
    /// Its accounts, end to end.
    pub(super) state: Vec<f64>,
}

impl Trail {
    /// Whether to keep the state after which a call has `left` iterations to go.
    pub(super) fn wants(left: u64, remember: u32, spacing: u64) -> bool {
        (1..=MOST_REMEMBERED).contains(&remember)
            && left.checked_rem(spacing) == Some(0)
            && left / spacing <= u64::from(remember)
    }

    pub(super) fn push(&mut self, station: Station) {
        self.0.push(station);
    }

    /// The combination of the states, if there are weights. The trail then starts anew.
    pub(super) fn take(&mut self, mix: &[f64]) -> Result<Option<Vec<f64>>, Fault> {
        let stations = std::mem::take(&mut self.0);
        if mix.is_empty() {
            return Ok(None);
        }
        check_vector(mix, stations.len().saturating_sub(1))?;
        let mut state = vec![0.0; stations[0].state.len()];
        for (weight, station) in mix.iter().zip(&stations[1..]) {
            axpy(*weight, &station.state, &mut state);
        }
        Ok(Some(state))
    }

    /// Each x, and the residuals' products in the inverse of the node's `metric`.
    pub(super) fn report(&self, metric: impl FnOnce() -> Metric) -> (Vec<f64>, Vec<f64>) {
        let Some((first, later)) = self.0.split_first() else {
            return Default::default();
        };
        let mut matrix = Symmetric::from_fn(first.x.len(), |_, _| 0.0);
        metric().add_to(1.0, &mut matrix);
        let factor = Cholesky::new(matrix);
        let pairs = self.0.iter().zip(later);
        let residuals = Vec::from_iter(pairs.map(|(from, to)| difference(&to.pull, &from.pull)));
        let mut solved = residuals.clone();
        if let Some(factor) = factor {
            solved.iter_mut().for_each(|r| factor.solve(r));
        }
        let products = Symmetric::from_fn(later.len(), |i, j| dot(&residuals[i], &solved[j]));
        let points = later.iter().flat_map(|station| &station.x);
        (points.copied().collect(), products.pack())
    }
}
