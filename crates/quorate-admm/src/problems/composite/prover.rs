//! The coordinator's half of the proofs: that a point is optimal with each row and variable against
//! its own terms, or that a ray shows the problem infeasible or unbounded.
//! `docs/reference/methods.md` has the formulas.

use quorate_core::linalg::{dot, sum_over};
use quorate_core::subproblem::composite::{Outline, RAY_TOLERANCE, ROUNDING_SHARE};
use quorate_core::subproblem::demands;
use quorate_net::query::blocks::{KktResiduals, Margin, Rays};
use serde::{Deserialize, Serialize};

use super::equalities::Subspace;
use super::penalties::Penalties;
use super::residuals::worst;
use super::trail::Trail;
use crate::problem::Status;

/// Every so many points, the moves since the last time are tried as rays.
const LOOK_EVERY: u64 = 4;
/// A ray's margin must be this share of its terms, which is well above the error that it may have.
const CLEAR: f64 = 100.0 * RAY_TOLERANCE;

/// An objective counts as at least this share of the Lagrangian's terms, which may cancel.
const CANCELLATION: f64 = 1e-5;

/// What the blocks are asked about the next point, besides its residuals.
#[derive(Clone, Copy)]
pub(crate) struct Agenda {
    pub(crate) opens: bool,
    pub(crate) reviews: bool,
    pub(crate) looks: bool,
}

/// What is known of a point, against its own terms.
pub(super) struct Findings {
    pub(super) error: f64,
    /// The part of the error that is not infeasibility.
    pub(super) stationarity: f64,
    /// The status, if no point is optimal.
    pub(super) disproof: Option<Status>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Prover {
    /// Whether all blocks can take part. They must be convex.
    pub(crate) is_on: bool,
    /// After so many points, many iterations pass between two, so that each is worth a review.
    pub(crate) rare_after: u64,
    pub(crate) penalties: Penalties,
    is_coupled: bool,
    judged: u64,
    trail: Trail,
    /// The agreed variables that had curvature at the start.
    curved: Vec<usize>,
    /// Whether the cost has a ray of descent. A point far along it has such large terms that any
    /// breach would pass, so the blocks then start again without their costs.
    pub(crate) has_ray: bool,
    /// Whether they have, so that one feasible point proves the problem unbounded.
    seeks_feasibility: bool,
    /// Whether the second point is an earlier answer.
    #[serde(default)]
    pub(crate) is_warm: bool,
    #[serde(skip)]
    direction: Vec<f64>,
}

impl Prover {
    /// `penalty` is the first guess at β.
    pub(super) fn new(blocks: &[Outline], penalty: f64) -> Self {
        let mut trail = Trail::default();
        trail.fit(blocks[0].rows);
        Self {
            is_on: blocks.iter().all(|block| block.proves && block.is_convex()),
            rare_after: u64::MAX,
            penalties: Penalties::new(blocks, penalty),
            is_coupled: blocks[0].is_coupled,
            judged: 0,
            trail,
            curved: Vec::new(),
            seeks_feasibility: false,
            is_warm: false,
            has_ray: false,
            direction: Vec::new(),
        }
    }

    /// Starts again, from the first penalties, for blocks that have forgotten their costs.
    pub(super) fn seek_feasibility(&mut self) {
        (self.judged, self.seeks_feasibility) = (0, true);
        self.trail = Trail::default();
        self.trail.fit(self.penalties.values.len());
        self.penalties.reset();
    }

    pub(crate) fn agenda(&self) -> Agenda {
        let (opens, is_rare) = (self.judged == 0, self.judged >= self.rare_after);
        Agenda {
            opens: opens && !self.seeks_feasibility,
            reviews: self.penalties.is_due(self.judged, is_rare),
            looks: is_rare || (self.judged + 1).is_multiple_of(LOOK_EVERY),
        }
    }

    /// The entries of the next point to round to 0.
    pub(crate) fn zeros(&self, point: &[f64], tolerance: f64) -> impl Iterator<Item = usize> {
        let cut = move |k: usize| self.trail.cut(k, point[k], tolerance, self.judged + 1);
        (0..point.len()).filter(move |&k| self.is_on && point[k] != 0.0 && point[k].abs() <= cut(k))
    }

    /// Writes the ray to try with the next point.
    pub(crate) fn ray(&self, point: &[f64], ray: &mut [f64]) {
        self.trail.ray(point, ray);
        // Now and then only the agreed variables with no curvature are tried.
        if (self.judged / LOOK_EVERY).is_multiple_of(3) {
            self.curved.iter().for_each(|&k| ray[k] = 0.0);
        }
    }

    /// Judges `point`, which was `raw` before it was rounded.
    /// Takes the equalities' part out of the subgradient.
    pub(super) fn weigh(
        &mut self,
        [raw, point]: [&[f64]; 2],
        reply: &mut KktResiduals,
        subspace: &mut Subspace,
        tolerance: f64,
    ) -> Option<Findings> {
        let Some(own) = reply.own.as_mut().filter(|_| self.is_on) else {
            subspace.cancel(&mut reply.residual, &mut [], 0.0);
            return None;
        };
        let agenda = self.agenda();
        self.direction.resize(raw.len(), 0.0);
        let mut direction = std::mem::take(&mut self.direction);
        self.ray(raw, &mut direction);
        (self.direction, self.judged) = (direction, self.judged + 1);
        subspace.cancel(
            &mut reply.residual,
            &mut own.forces,
            ROUNDING_SHARE / tolerance,
        );
        // Unmasking can leave a sum of squares a little below 0.
        let root = |square: f64| square.abs().sqrt();
        let unbalanced = (reply.residual.iter().zip(&own.doubts)).map(|(r, doubt)| r.abs() + doubt);
        let stationarity =
            root(own.worst_unbalanced).max(worst(unbalanced, own.forces.iter().copied()));

        let (misses, terms) = (subspace.residual(point), subspace.terms(point, 0.0));
        let breaches = if self.is_coupled {
            &reply.residual
        } else {
            &own.gaps
        };
        let weights = own.demands.iter().copied().chain(std::iter::repeat(0.0));
        let sizes = own.sizes.iter().chain(&terms).zip(weights);
        let infeasibility = worst(
            breaches.iter().chain(&misses).copied(),
            sizes.map(|(&size, weight)| demands::counted(size, weight)),
        )
        .max(root(own.worst_misplacement));
        // What the breaches are worth is the objective's error, to first order.
        let (gap, prices) = match self.is_coupled {
            true => (dot(point, breaches), point),
            false => (own.gap, &own.forces[..]),
        };
        let turnover = sum_over(prices, &own.sizes, |price, size| (price * size).abs());
        let gap = worst(
            [gap],
            [reply.squares.cost.abs().max(CANCELLATION * turnover)],
        );

        if let Some([first, second]) = reply.units.as_deref().filter(|_| agenda.opens) {
            self.penalties.open(self.is_coupled, first, second);
            self.curved = (0..own.gaps.len()).filter(|&k| first[k] > 0.0).collect();
        }
        if let Some([quantities, prices]) = reply.moves.as_deref().filter(|_| agenda.reviews) {
            let errors = |k: usize| match self.is_coupled {
                true => [worst([reply.residual[k]], [own.sizes[k]]), stationarity],
                false => [
                    worst([own.gaps[k]], [own.sizes[k]]),
                    worst([reply.residual[k]], [own.forces[k]]),
                ],
            };
            // Over many iterations even a binding row's quantity outruns its price.
            let levels = if self.is_coupled && self.rare_after == u64::MAX {
                raw
            } else {
                &[]
            };
            self.penalties
                .review(self.judged, [quantities, prices], levels, errors);
        }
        let rays = reply.rays.as_mut().filter(|_| agenda.looks);
        let is_infeasible = rays.is_some_and(|rays| self.follow(raw, rays, subspace));
        if self.judged == 2 && self.is_warm {
            self.trail.resume_at(raw);
        }
        self.trail.note(raw);

        let disproof = match self.seeks_feasibility {
            _ if is_infeasible => Some(Status::Infeasible),
            true => (infeasibility <= tolerance).then_some(Status::Unbounded),
            false => self.has_ray.then_some(Status::Diverged),
        };
        let error = stationarity.max(infeasibility).max(gap);
        Some(Findings {
            error: if self.has_ray { error.max(1.0) } else { error },
            stationarity,
            disproof,
        })
    }

    /// Notes a ray of descent. True if the prices' ray shows that no point is feasible.
    fn follow(&mut self, raw: &[f64], rays: &mut Rays, subspace: &mut Subspace) -> bool {
        self.trail.look(raw);
        let [level, terms] = subspace.cancel(
            &mut rays.image,
            &mut rays.terms,
            ROUNDING_SHARE / RAY_TOLERANCE,
        );
        (rays.support.value, rays.support.terms) =
            (rays.support.value - level, rays.support.terms + terms);
        let adds_to_zero =
            worst(rays.image.iter().copied(), rays.terms.iter().copied()) <= RAY_TOLERANCE;
        let (keeps_constraints, is_balanced) = match self.is_coupled {
            true => (adds_to_zero, true),
            false => (
                subspace.worst_change(&self.direction) <= RAY_TOLERANCE,
                adds_to_zero,
            ),
        };
        self.has_ray |= keeps_constraints && is_clear(rays.slope);
        is_balanced && is_clear(rays.support)
    }
}

fn is_clear(margin: Margin) -> bool {
    margin.refusals < 0.5 && margin.value < -CLEAR * margin.terms.abs()
}
