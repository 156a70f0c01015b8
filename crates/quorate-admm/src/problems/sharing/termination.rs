//! What each kind of subproblem decides for itself: where to start, and what counts as proof.

use async_trait::async_trait;
use quorate_core::saved::Saved;
use quorate_net::collective::Collective;
use quorate_net::query::Facts;
use quorate_net::query::sharing::Residuals;
use quorate_net::wire::{AuditShare, ProgramProof};
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use super::Costs;
use crate::problem::Status;

/// The stop for one kind of subproblem.
#[async_trait(?Send)]
pub trait Termination: Saved {
    /// The problem's shape and first guesses.
    fn outline(&self) -> Outline;

    /// The proof to ask for with `point`, if any. With `refresh` it is worth the workers' time.
    fn proof(&self, _point: &[f64], _refresh: bool, _tolerance: f64) -> Option<ProgramProof> {
        None
    }

    /// Gives the finding a verdict, if there is proof that no optimum exists.
    async fn diagnose(
        &mut self,
        _net: &mut Collective<'_>,
        _finding: &mut Finding,
    ) -> Result<(), Halt> {
        Ok(())
    }

    /// Weighs the workers' residuals against the query's point. It may spend more rounds to be sure.
    async fn weigh(
        &mut self,
        net: &mut Collective<'_>,
        query: &AuditShare,
        residuals: &Residuals,
        tolerance: f64,
    ) -> Result<Finding, Halt>;
}

/// A problem's shape and first guesses, and the capabilities that all its subproblems have.
pub struct Outline {
    /// How many of the coupled quantities are agreed variables.
    pub agreed: usize,
    /// The first point.
    pub start: Vec<f64>,
    /// Per quantity: the sum of the workers' weights.
    pub masses: Vec<f64>,
    /// The first penalty.
    pub penalty: f64,
    /// Whether all are convex.
    pub is_convex: bool,
    /// Whether any cost is curved.
    pub is_curved: bool,
    /// What methods would cost, if all take interior-point steps.
    pub costs: Option<Costs>,
    /// A typical change in each quantity, if all are nonlinear programs.
    pub units: Option<Vec<f64>>,
    /// Whether all can start their interior-point steps again.
    pub can_restart: bool,
    /// Whether it is known to have an optimum.
    pub has_optimum: bool,
    /// Whether all know their cheapest activity.
    pub has_cheapest: bool,
}

/// What is known of one judged point, in the problem's own units.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Finding {
    /// What the workers saved the point under; 0 before the first judgement.
    pub serial: u64,
    /// The whole objective.
    pub objective: f64,
    /// How points are ranked. It is above the tolerance unless the point is optimal.
    pub error: f64,
    /// The worst relative error in the point's proof, if it was asked for.
    pub proof_error: Option<f64>,
    /// The error in the quantities as a multiple of that in the prices, once the first is small.
    #[serde(skip)]
    pub lean: Option<f64>,
    /// Whether all this is of the workers' rounded candidates, which have passed.
    pub is_proved: bool,
    /// The worst breach of any constraint, or gap between copies. An upper bound until delivery.
    pub violation: f64,
    /// For nonlinear programs: whether all constraints hold to the tolerance.
    #[serde(default)]
    pub is_feasible: bool,
    /// The worst breach of a shared row.
    pub shared_violation: f64,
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

impl Witness {
    /// The workers that gave themselves this role.
    pub(super) fn all(facts: &Facts, role: &str) -> Vec<Self> {
        let witness = |words: &[String]| match words {
            [worker, count, rows @ ..] => Some(Self {
                worker: worker.clone(),
                is_alone: role == "stuck",
                rows: rows.to_vec(),
                row_count: count.parse().unwrap_or(0).max(rows.len()),
            }),
            _ => None,
        };
        facts.of_kind(role).filter_map(witness).collect()
    }
}

/// Fails with the first local solver that has.
pub(super) fn check_solvers(residuals: &Residuals) -> Result<(), Fault> {
    residuals
        .facts
        .of_kind("lost")
        .try_for_each(|words| match words {
            [worker, reason] => Err(Fault::new(reason).at(worker)),
            _ => Ok(()),
        })
}
