//! Limited-memory BFGS (Liu and Nocedal 1989), for a convex function plus a ridge.
//!
//! Conjugate gradients forget all that they have learnt at each Newton step. These pairs carry it on,
//! and each costs one gradient, as a product would.

use std::collections::VecDeque;

use super::Step;
use crate::linalg::{axpy, dot};
use crate::{Separable, Term};

/// The pairs together hold at most about this many numbers.
const MOST_NUMBERS: usize = 1 << 22;
const MOST_PAIRS: usize = 200;
/// However long they are, so many pairs are kept.
const LEAST_PAIRS: usize = 5;
/// The first guess at the Hessian is the ridge and this share of the diagonal. All of it would scatter the
/// many equal eigenvalues that l2 gives a matrix of low rank (Hsia, Chiang and Lin 2018).
const DIAGONAL_SHARE: f64 = 0.05;

/// The latest moves, oldest first, and how many there have been.
#[derive(Default, serde::Serialize, serde::Deserialize)]
pub struct Secants {
    pairs: VecDeque<Pair>,
    count: usize,
}

/// A move, and how the whole objective's gradient changed on it.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Pair {
    pub step: Vec<f64>,
    pub change: Vec<f64>,
    /// Their product.
    pub curvature: f64,
}

/// Multiplies `direction` by the inverse Hessian that the `pairs` make of the one that `first_guess` applies
/// (Nocedal and Wright 2006, algorithm 7.4). The newest pair is first. `weights` is scratch space.
pub(crate) fn two_loop<'a>(
    pairs: impl DoubleEndedIterator<Item = &'a Pair> + Clone,
    weights: &mut Vec<f64>,
    direction: &mut [f64],
    first_guess: impl FnOnce(&mut [f64]),
) {
    weights.clear();
    for pair in pairs.clone() {
        let weight = dot(&pair.step, direction) / pair.curvature;
        axpy(-weight, &pair.change, direction);
        weights.push(weight);
    }
    first_guess(direction);
    for (pair, weight) in pairs.rev().zip(weights.iter().rev()) {
        let excess = weight - dot(&pair.change, direction) / pair.curvature;
        axpy(excess, &pair.step, direction);
    }
}

impl Secants {
    /// How many pairs have been noted.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Notes a `step` and the `change` of the smooth part's gradient, unless rounding has spoilt them.
    pub fn note(&mut self, step: Vec<f64>, mut change: Vec<f64>, h: &Separable) {
        for ((change, step), term) in change.iter_mut().zip(&step).zip(&h.terms) {
            *change += term.l2 * step;
        }
        let curvature = dot(&step, &change);
        if !(curvature.is_normal() && curvature > 0.0) {
            return;
        }
        if self.pairs.len() >= (MOST_NUMBERS / (2 * step.len())).clamp(LEAST_PAIRS, MOST_PAIRS) {
            self.pairs.pop_front();
        }
        self.pairs.push_back(Pair {
            step,
            change,
            curvature,
        });
        self.count += 1;
    }

    /// The step from `x`, where the smooth part has `gradient` and a Hessian with about this `diagonal`.
    /// With no pairs, its length means nothing.
    pub fn step(&self, x: &[f64], gradient: &[f64], diagonal: &[f64], h: &Separable) -> Step {
        let inverse = |(entry, term): (&f64, &Term)| match *term == Term::ZERO {
            true => 0.0,
            false => 1.0 / (DIAGONAL_SHARE * entry + term.l2).max(1e-100),
        };
        let inverse = Vec::from_iter(diagonal.iter().zip(&h.terms).map(inverse));
        let downhill = Vec::from_iter((0..x.len()).map(|k| -gradient[k] - h.terms[k].l2 * x[k]));
        let scale = self.pairs.back().map_or(1.0, |last| {
            let terms = last.change.iter().zip(&inverse);
            last.curvature / terms.map(|(y, p)| y * y * p).sum::<f64>()
        });
        let mut direction = downhill.clone();
        two_loop(
            self.pairs.iter().rev(),
            &mut Vec::new(),
            &mut direction,
            |direction| {
                (direction.iter_mut().zip(&inverse)).for_each(|(d, p)| *d *= scale * p);
            },
        );
        let decrease = dot(&downhill, &direction) / 2.0;
        axpy(1.0, x, &mut direction);
        Step {
            target: direction,
            decrease,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Symmetric, difference, distance};
    use crate::solvers::Quadratic;

    #[test]
    fn steps_reach_the_minimum_and_leave_a_held_coordinate_alone() {
        let size = 30;
        let hessian = Symmetric::from_fn(size, |i, j| 0.9_f64.powi((i - j) as i32));
        let start = Vec::from_iter((0..size).map(|k| (k as f64).sin()));
        let gradient = |x: &[f64]| difference(&hessian.apply(x), &start);
        let (mut h, mut x) = (Separable::free(size), vec![0.0; size]);
        h.terms[1..].iter_mut().for_each(|term| term.l2 = 0.1);
        h.terms[7] = Term::ZERO;
        let exact = Quadratic::new(hessian.clone(), h.clone()).minimize(&x, &gradient(&x));
        let mut secants = Secants::default();
        for _ in 0..100 {
            let next = secants
                .step(&x, &gradient(&x), &hessian.diagonal(), &h)
                .target;
            let step = difference(&next, &x);
            secants.note(step.clone(), hessian.apply(&step), &h);
            x = next;
        }
        assert!(distance(&x, &exact.unwrap().target) < 1e-9 && x[7] == 0.0);
    }

    #[test]
    fn a_pair_with_no_curvature_is_not_noted() {
        let mut secants = Secants::default();
        for change in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            secants.note(vec![1.0], vec![change], &Separable::free(1));
        }
        assert_eq!(secants.count(), 0);
    }
}
