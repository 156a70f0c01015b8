//! The coordinator's side of a sharing problem.

use async_trait::async_trait;
use quorate_core::saved::{self, Nested, Saved};
use quorate_core::{Metric, Separable};
use quorate_net::collective::Collective;
use quorate_net::query::sharing::ResidualShape;
use quorate_net::query::{Query, WithQuery};
use quorate_net::wire::{AuditShare, Deliver, MeasureBreaches};
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use super::{Costs, Finding, Outline, Termination};
use crate::problem::{
    Assessment, Curvature, Evidence, Problem, Ranking, Shared, Splittable, Status,
};
use crate::problems::balance::Balance;
use crate::problems::history::{Filing, Serials};

/// The points that mark are the 3rd, 5th, 8th, 12th, 18th and so on.
const FIRST_MARK: u64 = 3;

/// Minimize the sum of the subproblems' costs, with agreed variables equal and shared rows met.
pub struct SharingProblem<T> {
    termination: T,
    outline: Outline,
    tolerance: f64,
    free: Separable,
    state: State,
}

#[derive(Clone, Serialize, Deserialize)]
struct State {
    balance: Balance,
    serials: Serials,
    /// The point last judged, unless it has become the best.
    latest: Option<Finding>,
    best: Finding,
}

impl Outline {
    fn balance(&self) -> Balance {
        Balance::new(self.agreed, self.masses.clone(), self.penalty)
    }
}

impl<T: Termination> SharingProblem<T> {
    /// The problem that `termination` judges, to be solved to a relative `tolerance`.
    pub fn new(termination: T, tolerance: f64) -> Self {
        let outline = termination.outline();
        let state = State {
            balance: outline.balance(),
            serials: Serials::default(),
            latest: None,
            best: Finding {
                error: f64::MAX,
                ..Finding::default()
            },
        };
        Self {
            free: Separable::free(outline.start.len()),
            termination,
            outline,
            tolerance,
            state,
        }
    }

    /// The point that ended the run, or else the best one seen.
    pub fn finding(&self) -> &Finding {
        &self.state.best
    }

    pub(crate) fn costs(&self) -> Option<Costs> {
        self.outline.costs
    }

    /// The last round: workers go back to that point and write their answers. Gives the numbers
    /// that the verb has them publish.
    pub async fn deliver(
        &mut self,
        net: &mut Collective<'_>,
        status: Status,
        published: usize,
    ) -> Result<Vec<f64>, Halt> {
        let best = &mut self.state.best;
        if best.serial == 0 {
            return Err(Fault::new(
                "the run ended before its first point. Allow more rounds with --max-rounds.",
            )
            .into());
        }
        let is_unbounded = status == Status::Unbounded;
        let has_point = !is_unbounded && status != Status::Infeasible;
        let delivery = Deliver {
            serial: best.serial,
            has_point,
            is_unbounded,
            is_proved: best.is_proved,
        }
        .shaped(published);
        if self.outline.has_cheapest || net.is_masked() {
            return net.sum(delivery).await;
        }
        // These are the only maxima of a run. They replace the bound by the violation itself.
        let (published, breaches) = net
            .sum((delivery, MeasureBreaches {}.shaped(self.outline.agreed)))
            .await?;
        best.violation = breaches.worst().max(best.shared_violation);
        Ok(published)
    }
}

fn assessment(finding: &Finding, point: Vec<f64>) -> Assessment {
    Assessment {
        point,
        objective: finding.objective,
        error: finding.error,
        verdict: finding.verdict,
    }
}

impl<T: Termination> Saved for SharingProblem<T> {
    fn save(&self) -> Vec<u8> {
        saved::encode(&(&self.state, Nested::of(&self.termination)))
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        let termination: Nested;
        (self.state, termination) = saved::decode(bytes)?;
        termination.load_into(&mut self.termination)
    }
}

#[async_trait(?Send)]
impl<T: Termination> Problem for SharingProblem<T> {
    type Query = AuditShare;
    const RANKING: Ranking = Ranking::Error;

    fn dimension(&self) -> usize {
        self.outline.start.len()
    }

    fn tolerance(&self) -> f64 {
        self.tolerance
    }

    fn is_convex(&self) -> bool {
        self.outline.is_convex
    }

    /// Takes no round. A second method has the first one's best point to beat.
    async fn open(&mut self, _: &mut Collective<'_>) -> Result<Assessment, Halt> {
        (self.state.balance, self.state.latest) = (self.outline.balance(), None);
        self.state.serials.begin(FIRST_MARK);
        Ok(assessment(&self.state.best, self.outline.start.clone()))
    }

    fn query(&self, point: &[f64], refresh: bool) -> WithQuery<AuditShare> {
        let Filing { serial, keep, mark } = self.state.serials.next(self.state.best.serial);
        let Outline {
            agreed,
            has_cheapest,
            ..
        } = self.outline;
        AuditShare {
            point: point.to_vec(),
            serial,
            keep,
            mark,
            proof: self
                .termination
                .proof(point, refresh || mark, self.tolerance),
        }
        .shaped(ResidualShape {
            agreed,
            has_cheapest,
        })
        .with_query()
    }

    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        (query, residuals): Evidence<Self>,
    ) -> Result<Assessment, Halt> {
        let is_marked = self.state.serials.advance().mark;
        let finding = self
            .termination
            .weigh(net, &query, &residuals, self.tolerance)
            .await?;
        if is_marked {
            self.state.balance.observe(
                [residuals.agreed_moves, residuals.shared_moves],
                finding.lean,
            );
        }
        let finding = self.state.latest.insert(Finding {
            serial: query.serial,
            ..finding
        });
        Ok(assessment(finding, query.point))
    }

    fn keep_latest(&mut self) {
        if let Some(latest) = self.state.latest.take() {
            self.state.best = latest;
        }
    }
}

impl<T: Termination> Splittable for SharingProblem<T> {
    const RIDGE: f64 = 1e-8;

    fn regularizer(&self) -> &Separable {
        &self.free
    }

    fn take_curvature(&mut self) -> Option<Curvature> {
        self.state.balance.take()
    }

    fn wants_restarts(&self) -> bool {
        self.outline.can_restart
    }

    fn penalty(&self, beta: f64) -> Metric {
        let weight = |k| {
            if k < self.outline.agreed {
                beta
            } else {
                1.0 / beta
            }
        };
        Metric::Diagonal((0..self.dimension()).map(weight).collect())
    }
}

#[async_trait(?Send)]
impl<T: Termination> Shared for SharingProblem<T> {
    async fn diagnose(&mut self, net: &mut Collective<'_>) -> Result<Option<Assessment>, Halt> {
        let mut finding = self.state.best.clone();
        self.termination.diagnose(net, &mut finding).await?;
        let finding = self.state.latest.insert(finding);
        Ok(finding
            .verdict
            .map(|_| assessment(finding, self.outline.start.clone())))
    }

    fn agreed(&self) -> usize {
        self.outline.agreed
    }

    fn units(&self) -> Option<&[f64]> {
        self.outline.units.as_deref()
    }

    fn masses(&self) -> &[f64] {
        &self.outline.masses
    }

    fn lean(&self) -> Option<f64> {
        self.state.latest.as_ref()?.lean
    }

    fn cost_unit(&self) -> f64 {
        self.outline.penalty
    }

    fn can_restart(&self) -> bool {
        self.outline.can_restart
    }

    fn has_optimum(&self) -> bool {
        self.outline.has_optimum
    }

    fn is_curved(&self) -> bool {
        self.outline.is_curved
    }
}
