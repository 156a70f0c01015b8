//! Steps for a Hessian that is too wide to form: by conjugate gradients, at one round per product,
//! or under a ridge from the gradients so far.

use quorate_core::linalg::difference;
use quorate_core::solvers::{Ridge, Secants, Step, TruncatedStep};
use quorate_core::{Separable, Term};
use quorate_net::Halt;
use quorate_net::collective::Sums;
use quorate_net::wire::MultiplyHessian;

use crate::problem::Evaluation;

/// What the residual must fall by for a step that may end the run,
const DECIDING_ACCURACY: f64 = 1e-3;
/// for a step on an exact model, which may be the last,
const EXACT_ACCURACY: f64 = 1e-5;
/// and for any other.
const ROUGH_ACCURACY: f64 = 0.03;
/// A step that cannot end the run takes at most this many products, on an exact model and on another.
const MOST_EXACT_PRODUCTS: usize = 1000;
const MOST_ROUGH_PRODUCTS: usize = 200;
/// The ridge's bound overstates what is left, so the residual aims at this share of what would suffice.
const BOUND_MARGIN: f64 = 0.01;
/// An objective is taken to keep at least this share, since rounding hides the rest.
const LEAST_REMAINDER: f64 = 1e-12;
/// A little of the diagonal evens out the columns' scales. All of it would scatter the many equal
/// eigenvalues that l2 gives a matrix of low rank (Hsia, Chiang and Lin 2018).
const DIAGONAL_SHARE: f64 = 0.01;
/// The most numbers that are kept as residuals.
const MOST_KEPT: usize = 1 << 23;
/// The ridge's bound costs a product for each free coordinate. Beyond so many, it saves no work.
const MOST_FREE: usize = 32;
/// Secants understate the fall that remains, so they go on to this share of a negligible one.
const SECANT_MARGIN: f64 = 0.05;
/// Secants that have not arrived after so many steps are crawling, as on columns of very unequal
/// scales. Conjugate gradients take over.
const MOST_SECANT_STEPS: usize = 150;

/// A point, and what is known there without a product.
pub(super) struct Surroundings<'a> {
    pub(super) here: &'a Evaluation,
    pub(super) diagonal: &'a [f64],
    pub(super) h: &'a Separable,
    pub(super) quadratic: bool,
    /// A bound on the Hessian's rank.
    pub(super) rank: usize,
    /// A decrease up to this ends the run, so it is found more accurately.
    pub(super) negligible: f64,
}

/// What products and gradients have taught.
#[derive(Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Products {
    secants: Secants,
    /// The free coordinates, and the Hessian's columns for them. A constant Hessian's are kept.
    free: Vec<usize>,
    columns: Vec<Vec<f64>>,
}

impl Products {
    /// Notes a move under a ridge.
    pub(super) fn note(&mut self, from: &Evaluation, to: &Evaluation, h: &Separable) {
        if !self.has_crawled() && Ridge::of(h).is_some() {
            let step = difference(&to.point, &from.point);
            self.secants
                .note(step, difference(&to.gradient, &from.gradient), h);
        }
    }

    /// For a new regularizer.
    pub(super) fn forget_secants(&mut self) {
        self.secants = Secants::default();
    }

    /// Secants need the diagonal only roughly, and it costs as much as a gradient.
    pub(super) fn wants_diagonal(&self) -> bool {
        (self.secants.count() + 1).is_power_of_two() || self.has_crawled()
    }

    fn has_crawled(&self) -> bool {
        self.secants.count() >= MOST_SECANT_STEPS
    }

    /// A step from the secants, if there is one and the optimum still seems far. Its decrease is a guess.
    pub(super) async fn guessed_step(
        &mut self,
        net: &mut dyn Sums,
        at: &Surroundings<'_>,
        is_first: bool,
    ) -> Result<Option<Step>, Halt> {
        let (point, h) = (&at.here.point, at.h);
        let may_fall =
            |ridge: &Ridge| ridge.penalized_fall(point, &at.here.gradient) > at.negligible;
        if at.quadratic || self.has_crawled() || !Ridge::of(h).as_ref().is_some_and(may_fall) {
            return Ok(None);
        }
        let step = |secants: &Secants| secants.step(point, &at.here.gradient, at.diagonal, h);
        if is_first && self.secants.count() == 0 {
            let probe = difference(&step(&self.secants).target, point);
            let product = net.sum(at.product(&probe)).await?;
            self.secants.note(probe, product, h);
        }
        let step = (self.secants.count() > 0).then(|| step(&self.secants));
        let is_far = |step: &Step| {
            step.decrease.is_finite() && step.decrease > SECANT_MARGIN * at.negligible
        };
        Ok(step.filter(is_far))
    }

    /// The Newton step. Under a ridge it ends once the bound proves `here` optimal, or will prove the
    /// step's end optimal.
    pub(super) async fn newton_step(
        &mut self,
        net: &mut dyn Sums,
        at: &Surroundings<'_>,
    ) -> Result<Step, Halt> {
        let (here, h, negligible) = (at.here, at.h, at.negligible);
        let ridge = Ridge::of(h).filter(|ridge| ridge.free().len() <= MOST_FREE);
        let room = if (at.quadratic || self.has_crawled()) && ridge.is_some() {
            MOST_KEPT / here.point.len()
        } else {
            0
        };
        // With the ridge alone as the preconditioner, all but `rank` eigenvalues are 1. So the steps
        // end within that many products, if all residuals are kept orthogonal.
        let ends_within_rank = at.rank <= room.min(here.point.len() / 2);
        let share = |(entry, term): (&f64, &Term)| match (ends_within_rank, term.l2 > 0.0) {
            (false, _) => DIAGONAL_SHARE * entry,
            (true, true) => 0.0,
            (true, false) => *entry,
        };
        let diagonal = Vec::from_iter(at.diagonal.iter().zip(&h.terms).map(share));
        let mut step = TruncatedStep::new(&here.point, &here.gradient, &diagonal, h).keeping(room);
        if let Some(ridge) = ridge
            .as_ref()
            .filter(|ridge| !at.quadratic || ridge.free() != self.free)
        {
            self.fetch_columns(net, at, ridge.free(), &mut step).await?;
        }
        let passing = (!at.quadratic).then(|| std::mem::take(&mut self.columns));
        let columns = passing.as_ref().unwrap_or(&self.columns);
        let bound = ridge.as_ref().and_then(|ridge| ridge.bound(columns));
        let objective = here.value + h.value(&here.point);
        let model_is_exact = at.quadratic && h.terms.iter().all(|term| term.l1 == 0.0);
        for products in 0.. {
            let decrease = step.decrease();
            // What is negligible shrinks with the objective.
            let negligible_after = negligible * (1.0 - decrease / objective).max(LEAST_REMAINDER);
            let remaining = bound.as_ref().map(|bound| bound.fall(step.residual()));
            let suffices = |remaining: &f64| {
                decrease + remaining <= negligible || *remaining <= negligible_after / 2.0
            };
            if let Some(remaining) = remaining.filter(suffices) {
                return Ok(Step {
                    decrease: decrease + remaining,
                    ..step.finish()
                });
            }
            let (accuracy, most) = match (decrease <= negligible, model_is_exact) {
                _ if ends_within_rank && bound.is_some() => (0.0, usize::MAX),
                (true, _) => (DECIDING_ACCURACY, usize::MAX),
                // A restart would forget the directions so far, so go as far as the bound may need.
                (false, true) if bound.is_some() => {
                    let needed = BOUND_MARGIN * (negligible_after / decrease).sqrt();
                    (needed.min(EXACT_ACCURACY), MOST_EXACT_PRODUCTS)
                }
                (false, true) => (EXACT_ACCURACY, MOST_EXACT_PRODUCTS),
                (false, false) => (ROUGH_ACCURACY, MOST_ROUGH_PRODUCTS),
            };
            let Some(probe) = step.probe(accuracy).filter(|_| products < most) else {
                break;
            };
            let product = net.sum(at.product(probe)).await?;
            step.absorb(product);
        }
        Ok(step.finish())
    }

    /// Gets the Hessian's columns for the `free` coordinates in the round of the step's first product.
    async fn fetch_columns(
        &mut self,
        net: &mut dyn Sums,
        at: &Surroundings<'_>,
        free: &[usize],
        step: &mut TruncatedStep<'_>,
    ) -> Result<(), Halt> {
        let unit = |&k: &usize| Vec::from_iter((0..at.diagonal.len()).map(|i| f64::from(i == k)));
        let mut queries = Vec::from_iter(free.iter().map(|k| at.product(&unit(k))));
        queries.extend(step.probe(0.0).map(|probe| at.product(probe)));
        let mut columns = if queries.is_empty() {
            Vec::new()
        } else {
            net.sum(queries).await?
        };
        columns
            .drain(free.len()..)
            .for_each(|product| step.absorb(product));
        (self.free, self.columns) = (free.to_vec(), columns);
        Ok(())
    }
}

impl Surroundings<'_> {
    fn product(&self, vector: &[f64]) -> MultiplyHessian {
        MultiplyHessian {
            point: self.here.point.clone(),
            vector: vector.to_vec(),
        }
    }
}
