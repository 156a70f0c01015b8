//! Puts a row's features in their places, centred and scaled.

use quorate_admm::Fault;
use quorate_admm::wire::{FitPrepare, check_vector};

/// Where each agreed feature goes in the design matrix.
pub(super) struct Slots {
    by_feature: Vec<Slot>,
    /// The dense part of a row whose features are all zero.
    pub(super) blank_row: Vec<f64>,
}

#[derive(Clone, Copy)]
enum Slot {
    LeftOut,
    Dense {
        column: usize,
        centre: f64,
        factor: f64,
    },
    Sparse {
        column: u32,
        factor: f64,
    },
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
        };
        for (position, (&feature, scale)) in plan.features.iter().zip(&plan.scale).enumerate() {
            let factor = 1.0 / scale;
            *slots
                .by_feature
                .get_mut(feature as usize)
                .ok_or_else(invalid)? = match plan.centre.get(position) {
                Some(&centre) => {
                    slots.blank_row.push(-centre * factor);
                    Slot::Dense {
                        column: slots.blank_row.len() - 1,
                        centre,
                        factor,
                    }
                }
                None => Slot::Sparse {
                    column: (position - dense.len()) as u32,
                    factor,
                },
            };
        }
        Ok(slots)
    }

    /// Writes a dense feature into `row`. A sparse one comes back as an entry.
    pub(super) fn place(&self, feature: usize, x: f64, row: &mut [f64]) -> Option<(u32, f64)> {
        match self.by_feature[feature] {
            Slot::LeftOut => None,
            Slot::Dense {
                column,
                centre,
                factor,
            } => {
                row[column] = (x - centre) * factor;
                None
            }
            Slot::Sparse { column, factor } => Some((column, x * factor)),
        }
    }
}
