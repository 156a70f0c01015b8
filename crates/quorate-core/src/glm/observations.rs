//! A site's rows, which the folds of a cross-validation share, and each fold's weights on them.

use std::ops::Range;
use std::sync::Arc;

use super::{Design, FollowUp};
use crate::linalg::{Symmetric, add_outer, axpy};

/// A site's rows.
pub struct Observations {
    /// X.
    pub design: Design,
    /// One per row. Classes are numbered from 0.
    pub targets: Vec<f64>,
    /// One per row, or none.
    pub offsets: Vec<f64>,
    /// Empty but for a survival model.
    pub follow_up: FollowUp,
    /// Each row's cluster or group, numbered from 0. Empty if rows are independent.
    pub groups: Vec<u32>,
}

impl Observations {
    /// Independent rows, with no offsets and no times.
    pub fn new(design: Design, targets: Vec<f64>) -> Self {
        Self {
            design,
            targets,
            offsets: Vec::new(),
            follow_up: FollowUp::default(),
            groups: Vec::new(),
        }
    }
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

    /// The rows that count, group by group. With no groups, each row is one.
    pub(super) fn by_group(&self) -> Vec<Vec<usize>> {
        let groups = &self.rows.groups;
        let count = groups
            .iter()
            .max()
            .map_or(self.count(), |&last| last as usize + 1);
        let mut members = vec![Vec::new(); count];
        self.counted().for_each(|row| {
            members[groups.get(row).map_or(row, |&group| group as usize)].push(row)
        });
        members.retain(|rows| !rows.is_empty());
        members
    }

    /// Σ UUᵀ over the groups, where U is the sum of what `add_score` adds for each of a group's rows.
    pub(super) fn score_products(
        &self,
        dimension: usize,
        add_score: impl Fn(usize, &mut [f64]),
    ) -> Symmetric {
        let (mut score, mut lower) = (vec![0.0; dimension], vec![0.0; dimension * dimension]);
        for rows in self.by_group() {
            score.fill(0.0);
            rows.into_iter().for_each(|row| add_score(row, &mut score));
            add_outer(1.0, &score, &mut lower);
        }
        Symmetric::from_lower(dimension, lower)
    }

    /// η, the weight and the target of each row that counts, by ascending η.
    pub fn ranked(&self, x: &[f64]) -> Vec<[f64; 3]> {
        let eta = self.predictors(x);
        let mut rows = Vec::from_iter(
            self.counted()
                .map(|row| [eta[row], self.weight(row), self.rows.targets[row]]),
        );
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        rows
    }

    /// The chance that a row of class 1 has a larger η than one of class 0, with ties as half.
    /// `None` if a class is absent.
    pub fn auc(&self, x: &[f64]) -> Option<f64> {
        let rows = self.ranked(x);
        let tied = rows.chunk_by(|a, b| a[0] == b[0]).map(|tied| {
            tied.iter().fold([0.0; 2], |[zeros, ones], [_, weight, y]| {
                [zeros + weight * (1.0 - y), ones + weight * y]
            })
        });
        area_under_curve(tied)
    }
}

/// The AUC, from the weights of class 0 and of class 1 at each ascending score. `None` if a class is absent.
pub fn area_under_curve(by_score: impl Iterator<Item = [f64; 2]>) -> Option<f64> {
    let (mut below, mut area) = ([0.0; 2], 0.0);
    for here in by_score {
        area += here[1] * (below[0] + here[0] / 2.0);
        axpy(1.0, &here, &mut below);
    }
    Some(area / (below[0] * below[1])).filter(|auc| auc.is_finite())
}
