//! Robust tensor PCA as three blocks, E + Z + N = T. The factors live inside the cost of Z.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::Solve;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use quorate::prox::ElasticNet;
use quorate::{Block, Map, Smooth};
use quorate_core::linalg::{axpy, dot, update};

use crate::Instance;

/// ‖Z − [[A, B, C]]‖². Cell (i, j, k) is entry (i·J + j)·K + k.
struct LowRank {
    factors: [Mat<f64>; 3],
    /// The Khatri-Rao product of A and B.
    pairs: Mat<f64>,
    model: Vec<f64>,
    last: Vec<f64>,
}

impl LowRank {
    /// The factor's least squares step, near its last value. `product` is the unfolded Z times the others.
    fn refit(&mut self, mode: usize, product: Mat<f64>) {
        let [first, second] = [1, 2]
            .map(|shift| &self.factors[(mode + shift) % 3])
            .map(|other| other.transpose() * other);
        let gram = Mat::from_fn(first.nrows(), first.nrows(), |r, s| {
            first[(r, s)] * second[(r, s)] + 0.5 * f64::from(r == s)
        });
        let right = product + 0.5 * &self.factors[mode];
        let factored = gram.llt(Side::Lower).expect("the ridge makes it definite");
        self.factors[mode] = factored.solve(right.transpose()).transpose().to_owned();
    }

    fn sweep(&mut self) {
        let ([ni, nj, nk], rank) = (self.factors.each_ref().map(Mat::nrows), self.pairs.ncols());
        let last = std::mem::take(&mut self.last);
        let unfolded = MatRef::from_column_major_slice(&last, nk, ni * nj);
        matmul(
            &mut self.pairs,
            Accum::Replace,
            unfolded.transpose(),
            &self.factors[2],
            1.0,
            Par::Seq,
        );
        let (mut for_a, mut for_b) = (Mat::zeros(ni, rank), Mat::zeros(nj, rank));
        for r in 0..rank {
            for (i, slab) in self.pairs.col_as_slice(r).chunks(nj).enumerate() {
                for_a[(i, r)] = dot(slab, self.factors[1].col_as_slice(r));
            }
        }
        self.refit(0, for_a);
        for r in 0..rank {
            for (i, slab) in self.pairs.col_as_slice(r).chunks(nj).enumerate() {
                axpy(self.factors[0][(i, r)], slab, for_b.col_as_slice_mut(r));
            }
        }
        self.refit(1, for_b);
        for r in 0..rank {
            for (slab, a) in self
                .pairs
                .col_as_slice_mut(r)
                .chunks_mut(nj)
                .zip(self.factors[0].col_as_slice(r))
            {
                (slab.iter_mut().zip(self.factors[1].col_as_slice(r)))
                    .for_each(|(pair, b)| *pair = a * b);
            }
        }
        self.refit(2, unfolded * &self.pairs);
        let model = MatMut::from_column_major_slice_mut(&mut self.model, nk, ni * nj);
        matmul(
            model,
            Accum::Replace,
            &self.factors[2],
            self.pairs.transpose(),
            1.0,
            Par::Seq,
        );
        self.last = last;
    }
}

impl Smooth for LowRank {
    fn gradient(&mut self, z: &[f64], gradient: &mut [f64]) -> f64 {
        (gradient.iter_mut().zip(z).zip(&self.model))
            .for_each(|((g, z), model)| *g = 2.0 * (z - model));
        dot(gradient, gradient) / 4.0
    }

    fn lipschitz(&self) -> Option<f64> {
        Some(2.0)
    }

    fn convexity(&self) -> Option<f64> {
        Some(0.0)
    }

    /// The paper pulls Z to its last value twice as hard as the other blocks.
    fn prox(&mut self, weight: f64, point: &mut [f64]) -> bool {
        self.sweep();
        let share = 1.0 / (3.0 + weight);
        update(point, &self.model, &self.last, move |z, model, last| {
            share * (2.0 * model + last + weight * z)
        });
        self.last.copy_from_slice(point);
        true
    }
}

pub fn blocks(given: &Instance) -> Vec<Block> {
    let (tensor, rank) = (given.array("tensor"), given.number("rank") as usize);
    let factors = ["a", "b", "c"].map(|name| given.array(name));
    let factors = factors.map(|entries| {
        MatRef::from_row_major_slice(&entries, entries.len() / rank, rank).to_owned()
    });
    let (size, pairs) = (
        tensor.len(),
        Mat::zeros(factors[0].nrows() * factors[1].nrows(), rank),
    );
    let low_rank = LowRank {
        factors,
        pairs,
        model: vec![0.0; size],
        last: vec![0.0; size],
    };
    let block = |right| Block::new(size).coupled(Map::identity(size), right);
    vec![
        block(tensor)
            .start(given.array("spikes"))
            .proximal(ElasticNet::l1(2.0)),
        block(Vec::new()).smooth(low_rank),
        block(Vec::new())
            .start(given.array("noise"))
            .proximal(ElasticNet::new(0.0, 2.0)),
    ]
}
