//! The steps of methods whose workers agree on a point.

use quorate_core::linalg::Symmetric;
use serde::{Deserialize, Serialize};

use super::{Disclosure, Query, zeros, zeros_if};
use crate::layout;
use crate::wire::{Averaging, ConsensusStep, GraphSteps, Restart};

/// The answer to [`ConsensusStep`].
#[derive(Clone, Serialize, Deserialize)]
pub struct Contribution {
    /// t = Mx + λ.
    pub message: Vec<f64>,
    /// With relaxation: this residual's inner products with the remembered ones, and with itself.
    pub products: Vec<f64>,
    /// With a tuning: the new M, packed. A block on some columns comes last.
    pub metric: Vec<f64>,
}
layout!(Contribution: message, products, metric);

impl Query for ConsensusStep {
    type Reply = Contribution;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Iterates;

    fn blank(&self, (): ()) -> Contribution {
        Contribution {
            message: zeros(self.z.len()),
            products: zeros_if(self.relaxation > 0.0, self.remember as usize + 1),
            metric: zeros(self.tuning.as_ref().map_or(0, |tuning| {
                tuning.pooled.len() + Symmetric::packed_length(tuning.columns.len())
            })),
        }
    }
}

/// The answer to [`GraphSteps`].
#[derive(Default)]
pub struct Stretch {
    /// x.
    pub point: Vec<f64>,
    /// With averaging: the squares of the recent steps, and of the step at the mean.
    pub squares: Vec<f64>,
    /// Each remembered x, oldest first.
    pub remembered: Vec<f64>,
    /// The inner products of their residuals, packed.
    pub products: Vec<f64>,
}
layout!(Stretch: point, squares, remembered, products);

impl Query for GraphSteps {
    type Reply = Stretch;
    type Shape = usize;
    const DISCLOSURE: Disclosure = Disclosure::Iterates;

    fn blank(&self, dimension: usize) -> Stretch {
        let remember = self.remember as usize;
        Stretch {
            point: zeros(dimension),
            squares: zeros_if(self.averaging() != Averaging::Off, 2),
            remembered: zeros(remember * dimension),
            products: zeros(Symmetric::packed_length(remember)),
        }
    }
}

/// The answer to [`Restart`]: where the workers are.
pub struct Iterate {
    /// How many workers have an iterate.
    pub holders: f64,
    /// Their weights in each coordinate.
    pub weights: Vec<f64>,
    /// Their iterates times those weights.
    pub weighted: Vec<f64>,
}
layout!(Iterate: holders, weights, weighted);

impl Iterate {
    /// The answer of a worker that is at `point`.
    pub fn at(point: &[f64], weights: Vec<f64>) -> Self {
        let weighted = point
            .iter()
            .zip(&weights)
            .map(|(x, weight)| x * weight)
            .collect();
        Self {
            holders: 1.0,
            weights,
            weighted,
        }
    }

    /// The weighted mean, if all `workers` have an iterate.
    pub fn mean(&self, workers: usize) -> Option<Vec<f64>> {
        let mean = |(total, &weight): (&f64, &f64)| if weight > 0.0 { total / weight } else { 0.0 };
        (self.holders == workers as f64)
            .then(|| self.weighted.iter().zip(&self.weights).map(mean).collect())
    }
}

impl Query for Restart {
    type Reply = Iterate;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Iterates;

    fn blank(&self, (): ()) -> Iterate {
        Iterate {
            holders: 0.0,
            weights: zeros(self.dimension as usize),
            weighted: zeros(self.dimension as usize),
        }
    }
}
