//! The two-level ADMM (Sun and Sun 2021). Each port has q − z + s = 0, where z meets the coupling and s is a
//! slack. The inner loop is ADMM on q, z and s, with s costing λ·s + β·s²/2. Since s is free and smooth, that
//! converges though the subproblems are not convex. The outer loop moves λ, and raises β if it must.
//!
//! The paper solves each inner problem to a tolerance. Here an inner loop has one iteration at first, and
//! more once β has had to rise. The outer loop has Anderson acceleration.

mod worker;

use async_trait::async_trait;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::wire::SlackStep;
use serde::{Deserialize, Serialize};

use crate::methods::consensus::anderson::Anderson;
use crate::methods::{Method, Start};
use crate::problem::{Assessment, Shared, Status};

/// The least β is doubled or halved once the error has not halved in this many inner loops.
const PATIENCE: u32 = 60;
/// The method gives up after this many such changes in a row.
const MOST_CHANGES: u32 = 24;
/// An inner loop grows by one iteration for each so many doublings.
const RAISES_PER_ITERATION: u32 = 3;
const LONGEST_INNER_LOOP: u32 = 4;

#[derive(Serialize, Deserialize)]
pub(crate) struct TwoLevel {
    /// ρ = 2β, if the user has fixed it.
    fixed: Option<f64>,
    /// β is the greater of these: the one at which prices and quantities move alike, and a floor.
    balanced: f64,
    least: f64,
    /// The β of the last inner loop, if there was one.
    last: Option<f64>,
    point: Vec<f64>,
    anderson: Anderson,
    least_error: f64,
    /// The inner loops since the error halved or the floor changed, and the changes since it halved.
    stalled: u32,
    changes: u32,
    raises: u32,
}

impl TwoLevel {
    pub(crate) fn new(fixed: Option<f64>) -> Self {
        Self {
            fixed,
            balanced: 1.0,
            least: 0.0,
            last: None,
            point: Vec::new(),
            anderson: Anderson::new(0),
            least_error: f64::MAX,
            stalled: 0,
            changes: 0,
            raises: 0,
        }
    }

    /// β for the next inner loop.
    fn penalty(&mut self, problem: &mut impl Shared) -> f64 {
        if let Some(metric) = problem
            .take_curvature()
            .map(|curvature| curvature.pooled.diagonal())
        {
            let log = |(k, (weight, mass)): (usize, (&f64, &f64))| {
                if k < problem.agreed() {
                    weight / mass
                } else {
                    mass / weight
                }
                .ln()
            };
            let logs: f64 = metric
                .iter()
                .zip(problem.masses())
                .enumerate()
                .map(log)
                .sum();
            self.balanced = (logs / metric.len().max(1) as f64).exp();
        }
        self.fixed
            .map_or(self.balanced.max(self.least), |rho| rho / 2.0)
    }

    /// Raises the floor where the slacks do not fall, and lowers it where only the prices lag.
    fn adapt(&mut self, penalty: f64, error: f64, lean: Option<f64>) {
        self.stalled += 1;
        if error < self.least_error / 2.0 {
            (self.least_error, self.stalled, self.changes) = (error, 0, 0);
        } else if self.stalled > PATIENCE && self.fixed.is_none() {
            (self.least, self.raises) = match lean.is_some_and(|lean| lean < 1.0) {
                true => (self.least / 2.0, self.raises.saturating_sub(1)),
                false => (2.0 * penalty, self.raises + 1),
            };
            (self.stalled, self.changes) = (0, self.changes + 1);
        }
    }
}

/// z: the weighted mean of an agreed variable's targets, or the price that brings a shared row's to 0.
fn project(problem: &impl Shared, mut targets: Vec<f64>, penalty: f64) -> Vec<f64> {
    let rows = targets
        .iter_mut()
        .zip(problem.masses())
        .skip(problem.agreed());
    rows.for_each(|(target, mass)| *target *= 2.0 * penalty / mass);
    targets
}

#[async_trait(?Send)]
impl<P: Shared> Method<P> for TwoLevel {
    async fn start(
        &mut self,
        _: &mut Collective<'_>,
        _: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        *self = Self {
            point: start.point.to_vec(),
            anderson: Anderson::new(start.point.len()),
            ..Self::new(self.fixed)
        };
        Ok(())
    }

    /// One inner loop.
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        let penalty = self.penalty(problem);
        let last = self.last.replace(penalty);
        let (mix, remember) = self.anderson.instructions(last != Some(penalty));
        let mut query = SlackStep {
            point: self.point.clone(),
            penalty,
            is_first: last.is_none(),
            opens: true,
            closes: false,
            mix,
            remember,
        };
        for _ in 1..LONGEST_INNER_LOOP.min(1 + self.raises / RAISES_PER_ITERATION) {
            let point = project(problem, net.sum(query).await?.targets, penalty);
            query = SlackStep {
                point,
                penalty,
                remember,
                ..SlackStep::default()
            };
        }
        let audit = problem.query(&query.point, true);
        let (sums, evidence) = net
            .sum((
                SlackStep {
                    closes: true,
                    ..query
                },
                audit,
            ))
            .await?;
        let assessment = problem.judge(net, evidence).await?;
        self.point = project(
            problem,
            self.anderson
                .extrapolate(&sums.targets, &sums.products, P::RIDGE),
            penalty,
        );
        self.adapt(penalty, assessment.error, problem.lean());
        let gives_up = (self.changes > MOST_CHANGES).then_some(Status::MaxRounds);
        Ok(Assessment {
            verdict: assessment.verdict.or(gives_up),
            ..assessment
        })
    }
}
