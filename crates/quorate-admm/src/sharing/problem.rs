//! The coordinator's side of a sharing problem.

use async_trait::async_trait;
use quorate_core::{Metric, Separable};
use serde::{Deserialize, Serialize};

use super::evidence::{Evidence, Layout};
use super::interior::MOST_COORDINATES;
use super::{Loads, Programs};
use crate::balance::Balance;
use crate::net::Collective;
use crate::wire::{Ask, AuditShare, Deliver, MeasureBreaches, Tally, Task};
use crate::{Curvature, Fault, Halt, Problem, Reading, Status};

/// The audits that mark are 3, 5, 8, 12, 18 and so on.
const FIRST_MARK: u64 = 3;

/// What is known of one audited point, in the problem's own units.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Finding {
    /// What the workers saved the point under; 0 before the first audit.
    pub serial: u64,
    /// The whole objective.
    pub objective: f64,
    /// The optimality measure.
    pub error: f64,
    /// The worst breach of any constraint, or gap between copies. An upper bound until delivery.
    pub violation: f64,
    /// The worst breach of a shared row.
    pub(super) shared_violation: f64,
    /// Per coupled quantity: the mean of its copies, or its left side.
    pub activity: Vec<f64>,
    /// Per shared row: what one more unit on its left side would add to the objective.
    pub prices: Vec<f64>,
    /// Set when the evidence ends the run.
    pub verdict: Option<Status>,
    /// The coupled quantities in a certificate, weightiest first.
    pub culprits: Vec<usize>,
    /// The least by which the culprits' limits are breached in sum, if that is known.
    pub shortfall: Option<f64>,
    /// The workers in a certificate.
    pub witnesses: Vec<Witness>,
}

/// A worker's part in a certificate.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Witness {
    /// Its name.
    pub worker: String,
    /// Whether it is infeasible without the others.
    pub is_alone: bool,
    /// The weightiest of its own rows in the certificate.
    pub rows: Vec<String>,
    /// How many such rows there are.
    pub row_count: usize,
}

/// The kinds of blocks. They differ in where to start, and in what counts as proof.
#[derive(Serialize, Deserialize)]
pub enum Blocks {
    /// Linear or quadratic programs.
    Programs(Programs),
    /// Sites of flexible loads.
    Loads(Loads),
}

/// A problem's shape and first guesses.
#[derive(Serialize, Deserialize)]
pub(super) struct Outline {
    pub agreed: usize,
    pub start: Vec<f64>,
    pub masses: Vec<f64>,
    pub penalty: f64,
    /// `None` if the blocks are not programs.
    pub is_quadratic: Option<bool>,
}

/// Minimize the sum of the blocks' costs, with agreed variables equal and shared rows met.
#[derive(Serialize, Deserialize)]
pub struct SharingProblem {
    blocks: Blocks,
    outline: Outline,
    tolerance: f64,
    free: Separable,
    balance: Balance,
    audits: u64,
    /// The next audit that marks, counted from the start of the method.
    next_mark: u64,
    opened_at: u64,
    best: Finding,
}

impl SharingProblem {
    /// The problem of these blocks, to be solved to a relative `tolerance`.
    pub fn new(blocks: Blocks, tolerance: f64) -> Self {
        let outline = match &blocks {
            Blocks::Programs(programs) => programs.outline(),
            Blocks::Loads(loads) => loads.outline(),
        };
        Self {
            free: Separable::free(outline.start.len()),
            balance: Balance::new(outline.agreed, outline.masses.clone(), outline.penalty),
            best: Finding {
                error: f64::MAX,
                ..Finding::default()
            },
            blocks,
            outline,
            tolerance,
            audits: 0,
            next_mark: 0,
            opened_at: 0,
        }
    }

    /// The point that ended the run, or else the best one seen.
    pub fn finding(&self) -> &Finding {
        &self.best
    }

    /// The last round: workers go back to that point and write their answers. Gives the verb's
    /// `sums`.
    pub async fn deliver(
        &mut self,
        net: &mut Collective<'_>,
        status: Status,
        sums: usize,
    ) -> Result<Vec<f64>, Halt> {
        if self.best.serial == 0 {
            return Err(Fault::new(
                "the run ended before its first point. Raise --max-rounds, or use --method admm.",
            )
            .into());
        }
        let is_unbounded = status == Status::Unbounded;
        let has_point = !is_unbounded && status != Status::Infeasible;
        let delivery = Ask::summing(
            sums,
            Task::Deliver(Deliver {
                serial: self.best.serial,
                has_point,
                is_unbounded,
            }),
        );
        if matches!(self.blocks, Blocks::Loads(_)) || net.is_masked() {
            return Ok(net.sum(delivery).await?.sums);
        }
        // These are the only maxima of a run. They replace the bound by the violation itself.
        let task = Some(Task::MeasureBreaches(MeasureBreaches {}));
        let measure = Ask {
            sums: 0,
            maxima: 1 + 2 * self.outline.agreed as u64,
            task,
        };
        let [delivered, Tally { maxima, .. }] = net.sum_each([delivery, measure]).await?;
        let gaps = maxima[1..].chunks(2).map(|ends| ends[0] + ends[1]);
        self.best.violation = gaps.fold(maxima[0].max(self.best.shared_violation), f64::max);
        Ok(delivered.sums)
    }

    pub(crate) fn suits_interior(&self) -> bool {
        self.outline.is_quadratic.is_some()
            && (1..=MOST_COORDINATES).contains(&self.outline.start.len())
    }

    pub(crate) fn agreed(&self) -> usize {
        self.outline.agreed
    }

    pub(super) fn is_quadratic(&self) -> bool {
        self.outline.is_quadratic == Some(true)
    }

    /// The reading of a method that can go no further.
    pub(super) fn give_up(&self) -> Reading {
        Reading {
            verdict: Some(Status::Diverged),
            ..self.reading(&self.best, self.outline.start.clone())
        }
    }

    fn reading(&self, finding: &Finding, point: Vec<f64>) -> Reading {
        Reading {
            point,
            objective: finding.objective,
            error: finding.error,
            verdict: finding.verdict,
        }
    }

    fn layout(&self, mark: bool) -> Layout {
        let Outline {
            agreed,
            ref start,
            is_quadratic,
            ..
        } = self.outline;
        Layout {
            agreed,
            dimension: start.len(),
            is_program: is_quadratic.is_some(),
            mark,
        }
    }
}

#[async_trait(?Send)]
impl Problem for SharingProblem {
    fn regularizer(&self) -> &Separable {
        &self.free
    }

    fn tolerance(&self) -> f64 {
        self.tolerance
    }

    async fn open(&mut self, _: &mut Collective<'_>) -> Result<Reading, Halt> {
        self.balance.restart();
        (self.opened_at, self.next_mark) = (self.audits, FIRST_MARK);
        Ok(self.reading(&self.best, self.outline.start.clone()))
    }

    /// Marks come ever more rarely, so that the penalty settles.
    fn audit(&self, point: &[f64], _refresh: bool) -> Ask {
        let serial = self.audits + 1;
        let mark = serial - self.opened_at >= self.next_mark;
        let shape = Evidence::blank(self.layout(mark)).pack();
        let task = AuditShare {
            point: point.to_vec(),
            serial,
            keep: self.best.serial,
            mark,
        };
        Ask::summing(shape.sums.len(), Task::AuditShare(task))
    }

    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        audit: Ask,
        evidence: Tally,
    ) -> Result<Reading, Halt> {
        let Some(Task::AuditShare(AuditShare {
            point,
            serial,
            mark,
            ..
        })) = audit.task
        else {
            return Err(Fault::protocol("an audit is of the wrong kind").into());
        };
        self.audits = serial;
        let evidence = Evidence::unpack(self.layout(mark), evidence);
        if mark {
            self.next_mark = (3 * self.next_mark).div_ceil(2);
            self.balance.observe(evidence.squares);
        }
        let mut finding = match &mut self.blocks {
            Blocks::Programs(programs) => {
                programs
                    .weigh(net, &point, &evidence, self.tolerance)
                    .await?
            }
            Blocks::Loads(loads) => loads.weigh(&point, &evidence, self.tolerance),
        };
        finding.serial = serial;
        let reading = self.reading(&finding, point);
        if finding.verdict.is_some() || finding.error <= self.best.error {
            self.best = finding;
        }
        Ok(reading)
    }

    fn take_curvature(&mut self) -> Option<Curvature> {
        self.balance
            .take()
            .map(|pooled| Curvature { own: 0.0, pooled })
    }

    fn penalty(&self, beta: f64) -> Metric {
        let weight = |k| {
            if k < self.outline.agreed {
                beta
            } else {
                1.0 / beta
            }
        };
        Metric::Diagonal((0..self.outline.start.len()).map(weight).collect())
    }

    fn prefers(&self, first: &Reading, second: &Reading) -> bool {
        first.error <= second.error
    }

    fn sharing(&mut self) -> Option<&mut SharingProblem> {
        Some(self)
    }
}
