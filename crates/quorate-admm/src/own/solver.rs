//! Coupled blocks in one process.

use std::ops::Range;

use futures::FutureExt;
use quorate_core::composite::{Block, Prepared};
use quorate_core::linalg::axpy;

use super::auditor::Auditor;
use super::evidence::Evidence;
use super::judge::Judge;
use super::{TOLERANCE, choice};
use crate::blocks::{Audit, LocalOracle, Part, Plan, Run, System, Weights};
use crate::methods::{Preset, Settings};
use crate::wire::{Register, Step};
use crate::{Fault, Halt, Status};

/// Why a problem could not be set up or solved. Its text says what to do.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self(fault.to_string())
    }
}

/// The end of a run. It describes the certified point, or else the best one seen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// How it ended.
    pub status: Status,
    /// The method that ran.
    pub method: &'static str,
    /// Each block's variables.
    pub points: Vec<Vec<f64>>,
    /// λ. The objective changes by −λ per unit of the right side.
    pub multiplier: Vec<f64>,
    /// The sum of the blocks' costs.
    pub objective: f64,
    /// The relative KKT residual, which the tolerance applies to.
    pub error: f64,
    /// The worst breach of a constraint.
    pub violation: f64,
    /// The iterations taken.
    pub iterations: u64,
}

/// One method on coupled blocks, in this process. Its iterations allocate nothing.
pub struct Solver {
    run: Run,
    blocks: Local,
    method: &'static str,
    /// The audit of the present point, if it had one.
    audit: Option<Audit>,
}

struct Local {
    parts: Vec<(Part, Auditor)>,
    own: LocalOracle,
    judge: Judge,
    best_multiplier: Vec<f64>,
    /// The residual at the last audit, and then the rows' sizes.
    rows: Vec<f64>,
    spare: Vec<f64>,
}

impl Solver {
    /// `method` is `auto` or a name that `quorate methods` lists. `options` are `rho`, `tol`,
    /// `seed`, and the method's own parameters.
    pub fn new(blocks: Vec<Block>, method: &str, options: &[(&str, f64)]) -> Result<Self, Error> {
        let (mut settings, mut tolerance) = (Settings::default(), None);
        for &(name, value) in options {
            match name {
                "rho" | "tol" if !(1e-30..=1e30).contains(&value) => {
                    return Err(Error(format!("give {name} a number from 1e-30 to 1e30.")));
                }
                "seed" if value as u64 as f64 != value => {
                    return Err(Error("give seed a whole number, 0 or more.".into()));
                }
                "rho" => settings.rho = Some(value),
                "tol" => tolerance = Some(value),
                "seed" => settings.seed = value as u64,
                _ => settings.parameters.push((name.into(), value)),
            }
        }
        settings.method = Some(method.to_owned()).filter(|name| name != "auto");
        settings.check().map_err(Error)?;
        let prepare =
            |(k, block)| Prepared::new(block).map_err(|what| Error(format!("block {k} {what}")));
        let blocks = (0..)
            .zip(blocks)
            .map(prepare)
            .collect::<Result<Vec<_>, _>>()?;
        let outlines = Vec::from_iter(blocks.iter().map(|block| block.outline));
        choice::check(&Vec::from_iter(
            (0..)
                .map(|k: usize| k.to_string())
                .zip(outlines.iter().copied()),
        ))
        .map_err(Error)?;
        if !outlines[0].is_coupled {
            return Err(Error(
                "a Solver needs coupled blocks. Blocks that agree on x run as workers.".into(),
            ));
        }
        let preset = Preset::named(
            settings
                .method
                .as_deref()
                .unwrap_or(choice::suggest(&outlines)),
        )
        .map_err(Error)?;
        let plan = Plan::new(
            outlines,
            &settings,
            tolerance.unwrap_or(TOLERANCE.max(preset.tolerance)),
        );
        let zeros = vec![0.0; plan.blocks[0].rows];
        let seat = |block| {
            let auditor = Auditor::new(&block);
            (Part::new(block), auditor)
        };
        let mut blocks = Local {
            parts: blocks.into_iter().map(seat).collect(),
            own: LocalOracle::default(),
            judge: Judge::new(&plan.blocks, plan.tolerance, plan.natural_penalty(), 1.0),
            best_multiplier: zeros.clone(),
            rows: zeros.repeat(2),
            spare: zeros.repeat(2),
        };
        let run = Run::new(preset, &plan, zeros.clone())?;
        let audit = Some(finish(blocks.audit(Register::Current, &zeros))?);
        Ok(Self {
            run,
            blocks,
            method: preset.name,
            audit,
        })
    }

    /// Takes one iteration. Gives a status if its point was judged, and would end the run.
    pub fn step(&mut self) -> Result<Option<Status>, Error> {
        self.audit = finish(self.run.iterate(&mut self.blocks))?;
        Ok(self.verdict())
    }

    fn verdict(&self) -> Option<Status> {
        self.audit?.verdict
    }

    /// Iterates until there is a status, or `limit` iterations have been taken in all.
    pub fn solve(&mut self, limit: u64) -> Result<Solution, Error> {
        while self.verdict().is_none() && self.run.iterations < limit {
            self.step()?;
        }
        if self.audit.is_none() {
            self.audit = Some(finish(self.run.audit(&mut self.blocks))?);
        }
        let best = self.blocks.judge.best;
        let mut points = Vec::new();
        for (part, auditor) in &mut self.blocks.parts {
            part.block.hand_over(auditor.saved(best.serial));
            points.push(auditor.saved(best.serial).to_vec());
        }
        Ok(Solution {
            status: self.verdict().unwrap_or(Status::MaxRounds),
            method: self.method,
            points,
            multiplier: self.blocks.best_multiplier.clone(),
            objective: best.objective,
            error: best.error,
            violation: best.violation,
            iterations: self.run.iterations,
        })
    }

    /// The method's present answer for a block, counted from 0. Panics if there is no such block.
    pub fn point(&self, block: usize) -> &[f64] {
        self.blocks.parts[block].0.point(self.run.answer())
    }

    /// The method's present λ.
    pub fn multiplier(&self) -> &[f64] {
        &self.run.state.multiplier
    }

    /// The constraint's residual after the last iteration.
    pub fn residual(&self) -> &[f64] {
        &self.run.state.residual
    }

    /// The method's present β.
    pub fn penalty(&self) -> f64 {
        self.run.state.penalty
    }
}

/// Nothing here waits for a network.
fn finish<T>(work: impl Future<Output = Result<T, Halt>>) -> Result<T, Error> {
    match work.now_or_never() {
        Some(Ok(value)) => Ok(value),
        Some(Err(Halt::Fault(fault))) => Err(fault.into()),
        _ => unreachable!("local blocks have no rounds"),
    }
}

impl System for Local {
    async fn step(
        &mut self,
        group: Range<usize>,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt> {
        step.check()?;
        self.parts[group.start]
            .0
            .step(&mut self.own, step, price, answer)
            .await?;
        for (part, _) in &mut self.parts[group.start + 1..group.end] {
            let excess = &mut self.spare[..answer.len()];
            part.step(&mut self.own, step, price, excess).await?;
            axpy(1.0, excess, answer);
        }
        Ok(())
    }

    fn blend(&mut self, target: Register, weights: &Weights) {
        self.parts
            .iter_mut()
            .for_each(|(part, _)| part.blend(target, weights));
    }

    async fn audit(&mut self, answer: Register, multiplier: &[f64]) -> Result<Audit, Halt> {
        let (filing, mut sums) = (self.judge.filing(), [0.0; Evidence::LENGTH]);
        self.rows.fill(0.0);
        for (k, (part, auditor)) in self.parts.iter_mut().enumerate() {
            let evidence = auditor
                .audit(part, answer, multiplier, filing, &mut self.spare)
                .pack();
            if evidence.iter().any(|x| x.is_nan()) {
                return Err(Fault::new(format!("block {k}'s function gave NaN.")).into());
            }
            axpy(1.0, &evidence, &mut sums);
            axpy(1.0, &self.spare, &mut self.rows);
        }
        let audit = self.judge.weigh(
            &Evidence::unpack(sums),
            self.rows.split_at(multiplier.len()),
            (&[], &[]),
        );
        if self.judge.best.serial == filing.serial {
            self.best_multiplier.copy_from_slice(multiplier);
        }
        Ok(audit)
    }
}
