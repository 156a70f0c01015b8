//! The hub's z step: argmin h(z) + zᵀMz/2 − pullᵀz.

use quorate_core::linalg::{Symmetric, difference};
use quorate_core::solvers::Quadratic;
use quorate_core::{Metric, Separable};
use quorate_net::Fault;
use quorate_net::wire::read_metric;

use crate::problem::Splittable;

#[derive(serde::Serialize, serde::Deserialize)]
pub(super) enum Projection {
    Diagonal(Vec<f64>),
    Dense(Box<Quadratic>),
    /// Dense on the `columns`, and diagonal elsewhere.
    Blocked {
        columns: Vec<usize>,
        inside: Box<Self>,
        outside: Box<Self>,
    },
}

impl Default for Projection {
    fn default() -> Self {
        Self::Diagonal(Vec::new())
    }
}

impl Projection {
    pub(super) fn new(packed_metric: &[f64], h: &Separable) -> Result<Self, Fault> {
        Ok(match read_metric(h.terms.len(), packed_metric)? {
            Metric::Diagonal(weights) => Self::Diagonal(weights),
            Metric::Dense(matrix) => Self::Dense(Box::new(Quadratic::new(matrix, h.clone()))),
        })
    }

    /// For a diagonal M with a block added on `columns`, if there are any.
    pub(super) fn with_block(
        packed: &[f64],
        columns: Vec<usize>,
        h: &Separable,
    ) -> Result<Self, Fault> {
        if columns.is_empty() {
            return Self::new(packed, h);
        }
        let (weights, block) = packed.split_at(h.terms.len());
        let mut block = Symmetric::unpack(columns.len(), block)
            .ok_or_else(|| Fault::protocol("a metric has the wrong size"))?;
        block.add_diagonal(|i| weights[columns[i]]);
        let inside = Quadratic::new(block, h.restricted(&columns));
        Ok(Self::Blocked {
            columns,
            inside: Box::new(Self::Dense(Box::new(inside))),
            outside: Box::new(Self::Diagonal(weights.to_vec())),
        })
    }

    /// Entry k of a diagonal M.
    pub(super) fn diagonal(&self, k: usize) -> f64 {
        match self {
            Self::Diagonal(weights) => weights[k],
            _ => 1.0,
        }
    }

    /// M·z.
    pub(super) fn weigh(&self, z: &[f64]) -> Vec<f64> {
        match self {
            Self::Diagonal(weights) => weights.iter().zip(z).map(|(w, z)| w * z).collect(),
            Self::Dense(solver) => solver.hessian().apply(z),
            Self::Blocked {
                columns,
                inside,
                outside,
            } => placed(outside.weigh(z), columns, inside.weigh(&picked(z, columns))),
        }
    }

    /// The new z, starting from the `last` one.
    pub(super) fn solve(
        &mut self,
        last: &[f64],
        pull: &[f64],
        problem: &impl Splittable,
    ) -> Result<Vec<f64>, Fault> {
        let h = problem.regularizer();
        match self {
            Self::Diagonal(weights) if let Some(folded) = problem.folded() => Ok(Vec::from_iter(
                (0..pull.len()).map(|k| folded.coordinate_prox(k, weights[k], pull[k])),
            )),
            Self::Diagonal(weights) => {
                let terms = h.terms.iter().zip(weights).zip(pull);
                Ok(terms
                    .map(|((term, weight), pull)| term.prox(*weight, *pull))
                    .collect())
            }
            Self::Dense(solver) => {
                let gradient = difference(&solver.hessian().apply(last), pull);
                Ok(solver.minimize(last, &gradient)?.target)
            }
            Self::Blocked {
                columns,
                inside,
                outside,
            } => {
                let part = inside.solve(&picked(last, columns), &picked(pull, columns), problem)?;
                Ok(placed(outside.solve(last, pull, problem)?, columns, part))
            }
        }
    }
}

fn picked(whole: &[f64], columns: &[usize]) -> Vec<f64> {
    columns.iter().map(|&k| whole[k]).collect()
}

fn placed(mut whole: Vec<f64>, columns: &[usize], part: Vec<f64>) -> Vec<f64> {
    columns.iter().zip(part).for_each(|(&k, x)| whole[k] = x);
    whole
}
