//! The loops. Each file has one, and the recipes that make named methods of it.
//!
//! r is the residual at the newest values, q = λ + βr, and x⁻ is x before its last step.

pub(crate) mod averaged;
pub(crate) mod corrected;
pub(crate) mod descent;
pub(crate) mod extrapolated;
pub(crate) mod plain;
pub(crate) mod stochastic;

use quorate_net::Halt;
use quorate_net::wire::Register;

use super::lagrangian::Lagrangian;
use super::{Feedback, Recipe, System};

/// A recipe, or what the problem lacks for it.
pub(crate) type Chosen = Result<Recipe, &'static str>;

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) enum Scheme {
    Plain(plain::Plain),
    Corrected(corrected::Corrected),
    Averaged(averaged::Averaged),
    Extrapolated(extrapolated::Extrapolated),
    Stochastic(stochastic::Stochastic),
    Descent(descent::Descent),
}

impl Scheme {
    /// Iteration k, counted from 0.
    pub(super) async fn iterate(
        &mut self,
        state: &mut Lagrangian,
        system: &mut impl System,
        k: u64,
    ) -> Result<(), Halt> {
        match self {
            Self::Plain(scheme) => scheme.iterate(state, system, k).await,
            Self::Corrected(scheme) => scheme.iterate(state, system).await,
            Self::Averaged(scheme) => scheme.iterate(state, system, k).await,
            Self::Extrapolated(scheme) => scheme.iterate(state, system, k).await,
            Self::Stochastic(scheme) => scheme.iterate(state, system, k).await,
            Self::Descent(scheme) => scheme.iterate(state, system, k).await,
        }
    }

    /// Where the answer is, and the p for which λ + p·r is its multiplier.
    pub(super) fn answer(&self, state: &Lagrangian) -> (Register, f64) {
        match self {
            Self::Plain(_) | Self::Corrected(_) => (Register::Current, 0.0),
            Self::Averaged(_) => (Register::Average, 0.0),
            Self::Extrapolated(scheme) => (Register::Current, scheme.penalty),
            Self::Stochastic(scheme) => (scheme.answer(), 0.0),
            Self::Descent(scheme) => scheme.answer(state.penalty),
        }
    }

    pub(super) fn observe(&mut self, state: &mut Lagrangian, feedback: &Feedback) {
        match self {
            Self::Stochastic(scheme) => scheme.observe(feedback),
            Self::Descent(scheme) => scheme.observe(state, feedback),
            _ => {}
        }
    }
}
