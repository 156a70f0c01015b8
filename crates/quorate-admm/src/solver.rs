//! Coupled blocks in one process.

use std::ops::Range;

use futures::FutureExt;
use quorate_core::linalg::axpy;
use quorate_core::subproblem::composite::{Block, Prepared};

use quorate_net::query::Query;
use quorate_net::query::blocks::{KktResiduals, Squares};
use quorate_net::wire::{Register, Step, WeighRows};
use quorate_net::{Fault, Halt};

use crate::methods::blocks::{
    JUDGED_EACH_TIME, LocalOracle, Part, Plan, Run, System, Weights, shares_of_greatest,
};
use crate::problem::{Feedback, Problem, Status};
use crate::problems::composite::penalties::MOST_SWEEPS;
use crate::problems::composite::residuals::{History, Inquiry};
use crate::problems::composite::termination::Termination;
use crate::problems::composite::{CompositeProblem, Subspace, TOLERANCE, check_blocks};
use crate::registry::{Preset, for_coupled_blocks};
use crate::settings::Settings;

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
    /// The run that seeks a feasible point, once a ray of descent is found.
    second_run: Option<Run>,
    earlier_iterations: u64,
    blocks: Local,
    method: &'static str,
    /// What is known of the present point, if it was judged.
    feedback: Option<Feedback>,
}

struct Local {
    parts: Vec<(Part, History)>,
    own: LocalOracle,
    termination: Termination,
    best_multiplier: Vec<f64>,
    /// All blocks' residuals, and one block's.
    total: KktResiduals,
    spare: KktResiduals,
    /// The sums of all their numbers.
    sums: Vec<f64>,
    /// The multiplier as it was rounded, and its ray.
    rounded: Vec<f64>,
    ray: Vec<f64>,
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
        check_blocks(&Vec::from_iter(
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
                .unwrap_or(for_coupled_blocks(&outlines)),
        )
        .map_err(Error)?;
        let plan = Plan::new(
            outlines,
            &settings,
            tolerance.unwrap_or(TOLERANCE.max(preset.tolerance)),
        );
        let zeros = vec![0.0; plan.blocks[0].rows];
        let with_history = |block| {
            let history = History::new(&block);
            (Part::new(block), history)
        };
        let mut blocks = Local {
            parts: blocks.into_iter().map(with_history).collect(),
            own: LocalOracle::default(),
            termination: Termination::new(
                &plan.blocks,
                plan.tolerance,
                plan.natural_penalty(),
                1.0,
            ),
            best_multiplier: zeros.clone(),
            total: KktResiduals::zeros(zeros.len(), true),
            spare: KktResiduals::zeros(zeros.len(), true),
            sums: Vec::new(),
            rounded: zeros.clone(),
            ray: zeros.clone(),
        };
        blocks.termination.prover.rare_after = JUDGED_EACH_TIME;
        let run = preset.run(&plan, zeros.clone())?;
        let feedback = Some(finish(blocks.judge(Register::Current, &zeros))?);
        blocks.equilibrate();
        Ok(Self {
            second_run: Some(preset.run(&plan, zeros)?),
            run,
            earlier_iterations: 0,
            blocks,
            method: preset.name,
            feedback,
        })
    }

    /// Takes one iteration. Gives a status if its point was judged, and would end the run.
    pub fn step(&mut self) -> Result<Option<Status>, Error> {
        self.feedback = finish(self.run.iterate(&mut self.blocks))?;
        let has_ray =
            self.blocks.termination.prover.has_ray && self.verdict() == Some(Status::Diverged);
        if let Some(run) = self.second_run.take_if(|_| has_ray) {
            self.earlier_iterations = std::mem::replace(&mut self.run, run).iterations;
            self.blocks.forget_costs();
            self.feedback = None;
        }
        Ok(self.verdict())
    }

    fn iterations(&self) -> u64 {
        self.earlier_iterations + self.run.iterations
    }

    fn verdict(&self) -> Option<Status> {
        self.feedback?.verdict
    }

    /// Iterates until there is a status, or `limit` iterations have been taken in all.
    pub fn solve(&mut self, limit: u64) -> Result<Solution, Error> {
        while self.verdict().is_none() && self.iterations() < limit {
            self.step()?;
        }
        if self.feedback.is_none() {
            self.feedback = Some(finish(self.run.judge(&mut self.blocks))?);
        }
        let best = self.blocks.termination.best;
        let mut points = Vec::new();
        for (part, history) in &mut self.blocks.parts {
            part.block.hand_over(history.saved(best.serial));
            points.push(history.saved(best.serial).to_vec());
        }
        Ok(Solution {
            status: self.verdict().unwrap_or(Status::MaxRounds),
            method: self.method,
            points,
            multiplier: self.blocks.best_multiplier.clone(),
            objective: best.objective,
            error: best.feedback.error,
            violation: best.violation,
            iterations: self.iterations(),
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

    /// The method's present β, or the greatest if each row has its own.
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

impl Local {
    fn equilibrate(&mut self) {
        let penalties = &mut self.termination.prover.penalties;
        for sweep in 1..=MOST_SWEEPS {
            if !penalties.is_loose() {
                break;
            }
            let query = WeighRows {
                penalties: penalties.values.clone(),
            };
            let mut found = query.blank(());
            for (part, _) in &mut self.parts {
                let squares = part.block.equilibrate(
                    &query.penalties,
                    &mut found.shortfalls,
                    &mut found.counts,
                );
                axpy(1.0, &squares, &mut found.squares);
            }
            penalties.equilibrate(&found, sweep == MOST_SWEEPS);
        }
    }

    fn forget_costs(&mut self) {
        self.termination.seek_feasibility();
        for (part, history) in &mut self.parts {
            part.forget_cost();
            *history = History::new(&part.block);
        }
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
            let excess = &mut self.spare.residual;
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

    fn weigh_rows(&mut self, weights: &mut Vec<f64>) -> Option<f64> {
        let penalties = self.termination.penalties()?;
        for (part, _) in &mut self.parts {
            part.block.weigh_rows(penalties.iter().copied());
        }
        Some(shares_of_greatest(penalties, weights))
    }

    async fn judge(&mut self, answer: Register, multiplier: &[f64]) -> Result<Feedback, Halt> {
        let (prover, tolerance) = (&self.termination.prover, self.termination.tolerance);
        let agenda = prover.agenda();
        self.rounded.copy_from_slice(multiplier);
        prover
            .zeros(multiplier, tolerance)
            .for_each(|k| self.rounded[k] = 0.0);
        prover.ray(multiplier, &mut self.ray);
        let inquiry = Inquiry {
            filing: self.termination.filing(),
            point: &self.rounded,
            tolerance,
            cancelled: self.termination.cancelled,
            rounds: prover.is_on,
            opens: agenda.opens,
            reviews: agenda.reviews,
            ray: if agenda.looks { &self.ray } else { &[] },
        };
        self.sums.clear();
        self.total.each(|_| self.sums.push(0.0));
        for (k, (part, history)) in self.parts.iter_mut().enumerate() {
            history.look_at(part.point(answer));
            history.certify(
                &mut part.block,
                (part.stiffness, None),
                &inquiry,
                &mut self.spare,
            );
            let Squares {
                cost,
                unbalanced,
                terms,
                size,
                ..
            } = self.spare.squares;
            if [cost, unbalanced, terms, size].iter().any(|x| x.is_nan()) {
                return Err(Fault::new(format!("block {k}'s function gave NaN.")).into());
            }
            let mut sums = self.sums.iter_mut();
            self.spare
                .each(|x| sums.next().into_iter().for_each(|sum| *sum += *x));
        }
        let mut sums = self.sums.iter();
        self.total
            .each(|x| *x = sums.next().copied().unwrap_or_default());
        (self.termination).weigh(
            [multiplier, &self.rounded],
            &mut self.total,
            &mut Subspace::default(),
        );
        let Termination { latest, best, .. } = &mut self.termination;
        if best.serial == 0
            || latest
                .of(Vec::new())
                .replaces(&best.of(Vec::new()), CompositeProblem::RANKING)
        {
            *best = *latest;
            self.best_multiplier.copy_from_slice(&self.rounded);
        }
        Ok(latest.feedback)
    }
}
