//! Minimizes a dense quadratic plus a separable regularizer, to rounding.
//!
//! Coordinate descent finds which coordinates sit at a kink or bound. A Cholesky solve then
//! places the others exactly, which coordinate descent alone cannot do when H is ill-conditioned.

use super::Step;
use crate::linalg::{Cholesky, Symmetric, axpy, difference, dot};
use crate::separable::Piece;
use crate::{FunctionError, Separable};

/// The model y ↦ gᵀ(y − x) + ‖y − x‖²_H/2 + h(y), for a fixed H and h and any x and g.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Quadratic {
    hessian: Symmetric,
    regularizer: Separable,
    /// The last free set and its factorization.
    #[serde(skip)]
    factored: Option<(Vec<usize>, Cholesky)>,
}

/// A point and the gradient of the model's smooth part there.
#[derive(Clone)]
struct Iterate {
    y: Vec<f64>,
    gradient: Vec<f64>,
}

type FreeStep = (Vec<usize>, Vec<Piece>, Vec<f64>);

impl Quadratic {
    /// A model with the positive semidefinite `hessian`.
    pub fn new(hessian: Symmetric, regularizer: Separable) -> Self {
        Self {
            hessian,
            regularizer,
            factored: None,
        }
    }

    /// H.
    pub fn hessian(&self) -> &Symmetric {
        &self.hessian
    }

    /// Minimizes the model around `x`, where the smooth part has `gradient`.
    pub fn minimize(&mut self, x: &[f64], gradient: &[f64]) -> Result<Step, FunctionError> {
        let start = Iterate {
            y: x.to_vec(),
            gradient: gradient.to_vec(),
        };
        let mut at = start.clone();
        if self.wants_to_leave_a_kink(&at) {
            self.sweep(&mut at);
        }
        let mut decrease = f64::NEG_INFINITY;
        for _ in 0..1000 {
            while !self.solve_free(&mut at)? {}
            let before = std::mem::replace(&mut decrease, -self.rise(&start, &at));
            if decrease <= before || !self.wants_to_leave_a_kink(&at) {
                break;
            }
            self.sweep(&mut at);
        }
        Ok(Step {
            decrease: -self.rise(&start, &at),
            target: at.y,
        })
    }

    /// The way from `x` to the minimum `target`, with the digits that their difference has lost. A huge H
    /// turns those into a gradient that is far from 0.
    pub(crate) fn direction(
        &mut self,
        x: &[f64],
        gradient: &[f64],
        target: &[f64],
    ) -> Result<Vec<f64>, FunctionError> {
        let mut direction = difference(target, x);
        let mut at = Iterate {
            y: target.to_vec(),
            gradient: self.hessian.apply(&direction),
        };
        axpy(1.0, gradient, &mut at.gradient);
        let (free, _, remainder) = self.newton_step(&at)?;
        (free.iter().zip(remainder)).for_each(|(&k, lost)| direction[k] += lost);
        Ok(direction)
    }

    fn wants_to_leave_a_kink(&self, at: &Iterate) -> bool {
        self.regularizer.terms.iter().enumerate().any(|(k, term)| {
            term.piece_around(at.y[k]).is_none()
                && term.piece_downhill(at.y[k], at.gradient[k]).is_some()
        })
    }

    /// Coordinate descent, until the pattern of zeros stops changing.
    fn sweep(&self, at: &mut Iterate) {
        for _ in 0..50 {
            let mut pattern_changed = false;
            for (k, term) in self.regularizer.terms.iter().enumerate() {
                let (old, weight) = (at.y[k], self.hessian.row(k)[k]);
                let new = term.prox(weight, weight * old - at.gradient[k]);
                if new.is_finite() {
                    pattern_changed |= (old == 0.0) != (new == 0.0);
                    self.set(at, k, new);
                }
            }
            if !pattern_changed {
                break;
            }
        }
    }

    /// The coordinates off their kinks, their pieces of h, and the Newton step on them.
    fn newton_step(&mut self, at: &Iterate) -> Result<FreeStep, FunctionError> {
        let terms = self.regularizer.terms.iter().enumerate();
        let (free, pieces): (Vec<usize>, Vec<Piece>) = terms
            .filter_map(|(k, term)| Some((k, term.piece_around(at.y[k])?)))
            .unzip();
        let slopes = free.iter().zip(&pieces);
        let mut direction: Vec<f64> = slopes.map(|(&k, p)| -at.gradient[k] - p.slope).collect();
        self.factor(&free)?.solve(&mut direction);
        Ok((free, pieces, direction))
    }

    /// Takes the Newton step. False if some coordinates reached a kink first.
    fn solve_free(&mut self, at: &mut Iterate) -> Result<bool, FunctionError> {
        let (free, pieces, direction) = self.newton_step(at)?;
        let wall = |i: usize| match direction[i] > 0.0 {
            true => pieces[i].upper,
            false => pieces[i].lower,
        };
        let reach = |i: usize| ((wall(i) - at.y[free[i]]) / direction[i]).abs();
        let first_wall = (0..free.len()).map(reach).fold(f64::INFINITY, f64::min);
        let moved = |step: f64| {
            let mut next = at.clone();
            for (i, &k) in free.iter().enumerate() {
                let inside =
                    (at.y[k] + step * direction[i]).clamp(pieces[i].lower, pieces[i].upper);
                self.set(
                    &mut next,
                    k,
                    if step >= reach(i) { wall(i) } else { inside },
                );
            }
            next
        };
        // Stopping at the first wall always descends. A longer step can settle many at once.
        let mut best = moved(first_wall.min(1.0));
        let longer = [1.0, 0.25, 0.06].into_iter().filter(|&t| t > first_wall);
        if let Some(better) = longer.map(moved).find(|next| self.rise(&best, next) < 0.0) {
            best = better;
        }
        *at = best;
        Ok(first_wall >= 1.0)
    }

    fn factor(&mut self, free: &[usize]) -> Result<&Cholesky, FunctionError> {
        let kept = self.factored.take().filter(|(set, _)| set == free);
        let factored = match kept {
            Some(factored) => factored,
            None => {
                let mut block = self.hessian.restricted(free);
                block.add_diagonal(|i| self.regularizer.terms[free[i]].l2);
                let not_convex = || FunctionError("a Hessian is not positive semidefinite".into());
                (free.to_vec(), Cholesky::new(block).ok_or_else(not_convex)?)
            }
        };
        Ok(&self.factored.insert(factored).1)
    }

    fn set(&self, at: &mut Iterate, k: usize, value: f64) {
        if value != at.y[k] {
            axpy(value - at.y[k], self.hessian.row(k), &mut at.gradient);
            at.y[k] = value;
        }
    }

    /// The model at `to` minus the model at `from`. The trapezoid rule is exact for a quadratic.
    fn rise(&self, from: &Iterate, to: &Iterate) -> f64 {
        let step = difference(&to.y, &from.y);
        let smooth = (dot(&from.gradient, &step) + dot(&to.gradient, &step)) / 2.0;
        smooth + self.regularizer.change(&from.y, &to.y)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Term;
    use rand::{Rng, SeedableRng};

    /// Covers more columns than rows and strongly correlated columns.
    #[test]
    fn answers_meet_the_kkt_conditions() {
        for seed in 0..200 {
            let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
            let (rows, size) = (rng.random_range(3..30), rng.random_range(1..25));
            let mut draw = |n| (0..n).map(|_| rng.random_range(-1.0..1.0)).collect();
            let (common, y): (Vec<f64>, Vec<f64>) = (draw(rows), draw(rows));
            let mut columns: Vec<Vec<f64>> = (0..size).map(|_| draw(rows)).collect();
            for column in &mut columns {
                axpy((seed % 3 * 30) as f64, &common, column);
            }
            let hessian = Symmetric::from_fn(size, |i, j| dot(&columns[i], &columns[j]));
            let gradient: Vec<f64> = columns.iter().map(|column| -dot(column, &y)).collect();
            let term = Term {
                l1: 0.05,
                upper: [0.2, f64::INFINITY][seed as usize % 2],
                ..Term::FREE
            };
            let terms = vec![term; size];
            let mut model = Quadratic::new(hessian.clone(), Separable { terms });
            let found = model.minimize(&vec![0.0; size], &gradient).unwrap().target;
            let curved = hessian.apply(&found);
            for k in 0..size {
                let fixed_point = term.prox(1.0, found[k] - gradient[k] - curved[k]);
                assert!((fixed_point - found[k]).abs() < 1e-8, "seed {seed}");
            }
        }
    }
}
