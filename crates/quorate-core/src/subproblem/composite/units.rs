//! A block's part in giving each row and variable a penalty that suits its unit.

use super::Prepared;

impl Prepared {
    /// Has solves penalize each row by its own one of these. They must be given the penalty that
    /// this returns, which is the greatest.
    pub fn weigh_rows(&mut self, penalties: impl Iterator<Item = f64> + Clone) -> f64 {
        let (greatest, mut has_changed) = (penalties.clone().fold(0.0, f64::max), false);
        for (weight, penalty) in self.row_weights.iter_mut().zip(penalties) {
            has_changed |= std::mem::replace(weight, penalty / greatest) != *weight;
        }
        if has_changed {
            self.is_even = self.row_weights.iter().all(|&weight| weight == 1.0);
            self.square_columns();
        }
        greatest
    }

    pub(super) fn square_columns(&mut self) {
        let (squares, weights) = (&mut self.column_squares, &self.row_weights);
        squares.fill(0.0);
        if !self
            .map
            .each_entry(|i, j, a| squares[j] += weights[i] * a * a)
        {
            squares.fill(self.gain);
        }
    }

    /// The share of the greatest weight that a prox gives to a variable which has none. A prox with no
    /// known formula may not take 0.
    pub fn least_weight(&self) -> f64 {
        if self.shape().is_separable() {
            0.0
        } else {
            1e-12
        }
    }

    /// Whether the prox of h can take another weight for each variable.
    pub(super) fn takes_weights(&self) -> bool {
        self.shape().is_separable() || self.proximal.iter().any(|h| h.takes_weights())
    }

    /// A bound on f's curvature near the last solve. L may stem from far away.
    pub fn local_lipschitz(&self) -> f64 {
        let varying = self
            .smooth
            .as_ref()
            .filter(|f| !f.diagonal.is_constant && f.is_convex());
        varying.map_or(self.outline.lipschitz, |f| {
            f.lipschitz.min(f.diagonal.entries.iter().sum())
        })
    }

    /// Writes the weights of a proximal gradient step, where `weight` suits the stiffest variable.
    pub(super) fn prox_weights(&self, weight: f64, weights: &mut [f64]) {
        weights.fill(weight);
        if self.is_even || !self.proximal.iter().any(|h| h.takes_weights()) {
            return;
        }
        let greatest = self
            .column_squares
            .iter()
            .fold(0.0, |most, square| square.max(most));
        for (k, square) in self.column_squares.iter().enumerate() {
            let own = self.smooth.as_ref().map_or(0.0, |f| f.diagonal.entries[k]);
            let suited = weight * square / greatest + weights.len() as f64 * own;
            weights[k] = if suited.is_normal() { suited } else { weight };
        }
    }

    /// Writes each variable's curvature at the start, or 0. A linear cost on a box counts as its
    /// slope over the box's width.
    pub fn curvatures(&mut self, out: &mut [f64]) {
        out.fill(0.0);
        self.smooth
            .iter_mut()
            .for_each(|f| _ = f.f.gradient(&self.start, out));
        for (k, out) in out.iter_mut().enumerate() {
            let term = self.shape().term(k);
            let own = term.l2 + self.smooth.as_ref().map_or(0.0, |f| f.diagonal.entries[k]);
            let across = Some(out.abs() / (term.upper - term.lower)).filter(|x| x.is_normal());
            *out = if own > 0.0 {
                own
            } else {
                across.unwrap_or(0.0)
            };
        }
    }

    /// One sweep of a scaling by least squares in logarithms (Curtis and Reid 1972). Each variable
    /// takes the geometric mean h of βₖ·Aₖⱼ² over its rows as its curvature. Adds, for each row, the
    /// logarithms of the factors by which its β falls short of those, and their count. Gives
    /// Σ (∂f/∂xⱼ)²/hⱼ and Σ βₖbₖ², which weigh the prices and the quantities.
    pub fn equilibrate(
        &mut self,
        penalties: &[f64],
        shortfalls: &mut [f64],
        counts: &mut [f64],
    ) -> [f64; 2] {
        let size = self.start.len();
        let (mut columns, mut slopes) = (vec![[0.0; 2]; size], vec![0.0; size]);
        let level = |i: usize, a: f64| penalties[i].ln() + 2.0 * a.abs().ln();
        self.map.each_entry(|i, j, a| {
            if a != 0.0 {
                columns[j] = [columns[j][0] + level(i, a), columns[j][1] + 1.0];
            }
        });
        self.map.each_entry(|i, j, a| {
            // A variable in one row fits any β.
            if a != 0.0 && columns[j][1] > 1.0 {
                shortfalls[i] += columns[j][0] / columns[j][1] - level(i, a);
                counts[i] += 1.0;
            }
        });
        self.smooth
            .iter_mut()
            .for_each(|f| _ = f.f.gradient(&self.start, &mut slopes));
        let touched = columns
            .iter()
            .enumerate()
            .filter(|(_, [_, count])| *count > 0.0);
        let prices = touched.map(|(j, [sum, count])| {
            (slopes[j].abs() + self.shape().term(j).l1).powi(2) / (sum / count).exp()
        });
        let quantities = self
            .right_side
            .iter()
            .zip(penalties)
            .map(|(b, beta)| beta * b * b);
        [prices.sum(), quantities.sum()]
    }

    /// Writes, for each row, how far it yields to a unit of its price through variables with these
    /// `curvatures`, and the square of its length. The first is 0 if the entries are unknown.
    pub fn size_up_rows(&self, curvatures: &[f64], compliances: &mut [f64], squares: &mut [f64]) {
        compliances.fill(0.0);
        squares.fill(0.0);
        let is_known = self.map.each_entry(|i, j, a| {
            squares[i] += a * a;
            compliances[i] += if curvatures[j] > 0.0 {
                a * a / curvatures[j]
            } else {
                0.0
            };
        });
        if !is_known {
            (squares.iter_mut().zip(&self.row_sizes))
                .for_each(|(square, size)| *square = size * size);
        }
    }
}
