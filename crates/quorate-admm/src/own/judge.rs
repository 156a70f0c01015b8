//! The stop for users' own blocks: the KKT residuals of the whole problem, relative to their terms.
//!
//! Each is measured twice: as a vector, which no choice of units changes, and entry by entry, so that
//! a large row or variable cannot hide a small one.

use quorate_core::composite::Outline;
use quorate_core::linalg::norm;

use super::auditor::Filing;
use super::evidence::{Evidence, worst};
use crate::Status;
use crate::balance::Balance;
use crate::blocks::Audit;

pub(super) struct Judge {
    pub(super) tolerance: f64,
    pub(super) is_convex: bool,
    pub(super) balance: Balance,
    /// What the forces and the constraint's terms are measured against.
    scales: [Scale; 2],
    audits: u64,
    next_mark: u64,
    pub(super) latest: Audit,
    pub(super) best: Finding,
}

/// The audited point with the least error.
#[derive(Clone, Copy)]
pub(super) struct Finding {
    pub(super) serial: u64,
    pub(super) objective: f64,
    pub(super) error: f64,
    pub(super) violation: f64,
}

/// A residual counts against the size of its terms. Those may vanish at the answer, so they count
/// as at least a thousandth of the first, or a millionth of the largest. Neither counts as more than
/// 1 here, so that a far start does not loosen the stop.
#[derive(Default)]
struct Scale {
    first: Option<f64>,
    largest: f64,
}

impl Scale {
    fn relative(&mut self, residual: f64, size: f64) -> f64 {
        self.largest = self.largest.max(size);
        let floor = f64::max(
            1e-3 * self.first.get_or_insert(size).min(1.0),
            1e-6 * self.largest.min(1.0),
        );
        (residual / size.max(floor).max(f64::MIN_POSITIVE)).min(1e30)
    }
}

/// A vector, and what each of its entries counts against.
type Gauged<'a> = (&'a [f64], &'a [f64]);

impl Judge {
    /// `weight` is what the first penalty is multiplied by in the balance's metric.
    pub(super) fn new(blocks: &[Outline], tolerance: f64, penalty: f64, weight: f64) -> Self {
        Self {
            tolerance,
            is_convex: blocks.iter().all(Outline::is_convex),
            balance: Balance::new(blocks[0].rows, vec![weight; blocks[0].rows], penalty),
            scales: Default::default(),
            audits: 0,
            next_mark: 4,
            latest: Audit::default(),
            best: Finding {
                serial: 0,
                objective: 0.0,
                error: f64::MAX,
                violation: 0.0,
            },
        }
    }

    /// Marks come ever more rarely, so that the penalty settles.
    pub(super) fn filing(&self) -> Filing {
        let serial = self.audits + 1;
        Filing {
            serial,
            keep: self.best.serial,
            mark: serial >= self.next_mark,
        }
    }

    /// Takes the constraint's residual, and any stationarity residual that only the sum shows.
    pub(super) fn weigh(
        &mut self,
        evidence: &Evidence,
        (residual, row_sizes): Gauged,
        (unbalanced, force_sizes): Gauged,
    ) -> Audit {
        let filing = self.filing();
        self.audits = filing.serial;
        if filing.mark {
            self.next_mark = (3 * self.next_mark).div_ceil(2);
            self.balance.observe([evidence.moves, [0.0; 2]]);
        }
        let [forces, terms] = &mut self.scales;
        let stationarity = forces.relative(
            evidence.unbalanced.sqrt() + norm(unbalanced),
            evidence.slope.max(evidence.pull).sqrt(),
        );
        let stationarity = stationarity
            .max(evidence.worst[0].sqrt())
            .max(worst(unbalanced, force_sizes.iter().copied()));
        let infeasibility = terms
            .relative(norm(residual), evidence.terms.sqrt())
            .max(worst(residual, row_sizes.iter().copied()));
        let size = evidence.size.sqrt().max(1e-6 * terms.largest.min(1.0));
        let misplacement = (evidence.misplacement.sqrt() / size.max(f64::MIN_POSITIVE)).min(1e30);
        let error = stationarity
            .max(infeasibility)
            .max(misplacement)
            .max(evidence.worst[1].sqrt());

        let solved = if self.is_convex {
            Status::Converged
        } else {
            Status::Stationary
        };
        let verdict = match error <= self.tolerance {
            _ if evidence.size > 1e80 => Some(Status::Diverged),
            is_met => is_met.then_some(solved),
        };
        if error <= self.best.error {
            let violation = residual
                .iter()
                .fold(evidence.breach.sqrt(), |worst, r| worst.max(r.abs()));
            self.best = Finding {
                serial: filing.serial,
                objective: evidence.cost,
                error,
                violation,
            };
        }
        self.latest = Audit {
            error,
            stationarity,
            verdict,
            natural_penalty: Some(self.balance.penalty()),
        };
        self.latest
    }
}
