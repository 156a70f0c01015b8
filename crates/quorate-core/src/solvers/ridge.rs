//! The minimum of a quadratic of low rank plus a ridge, from Hessian-vector products alone.
//!
//! With the ridge as the preconditioner, all but `rank` eigenvalues are 1, so conjugate gradients
//! end within `rank` products, if the residuals are kept orthogonal. The ridge also bounds the fall
//! that remains, which proves a point optimal with no product at all.

use super::TruncatedStep;
use crate::{Separable, Term};

/// The most numbers that are kept as residuals.
const MOST_KEPT: usize = 1 << 23;

/// What bounds a model whose coordinates, all but at most one, have a ridge and nothing else.
pub struct Ridge {
    /// The coordinate with no penalty, and a lower bound on its curvature when the others follow.
    free: Option<(usize, f64)>,
}

impl Ridge {
    /// `None` unless the problem is of this kind, and its Hessian's `rank` is low enough to gain.
    pub fn new(rank: usize, diagonal: &[f64], h: &Separable) -> Option<Self> {
        let is_plain = |term: &Term| Term { l2: 0.0, ..*term } == Term::FREE;
        let free = Vec::from_iter((0..diagonal.len()).filter(|&k| h.terms[k] == Term::FREE));
        let most_rank = (diagonal.len() / 2).min(MOST_KEPT / diagonal.len().max(1));
        if rank > most_rank || free.len() > 1 || !h.terms.iter().all(is_plain) {
            return None;
        }
        // By Cauchy and Schwarz, the others can take at most the share trace/(1 + trace) of it.
        let penalized = diagonal
            .iter()
            .zip(&h.terms)
            .filter(|(_, term)| term.l2 > 0.0);
        let trace: f64 = penalized.map(|(entry, term)| entry / term.l2).sum();
        let free = free.first().map(|&k| (k, diagonal[k] / (1.0 + trace)));
        trace.is_finite().then_some(Self { free })
    }

    /// Conjugate gradients from `x`, with the arguments of [`TruncatedStep::new`].
    pub fn start<'a>(
        &self,
        x: &'a [f64],
        gradient: &'a [f64],
        diagonal: &[f64],
        h: &'a Separable,
    ) -> TruncatedStep<'a> {
        let mut unpenalized = vec![0.0; x.len()];
        self.free
            .iter()
            .for_each(|&(k, _)| unpenalized[k] = diagonal[k]);
        TruncatedStep::new(x, gradient, &unpenalized, h).keeping(MOST_KEPT / x.len())
    }

    /// The most that the model can still fall after `step`.
    pub fn remaining(&self, step: &TruncatedStep, h: &Separable) -> f64 {
        let residual = step.residual();
        let penalized = residual
            .iter()
            .zip(&h.terms)
            .filter(|(_, term)| term.l2 > 0.0);
        let energy: f64 = penalized.map(|(r, term)| r * r / term.l2).sum();
        let free = self
            .free
            .map_or(0.0, |(k, least)| residual[k].abs() / least.sqrt());
        (energy.sqrt() + free).powi(2) / 2.0
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::linalg::{Symmetric, dot};
    use crate::solvers::Quadratic;

    /// Columns are far from centred and differ in scale, so the free one is tied to the others.
    #[test]
    fn the_bound_holds_at_every_product_and_closes_within_the_rank() {
        for (seed, l2) in (0..).zip([1e-4, 1e-2, 1.0, 100.0]) {
            let (rank, size) = (12, 60);
            let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
            let mut draw = |scale: f64| -> Vec<f64> {
                (0..rank)
                    .map(|_| scale * rng.random_range(1.0..3.0))
                    .collect()
            };
            let columns = Vec::from_iter((0..size).map(|k| draw(3_f64.powi(k as i32 % 4))));
            let y = draw(1.0);
            let hessian = Symmetric::from_fn(size, |i, j| dot(&columns[i], &columns[j]));
            let gradient = Vec::from_iter(columns.iter().map(|column| -dot(column, &y)));
            let (mut h, x, diagonal) = (Separable::free(size), vec![0.0; size], hessian.diagonal());
            h.terms[1..].iter_mut().for_each(|term| term.l2 = l2);
            let exact = Quadratic::new(hessian.clone(), h.clone()).minimize(&x, &gradient);
            let whole = exact.unwrap().decrease;

            let ridge = Ridge::new(rank, &diagonal, &h).unwrap();
            let mut step = ridge.start(&x, &gradient, &diagonal, &h);
            for _ in 0..rank + 3 {
                assert!(step.decrease() + ridge.remaining(&step, &h) > whole * (1.0 - 1e-9));
                let Some(probe) = step.probe(0.0) else { break };
                step.absorb(hessian.apply(probe));
            }
            assert!(ridge.remaining(&step, &h) < 1e-12 * whole, "{l2}");
            assert!((step.decrease() / whole - 1.0).abs() < 1e-8, "{l2}");
        }
    }
}
