//! The l1 prox within the tangent space of orthonormal V (Chen, Ma, So and Zhang 2020):
//!
//! ```text
//! W(Λ) = soft(target − VΛ, cut), with the symmetric Λ for which sym(VᵀW) = I
//! ```
//!
//! That equation is the gradient of a concave dual, and semismooth Newton steps solve it.

use faer::linalg::matmul::matmul;
use faer::{Accum, Par};

use super::{columns, columns_mut};
use crate::linalg::{ConjugateGradients, axpy, dot, norm};
use crate::prox::shrink;

const MOST_STEPS: usize = 100;
/// A Newton direction is found to this share of the excess.
const FORCING: f64 = 1e-3;
/// An excess below this that no longer halves is rounding.
const ROUNDING: f64 = 1e-13;

pub(super) struct Tangent<'a> {
    pub(super) at: &'a [f64],
    pub(super) rows: usize,
    pub(super) target: &'a [f64],
    pub(super) cut: f64,
}

/// sym(VᵀW).
fn overlap(v: &[f64], w: &[f64], rows: usize) -> Vec<f64> {
    let product = columns(v, rows).transpose() * columns(w, rows);
    let rank = product.nrows();
    Vec::from_iter(
        (0..rank * rank)
            .map(|k| (product[(k / rank, k % rank)] + product[(k % rank, k / rank)]) / 2.0),
    )
}

/// sym(VᵀW) − I.
pub(super) fn excess(v: &[f64], w: &[f64], rows: usize) -> Vec<f64> {
    let mut excess = overlap(v, w, rows);
    excess
        .iter_mut()
        .step_by(v.len() / rows + 1)
        .for_each(|x| *x -= 1.0);
    excess
}

impl Tangent<'_> {
    /// Adds factor·VΛ.
    fn add_normal(&self, factor: f64, multiplier: &[f64], out: &mut [f64]) {
        let lambda = columns(multiplier, self.at.len() / self.rows);
        matmul(
            columns_mut(out, self.rows),
            Accum::Add,
            columns(self.at, self.rows),
            lambda,
            factor,
            Par::Seq,
        );
    }

    fn point(&self, multiplier: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut w = self.target.to_vec();
        self.add_normal(-1.0, multiplier, &mut w);
        w.iter_mut().for_each(|x| *x = shrink(*x, self.cut));
        let excess = excess(self.at, &w, self.rows);
        (w, excess)
    }

    /// Conjugate gradients on the dual's Hessian, which sees only the support of W.
    fn direction(&self, w: &[f64], excess: &[f64]) -> Vec<f64> {
        let damping = norm(excess).min(0.1);
        let (mut step, mut rest) = (vec![0.0; excess.len()], excess.to_vec());
        let mut search = ConjugateGradients::new(step.clone());
        for _ in 0..2 * excess.len() {
            search.turn(&rest, dot(&rest, &rest));
            let mut change = vec![0.0; w.len()];
            self.add_normal(1.0, search.direction(), &mut change);
            change
                .iter_mut()
                .zip(w)
                .for_each(|(x, w)| *x *= f64::from(*w != 0.0));
            let mut image = overlap(self.at, &change, self.rows);
            axpy(damping, search.direction(), &mut image);
            search.advance(
                dot(search.direction(), &image),
                &image,
                &mut step,
                &mut rest,
            );
            if norm(&rest) <= FORCING * norm(excess) {
                break;
            }
        }
        step
    }

    /// W, from a first guess of Λ that is moved to the answer.
    pub(super) fn prox(&self, multiplier: &mut Vec<f64>, accuracy: f64) -> Vec<f64> {
        let (mut w, mut excess) = self.point(multiplier);
        for _ in 0..MOST_STEPS {
            if norm(&excess) <= accuracy {
                break;
            }
            let direction = self.direction(&w, &excess);
            let mut trials = (0..50).map(|halvings| {
                let mut trial = multiplier.clone();
                axpy(0.5_f64.powi(halvings), &direction, &mut trial);
                (self.point(&trial), trial)
            });
            let gains =
                |next: &[f64]| dot(next, &direction) >= 0.0 || norm(next) <= norm(&excess) / 2.0;
            match trials.find(|((_, next), _)| gains(next)) {
                // Only rounding is left.
                Some(((_, next), _)) if (norm(&excess) / 2.0..ROUNDING).contains(&norm(&next)) => {
                    break;
                }
                Some(better) => ((w, excess), *multiplier) = better,
                None => break,
            }
        }
        w
    }
}
