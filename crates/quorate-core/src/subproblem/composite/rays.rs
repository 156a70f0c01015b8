//! A block's part in the proofs that a problem is infeasible or unbounded. Each is checked on the
//! block's own data, and needs no bound on where its variables lie.

use super::{Prepared, Quadratic};
use crate::linalg::{dot, sum_over};
use crate::subproblem::demands;

/// A sum counts as 0 in a ray if it is at most this share of its terms. The ray is then exact for
/// coefficients that differ from the given ones by that share. It is as near to rounding as the
/// difference of two iterates gets.
pub const RAY_TOLERANCE: f64 = 1e-11;

impl Prepared {
    /// Leaves out an f that can fall along a ray, so that only a feasible point is sought.
    pub fn forget_cost(&mut self) {
        if let Some(f) = self
            .smooth
            .as_mut()
            .filter(|f| f.diagonal.is_constant && self.forgotten.is_none())
        {
            let nothing = Quadratic::new(&[], vec![0.0; self.start.len()]);
            self.forgotten = Some(std::mem::replace(&mut f.f, Box::new(nothing)));
            f.diagonal.entries.fill(0.0);
        }
    }

    /// Writes the weight of the [`demands`] in each row, whose `terms` are given.
    pub fn weigh_demands(&self, terms: &[f64], weights: &mut [f64]) {
        for (k, weight) in weights.iter_mut().enumerate() {
            *weight = demands::weight(self.right(k), terms[k]);
        }
        let shape = self.shape();
        let least = |j: usize| shape.term(j).lower.max(-shape.term(j).upper).max(0.0);
        if (0..self.start.len()).any(|j| least(j) > 0.0) {
            self.map
                .each_entry(|i, j, a| weights[i] += demands::weight(a * least(j), terms[i]));
        }
    }

    /// Drops the part of y along which yᵀx has no known bound on the block's domain. Gives the
    /// greatest yᵀx for what is left, and the size of its terms.
    pub fn support(&mut self, y: &mut [f64]) -> [f64; 2] {
        let mut spare = std::mem::take(&mut self.spare[0]);
        let found = self.shape().support(y, &mut spare);
        self.spare[0] = spare;
        found
    }

    /// The greatest yᵀ(Ax − b) on the block's domain and the size of its terms, if it has a bound.
    pub fn support_of_rows(
        &mut self,
        y: &[f64],
        [pull, kept, sizes]: [&mut [f64]; 3],
    ) -> Option<[f64; 2]> {
        if !self.outline.is_linear {
            return None;
        }
        self.map.pull_back(&self.start, y, pull);
        self.map.column_terms(&self.start, y, sizes);
        kept.copy_from_slice(pull);
        let [value, mut size] = self.support(kept);
        if (0..pull.len()).any(|k| (pull[k] - kept[k]).abs() > RAY_TOLERANCE * sizes[k]) {
            return None;
        }
        // A pull that has cancelled is known only to the rounding of its terms.
        let shape = self.shape();
        for (k, terms) in sizes.iter().enumerate() {
            let term = shape.term(k);
            let end = if kept[k] > 0.0 {
                term.upper
            } else {
                term.lower
            };
            size += if end.is_finite() {
                terms * end.abs()
            } else {
                0.0
            };
        }
        let y = &y[..self.right_side.len()];
        let right_size = sum_over(y, &self.right_side, |y, b| (y * b).abs());
        Some([value - dot(y, &self.right_side), size + right_size])
    }

    /// Drops the part of d along which the cost is not known to change linearly for ever. Gives
    /// its rate of change along what is left, and the size of that rate's terms.
    pub fn recession(&mut self, d: &mut [f64]) -> [f64; 2] {
        if self.outline.is_linear && !self.outline.has_inequalities {
            if let Some(slope) = self.slope_along(d) {
                return slope;
            }
            // The variables with no curvature may be a ray by themselves.
            for (d, &curvature) in d
                .iter_mut()
                .zip(self.smooth.iter().flat_map(|f| &f.diagonal.entries))
            {
                *d *= f64::from(curvature == 0.0);
            }
            if let Some(slope) = self.slope_along(d) {
                return slope;
            }
        }
        d.fill(0.0);
        [0.0; 2]
    }

    fn slope_along(&self, d: &mut [f64]) -> Option<[f64; 2]> {
        let growth = self.shape().recession(d);
        let f = self.smooth.as_ref().filter(|_| d.iter().any(|&d| d != 0.0));
        Some(
            f.map_or(Some([0.0; 2]), |f| f.f.slope_along(d))?
                .map(|part| part + growth),
        )
    }
}
