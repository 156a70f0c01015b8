//! What a ridge proves about a Newton step that is too wide to solve for.
//!
//! Let H be the convex part's Hessian, C its columns for the few coordinates with no penalty, A their
//! own block, and L the ridge. A Schur complement is semidefinite, so H ⪰ CA⁻¹Cᵀ. A quadratic model with
//! the slope r can therefore fall by at most
//!
//! ```text
//! (r_freeᵀw + ‖r − Cw‖² in L⁻¹)/2,   where w = A⁻¹r_free
//! ```

use crate::linalg::{Cholesky, Symmetric, axpy, dot};
use crate::{Separable, Term};

/// A regularizer that is a ridge on most coordinates, and leaves the others free or holds them at 0.
pub struct Ridge<'a> {
    h: &'a Separable,
    free: Vec<usize>,
}

impl<'a> Ridge<'a> {
    /// `None` unless `h` is of this kind.
    pub fn of(h: &'a Separable) -> Option<Self> {
        let is_plain = |term: &Term| *term == Term::ZERO || Term { l2: 0.0, ..*term } == Term::FREE;
        if !h.terms.iter().all(is_plain) {
            return None;
        }
        let free = Vec::from_iter((0..h.terms.len()).filter(|&k| h.terms[k] == Term::FREE));
        let penalized = h.terms.iter().filter(|term| term.l2 > 0.0).count();
        (free.len() < penalized).then_some(Self { h, free })
    }

    /// The coordinates with no penalty.
    pub fn free(&self) -> &[usize] {
        &self.free
    }

    /// What the bound would be at `x` if the free coordinates had no slope. It needs no product.
    pub fn penalized_fall(&self, x: &[f64], gradient: &[f64]) -> f64 {
        let slopes =
            (self.h.terms.iter().zip(x).zip(gradient)).map(|((term, x), g)| g + term.l2 * x);
        self.energy(slopes) / 2.0
    }

    /// ‖slopes‖² in L⁻¹.
    fn energy(&self, slopes: impl Iterator<Item = f64>) -> f64 {
        let penalized = slopes.zip(&self.h.terms).filter(|(_, term)| term.l2 > 0.0);
        penalized.map(|(r, term)| r * r / term.l2).sum()
    }

    /// The bound, from the Hessian's column for each free coordinate. `None` if they are not finite.
    pub fn bound<'b>(&'b self, columns: &'b [Vec<f64>]) -> Option<RidgeBound<'b>> {
        let own = Symmetric::from_fn(self.free.len(), |i, j| columns[i][self.free[j]]);
        Some(RidgeBound {
            ridge: self,
            columns,
            factor: Cholesky::new(own)?,
        })
    }
}

/// An upper bound on a quadratic model's fall, which needs no more products.
pub struct RidgeBound<'a> {
    ridge: &'a Ridge<'a>,
    columns: &'a [Vec<f64>],
    factor: Cholesky,
}

impl RidgeBound<'_> {
    /// The most that the model can fall from a point where it has this `slope`, or minus it.
    pub fn fall(&self, slope: &[f64]) -> f64 {
        let free_slope = Vec::from_iter(self.ridge.free.iter().map(|&k| slope[k]));
        let (mut weights, mut rest) = (free_slope.clone(), slope.to_vec());
        self.factor.solve(&mut weights);
        for (weight, column) in weights.iter().zip(self.columns) {
            axpy(-weight, column, &mut rest);
        }
        (dot(&free_slope, &weights) + self.ridge.energy(rest.into_iter())) / 2.0
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::solvers::{Quadratic, TruncatedStep};

    /// Columns are far from centred and differ in scale, so the free ones are tied to the others.
    #[test]
    fn the_bound_holds_at_every_product_and_closes_within_the_rank() {
        for (seed, l2) in (0..16).zip([1e-4, 1e-2, 1.0, 100.0].repeat(4)) {
            let (rank, size, free) = (12, 60, seed as usize / 4);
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
            let (mut h, x) = (Separable::free(size), vec![0.0; size]);
            h.terms[free..].iter_mut().for_each(|term| term.l2 = l2);
            h.terms[size - 1] = Term::ZERO;
            let exact = Quadratic::new(hessian.clone(), h.clone()).minimize(&x, &gradient);
            let whole = exact.unwrap().decrease;

            let ridge = Ridge::of(&h).unwrap();
            let free_columns = Vec::from_iter((0..free).map(|k| hessian.row(k).to_vec()));
            let bound = ridge.bound(&free_columns).unwrap();
            let mut diagonal = hessian.diagonal();
            diagonal[free..].fill(0.0);
            let mut step = TruncatedStep::new(&x, &gradient, &diagonal, &h).keeping(size);
            // A free coordinate adds an eigenvalue so small that, with rounding, it takes two products.
            for _ in 0..rank + 2 * free + 2 {
                assert!(step.decrease() + bound.fall(step.residual()) > whole * (1.0 - 1e-9));
                let Some(probe) = step.probe(0.0) else { break };
                step.absorb(hessian.apply(probe));
            }
            assert!(bound.fall(step.residual()) < 1e-12 * whole, "{seed}");
            assert!((step.decrease() / whole - 1.0).abs() < 1e-8, "{seed}");
        }
    }

    #[test]
    fn a_kink_or_a_bound_or_too_little_ridge_proves_nothing() {
        let ridge = Term {
            l2: 1.0,
            ..Term::FREE
        };
        let is_ridge = |last| {
            Ridge::of(&Separable {
                terms: vec![Term::FREE, ridge, ridge, last],
            })
            .is_some()
        };
        assert!(is_ridge(ridge) && is_ridge(Term::ZERO));
        assert!(!is_ridge(Term::FREE));
        assert!(!is_ridge(Term { l1: 0.1, ..ridge }));
        assert!(!is_ridge(Term {
            lower: 0.0,
            ..ridge
        }));
    }
}
