//! Puts a row's features in their places, centred and scaled.

use std::ops::Range;

use quorate_net::Fault;
use quorate_net::wire::{FitPrepare, check_vector};

/// Where each agreed feature goes in the design matrix.
pub(super) struct Slots {
    by_feature: Vec<Slot>,
    /// The dense part of a row whose features are all zero.
    pub(super) blank_row: Vec<f64>,
    /// By dense column.
    centres: Vec<f64>,
    factors: Vec<f64>,
}

#[derive(Clone, Copy)]
enum Slot {
    LeftOut,
    Dense(usize),
    Sparse { column: u32, factor: f64 },
}

/// Numbers that are neighbours both in a file's row and in the design's.
pub(super) struct Run {
    from: usize,
    to: Range<usize>,
}

impl Slots {
    pub(super) fn new(plan: &FitPrepare, features: usize, intercept: bool) -> Result<Self, Fault> {
        check_vector(&plan.centre, plan.dense as usize)?;
        check_vector(&plan.scale, plan.features.len())?;
        let invalid = || Fault::protocol("the features to prepare are not valid");
        let (dense, sparse) = plan
            .features
            .split_at_checked(plan.centre.len())
            .ok_or_else(invalid)?;
        if ![dense, sparse]
            .iter()
            .all(|part| part.is_sorted_by(|a, b| a < b))
        {
            return Err(invalid());
        }
        let mut slots = Self {
            by_feature: vec![Slot::LeftOut; features],
            blank_row: vec![1.0; usize::from(intercept)],
            centres: vec![0.0; usize::from(intercept)],
            factors: vec![1.0; usize::from(intercept)],
        };
        for (position, (&feature, scale)) in plan.features.iter().zip(&plan.scale).enumerate() {
            let factor = 1.0 / scale;
            *slots
                .by_feature
                .get_mut(feature as usize)
                .ok_or_else(invalid)? = match plan.centre.get(position) {
                Some(&centre) => {
                    slots.blank_row.push(-centre * factor);
                    slots.centres.push(centre);
                    slots.factors.push(factor);
                    Slot::Dense(slots.blank_row.len() - 1)
                }
                None => Slot::Sparse {
                    column: (position - dense.len()) as u32,
                    factor,
                },
            };
        }
        Ok(slots)
    }

    /// Joins the dense ones among `numbers`, which pair a place in a row with its feature, into runs.
    pub(super) fn runs(&self, numbers: &[(usize, usize)]) -> Vec<Run> {
        let mut runs: Vec<Run> = Vec::new();
        for &(place, feature) in numbers {
            let Slot::Dense(column) = self.by_feature[feature] else {
                continue;
            };
            match runs.last_mut() {
                Some(run) if (run.from + run.to.len(), run.to.end) == (place, column) => {
                    run.to.end += 1
                }
                _ => runs.push(Run {
                    from: place,
                    to: column..column + 1,
                }),
            }
        }
        runs
    }

    /// Writes a run of `numbers` into `row`.
    pub(super) fn place_run(&self, Run { from, to }: &Run, numbers: &[f64], row: &mut [f64]) {
        let units = self.centres[to.clone()]
            .iter()
            .zip(&self.factors[to.clone()]);
        let pairs = row[to.clone()].iter_mut().zip(&numbers[*from..]);
        for ((out, x), (centre, factor)) in pairs.zip(units) {
            *out = (x - centre) * factor;
        }
    }

    /// Writes a dense feature into `row`. A sparse one comes back as an entry.
    pub(super) fn place(&self, feature: usize, x: f64, row: &mut [f64]) -> Option<(u32, f64)> {
        match self.by_feature[feature] {
            Slot::LeftOut => None,
            Slot::Dense(column) => {
                row[column] = (x - self.centres[column]) * self.factors[column];
                None
            }
            Slot::Sparse { column, factor } => Some((column, x * factor)),
        }
    }
}
