//! Problems whose fᵢ are sums of kinked losses, such as quantile or hinge, and their stop.
//!
//! The measure is a duality gap. The rows' slopes give a linear function under Σ fᵢ; its least
//! value with h lies under the optimum. An unpenalized coordinate would make that −∞ for any
//! slope that is not exactly 0, so it is sought within the point's own size of the point.

use async_trait::async_trait;
use quorate_core::linalg::axpy;
use quorate_core::solvers::{Barrier, Move, NARROW};
use quorate_core::{Metric, Separable, Term};

use crate::net::{Collective, Sums};
use crate::smooth::Definition;
use crate::wire::barrier_move::Phase;
use crate::wire::{Ask, BarrierMove, BoundBelow, MOST_FACTORED, MeasureGram, Tally, Task};
use crate::{Curvature, Fault, Halt, Newtonian, Problem, Reading, Status};

/// The coordinator's side of a kinked problem.
pub struct KinkedProblem {
    definition: Definition,
    /// The mean loss at the start, which is the scale of the residuals.
    scale: f64,
    /// The pooled Gram matrix, which ADMM's metric is a multiple of.
    gram: Option<Metric>,
    balance: Balance,
    /// The last point judged, and the slope of the bound there.
    latest: (Vec<f64>, Vec<f64>),
    barrier: Option<Barrier>,
    dependent: Vec<usize>,
}

/// Residual balancing (He, Yang and Wang 2000) on the two parts of the gap. With one fixed metric,
/// ADMM can rest at a corner for thousands of rounds while its multipliers drift.
#[derive(Default)]
struct Balance {
    factor: f64,
    changed: bool,
    /// The round of the last review.
    reviewed: u64,
    /// Since then: the gap from the workers' disagreement, and from their slopes' imbalance.
    parts: [f64; 2],
}

impl Balance {
    fn review(&mut self, round: u64) {
        // Reviews that come sooner see the upset of the last change, and overcorrect.
        if round < self.reviewed + 200 + round / 20 {
            return;
        }
        let [disagreement, imbalance] = std::mem::take(&mut self.parts);
        // The gap charges an imbalance over the whole radius, which overstates it.
        let ratio = (100.0 * disagreement / imbalance.max(1e-300)).clamp(0.01, 100.0);
        if !(0.1..10.0).contains(&ratio) {
            (self.factor, self.changed) = ((self.factor * ratio.sqrt()).clamp(1e-4, 1e6), true);
        }
        self.reviewed = round;
    }
}

fn ask(order: Move) -> Ask {
    let sums = order.sums();
    let (phase, vector, first, second) = match order {
        Move::Linearize {
            point,
            step,
            restart,
        } => (Phase::Linearize, point, step, restart),
        Move::Predict { direction } => (Phase::Predict, direction, 0.0, 0.0),
        Move::Correct {
            direction,
            target,
            trust,
        } => (Phase::Correct, direction, target, trust),
    };
    Ask::summing(
        sums,
        Task::BarrierMove(BarrierMove {
            phase: phase.into(),
            vector,
            first,
            second,
        }),
    )
}

impl KinkedProblem {
    /// A problem that has not been opened yet.
    pub fn new(definition: Definition) -> Self {
        Self {
            definition,
            scale: 0.0,
            gram: None,
            balance: Balance {
                factor: 1.0,
                changed: true,
                ..Balance::default()
            },
            latest: Default::default(),
            barrier: None,
            dependent: Vec::new(),
        }
    }

    /// Judges `point` by the answer to [`BoundBelow`].
    fn read(&mut self, point: &[f64], sums: &[f64]) -> Reading {
        let (h, slopes) = (&self.definition.regularizer, &sums[2..]);
        let objective = sums[0] + h.value(point);
        let radius = self.scale + point.iter().fold(0.0, |most, x| x.abs().max(most));
        let fall = |((term, &x), &slope): ((&Term, &f64), &f64)| {
            let lowest = term.prox(0.0, -slope).clamp(x - radius, x + radius);
            -slope * (lowest - x) - term.change(x, lowest)
        };
        let gap = sums[1] + h.terms.iter().zip(point).zip(slopes).map(fall).sum::<f64>();
        axpy(1.0, &[sums[1], gap - sums[1]], &mut self.balance.parts);
        // Neither the losses nor h are ever negative, and an exact fit is judged by the start.
        let error =
            gap.min(objective).max(0.0) / objective.max(1e-4 * self.scale).max(f64::MIN_POSITIVE);
        self.latest = (point.to_vec(), slopes.to_vec());
        let unbounded = self
            .definition
            .unbounded_below
            .is_some_and(|bound| objective < bound);
        let converged = (error <= self.definition.tolerance).then_some(Status::Converged);
        Reading {
            point: point.to_vec(),
            objective,
            error,
            verdict: unbounded.then_some(Status::Unbounded).or(converged),
        }
    }
}

#[async_trait(?Send)]
impl Newtonian for KinkedProblem {
    async fn begin(&mut self, net: &mut dyn Sums) -> Result<Reading, Halt> {
        let start = self.definition.start.clone();
        let whole = start.len() <= MOST_FACTORED;
        let length = start.len() * if whole { start.len() + 1 } else { 2 } / 2;
        let gram = Ask::summing(length, Task::MeasureGram(MeasureGram { whole }));
        let tallies = net.sum_all(vec![self.audit(&start, false), gram]).await?;
        self.scale = tallies[0].sums[0];
        self.gram = Metric::unpack(start.len(), &tallies[1].sums);
        if let Some(Metric::Dense(gram)) = &self.gram {
            let free = self.definition.free();
            self.dependent = self
                .definition
                .hold_dependent(&free, &gram.restricted(&free));
        }
        Ok(self.read(&start, &tallies[0].sums))
    }

    /// One interior-point iteration, in three rounds.
    async fn advance(&mut self, net: &mut dyn Sums) -> Result<Reading, Halt> {
        if self.latest.0.len() > MOST_FACTORED {
            let limit = format!(
                "for this loss, newton, --path and --cv take at most {MOST_FACTORED} features. Use --method auto with one --l1."
            );
            return Err(Fault::new(limit).into());
        }
        // A tolerance that rounding puts out of reach ends at the round limit, not in an overflow.
        let running = self
            .barrier
            .take()
            .filter(|barrier| !barrier.has_closed(1e-16));
        let mut barrier =
            running.unwrap_or_else(|| Barrier::new(self.latest.0.clone(), self.scale, 1.0));
        let asks = vec![
            ask(barrier.linearize()),
            self.audit(barrier.target(), false),
        ];
        let tallies = net.sum_all(asks).await?;
        let reading = self.read(barrier.target(), &tallies[1].sums);
        if reading.verdict.is_none() {
            let predictor =
                barrier.predict(&tallies[0].sums, &self.definition.regularizer, None)?;
            let corrector = barrier.correct(&net.sum(ask(predictor)).await?.sums)?;
            barrier.advance(&net.sum(ask(corrector)).await?.sums);
            self.barrier = Some(barrier);
        }
        Ok(reading)
    }

    async fn reweigh(
        &mut self,
        net: &mut dyn Sums,
        regularizer: Separable,
    ) -> Result<Reading, Halt> {
        self.definition.regularizer = regularizer;
        let point = self.latest.0.clone();
        let tally = net.sum(self.audit(&point, false)).await?;
        Ok(self.read(&point, &tally.sums))
    }

    fn gradient(&self) -> &[f64] {
        &self.latest.1
    }

    fn dependent(&self) -> &[usize] {
        &self.dependent
    }
}

#[async_trait(?Send)]
impl Problem for KinkedProblem {
    fn regularizer(&self) -> &Separable {
        &self.definition.regularizer
    }

    fn tolerance(&self) -> f64 {
        self.definition.tolerance
    }

    async fn open(&mut self, net: &mut Collective<'_>) -> Result<Reading, Halt> {
        self.begin(net).await
    }

    fn audit(&self, point: &[f64], _: bool) -> Ask {
        Ask::summing(
            2 + point.len(),
            Task::BoundBelow(BoundBelow {
                point: point.to_vec(),
            }),
        )
    }

    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        audit: Ask,
        evidence: Tally,
    ) -> Result<Reading, Halt> {
        audit.check(&evidence)?;
        self.balance.review(net.rounds());
        match audit.task {
            Some(Task::BoundBelow(task)) => Ok(self.read(&task.point, &evidence.sums)),
            _ => Err(Fault::new("the evidence is not a bound").into()),
        }
    }

    /// Averaged over the rows, a kink curves like the density of the residuals at it.
    fn take_curvature(&mut self) -> Option<Curvature> {
        let gram = self
            .gram
            .as_ref()
            .filter(|_| std::mem::take(&mut self.balance.changed))?;
        let density = self.balance.factor / self.scale.max(1e-100);
        let diagonal = gram.diagonal();
        let floor = Metric::scalar(diagonal.len(), 1e-6 * density);
        let (own, pooled) = match diagonal.len() <= NARROW {
            true => (density, gram.clone().scaled(0.1 * density)),
            false => (0.0, Metric::Diagonal(diagonal).scaled(density)),
        };
        Some(Curvature {
            own,
            pooled: pooled.plus(1.0, &floor),
        })
    }

    fn prefers(&self, first: &Reading, second: &Reading) -> bool {
        first.objective <= second.objective
    }

    fn newton(&mut self) -> Option<&mut dyn Newtonian> {
        (self.definition.start.len() <= MOST_FACTORED).then_some(self)
    }
}
