//! Problems made of users' own blocks, which are coupled by one constraint or agree on x. They are
//! judged by their KKT residuals.

pub(crate) mod agreeing;
mod alignment;
mod equalities;
pub(crate) mod penalties;
mod prover;
pub(crate) mod residuals;
pub(crate) mod termination;
mod trail;

use async_trait::async_trait;
use quorate_core::saved::Saved;
use quorate_core::subproblem::composite::Outline;
use quorate_core::{Metric, Separable};
use quorate_net::collective::Collective;
use quorate_net::query::{Query, WithQuery};
use quorate_net::wire::{AuditBlock, Deliver, Enrol, Proof, Register, WeighRows};
use quorate_net::{Fault, Halt};

use super::history::Filing;
use crate::problem::{
    Assessment, Coupled, Curvature, Evidence, Feedback, Problem, Ranking, Splittable,
};
pub use alignment::Alignment;
pub use equalities::Equalities;
pub(crate) use equalities::Subspace;
use termination::Termination;

/// The default of `--tol`, unless the method has a looser one.
pub(crate) const TOLERANCE: f64 = 1e-6;

/// Users' own blocks, one at each worker. A point is the multiplier of coupled blocks, or else x.
pub(crate) struct CompositeProblem {
    blocks: Vec<(String, Outline)>,
    pub(crate) termination: Termination,
    /// The register whose points are judged.
    answer: Register,
    pub(crate) subspace: Subspace,
    free: Separable,
    /// The rounds that equilibration may take.
    pub(crate) most_sweeps: u64,
    /// How many blocks take part in each coordinate.
    pub(crate) parties: Vec<f64>,
    /// Whether a block leaves the other coordinates out of its metric.
    pub(crate) is_narrow: bool,
    /// Whether neighbours exchange whole points.
    pub(crate) is_gossiped: bool,
}

/// Refuses blocks that do not make one problem.
pub(crate) fn check_blocks(blocks: &[(String, Outline)]) -> Result<(), String> {
    let (first, model) = blocks.first().ok_or("there is no block.")?;
    for (name, outline) in blocks {
        if outline.is_coupled != model.is_coupled {
            return Err(format!(
                "only one of the blocks {first} and {name} has a map. Give one to all blocks, or to none."
            ));
        }
        if outline.rows != model.rows {
            let what = if model.is_coupled {
                "rows in its map"
            } else {
                "variables"
            };
            return Err(format!(
                "block {first} has {} {what}, but block {name} has {}. Make them equal.",
                model.rows, outline.rows
            ));
        }
    }
    Ok(())
}

impl CompositeProblem {
    /// The `blocks` have passed [`check_blocks`], and `penalty` is the first guess at β.
    pub(crate) fn new(
        blocks: Vec<(String, Outline)>,
        equalities: Equalities,
        penalty: f64,
    ) -> Result<Self, Fault> {
        let outlines = Vec::from_iter(blocks.iter().map(|block| block.1));
        let Outline {
            rows, is_coupled, ..
        } = outlines[0];
        if is_coupled && !equalities.right.is_empty() {
            return Err(Fault::new(
                "--equalities is for blocks that agree on x. Add its rows to the blocks' maps.",
            ));
        }
        Ok(Self {
            termination: Termination::new(&outlines, TOLERANCE, penalty, blocks.len() as f64),
            answer: Register::Current,
            most_sweeps: penalties::MOST_SWEEPS,
            parties: vec![blocks.len() as f64; rows],
            is_narrow: false,
            is_gossiped: false,
            subspace: Subspace::new(equalities, rows)?,
            free: Separable::free(rows),
            blocks,
        })
    }

    pub(crate) fn is_coupled(&self) -> bool {
        self.blocks[0].1.is_coupled
    }

    pub(crate) fn outlines(&self) -> impl Iterator<Item = Outline> {
        self.blocks.iter().map(|block| block.1)
    }

    pub(crate) fn is_constrained(&self) -> bool {
        !self.subspace.equalities.right.is_empty()
            || self.outlines().any(|block| block.has_inequalities)
    }

    /// The last round: each worker hands over its part of the best point. Gives so many sums of their
    /// linked variables.
    pub(crate) async fn deliver(
        &self,
        net: &mut Collective<'_>,
        published: usize,
    ) -> Result<Vec<f64>, Halt> {
        let delivery = Deliver {
            serial: self.termination.best.serial,
            has_point: true,
            ..Deliver::default()
        };
        net.sum(delivery.shaped(published)).await
    }
}

impl Saved for CompositeProblem {
    fn save(&self) -> Vec<u8> {
        self.termination.save()
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        self.termination.load(bytes)
    }
}

#[async_trait(?Send)]
impl Problem for CompositeProblem {
    type Query = AuditBlock;
    const RANKING: Ranking = Ranking::Error;

    fn dimension(&self) -> usize {
        self.free.terms.len()
    }

    fn tolerance(&self) -> f64 {
        self.termination.tolerance
    }

    fn is_convex(&self) -> bool {
        self.termination.is_convex
    }

    async fn open(&mut self, net: &mut Collective<'_>) -> Result<Assessment, Halt> {
        let (mut point, workers) = (vec![0.0; self.dimension()], net.workers());
        if !self.is_coupled() {
            point = net
                .sum(
                    Enrol {
                        workers: workers as u32,
                        is_narrow: self.is_narrow,
                    }
                    .shaped(point.len()),
                )
                .await?;
            point
                .iter_mut()
                .zip(&self.parties)
                .for_each(|(x, parties)| *x /= parties);
        }
        self.answer = Register::Current;
        let first = self.assess(net, &point, false).await?;
        let penalties = &mut self.termination.prover.penalties;
        for sweep in 1..=self.most_sweeps {
            if penalties.is_loose() {
                let query = WeighRows {
                    penalties: penalties.values.clone(),
                };
                penalties.equilibrate(&net.sum(query).await?, sweep == self.most_sweeps);
            }
        }
        Ok(first)
    }

    fn query(&self, point: &[f64], _refresh: bool) -> WithQuery<AuditBlock> {
        let Filing { serial, keep, mark } = self.termination.filing();
        let Termination {
            prover,
            tolerance,
            cancelled,
            ..
        } = &self.termination;
        let proof = prover.is_on.then(|| {
            let (agenda, mut ray) = (prover.agenda(), Vec::new());
            if agenda.looks {
                ray.resize(point.len(), 0.0);
                prover.ray(point, &mut ray);
            }
            Proof {
                tolerance: *tolerance,
                zeros: prover.zeros(point, *tolerance).map(|k| k as u32).collect(),
                opens: agenda.opens,
                reviews: agenda.reviews,
                ray,
                cancelled: *cancelled,
            }
        });
        AuditBlock {
            proof,
            point: point.to_vec(),
            answer: self.answer.into(),
            serial,
            keep,
            mark,
        }
        .shaped(self.is_coupled())
        .with_query()
    }

    async fn judge(
        &mut self,
        _: &mut Collective<'_>,
        (query, mut reply): Evidence<Self>,
    ) -> Result<Assessment, Halt> {
        let mut point = query.point.clone();
        if let Some([sums, _]) = reply.units.as_deref_mut() {
            // The penalties take each sum to be over all blocks.
            let blocks = self.blocks.len() as f64;
            sums.iter_mut()
                .zip(&self.parties)
                .for_each(|(sum, parties)| *sum *= blocks / parties);
        }
        (query.proof.iter().flat_map(|proof| &proof.zeros)).for_each(|&k| point[k as usize] = 0.0);
        (self.termination).weigh([&query.point, &point], &mut reply, &mut self.subspace);
        Ok(self.termination.latest.of(point))
    }

    fn keep_latest(&mut self) {
        self.termination.best = self.termination.latest;
    }
}

impl Splittable for CompositeProblem {
    fn regularizer(&self) -> &Separable {
        &self.free
    }

    fn take_curvature(&mut self) -> Option<Curvature> {
        let Some(penalties) = self.penalties() else {
            return self.termination.balance.take();
        };
        // A price's metric is the inverse of its row's penalty.
        let (is_coupled, workers) = (self.is_coupled(), self.blocks.len() as f64);
        let weight = |beta: &f64| {
            match is_coupled {
                // On a graph the metric is divided among the nodes.
                true if self.is_gossiped => workers / beta,
                true => 1.0 / beta,
                false => workers * beta,
            }
        };
        let pooled = Metric::Diagonal(penalties.iter().map(weight).collect());
        (self.termination.prover.penalties.take_change()).then_some(Curvature {
            in_play: Vec::new(),
            own: 0.0,
            pooled,
        })
    }

    fn penalty(&self, beta: f64) -> Metric {
        Metric::scalar(
            self.dimension(),
            if self.is_coupled() { 1.0 / beta } else { beta },
        )
    }

    fn wants_restarts(&self) -> bool {
        self.penalties().is_some()
    }

    fn may_drift(&self) -> bool {
        self.termination.is_stalled()
    }

    fn curvature_range(&self) -> (Option<f64>, Option<f64>) {
        let greatest = self
            .outlines()
            .map(|block| block.lipschitz)
            .fold(0.0, f64::max);
        let least: f64 = self.outlines().map(|block| block.convexity).sum();
        (
            Some(if greatest > 0.0 { greatest } else { 1.0 }),
            (least > 0.0).then_some(least),
        )
    }
}

impl Coupled for CompositeProblem {
    fn blocks(&self) -> &[(String, Outline)] {
        &self.blocks
    }

    fn look_at(&mut self, answer: Register) {
        self.answer = answer;
    }

    fn penalties(&self) -> Option<&[f64]> {
        self.termination
            .penalties()
            .filter(|_| !self.is_constrained())
    }

    fn feedback(&self) -> Feedback {
        self.termination.latest.feedback
    }
}
