//! Newton's method on the agreed values and the prices, along the central path (Mehrotra 1992).
//!
//! An iteration is three sums: the Schur complement, the predicted step, and how far the corrected
//! step may go. The count of iterations hardly depends on the problem.

use async_trait::async_trait;
use quorate_core::linalg::{Symmetric, axpy};
use quorate_core::program::PortSystem;
use serde::{Deserialize, Serialize};

use super::ceiling::{self, BINS};
use super::require;
use crate::methods::Method;
use crate::net::Collective;
use crate::wire::interior_step::Phase;
use crate::wire::{Ask, InteriorStep, Tally, Task};
use crate::{Fault, Halt, Problem, Reading};

/// The matrix is dense, so its message grows with the square of this.
pub(super) const MOST_COORDINATES: usize = 1500;
/// The method gives up after this many iterations in which its error has not halved.
const PATIENCE: u32 = 15;

#[derive(Serialize, Deserialize)]
pub(crate) struct InteriorPoint {
    point: Vec<f64>,
    latest: Option<Linearized>,
    least_error: f64,
    stalled: u32,
}

/// The Newton system at the latest point.
#[derive(Serialize, Deserialize)]
struct Linearized {
    /// Packed.
    matrix: Vec<f64>,
    rhs: Vec<f64>,
    bounds: f64,
    complementarity: f64,
    error: f64,
}

impl InteriorPoint {
    pub(crate) fn new(dimension: usize) -> Self {
        Self {
            point: vec![0.0; dimension],
            latest: None,
            least_error: f64::INFINITY,
            stalled: 0,
        }
    }

    fn ask(&self, task: InteriorStep) -> Ask {
        let k = self.point.len();
        let sums = match task.phase() {
            Phase::Condense => 2 + k + Symmetric::packed_length(k),
            Phase::Predict => 3 + 2 * k + 2 * BINS,
            Phase::Correct => 2 * BINS,
        };
        Ask::summing(sums + 1, Task::InteriorStep(task))
    }

    fn linearized(&self, sums: &[f64], error: f64) -> Linearized {
        let (rhs, matrix) = sums[2..].split_at(self.point.len());
        Linearized {
            matrix: matrix.to_vec(),
            rhs: rhs.to_vec(),
            bounds: sums[0],
            complementarity: sums[1],
            error,
        }
    }

    /// One round. `None` if the numbers have broken down.
    async fn round(
        &self,
        net: &mut Collective<'_>,
        phase: Phase,
        step: &[f64],
        target: f64,
    ) -> Result<Option<Vec<f64>>, Halt> {
        if !is_finite(step) {
            return Ok(None);
        }
        let task = InteriorStep {
            phase: phase.into(),
            step: step.to_vec(),
            target,
            lengths: Vec::new(),
        };
        Ok(sound(net.sum(self.ask(task)).await?))
    }

    /// Finds the least-squares step from 0, and gives the task that takes it.
    async fn start(&mut self, net: &mut Collective<'_>) -> Result<Option<InteriorStep>, Halt> {
        let Some(sums) = self.round(net, Phase::Condense, &[], 0.0).await? else {
            return Ok(None);
        };
        let first = self.linearized(&sums, 1.0);
        let step = PortSystem::new(first.rhs.len(), &first.matrix).solve(&first.rhs);
        if !is_finite(&step) {
            return Ok(None);
        }
        self.point.clone_from(&step);
        Ok(Some(InteriorStep {
            step,
            ..InteriorStep::default()
        }))
    }

    /// Predicts and corrects, and gives the task that takes the step.
    async fn find_step(
        &mut self,
        net: &mut Collective<'_>,
        here: Linearized,
        agreed: usize,
        is_quadratic: bool,
    ) -> Result<Option<InteriorStep>, Halt> {
        // With curvature, the dual residual falls only if both sides move alike.
        let lengths = |sums: &[f64], fraction: f64| {
            let bins = &sums[sums.len() - 2 * BINS..];
            let [primal, dual] = [&bins[..BINS], &bins[BINS..]]
                .map(|side| (fraction / ceiling::decode(side)).min(1.0));
            if is_quadratic {
                [primal.min(dual); 2]
            } else {
                [primal, dual]
            }
        };
        let system = PortSystem::new(here.rhs.len(), &here.matrix);
        let straight = system.solve(&here.rhs);
        let Some(predicted) = self.round(net, Phase::Predict, &straight, 0.0).await? else {
            return Ok(None);
        };
        let ([primal, dual], sums) = (
            lengths(&predicted, 1.0),
            &predicted[..predicted.len() - 2 * BINS],
        );
        let change = primal * sums[0] + dual * sums[1] + primal * dual * sums[2];
        let centring = (1.0 + change / here.complementarity.max(1e-300))
            .clamp(0.0, 1.0)
            .powi(3);
        let target = centring * here.complementarity / here.bounds.max(1.0);

        let (mut rhs, (correcting, centring)) = (here.rhs, sums[3..].split_at(self.point.len()));
        axpy(1.0, correcting, &mut rhs);
        axpy(target, centring, &mut rhs);
        let step = system.solve(&rhs);
        let Some(corrected) = self.round(net, Phase::Correct, &step, target).await? else {
            return Ok(None);
        };
        let [primal, dual] = lengths(&corrected, 1.0 - here.error.clamp(1e-4, 1e-2));
        axpy(primal, &step[..agreed], &mut self.point[..agreed]);
        axpy(dual, &step[agreed..], &mut self.point[agreed..]);
        Ok(Some(InteriorStep {
            lengths: vec![primal, dual],
            ..InteriorStep::default()
        }))
    }
}

/// The sums, unless the last says that some worker's numbers are not finite.
fn sound(mut tally: Tally) -> Option<Vec<f64>> {
    (tally.sums.pop()? < 0.5).then_some(tally.sums)
}

fn is_finite(step: &[f64]) -> bool {
    step.iter().all(|x| x.abs() < 1e100)
}

#[async_trait(?Send)]
impl Method for InteriorPoint {
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
    ) -> Result<Reading, Halt> {
        let problem = require(problem)?;
        if !problem.suits_interior() {
            return Err(Fault::new(format!(
                "interior needs linear or quadratic programs with 1 to {MOST_COORDINATES} coupled \
                 quantities. Use --method admm."
            ))
            .into());
        }
        let task = match self.latest.take() {
            None => self.start(net).await?,
            Some(here) => {
                self.find_step(net, here, problem.agreed(), problem.is_quadratic())
                    .await?
            }
        };
        let Some(task) = task else {
            return Ok(problem.give_up());
        };
        let audit = problem.audit(&self.point, true);
        let [tally, evidence] = net.sum_each([self.ask(task), audit.clone()]).await?;
        let reading = problem.judge(net, audit, evidence).await?;
        self.stalled += 1;
        if reading.error < self.least_error / 2.0 {
            (self.least_error, self.stalled) = (reading.error, 0);
        }
        match sound(tally).filter(|_| self.stalled <= PATIENCE) {
            Some(sums) => self.latest = Some(self.linearized(&sums, reading.error)),
            None if reading.verdict.is_none() => return Ok(problem.give_up()),
            None => {}
        }
        Ok(reading)
    }
}
