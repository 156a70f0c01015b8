//! Judges the points of subproblems that need not be convex.
//!
//! After a solve, each is at a local minimum for its own prices. Where those agree and the
//! coupling is met, the whole point meets the KKT conditions. Nothing shows that it is the best.

use async_trait::async_trait;
use quorate_core::saved::Saved;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::sharing::Residuals;
use quorate_net::wire::AuditShare;

use super::termination::check_solvers;
use super::{Coupling, Finding, Outline, Termination, Witness};
use crate::problem::Status;

/// The stop for subproblems that have no optional capability.
pub struct Stationarity(pub Coupling);

/// It learns nothing.
impl Saved for Stationarity {
    fn save(&self) -> Vec<u8> {
        Vec::new()
    }

    fn load(&mut self, _: &[u8]) -> Option<()> {
        Some(())
    }
}

#[async_trait(?Send)]
impl Termination for Stationarity {
    fn outline(&self) -> Outline {
        self.0.outline()
    }

    async fn weigh(
        &mut self,
        _: &mut Collective<'_>,
        query: &AuditShare,
        residuals: &Residuals,
        tolerance: f64,
    ) -> Result<Finding, Halt> {
        let (mut finding, ..) = self.0.measure(&query.point, residuals, tolerance);
        check_solvers(residuals)?;
        if residuals.stuck > 0.0 {
            finding.verdict = Some(Status::Infeasible);
            finding.witnesses = Witness::all(&residuals.facts, "stuck");
        } else if residuals.inexact > 0.0 {
            // With no dual bound, nothing is known of what a worker could still gain alone.
            finding.error = finding.error.max(1.0);
        } else if finding.error <= tolerance {
            finding.verdict = Some(Status::Stationary);
        }
        Ok(finding)
    }
}
