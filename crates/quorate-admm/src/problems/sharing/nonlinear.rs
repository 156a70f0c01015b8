//! Judges the points of nonlinear programs by the KKT conditions of the whole problem.
//!
//! Each worker evaluates its own functions with the common values in place of its copies. So the verdict is
//! about the one point that is written out, and rests on nothing that a method or a local solver reports.

use async_trait::async_trait;
use quorate_core::saved::Saved;
use quorate_core::subproblem::program::share;
use quorate_net::collective::Collective;
use quorate_net::query::sharing::Residuals;
use quorate_net::wire::{AuditShare, ProgramProof};
use quorate_net::{Fault, Halt};

use super::{Coupling, Finding, Outline, Termination, Witness};
use crate::problem::Status;

/// The stop for nonlinear programs. It never says that there is no feasible point.
pub struct NonlinearPrograms {
    /// Its shared rows are equations.
    pub coupling: Coupling,
    /// The first agreed values and prices.
    pub start: Vec<f64>,
}

/// It learns nothing.
impl Saved for NonlinearPrograms {
    fn save(&self) -> Vec<u8> {
        Vec::new()
    }

    fn load(&mut self, _: &[u8]) -> Option<()> {
        Some(())
    }
}

#[async_trait(?Send)]
impl Termination for NonlinearPrograms {
    fn outline(&self) -> Outline {
        let units = self
            .coupling
            .quantities
            .iter()
            .map(|quantity| quantity.unit);
        Outline {
            start: self.start.clone(),
            units: Some(units.collect()),
            ..self.coupling.outline()
        }
    }

    fn proof(&self, point: &[f64], _: bool, tolerance: f64) -> Option<ProgramProof> {
        Some(ProgramProof {
            point: point.to_vec(),
            tolerance,
            ..ProgramProof::default()
        })
    }

    async fn weigh(
        &mut self,
        _: &mut Collective<'_>,
        query: &AuditShare,
        residuals: &Residuals,
        tolerance: f64,
    ) -> Result<Finding, Halt> {
        let sums = residuals
            .proof
            .as_ref()
            .ok_or_else(|| Fault::protocol("a proof is missing"))?;
        let (mut primal, mut dual, mut gap) = (sums.primal.get(), sums.dual.get(), sums.gap);
        let (agreed, prices) = query.point.split_at(self.coupling.agreed);
        let mut finding = Finding {
            objective: sums.value,
            activity: agreed.to_vec(),
            prices: prices.to_vec(),
            ..Finding::default()
        };
        for (k, (quantity, port)) in self.coupling.quantities.iter().zip(&sums.ports).enumerate() {
            let [fixings, rounding] = port.weights;
            let (missed, at) = ((port.total.abs() - rounding).max(0.0), query.point[k].abs());
            if quantity.range.is_some() {
                let breach = share(missed, port.terms);
                (primal, gap) = (primal.max(breach), gap + missed * at);
                finding.shared_violation = finding.shared_violation.max(port.total.abs());
                finding.culprits.extend((breach > tolerance).then_some(k));
            } else if fixings < 0.5 {
                // A variable that some worker fixes would have a multiplier of any size.
                dual = dual.max(share(port.total, port.terms));
                gap += missed * (at + quantity.unit.min(1.0));
            }
        }
        // A constant in the cost must not excuse a gap.
        let scale = sums.value.abs().min(sums.value_terms + sums.turnover);
        // Near a minimum of 0 the gap is large until it is rounding, so the residuals rank those points.
        let gap = share(gap.max(0.0), scale.abs()).min(1.0 + primal.max(dual));
        // Where the cost is flat, multipliers of 0 make any feasible point stationary.
        let optimality = if sums.value_terms == 0.0 {
            0.0
        } else {
            dual.min(1.0).max(gap)
        };
        finding.error = primal.max(optimality);
        finding.lean = Some(primal / dual.max(f64::MIN_POSITIVE));
        finding.violation = sums.violation.max(finding.shared_violation);
        finding.is_feasible = primal <= tolerance;
        finding.witnesses = Witness::all(&residuals.facts, "holds");
        finding.verdict = (finding.error <= tolerance.min(0.5)).then_some(Status::Stationary);
        Ok(finding)
    }
}
