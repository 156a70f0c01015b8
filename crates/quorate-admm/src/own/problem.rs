//! The coordinator's side of a problem of users' own blocks.

use async_trait::async_trait;
use quorate_core::Separable;
use quorate_core::composite::{Outline, Proximal};
use quorate_core::linalg::dot;
use quorate_core::prox::Affine;

use super::evidence::Evidence;
use super::judge::Judge;
use super::{TOLERANCE, choice, outline};
use crate::blocks::{Audit, Coupled, Plan, roll_call};
use crate::driver::{self, Outcome};
use crate::methods::{Preset, Settings};
use crate::net::Collective;
use crate::wire::{Ask, AuditBlock, Deliver, Enrol, Register, Tally, Task};
use crate::{Curvature, Equalities, Fault, Halt, Problem, Reading, Status};

/// Users' own blocks, one at each worker.
struct OwnProblem {
    blocks: Vec<(String, Outline)>,
    judge: Judge,
    /// The register that audits look at.
    answer: Register,
    equalities: Equalities,
    null_space: Option<Affine>,
    free: Separable,
}

/// The end of a run. The reading's point is the multiplier of coupled blocks, or else the agreed x.
pub struct Solved {
    /// How it ended.
    pub outcome: Outcome,
    /// The tolerance that applied.
    pub tolerance: f64,
    /// The worst breach of any constraint, or gap between copies.
    pub violation: f64,
    /// Whether the blocks are coupled.
    pub is_coupled: bool,
}

/// Learns the workers' blocks, runs the method, and has each worker deliver its answer.
pub async fn solve(
    net: &mut Collective<'_>,
    settings: &Settings,
    tolerance: Option<f64>,
    equalities: Equalities,
) -> Result<Solved, Halt> {
    let mut blocks = Vec::new();
    for (name, words) in roll_call(net).await? {
        let outline = outline::read(&words)
            .ok_or_else(|| Fault::protocol("a block's outline is not valid").at(&name))?;
        blocks.push((name, outline));
    }
    choice::check(&blocks).map_err(Fault::new)?;
    let outlines = Vec::from_iter(blocks.iter().map(|block| block.1));
    let Outline {
        rows, is_coupled, ..
    } = outlines[0];
    if is_coupled && !equalities.right.is_empty() {
        return Err(Fault::new(
            "--equalities is for blocks that agree on x. Add its rows to the blocks' maps.",
        )
        .into());
    }
    let penalty = Plan::new(outlines.clone(), settings, 0.0).natural_penalty();
    let mut problem = OwnProblem {
        judge: Judge::new(&outlines, TOLERANCE, penalty, blocks.len() as f64),
        answer: Register::Current,
        null_space: equalities.null_space(rows)?,
        free: Separable::free(rows),
        blocks,
        equalities,
    };
    let loosest = settings.choose(&mut problem).map_err(Fault::new)?.tolerance;
    problem.judge.tolerance = tolerance.unwrap_or(TOLERANCE.max(loosest));
    let outcome = driver::solve(net, &mut problem, &settings.saving_a_sum(net)).await?;

    let best = problem.judge.best;
    let delivery = Deliver {
        serial: best.serial,
        has_point: true,
        is_unbounded: false,
    };
    net.sum(Ask::summing(0, Task::Deliver(delivery))).await?;
    Ok(Solved {
        outcome,
        tolerance: problem.judge.tolerance,
        violation: best.violation,
        is_coupled,
    })
}

impl OwnProblem {
    fn is_coupled(&self) -> bool {
        self.blocks[0].1.is_coupled
    }

    fn outlines(&self) -> impl Iterator<Item = Outline> {
        self.blocks.iter().map(|block| block.1)
    }

    fn is_constrained(&self) -> bool {
        !self.equalities.right.is_empty() || self.outlines().any(|block| block.has_inequalities)
    }
}

#[async_trait(?Send)]
impl Problem for OwnProblem {
    fn regularizer(&self) -> &Separable {
        &self.free
    }

    fn tolerance(&self) -> f64 {
        self.judge.tolerance
    }

    async fn open(&mut self, net: &mut Collective<'_>) -> Result<Reading, Halt> {
        let (mut point, workers) = (vec![0.0; self.free.terms.len()], net.workers());
        if !self.is_coupled() {
            let task = Task::Enrol(Enrol {
                workers: workers as u32,
            });
            point = net.sum(Ask::summing(point.len(), task)).await?.sums;
            point.iter_mut().for_each(|x| *x /= workers as f64);
        }
        let audit = self.audit(&point, false);
        let evidence = net.sum(audit.clone()).await?;
        self.judge(net, audit, evidence).await
    }

    fn audit(&self, point: &[f64], _refresh: bool) -> Ask {
        let filing = self.judge.filing();
        let task = AuditBlock {
            point: point.to_vec(),
            answer: self.answer.into(),
            serial: filing.serial,
            keep: filing.keep,
            mark: filing.mark,
        };
        Ask::summing(Evidence::LENGTH + 2 * point.len(), Task::AuditBlock(task))
    }

    async fn judge(
        &mut self,
        _: &mut Collective<'_>,
        audit: Ask,
        tally: Tally,
    ) -> Result<Reading, Halt> {
        let (Some(Task::AuditBlock(AuditBlock { point, .. })), Some((&head, vectors))) =
            (audit.task, tally.sums.split_first_chunk())
        else {
            return Err(Fault::protocol("an audit is of the wrong kind").into());
        };
        let (mut evidence, (vector, sizes)) =
            (Evidence::unpack(head), vectors.split_at(point.len()));
        let audit = if self.is_coupled() {
            self.judge.weigh(&evidence, (vector, sizes), (&[], &[]))
        } else {
            // The equalities' best multiplier cancels all of the subgradient outside their null space.
            let mut subgradient = vector.to_vec();
            (self.null_space.iter_mut()).for_each(|space| _ = space.prox(1.0, &mut subgradient));
            let (residual, row_sizes) = (
                self.equalities.residual(&point),
                self.equalities.sizes(&point),
            );
            evidence.terms += dot(&row_sizes, &row_sizes);
            self.judge
                .weigh(&evidence, (&residual, &row_sizes), (&subgradient, sizes))
        };
        let reading = Reading {
            point,
            objective: evidence.cost,
            error: audit.error,
            verdict: audit.verdict,
        };
        Ok(if audit.verdict == Some(Status::Diverged) {
            reading.ran_away()
        } else {
            reading
        })
    }

    fn take_curvature(&mut self) -> Option<Curvature> {
        self.judge
            .balance
            .take()
            .map(|pooled| Curvature { own: 0.0, pooled })
    }

    fn curvature_range(&mut self) -> Result<(Option<f64>, Option<f64>), Fault> {
        let greatest = self
            .outlines()
            .map(|block| block.lipschitz)
            .fold(0.0, f64::max);
        let least: f64 = self.outlines().map(|block| block.convexity).sum();
        Ok((
            Some(if greatest > 0.0 { greatest } else { 1.0 }),
            (least > 0.0).then_some(least),
        ))
    }

    fn prefers(&self, first: &Reading, second: &Reading) -> bool {
        first.error <= second.error
    }

    fn is_convex(&self) -> bool {
        self.judge.is_convex
    }

    fn suggestion(&self) -> Option<&'static str> {
        match self.is_coupled() {
            true => Some(choice::suggest(&Vec::from_iter(self.outlines()))),
            false if self.is_constrained() => Some("admm-gnc"),
            false => (!self.is_convex()).then_some("flex-consensus"),
        }
    }

    fn admits(&self, preset: &Preset) -> Result<(), Fault> {
        match self.is_coupled() {
            true if !preset.moves_blocks() => {
                Err(preset.lacks("workers that agree on x, but these blocks are coupled"))
            }
            false if self.is_constrained() && !preset.takes_inequalities => {
                Err(preset.lacks("a problem with no inequalities or --equalities"))
            }
            _ => Ok(()),
        }
    }

    fn equalities(&self) -> Option<&Equalities> {
        Some(&self.equalities)
    }

    fn coupled(&mut self) -> Option<&mut dyn Coupled> {
        self.is_coupled().then_some(self)
    }
}

impl Coupled for OwnProblem {
    fn blocks(&self) -> &[(String, Outline)] {
        &self.blocks
    }

    fn look_at(&mut self, answer: Register) {
        self.answer = answer;
    }

    fn latest(&self) -> Audit {
        self.judge.latest
    }
}
