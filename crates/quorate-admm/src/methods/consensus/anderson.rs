//! Anderson acceleration of the Douglas-Rachford map (Walker and Ni 2011; Fu, Zhang and Boyd 2020).
//!
//! The next state is the affine combination of recent ones whose residuals combine to the least
//! norm. The hub needs only the residuals' inner products, which are sums. It sends the weights,
//! and each worker combines its own history.

use std::collections::VecDeque;

use quorate_core::linalg::{Cholesky, Symmetric, axpy};

pub(crate) const MEMORY: usize = 20;

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Anderson {
    memory: usize,
    /// Oldest first.
    history: VecDeque<Record>,
    /// The weights of the current state. Empty if it is the plain iterate.
    mix: Vec<f64>,
    /// Whether the history is dropped before the next iteration.
    restart: bool,
}

#[derive(serde::Serialize, serde::Deserialize)]
struct Record {
    /// Σtᵢ.
    message: Vec<f64>,
    /// Its residual's inner products with the earlier ones, ending with itself.
    products: Vec<f64>,
}

impl Record {
    /// The product with the residual of `age` iterations before.
    fn product(&self, age: usize) -> f64 {
        self.products[self.products.len() - 1 - age]
    }
}

impl Anderson {
    pub(crate) fn new(dimension: usize) -> Self {
        Self {
            // Each worker keeps two vectors per record.
            memory: (4_000_000 / dimension.max(1)).clamp(3, MEMORY),
            history: VecDeque::new(),
            mix: Vec::new(),
            restart: false,
        }
    }

    /// What workers need to follow: the weights, and how many records to keep afterwards.
    pub(crate) fn instructions(&mut self, metric_changes: bool) -> (Vec<f64>, u32) {
        let keep = if metric_changes || self.restart {
            0
        } else {
            self.memory
        };
        self.history
            .drain(..self.history.len().saturating_sub(keep));
        (self.mix.clone(), self.history.len() as u32)
    }

    /// Records an iteration, and gives the Σtᵢ to go on from. The `ridge` keeps nearly parallel
    /// residuals from giving huge weights.
    pub(crate) fn extrapolate(
        &mut self,
        message: &[f64],
        products: &[f64],
        ridge: f64,
    ) -> Vec<f64> {
        let record = Record {
            message: message.to_vec(),
            products: products.to_vec(),
        };
        let doubled = self
            .history
            .back()
            .is_some_and(|last| record.product(0) > 4.0 * last.product(0));
        self.history.push_back(record);
        let count = self.history.len();
        let only = |index: usize| Vec::from_iter((0..count).map(|i| f64::from(i == index)));

        // An extrapolation that doubled the residual is replaced by the plain step that it displaced.
        self.restart = doubled;
        self.mix = if doubled {
            only(count - 2)
        } else {
            self.weights(ridge).unwrap_or_else(|| only(count - 1))
        };
        let mut mixed = vec![0.0; message.len()];
        for (weight, record) in self.mix.iter().zip(&self.history) {
            axpy(*weight, &record.message, &mut mixed);
        }
        mixed
    }

    fn weights(&self, ridge: f64) -> Option<Vec<f64>> {
        let gram = Symmetric::from_fn(self.history.len(), |i, j| self.history[i].product(i - j));
        least_residual(gram, ridge)
    }
}

/// argmin aᵀGa subject to Σa = 1, which is G⁻¹1 rescaled.
pub(crate) fn least_residual(mut gram: Symmetric, ridge: f64) -> Option<Vec<f64>> {
    let diagonal = gram.diagonal();
    gram.add_diagonal(|i| ridge * diagonal[i]);
    let mut weights = vec![1.0; gram.size()];
    Cholesky::new(gram)?.solve(&mut weights);
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    weights
        .iter()
        .all(|weight| weight.is_finite())
        .then_some(weights)
}
