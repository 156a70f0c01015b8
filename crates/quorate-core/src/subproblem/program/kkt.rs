//! The sparse system [Q + D, Aᵀ; A, −E] with diagonal D and E, which is all that changes from one
//! solve to the next. Being quasi-definite, it has LDLᵀ factors in any order (Vanderbei 1995),
//! so the order and the pattern are found once.

use std::array::from_fn;

use clarabel::qdldl::{QDLDLFactorisation, QDLDLSettings};

use super::standard::{Standard, add_multiple};
use super::{compress, largest};

/// A diagonal entry that holds its unknown at 0.
pub(super) const PINNED: f64 = 1e40;
const MOST_REFINEMENTS: usize = 4;
/// A smaller pivot is rounding, and is regularized.
const LEAST_PIVOT: f64 = 1e-14;
/// Refinement ends at this share of the right side, which is near rounding.
const REFINED: f64 = 1e-13;

pub(super) struct Kkt {
    factors: QDLDLFactorisation,
    /// Where each diagonal entry is stored, and its value from Q.
    positions: Vec<usize>,
    curvature: Vec<f64>,
    /// D followed by −E, as last factored.
    diagonal: Vec<f64>,
}

impl Kkt {
    /// `form` must have a row or a column.
    pub fn new(form: &Standard) -> Self {
        let (n, size) = (form.columns(), form.size());
        let mut entries = form.quadratic.clone();
        entries.extend(form.matrix.iter().map(|&(i, j, value)| (j, n + i, value)));
        entries.extend((0..size).map(|k| (k, k, 0.0)));
        let upper = compress(size, size, entries);
        let positions: Vec<usize> = upper.colptr[1..].iter().map(|end| end - 1).collect();
        let settings = QDLDLSettings {
            logical: true,
            amd_dense_scale: 1.5,
            Dsigns: Some((0..size).map(|k| if k < n { 1 } else { -1 }).collect()),
            regularize_eps: LEAST_PIVOT,
            ..Default::default()
        };
        Self {
            factors: QDLDLFactorisation::new(&upper, Some(settings))
                .expect("an upper triangle with a full diagonal has a symbolic factorization"),
            curvature: positions.iter().map(|&at| upper.nzval[at]).collect(),
            positions,
            diagonal: Vec::new(),
        }
    }

    /// Factors with this diagonal added, unless that was the last one.
    pub fn factor(&mut self, diagonal: &[f64]) {
        if self.diagonal == diagonal {
            return;
        }
        self.diagonal = diagonal.to_vec();
        let values: Vec<f64> = self
            .curvature
            .iter()
            .zip(diagonal)
            .map(|(q, d)| q + d)
            .collect();
        self.factors.update_values(&self.positions, &values);
        self.factors
            .refactor()
            .expect("pivots of the wrong sign or size are replaced");
    }

    /// Solves, and refines the answer while that pays.
    pub fn solve(&self, form: &Standard, rhs: &[f64]) -> Vec<f64> {
        self.solve_many::<1>(form, rhs.as_chunks().0)
            .into_flattened()
    }

    /// The same for `N` right sides, in one pass over the factors for all.
    pub fn solve_many<const N: usize>(&self, form: &Standard, rhs: &[[f64; N]]) -> Vec<[f64; N]> {
        let mut answer = self.substituted(rhs);
        let wanted = largest_of_each(rhs).map(|size| REFINED * size);
        let mut residual = self.residual(form, rhs, &answer);
        let mut errors = largest_of_each(&residual);
        let mut is_open: [bool; N] = from_fn(|k| errors[k] > wanted[k]);
        for _ in 0..MOST_REFINEMENTS {
            if !is_open.contains(&true) {
                break;
            }
            let mut refined = self.substituted(&residual);
            (refined.iter_mut().zip(&answer)).for_each(|(change, x)| add_multiple(1.0, *x, change));
            residual = self.residual(form, rhs, &refined);
            let before = std::mem::replace(&mut errors, largest_of_each(&residual));
            let is_better: [bool; N] = from_fn(|k| is_open[k] && errors[k] < before[k]);
            for (x, refined) in answer.iter_mut().zip(refined) {
                *x = from_fn(|k| if is_better[k] { refined[k] } else { x[k] });
            }
            is_open =
                from_fn(|k| is_open[k] && errors[k] > wanted[k] && errors[k] <= before[k] / 5.0);
        }
        answer
    }

    /// (LDLᵀ)⁻¹·rhs.
    fn substituted<const N: usize>(&self, rhs: &[[f64; N]]) -> Vec<[f64; N]> {
        let (order, lower) = (&self.factors.perm, &self.factors.L);
        let column = |j: usize| {
            let range = lower.colptr[j]..lower.colptr[j + 1];
            lower.rowval[range.clone()].iter().zip(&lower.nzval[range])
        };
        let mut x = Vec::from_iter(order.iter().map(|&k| rhs[k]));
        for j in 0..x.len() {
            let own = x[j];
            column(j).for_each(|(&i, entry)| add_multiple(-entry, own, &mut x[i]));
        }
        let mut answer = vec![[0.0; N]; x.len()];
        for j in (0..x.len()).rev() {
            let mut own = x[j].map(|entry| entry * self.factors.Dinv[j]);
            column(j).for_each(|(&i, entry)| add_multiple(-entry, x[i], &mut own));
            (x[j], answer[order[j]]) = (own, own);
        }
        answer
    }

    fn residual<const N: usize>(
        &self,
        form: &Standard,
        rhs: &[[f64; N]],
        answer: &[[f64; N]],
    ) -> Vec<[f64; N]> {
        let mut residual = form.multiply_many(answer);
        for (i, (entry, diagonal)) in residual.iter_mut().zip(&self.diagonal).enumerate() {
            *entry = match diagonal.abs() == PINNED {
                true => [0.0; N],
                false => from_fn(|k| rhs[i][k] - entry[k] - diagonal * answer[i][k]),
            };
        }
        residual
    }
}

fn largest_of_each<const N: usize>(vectors: &[[f64; N]]) -> [f64; N] {
    vectors.iter().fold([0.0; N], |most, entry| {
        from_fn(|k| largest([most[k], entry[k]]))
    })
}
