//! Linear and convex quadratic programs as blocks of a coupled problem.

use serde::{Deserialize, Serialize};

mod block;
mod candidate;
mod centring;
mod cold;
mod interior;
mod iterate;
mod joined;
mod kkt;
mod ports;
mod projection;
mod proofs;
mod reduction;
mod retry;
mod sides;
mod standard;
#[cfg(test)]
mod tests;
mod units;
mod warm;
mod whole;

pub use crate::linalg::Entry;
pub use block::ProgramBlock;
pub use candidate::{RAY_TOLERANCE, is_ray, share};
pub use joined::JoinedSystem;
pub use ports::PortSystem;
pub use units::PortScale;

use clarabel::algebra::CscMatrix;
use clarabel::qdldl::{QDLDLFactorisation, QDLDLSettings};

use super::demands;

/// The numbers from `lower` to `upper`; either may be infinite.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    /// The least value allowed.
    pub lower: f64,
    /// The greatest value allowed.
    pub upper: f64,
}

impl Interval {
    /// Every number.
    pub const FREE: Self = Self::new(f64::NEG_INFINITY, f64::INFINITY);

    /// The numbers from `lower` to `upper`.
    pub const fn new(lower: f64, upper: f64) -> Self {
        Self { lower, upper }
    }

    /// The allowed value nearest to `value`. NaN stays NaN.
    pub fn nearest(self, value: f64) -> f64 {
        if value < self.lower {
            self.lower
        } else if value > self.upper {
            self.upper
        } else {
            value
        }
    }

    /// How far `value` lies above (positive) or below (negative) the interval.
    pub fn excess(self, value: f64) -> f64 {
        value - self.nearest(value)
    }

    /// The breach of a row with this range, as a share of its `terms`. `weight` is that of its
    /// columns' [`demands`].
    pub fn breach(self, total: f64, terms: f64, weight: f64) -> f64 {
        let weight = weight + demands::weight(self.nearest(0.0), terms);
        let terms = terms + self.nearest(total).abs();
        share(self.excess(total), demands::counted(terms, weight))
    }

    /// The directions in which one can go for ever without leaving the interval.
    pub fn recession(self) -> Self {
        let end = |bound: f64| if bound.is_finite() { 0.0 } else { bound };
        Self::new(end(self.lower), end(self.upper))
    }
}

/// Minimize constant + cost·x + xᵀQx/2, with Ax in `rows` and x in `columns`.
#[derive(Clone, Debug, Default)]
pub struct Program {
    /// The linear cost of each column.
    pub cost: Vec<f64>,
    /// The cost at x = 0.
    pub constant: f64,
    /// The upper triangle of Q.
    pub quadratic: Vec<Entry>,
    /// A.
    pub matrix: Vec<Entry>,
    /// The range of each row.
    pub rows: Vec<Interval>,
    /// The range of each column.
    pub columns: Vec<Interval>,
}

/// Where a program meets the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    /// A column that must equal the others' copies of it.
    Column(usize),
    /// A row whose left side and range are added to the others'.
    Row(usize),
}

impl Program {
    /// The entries of both halves of Q.
    fn whole_quadratic(&self) -> impl Iterator<Item = Entry> {
        let both = |&(i, j, value): &Entry| {
            [(i, j, value), (j, i, value)]
                .into_iter()
                .take(1 + usize::from(i != j))
        };
        self.quadratic.iter().flat_map(both)
    }

    /// Ax, and per row the sum of the absolute values of its terms.
    pub fn activities(&self, x: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut activity = vec![0.0; self.rows.len()];
        let mut size = activity.clone();
        for &(row, column, value) in &self.matrix {
            activity[row] += value * x[column];
            size[row] += (value * x[column]).abs();
        }
        (activity, size)
    }

    /// The objective at `x`, and the sum of the absolute values of its terms.
    pub fn objective(&self, x: &[f64]) -> (f64, f64) {
        let linear = self.cost.iter().zip(x).map(|(cost, x)| cost * x);
        let squares = (self.quadratic.iter())
            .map(|&(i, j, value)| value * x[i] * x[j] * if i == j { 0.5 } else { 1.0 });
        (linear.chain(squares).chain([self.constant])).fold((0.0, 0.0), |(sum, size), term| {
            (sum + term, size + term.abs())
        })
    }

    /// A column at which Q is seen not to be positive semidefinite, if there is one.
    pub fn nonconvex_column(&self) -> Option<usize> {
        // Files round their numbers, so Q is scaled to a unit diagonal and given this much grace.
        const GRACE: f64 = 1e-7;
        let n = self.columns.len();
        let mut diagonal = vec![0.0; n];
        for &(i, _, value) in self.quadratic.iter().filter(|(i, j, _)| i == j) {
            diagonal[i] += value;
        }
        let mut entries: Vec<Entry> = (0..n).map(|j| (j, j, 1.0 + GRACE)).collect();
        for &(i, j, value) in self.quadratic.iter().filter(|entry| entry.2 != 0.0) {
            if let Some(flat) = [i, j].into_iter().find(|&k| diagonal[k] <= 0.0) {
                return Some(flat);
            }
            if i != j {
                entries.push((i, j, value / (diagonal[i] * diagonal[j]).sqrt()));
            }
        }
        if entries.len() == n {
            return None;
        }
        // A pivot that is not positive is replaced by this mark.
        let settings = QDLDLSettings {
            regularize_eps: GRACE / 2.0,
            regularize_delta: f64::MAX,
            ..Default::default()
        };
        let factors = QDLDLFactorisation::new(&compress(n, n, entries), Some(settings)).ok()?;
        let position = factors.D.iter().position(|&pivot| pivot == f64::MAX)?;
        Some(factors.perm[position])
    }
}

/// Builds a matrix by columns, adding up repeated entries.
fn compress(rows: usize, columns: usize, mut entries: Vec<Entry>) -> CscMatrix {
    entries.sort_by_key(|&(row, column, _)| (column, row));
    entries.dedup_by(|next, kept| {
        let same = (next.0, next.1) == (kept.0, kept.1);
        if same {
            kept.2 += next.2;
        }
        same
    });
    let starts = (0..=columns).map(|j| entries.partition_point(|entry| entry.1 < j));
    let starts = starts.collect();
    let (indices, values) = entries.iter().map(|&(row, _, value)| (row, value)).unzip();
    CscMatrix::new(rows, columns, starts, indices, values)
}

/// The largest absolute value, or NaN if there is one.
fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    let larger = |most: f64, value: f64| {
        if value > most || value.is_nan() {
            value
        } else {
            most
        }
    };
    values.into_iter().map(f64::abs).fold(0.0, larger)
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}
