//! A site's rows, which the folds of a cross-validation share, and each fold's weights on them.

use std::ops::Range;
use std::sync::Arc;

use super::Design;
use crate::linalg::axpy;

/// A site's rows.
pub struct Observations {
    /// X.
    pub design: Design,
    /// One per row. Classes are numbered from 0.
    pub targets: Vec<f64>,
    /// One per row, or none.
    pub offsets: Vec<f64>,
    /// One per row for a survival model, and otherwise none.
    pub times: Vec<f64>,
}

/// Rows and their weights.
#[derive(Clone)]
pub struct Weighted {
    pub(super) rows: Arc<Observations>,
    /// Empty if all are 1.
    weights: Arc<[f64]>,
    /// This site's Σw.
    total: f64,
    /// 1/Σw, over all sites.
    pub(super) unit: f64,
}

impl Weighted {
    /// With no `weights`, every row has the weight 1. `pooled_weight` is Σw over all sites.
    pub fn new(rows: Arc<Observations>, weights: Vec<f64>, pooled_weight: f64) -> Self {
        let count = rows.design.rows();
        assert_eq!(rows.targets.len(), count, "one target per row");
        Self {
            total: match weights.is_empty() {
                true => count as f64,
                false => weights.iter().sum(),
            },
            rows,
            weights: weights.into(),
            unit: 1.0 / pooled_weight,
        }
    }

    /// The same rows, with no weight on those that are `held_out`.
    pub fn without(&self, held_out: impl Fn(usize) -> bool) -> Self {
        let weight = |row| if held_out(row) { 0.0 } else { self.weight(row) };
        let weights = (0..self.count()).map(weight).collect();
        Self {
            unit: self.unit,
            ..Self::new(self.rows.clone(), weights, 1.0)
        }
    }

    /// The number of rows.
    pub fn count(&self) -> usize {
        self.rows.targets.len()
    }

    /// This site's part of Σw.
    pub fn share(&self) -> f64 {
        self.total * self.unit
    }

    /// The rows whose weight is not zero.
    pub fn counted(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).filter(|&row| self.weight(row) > 0.0)
    }

    #[inline(always)]
    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }

    /// The weights of `rows`, unless all are 1.
    pub(super) fn weights(&self, rows: Range<usize>) -> Option<&[f64]> {
        self.weights.get(rows)
    }

    pub(super) fn design(&self) -> &Design {
        &self.rows.design
    }

    /// η = X[rows]·x + offset.
    pub(super) fn predict(&self, rows: Range<usize>, x: &[f64], eta: &mut [f64]) {
        self.design().multiply(rows.clone(), x, eta);
        if let Some(offsets) = self.rows.offsets.get(rows) {
            axpy(1.0, offsets, &mut eta[..offsets.len()]);
        }
    }

    /// η for all rows.
    pub(super) fn predictors(&self, x: &[f64]) -> Vec<f64> {
        let mut eta = vec![0.0; self.count()];
        self.predict(0..self.count(), x, &mut eta);
        eta
    }

    /// The chance that a row of class 1 has a larger η than one of class 0, with ties as half.
    /// `None` if a class is absent.
    pub fn auc(&self, x: &[f64]) -> Option<f64> {
        let (eta, mut order) = (self.predictors(x), Vec::from_iter(0..self.count()));
        order.sort_by(|&a, &b| eta[a].total_cmp(&eta[b]));
        let (mut below, mut area) = ([0.0; 2], 0.0);
        for tied in order.chunk_by(|&a, &b| eta[a] == eta[b]) {
            let mut here = [0.0; 2];
            for &row in tied {
                here[usize::from(self.rows.targets[row] > 0.0)] += self.weight(row);
            }
            area += here[1] * (below[0] + here[0] / 2.0);
            axpy(1.0, &here, &mut below);
        }
        Some(area / (below[0] * below[1])).filter(|auc| auc.is_finite())
    }
}
