//! Iterates a scheme, and has its point judged now and then.

use quorate_core::linalg::dot;
use quorate_net::wire::Register;
use quorate_net::{Fault, Halt};

use super::lagrangian::Lagrangian;
use super::schemes::Scheme;
use super::{Feedback, Plan, Recipe, System};
use crate::problem::Status;

/// Judging costs about an iteration. Judgements come an eighth of the run apart, and at most this far.
const LONGEST_GAP: u64 = 50;
/// So each of this many first iterations is judged.
pub(crate) const JUDGED_EACH_TIME: u64 = 16;

/// Steps keep the residual up to date. It is summed afresh this often, so that rounding cannot build up.
const REFRESH: u64 = 16;
/// A run has diverged once ‖r‖² has grown by this factor.
const RUNAWAY: f64 = 1e60;

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Run {
    pub(crate) state: Lagrangian,
    scheme: Scheme,
    adapts: bool,
    #[serde(default)]
    row_multiple: Option<f64>,
    pub(crate) iterations: u64,
    next_judgement: u64,
    /// ‖r‖² after the first iteration, or 1 if that is more.
    first_square: f64,
}

impl Run {
    pub(crate) fn new(recipe: Recipe, plan: &Plan, multiplier: Vec<f64>) -> Self {
        let Recipe {
            scheme,
            groups,
            penalty,
            adapts,
            row_multiple,
        } = recipe;
        Self {
            state: Lagrangian::new(groups, penalty, plan.settings.get("lipschitz"), multiplier),
            scheme,
            adapts,
            row_multiple,
            iterations: 0,
            next_judgement: 1,
            first_square: 1.0,
        }
    }

    /// The register that holds the method's answer.
    pub(crate) fn answer(&self) -> Register {
        self.scheme.answer(&self.state).0
    }

    /// One iteration, and its judgement if one is due.
    pub(crate) async fn iterate(
        &mut self,
        system: &mut impl System,
    ) -> Result<Option<Feedback>, Halt> {
        if self.iterations == 0 {
            self.state.open(system).await?;
            self.weigh_rows(system);
        }
        if self.state.base != Register::Current || self.iterations.is_multiple_of(REFRESH) {
            self.state.gather(Register::Current);
        }
        self.scheme
            .iterate(&mut self.state, system, self.iterations)
            .await?;
        self.iterations += 1;

        let square = dot(&self.state.residual, &self.state.residual);
        if square.is_nan() {
            return Err(Fault::new("a block's function gave NaN.").into());
        } else if self.iterations == 1 {
            self.first_square = square.clamp(1.0, 1e100);
        } else if square > RUNAWAY * self.first_square {
            return Ok(Some(Feedback {
                verdict: Some(Status::Diverged),
                ..Feedback::default()
            }));
        }
        if self.iterations < self.next_judgement {
            return Ok(None);
        }
        self.next_judgement = self.iterations + (self.iterations / 8).clamp(1, LONGEST_GAP);
        let feedback = self.judge(system).await?;
        if let Some(natural) = feedback.natural_penalty.filter(|_| self.adapts) {
            self.state.penalty = natural / self.state.groups[0].len() as f64;
        }
        self.weigh_rows(system);
        if feedback.verdict.is_none() {
            self.scheme.observe(&mut self.state, &feedback);
        }
        Ok(Some(feedback))
    }

    fn weigh_rows(&mut self, system: &mut impl System) {
        if let Some(multiple) = self.row_multiple
            && let Some(greatest) = system.weigh_rows(&mut self.state.weights)
        {
            self.state.penalty = multiple * greatest / self.state.groups[0].len() as f64;
        }
    }

    pub(crate) async fn judge(&mut self, system: &mut impl System) -> Result<Feedback, Halt> {
        let (answer, penalty) = self.scheme.answer(&self.state);
        self.state.judge(system, answer, penalty).await
    }
}
