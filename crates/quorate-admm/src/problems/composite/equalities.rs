//! Linear equations that the coordinator imposes on an agreed point.

use quorate_core::linalg::{difference, dot, norm, sum_over};
use quorate_core::prox::{Affine, Proximal};
use quorate_net::Fault;
use serde::{Deserialize, Serialize};

use super::residuals::worst;

/// Ax = b, on the x that all blocks agree on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Equalities {
    /// The rows of A.
    pub matrix: Vec<Vec<f64>>,
    /// b.
    pub right: Vec<f64>,
}

impl Equalities {
    pub(crate) fn residual(&self, x: &[f64]) -> Vec<f64> {
        self.matrix
            .iter()
            .zip(&self.right)
            .map(|(row, b)| dot(row, x) - b)
            .collect()
    }
}

/// The x that meet some [`Equalities`].
#[derive(Default)]
pub(crate) struct Subspace {
    pub(crate) equalities: Equalities,
    /// The null space of A, and one x with Ax = b, unless there are no rows.
    spaces: Option<(Affine, Vec<f64>)>,
}

impl Subspace {
    pub(crate) fn new(equalities: Equalities, dimension: usize) -> Result<Self, Fault> {
        let (matrix, zeros) = (
            equalities.matrix.concat(),
            vec![0.0; equalities.right.len()],
        );
        let mut solutions = Affine::new(&matrix, &equalities.right);
        let fits = equalities.matrix.len() == zeros.len()
            && equalities.matrix.iter().all(|row| row.len() == dimension);
        if !fits {
            return Err(Fault::new(format!(
                "--equalities needs rows of {dimension} numbers, and one right side for each."
            )));
        } else if !(zeros.is_empty() || solutions.accepts(dimension)) {
            return Err(Fault::new(
                "the rows of --equalities contradict each other, so no x meets them. Correct them.",
            ));
        }
        let spaces = (!zeros.is_empty()).then(|| {
            let mut nearest = vec![0.0; dimension];
            solutions.prox(1.0, &mut nearest);
            (Affine::new(&matrix, &zeros), nearest)
        });
        Ok(Self { equalities, spaces })
    }

    pub(super) fn residual(&self, x: &[f64]) -> Vec<f64> {
        self.equalities.residual(x)
    }

    /// Each row's terms, with `floor` added to each variable's size.
    pub(super) fn terms(&self, x: &[f64], floor: f64) -> Vec<f64> {
        let terms = |row: &Vec<f64>| sum_over(row, x, |a, x| a.abs() * (floor + x.abs()));
        self.equalities.matrix.iter().map(terms).collect()
    }

    /// The worst row of Ad, against its terms.
    pub(super) fn worst_change(&self, d: &[f64]) -> f64 {
        worst(
            self.equalities.matrix.iter().map(|row| dot(row, d)),
            self.terms(d, 0.0),
        )
    }

    /// Takes from y the Aᵀν that is nearest to it, and adds that to the `terms` of its entries,
    /// with `rounding` times what the projection has mixed into them. Gives νᵀb and its terms.
    pub(super) fn cancel(&mut self, y: &mut [f64], terms: &mut [f64], rounding: f64) -> [f64; 2] {
        let Some((null_space, solution)) = &mut self.spaces else {
            return [0.0; 2];
        };
        let is_touched = |k: usize| self.equalities.matrix.iter().any(|row| row[k] != 0.0);
        let given = y.to_vec();
        let mixed: f64 = (0..y.len())
            .map(|k| f64::from(is_touched(k)) * y[k].abs())
            .sum();
        null_space.prox(1.0, y);
        let taken = difference(&given, y);
        for (k, terms) in terms.iter_mut().enumerate().filter(|(k, _)| is_touched(*k)) {
            *terms += taken[k].abs() + rounding * mixed;
        }
        [dot(&taken, solution), mixed * norm(solution)]
    }
}
