//! A sequence of l1 penalties, each solved from the answer to the one before (Friedman, Hastie
//! and Tibshirani 2010). Several problems, such as the folds of a cross-validation, follow it in
//! the same rounds, each at its own pace.

use std::cell::Cell;

use quorate_core::{Separable, Term};

use crate::net::lockstep::{Lane, Runner, in_lockstep};
use crate::net::{Collective, Sums};
use crate::wire::Ask;
use crate::{Halt, Newtonian, Reading};

/// An l1 that holds every penalized coordinate at zero.
pub const PROHIBITIVE: f64 = 1e100;

/// One problem on its way along the path.
pub struct Follower {
    /// The problem, not yet opened, with the penalty [`PROHIBITIVE`].
    pub problem: Box<dyn Newtonian>,
    /// Its regularizer for l1 = 1.
    pub unit: Separable,
    /// The task that makes workers answer for this problem.
    pub preface: Ask,
    /// One for each penalty that is solved.
    pub stations: Vec<Station>,
}

/// The optimum for one penalty.
pub struct Station {
    /// The coordinates that are not zero.
    pub support: Vec<u32>,
    /// Their values.
    pub values: Vec<f64>,
    /// Σ fᵢ.
    pub loss: f64,
    /// Σ fᵢ + h.
    pub objective: f64,
    /// The optimality measure.
    pub error: f64,
}

impl Station {
    /// The whole point.
    pub fn point(&self, dimension: usize) -> Vec<f64> {
        let mut point = vec![0.0; dimension];
        (self.support.iter().zip(&self.values)).for_each(|(&k, &x)| point[k as usize] = x);
        point
    }
}

/// `unit` with its l1 weights multiplied by `l1`.
pub fn with_l1(unit: &Separable, l1: f64) -> Separable {
    let term = |term: &Term| Term {
        l1: (l1 * term.l1).min(1e150),
        ..*term
    };
    Separable {
        terms: unit.terms.iter().map(term).collect(),
    }
}

impl Follower {
    /// The least l1 at which every penalized coordinate is zero. Known once the followers start.
    pub fn largest_l1(&self) -> f64 {
        let slopes = self.problem.gradient().iter().zip(&self.unit.terms);
        let penalized = slopes.filter(|(_, term)| term.l1 > 0.0);
        penalized.fold(0.0, |most, (slope, term)| (slope.abs() / term.l1).max(most))
    }

    async fn settle(
        &mut self,
        net: &mut dyn Sums,
        mut reading: Reading,
        watch: &Watch,
    ) -> Result<Reading, Halt> {
        loop {
            watch.set(Some((reading.objective, reading.error)));
            if reading.verdict.is_some() {
                return Ok(reading);
            }
            reading = self.problem.advance(net).await?;
        }
    }

    async fn run(
        &mut self,
        net: &mut dyn Sums,
        penalties: Option<&[f64]>,
        watch: &Watch,
    ) -> Result<(), Halt> {
        let Some(penalties) = penalties else {
            let opening = self.problem.begin(net).await?;
            return self.settle(net, opening, watch).await.map(drop);
        };
        for &l1 in penalties {
            let h = with_l1(&self.unit, l1);
            let first = self.problem.reweigh(net, h.clone()).await?;
            let Reading {
                point,
                objective,
                error,
                ..
            } = self.settle(net, first, watch).await?;
            let (support, values) = (0..)
                .zip(point.iter().copied())
                .filter(|(_, x)| *x != 0.0)
                .unzip();
            let loss = objective - h.value(&point);
            self.stations.push(Station {
                support,
                values,
                loss,
                objective,
                error,
            });
        }
        Ok(())
    }
}

/// A follower's latest objective and error, until they are reported.
type Watch = Cell<Option<(f64, f64)>>;

/// Solves every follower's problem with all penalized coordinates at zero.
pub async fn start(net: &mut Collective<'_>, followers: &mut [Follower]) -> Result<(), Halt> {
    run_all(net, followers, None).await
}

/// Takes the followers through `penalties`. The trace shows the first of them.
pub async fn follow(
    net: &mut Collective<'_>,
    followers: &mut [Follower],
    penalties: &[f64],
) -> Result<(), Halt> {
    run_all(net, followers, Some(penalties)).await
}

async fn run_all(
    net: &mut Collective<'_>,
    followers: &mut [Follower],
    penalties: Option<&[f64]>,
) -> Result<(), Halt> {
    let watches = vec![Watch::default(); followers.len()];
    let mut runners = Vec::new();
    for (follower, watch) in followers.iter_mut().zip(&watches) {
        let mut lane = Lane::default();
        runners.push(Runner {
            lane: lane.clone(),
            preface: follower.preface.clone(),
            work: Box::pin(async move { follower.run(&mut lane, penalties, watch).await }),
        });
    }
    let report = |net: &mut Collective<'_>| {
        if let Some((objective, error)) = watches.first().and_then(Cell::take) {
            net.report(objective, error);
        }
    };
    in_lockstep(net, runners, report).await
}
