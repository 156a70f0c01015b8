//! Losses of two linear pieces: loss = max a·r over `below` ≤ a ≤ `above`, where r = η − kink.
//!
//! Each row keeps a slope a in that range. Any such slopes give a linear function that lies under
//! fᵢ everywhere, which is how a point is proved to be near the optimum.

mod barrier;
mod prox;

use super::lanes::{self, BLOCK};
use super::loss::{Kink, KinkedLoss};
use super::{Model, Weighted};
use crate::solvers::Move;
use crate::{Function, Kinked, Metric, Prox, Separable};
use barrier::Row;

/// A site's rows under a loss with a kink.
pub struct KinkedGlm {
    data: Weighted,
    loss: Box<dyn KinkedLoss>,
    rows: Vec<Row>,
    /// M and the extra term of the prox.
    penalty: Option<(Metric, Separable)>,
}

impl KinkedGlm {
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
    /// no `point`), its weight and the scalar sums. Returns those `scalars` sums, and then for each
    /// of the N numbers that `visit` gives, Σ weight·number·x.
    fn pass<const N: usize>(
        &mut self,
        (v, point): (&[f64], bool),
        scalars: usize,
        visit: impl Fn(&mut Row, Kink, f64, f64, &mut [f64]) -> [f64; N] + Sync,
    ) -> Vec<f64> {
        let (data, loss, design) = (&self.data, &*self.loss, self.data.design());
        lanes::sum(
            design,
            &mut self.rows,
            scalars + N * v.len(),
            |lane, states, sums| {
                let (scalars, vectors) = sums.split_at_mut(scalars);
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
        )
    }
}

impl Function for KinkedGlm {
    fn dimension(&self) -> usize {
        self.data.design().width()
    }

    fn share(&self) -> f64 {
        self.data.share()
    }

    fn prox(&mut self) -> Option<&mut dyn Prox> {
        Some(self)
    }

    fn kinked(&mut self) -> Option<&mut dyn Kinked> {
        Some(self)
    }
}

impl Kinked for KinkedGlm {
    fn bound(&mut self, x: &[f64]) -> Vec<f64> {
        self.pass((x, true), 2, |row, kink, r, weight, sums| {
            let (loss, slope) = (kink.tangent(kink.slope(r), r), row.slope(kink));
            sums[0] += weight * loss;
            sums[1] += weight * (loss - kink.tangent(slope, r));
            [slope]
        })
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

    fn follow(&mut self, order: &Move) -> Vec<f64> {
        barrier::follow(self, order)
    }
}

impl Model for KinkedGlm {
    fn value(&mut self, x: &[f64]) -> f64 {
        self.bound(x)[0]
    }
}
