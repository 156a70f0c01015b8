//! A dense symmetric matrix.

use faer::linalg::solvers::DenseSolveCore;
use faer::{MatRef, Side};

use super::{axpy, dot};

/// Both triangles are stored, so that every row is a slice.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "Stored")]
pub struct Symmetric {
    size: usize,
    entries: Vec<f64>,
}

/// What a checkpoint says is a matrix.
#[derive(serde::Deserialize)]
struct Stored {
    size: usize,
    entries: Vec<f64>,
}

impl TryFrom<Stored> for Symmetric {
    type Error = &'static str;

    fn try_from(Stored { size, entries }: Stored) -> Result<Self, Self::Error> {
        match size.checked_mul(size) == Some(entries.len()) {
            true => Ok(Self { size, entries }),
            false => Err("a matrix is not square"),
        }
    }
}

impl Symmetric {
    /// Calls `entry(i, j)` for each j ≤ i, row by row.
    pub fn from_fn(size: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut entries = vec![0.0; size * size];
        for i in 0..size {
            for j in 0..=i {
                entries[i * size + j] = entry(i, j);
            }
        }
        Self::from_lower(size, entries)
    }

    /// Mirrors the lower triangle of a row-major square.
    pub(crate) fn from_lower(size: usize, mut entries: Vec<f64>) -> Self {
        for i in 0..size {
            for j in 0..i {
                entries[j * size + i] = entries[i * size + j];
            }
        }
        Self { size, entries }
    }

    /// How many numbers [`Symmetric::pack`] gives.
    pub fn packed_length(size: usize) -> usize {
        size * (size + 1) / 2
    }

    /// Reads a lower triangle, or `None` if its length is wrong.
    pub fn unpack(size: usize, packed: &[f64]) -> Option<Self> {
        (packed.len() == Self::packed_length(size))
            .then(|| Self::from_fn(size, |i, j| packed[Self::packed_length(i) + j]))
    }

    /// The lower triangle, row by row.
    pub fn pack(&self) -> Vec<f64> {
        let mut packed = Vec::with_capacity(Self::packed_length(self.size));
        for i in 0..self.size {
            packed.extend_from_slice(&self.row(i)[..=i]);
        }
        packed
    }

    /// The number of rows.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Row i, which is also column i.
    pub fn row(&self, i: usize) -> &[f64] {
        &self.entries[i * self.size..][..self.size]
    }

    /// The diagonal.
    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.size).map(|i| self.row(i)[i]).collect()
    }

    /// The rows and columns `columns`.
    pub fn restricted(&self, columns: &[usize]) -> Self {
        let mut entries = Vec::with_capacity(columns.len() * columns.len());
        for &i in columns {
            let row = self.row(i);
            entries.extend(columns.iter().map(|&j| row[j]));
        }
        let size = columns.len();
        Self { size, entries }
    }

    /// A·x.
    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        (0..self.size).map(|i| dot(self.row(i), x)).collect()
    }

    /// A *= factor.
    pub fn scale(&mut self, factor: f64) {
        self.entries.iter_mut().for_each(|entry| *entry *= factor);
    }

    /// A += factor·other.
    pub fn add(&mut self, factor: f64, other: &Self) {
        axpy(factor, &other.entries, &mut self.entries);
    }

    /// Adds `extra(k)` to each diagonal entry k.
    pub fn add_diagonal(&mut self, extra: impl Fn(usize) -> f64) {
        for k in 0..self.size {
            self.entries[k * self.size + k] += extra(k);
        }
    }

    /// A⁻¹, or `None` unless A is positive definite.
    pub fn inverse(&self) -> Option<Self> {
        let inverse = self.view().llt(Side::Lower).ok()?.inverse();
        Some(Self::from_fn(self.size, |i, j| inverse[(i, j)]))
    }

    /// The eigenvalues in ascending order. Empty if an entry is not finite.
    pub fn eigenvalues(&self) -> Vec<f64> {
        let found = self.view().self_adjoint_eigenvalues(Side::Lower);
        found.unwrap_or_default()
    }

    /// The matrix with its negative eigenvalues made positive, once its diagonal is scaled to ±1.
    /// `None` if it has none beyond rounding.
    pub fn mirrored(&self) -> Option<Self> {
        const ROUNDING: f64 = 1e-9;
        let scales = Vec::from_iter(
            self.diagonal()
                .iter()
                .map(|entry| entry.abs().sqrt().max(1e-100)),
        );
        let scaled = Self::from_fn(self.size, |i, j| self.row(i)[j] / (scales[i] * scales[j]));
        let found = scaled.view().self_adjoint_eigen(Side::Lower).ok()?;
        let (values, vectors) = (found.S(), found.U());
        let negative = (0..self.size)
            .take_while(|&k| values[k] < -ROUNDING)
            .count();
        let excess = |i, j| {
            (0..negative)
                .map(|k| values[k] * vectors[(i, k)] * vectors[(j, k)])
                .sum::<f64>()
        };
        (negative > 0).then(|| {
            Self::from_fn(self.size, |i, j| {
                self.row(i)[j] - 2.0 * scales[i] * scales[j] * excess(i, j)
            })
        })
    }

    /// The eigenvectors of the `count` largest eigenvalues, one after another and the largest first.
    pub fn leading_eigenvectors(&self, count: usize) -> Option<Vec<f64>> {
        let found = self.view().self_adjoint_eigen(Side::Lower).ok()?;
        let columns = (0..self.size).rev().take(count);
        Some(Vec::from_iter(
            columns.flat_map(|k| found.U().col(k).iter().copied()),
        ))
    }

    pub(crate) fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.entries, self.size, self.size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::saved::{decode, encode};

    #[test]
    fn a_stored_matrix_must_have_its_size() {
        let mut matrix = Symmetric::from_fn(3, |i, j| (i + j) as f64);
        assert_eq!(decode(&encode(&matrix)), Some(matrix.clone()));
        matrix.size = 91;
        assert_eq!(decode::<Symmetric>(&encode(&matrix)), None);
    }
}
