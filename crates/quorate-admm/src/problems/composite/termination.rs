//! The stop for users' own blocks.
//!
//! A [`Prover`] gives the verdict. Its measure stays near 1 until the entries that vanish can be
//! rounded to 0, so progress is told by the KKT residuals with floors under their terms. Those also
//! give the verdict if the problem is not convex, or a worker is too old to help with a proof.

use quorate_core::linalg::{dot, norm};
use quorate_core::subproblem::composite::Outline;
use quorate_net::query::blocks::KktResiduals;
use quorate_net::query::sharing::Moves;

use super::equalities::Subspace;
use super::prover::Prover;
use super::residuals::worst;
use crate::problem::{Assessment, Feedback, Status};
use crate::problems::balance::Balance;
use crate::problems::history::{Filing, Serials};

/// A point that only lacks its proof counts as at most this many tolerances off, so that it does
/// not rank below the points before it.
const UNPROVEN: f64 = 10.0;
/// Terms that cancel within a block count at this share, unless the floored residuals meet the
/// tolerance too. So a distant origin, which makes such terms large, loosens the stop little.
const CANCELLED_SHARE: f64 = 1e-3;
/// Floored residuals within this factor of the tolerance may meet it next. They may also stay
/// there, so one point in so many is still judged without them.
const WITHIN_REACH: f64 = 100.0;
const WITHOUT_FLOORS_EVERY: u64 = 8;
/// A run may be on a ray if the square of x has grown by this factor since its error last halved.
const GROWTH: f64 = 1e4;
/// It then takes plain steps, whose moves would show the ray, and ever more rarely so many accelerated ones.
const PLAIN_STEPS: u64 = 100;
/// The points that mark are the 4th, 6th, 9th, 14th and so on.
const FIRST_MARK: u64 = 4;
/// Terms count as at least this share of the first, and of the largest. See [`Scale`].
const SHARE_OF_FIRST: f64 = 1e-3;
const SHARE_OF_LARGEST: f64 = 1e-6;
/// A point whose square is beyond this has diverged.
const RUNAWAY_SQUARE: f64 = 1e80;

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Termination {
    pub(crate) tolerance: f64,
    pub(super) is_convex: bool,
    is_coupled: bool,
    pub(super) balance: Balance,
    pub(crate) prover: Prover,
    /// What the forces and the constraint's terms are measured against.
    scales: [Scale; 2],
    serials: Serials,
    progress: Progress,
    /// The share at which cancelled terms count in the next.
    pub(crate) cancelled: f64,
    pub(crate) latest: Finding,
    pub(crate) best: Finding,
}

/// What is known of one judged point.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct Finding {
    pub(crate) serial: u64,
    pub(crate) objective: f64,
    pub(crate) violation: f64,
    pub(crate) feedback: Feedback,
}

impl Finding {
    pub(crate) fn of(&self, point: Vec<f64>) -> Assessment {
        let Feedback { error, verdict, .. } = self.feedback;
        Assessment {
            point,
            objective: self.objective,
            error,
            verdict,
        }
    }
}

/// A residual counts against the size of its terms. Those may vanish at the answer, so they count
/// as at least a thousandth of the first, or a millionth of the largest. Neither counts as more than
/// 1 here, so that a far start does not loosen the stop.
#[derive(Default, serde::Serialize, serde::Deserialize)]
struct Scale {
    first: Option<f64>,
    largest: f64,
}

impl Scale {
    fn relative(&mut self, residual: f64, size: f64) -> f64 {
        self.largest = self.largest.max(size);
        let floor = f64::max(
            SHARE_OF_FIRST * self.first.get_or_insert(size).min(1.0),
            SHARE_OF_LARGEST * self.largest.min(1.0),
        );
        (residual / size.max(floor).max(f64::MIN_POSITIVE)).min(1e30)
    }
}

/// Tells when x runs away while the error does not fall.
#[derive(Default, serde::Serialize, serde::Deserialize)]
struct Progress {
    /// The error to halve, and the square of x when it was set.
    mark: Option<[f64; 2]>,
    is_running: bool,
    /// The points that have lain so far out.
    far_points: u64,
}

impl Progress {
    fn note(&mut self, error: f64, square: f64) {
        match self.mark {
            Some([mark, then]) if error >= mark / 2.0 && then > 0.0 => {
                let is_far = square > GROWTH * then;
                let turn = self.far_points / PLAIN_STEPS;
                self.is_running = is_far && (turn == 0 || !(turn + 1).is_power_of_two());
                self.far_points += u64::from(is_far);
            }
            _ => (self.mark, self.is_running) = (Some([error, square]), false),
        }
    }
}

impl Termination {
    /// `weight` is what the first penalty is multiplied by in the balance's metric.
    pub(crate) fn new(blocks: &[Outline], tolerance: f64, penalty: f64, weight: f64) -> Self {
        let feedback = Feedback {
            error: f64::MAX,
            ..Feedback::default()
        };
        let unjudged = Finding {
            serial: 0,
            objective: 0.0,
            violation: 0.0,
            feedback,
        };
        let mut serials = Serials::default();
        serials.begin(FIRST_MARK);
        Self {
            tolerance,
            is_convex: blocks.iter().all(Outline::is_convex),
            balance: Balance::new(blocks[0].rows, vec![weight; blocks[0].rows], penalty),
            is_coupled: blocks[0].is_coupled,
            prover: Prover::new(blocks, penalty),
            scales: Default::default(),
            serials,
            progress: Progress::default(),
            cancelled: CANCELLED_SHARE,
            latest: unjudged,
            best: unjudged,
        }
    }

    /// The penalty that suits each row or agreed variable, at one block, if the blocks can tell.
    pub(crate) fn penalties(&self) -> Option<&[f64]> {
        self.prover
            .is_on
            .then_some(&self.prover.penalties.values[..])
    }

    /// Starts again, for blocks that have forgotten their costs.
    pub(crate) fn seek_feasibility(&mut self) {
        self.prover.seek_feasibility();
        (self.scales, self.progress) = Default::default();
        self.serials.begin(FIRST_MARK);
        self.best.serial = 0;
    }

    /// Whether the next steps should be plain ones.
    pub(super) fn is_stalled(&self) -> bool {
        self.prover.is_on && self.progress.is_running
    }

    pub(crate) fn filing(&self) -> Filing {
        self.serials.next(self.best.serial)
    }

    /// Takes the blocks' sums about `point`, which was `raw` before it was rounded.
    pub(crate) fn weigh(
        &mut self,
        [raw, point]: [&[f64]; 2],
        reply: &mut KktResiduals,
        subspace: &mut Subspace,
    ) {
        let (breaches, equality_sizes) = (subspace.residual(point), subspace.terms(point, 1.0));
        reply.squares.terms += dot(&equality_sizes, &equality_sizes);
        let proof = self
            .prover
            .weigh([raw, point], reply, subspace, self.tolerance);
        let (squares, sums) = (&reply.squares, (&reply.residual[..], &reply.sizes[..]));
        let ((residual, row_sizes), (unbalanced, force_sizes)) = match self.is_coupled {
            true => (sums, Default::default()),
            false => ((&breaches[..], &equality_sizes[..]), sums),
        };
        let filing = self.serials.advance();
        if filing.mark {
            self.balance
                .observe([squares.moves, Moves::default()], None);
        }
        // Unmasking can leave a sum of squares a little below 0.
        let root = |square: f64| square.abs().sqrt();
        let [forces, terms] = &mut self.scales;
        let stationarity = forces.relative(
            root(squares.unbalanced) + norm(unbalanced),
            root(squares.slope).max(root(squares.pull)),
        );
        let stationarity = stationarity.max(root(squares.worst_unbalanced)).max(worst(
            unbalanced.iter().copied(),
            force_sizes.iter().copied(),
        ));
        let infeasibility = terms
            .relative(norm(residual), root(squares.terms))
            .max(worst(residual.iter().copied(), row_sizes.iter().copied()));
        let size = root(squares.size).max(SHARE_OF_LARGEST * terms.largest.min(1.0));
        let misplacement = (root(squares.misplacement) / size.max(f64::MIN_POSITIVE)).min(1e30);
        let error = stationarity
            .max(infeasibility)
            .max(misplacement)
            .max(root(squares.worst_misplacement));
        let is_enough = self.cancelled < 1.0 || error <= self.tolerance;
        let reach = if filing.serial.is_multiple_of(WITHOUT_FLOORS_EVERY) {
            1.0
        } else {
            WITHIN_REACH
        };
        self.cancelled = if error <= reach * self.tolerance {
            1.0
        } else {
            CANCELLED_SHARE
        };
        let unproven = |own: f64| own.min(UNPROVEN * self.tolerance);
        let (error, stationarity, disproof) = match proof {
            None => (error, stationarity, None),
            Some(own) if own.error <= self.tolerance && is_enough => {
                (own.error, own.stationarity, own.disproof)
            }
            Some(own) => (
                error.max(unproven(own.error)),
                stationarity.max(unproven(own.stationarity)),
                own.disproof,
            ),
        };
        self.progress.note(error, squares.size);

        let solved = if self.is_convex {
            Status::Converged
        } else {
            Status::Stationary
        };
        let verdict = match error <= self.tolerance {
            _ if disproof.is_some() => disproof,
            _ if squares.size > RUNAWAY_SQUARE => Some(Status::Diverged),
            is_met => is_met.then_some(solved),
        };
        let violation = residual
            .iter()
            .fold(root(squares.breach), |worst, r| worst.max(r.abs()));
        let feedback = Feedback {
            error,
            stationarity,
            verdict,
            natural_penalty: Some(self.balance.penalty()),
        };
        self.latest = Finding {
            serial: filing.serial,
            objective: squares.cost,
            violation,
            feedback,
        };
    }
}
