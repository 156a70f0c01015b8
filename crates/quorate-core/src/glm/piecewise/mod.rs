//! Losses of two linear pieces: loss = max a·r over `below` ≤ a ≤ `above`, where r = η − kink.
//!
//! Each row keeps a slope a in that range. Any such slopes give a linear function that lies under
//! fᵢ everywhere, which is how a point is proved to be near the optimum.

mod barrier;
mod prox;

use super::lanes::BLOCK;
use super::loss::{Kink, KinkedLoss};
use super::{Model, Weighted, lanes};
use crate::piecewise::{
    Correct, Linearize, Minorant, NewtonSystem, PiecewiseLinear, Predict, Prediction, Votes,
};
use crate::saved::Nested;
use crate::{Function, Metric, Prox, Separable};
use barrier::Row;

/// A site's rows under a loss with a kink.
pub struct PiecewiseGlm {
    data: Weighted,
    loss: Box<dyn KinkedLoss>,
    rows: Vec<Row>,
    /// M and the extra term of the prox.
    penalty: Option<(Metric, Separable)>,
}

impl PiecewiseGlm {
    /// Every row's slope starts at 0.
    pub fn new(data: Weighted, loss: Box<dyn KinkedLoss>) -> Self {
        let rows = data
            .rows
            .targets
            .iter()
            .map(|&y| Row::with_slope(loss.kink(y), 0.0));
        Self {
            rows: rows.collect(),
            data,
            loss,
            penalty: None,
        }
    }

    /// Shows `visit` each row that counts, with its kink, xᵀv less the kink (or xᵀv alone, if v is
    /// no `point`), its weight and the scalar sums. Returns those S sums, and then for each
    /// of the N numbers that `visit` gives, Σ weight·number·x.
    fn pass<const S: usize, const N: usize>(
        &mut self,
        (v, point): (&[f64], bool),
        visit: impl Fn(&mut Row, Kink, f64, f64, &mut [f64]) -> [f64; N] + Sync,
    ) -> ([f64; S], [Vec<f64>; N]) {
        let (data, loss, design) = (&self.data, &*self.loss, self.data.design());
        let sums = lanes::sum(
            design,
            &mut self.rows,
            S + N * v.len(),
            |lane, states, sums| {
                let (scalars, vectors) = sums.split_at_mut(S);
                for (rows, states) in lanes::blocks(lane, states) {
                    let (mut eta, mut numbers) = ([0.0; BLOCK], [[0.0; BLOCK]; N]);
                    match point {
                        true => data.predict(rows.clone(), v, &mut eta),
                        false => design.multiply(rows.clone(), v, &mut eta),
                    }
                    for (i, row) in rows
                        .clone()
                        .enumerate()
                        .filter(|&(_, row)| data.weight(row) > 0.0)
                    {
                        let (kink, weight) = (
                            loss.kink(data.rows.targets[row]),
                            data.unit * data.weight(row),
                        );
                        let r = if point { eta[i] - kink.at } else { eta[i] };
                        let found = visit(&mut states[i], kink, r, weight, scalars);
                        (0..N).for_each(|n| numbers[n][i] = weight * found[n]);
                    }
                    for (numbers, out) in numbers.iter().zip(vectors.chunks_mut(v.len())) {
                        design.add_transposed(rows.clone(), numbers, out);
                    }
                }
            },
        );
        let vector = |n: usize| sums[S + n * v.len()..][..v.len()].to_vec();
        (
            std::array::from_fn(|k| sums[k]),
            std::array::from_fn(vector),
        )
    }
}

impl Function for PiecewiseGlm {
    fn dimension(&self) -> usize {
        self.data.design().width()
    }

    fn share(&self) -> f64 {
        self.data.share()
    }

    fn prox(&mut self) -> Option<&mut dyn Prox> {
        Some(self)
    }

    fn piecewise(&mut self) -> Option<&mut dyn PiecewiseLinear> {
        Some(self)
    }
}

impl PiecewiseLinear for PiecewiseGlm {
    fn bound(&mut self, x: &[f64]) -> Minorant {
        let ([value, slack], [slope]) = self.pass((x, true), |row, kink, r, weight, sums| {
            let (loss, slope) = (kink.tangent(kink.slope(r), r), row.slope(kink));
            sums[0] += weight * loss;
            sums[1] += weight * (loss - kink.tangent(slope, r));
            [slope]
        });
        Minorant {
            value,
            slack,
            slope,
        }
    }

    fn gram(&mut self, whole: bool) -> Metric {
        let data = &self.data;
        let mut weights = Vec::from_iter((0..data.count()).map(|row| data.unit * data.weight(row)));
        let mut diagonal = vec![0.0; self.dimension()];
        if whole {
            let all = Vec::from_iter(0..diagonal.len());
            return Metric::Dense(super::gram::gram(data.design(), &mut weights, &all));
        }
        data.design()
            .add_squares(0..data.count(), &weights, &mut diagonal);
        Metric::Diagonal(diagonal)
    }

    fn linearize(&mut self, order: &Linearize) -> NewtonSystem {
        barrier::linearize(self, order)
    }

    fn predict(&mut self, order: &Predict) -> Prediction {
        barrier::predict(self, order)
    }

    fn correct(&mut self, order: &Correct) -> Votes {
        barrier::correct(self, order)
    }
}

impl Model for PiecewiseGlm {
    fn value(&mut self, x: &[f64]) -> f64 {
        self.bound(x).value
    }

    fn save(&self) -> Option<Nested> {
        Some(Nested::of(&self.rows))
    }

    fn load(&mut self, state: &Nested) -> Option<()> {
        state.load_into(&mut self.rows)?;
        (self.rows.len() == self.data.count()).then_some(())
    }
}
