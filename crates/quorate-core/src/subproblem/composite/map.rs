//! The map from a block's variables to the constraint's rows.

use super::{Quadratic, Smooth};
use crate::linalg::{ConjugateGradients, axpy, dot, largest_eigenvalue, norm, update};

/// y counts as orthogonal to the range once ‖Aᵀy‖² has fallen by this factor.
const ORTHOGONAL: f64 = 1e-24;
/// The relative step of a difference quotient, between its rounding and its bias.
const DIFFERENCE_STEP: f64 = 1e-6;
/// Closures with up to so many columns and entries have them measured.
const MOST_MEASURED: [usize; 2] = [300, 1_000_000];

type Forward = Box<dyn FnMut(&[f64], &mut [f64])>;
type Backward = Box<dyn FnMut(&[f64], &[f64], &mut [f64])>;

/// A in the constraint Σ Aᵢxᵢ = b. It may also be nonlinear.
pub struct Map {
    pub(super) rows: usize,
    pub(super) columns: usize,
    pub(super) is_linear: bool,
    kind: Kind,
    /// The entries of small linear closures, once they have been measured.
    measured: Option<Vec<(usize, usize, f64)>>,
    /// For probing closures: two vectors of x's length, and two of the rows'.
    spare: [Vec<f64>; 4],
}

/// Entry k of a fixed vector with no pattern, between −1 and 1. Each `pace` gives another.
pub(super) fn irregular(pace: u8, k: usize) -> f64 {
    (f64::from(pace) * ((k + 1) as f64).powi(2)).sin()
}

enum Kind {
    Scaled(f64),
    Dense(Vec<f64>),
    Sparse(Vec<(usize, usize, f64)>),
    Closures(Forward, Backward),
}

impl Map {
    fn new(rows: usize, columns: usize, kind: Kind) -> Self {
        Self {
            rows,
            columns,
            is_linear: true,
            kind,
            measured: None,
            spare: Default::default(),
        }
    }

    /// I.
    pub fn identity(size: usize) -> Self {
        Self::scaled(size, 1.0)
    }

    /// factor·I.
    pub fn scaled(size: usize, factor: f64) -> Self {
        Self::new(size, size, Kind::Scaled(factor))
    }

    /// A matrix, row by row.
    pub fn dense(rows: usize, columns: usize, entries: Vec<f64>) -> Self {
        Self::new(rows, columns, Kind::Dense(entries))
    }

    /// A matrix from (row, column, value) triples, counted from 0. Repeated places add up.
    pub fn sparse(rows: usize, columns: usize, entries: Vec<(usize, usize, f64)>) -> Self {
        Self::new(rows, columns, Kind::Sparse(entries))
    }

    /// `apply(x, out)` writes Ax, and `transpose(y, out)` writes Aᵀy.
    pub fn linear(
        rows: usize,
        columns: usize,
        apply: impl FnMut(&[f64], &mut [f64]) + 'static,
        mut transpose: impl FnMut(&[f64], &mut [f64]) + 'static,
    ) -> Self {
        let backward = move |_: &[f64], y: &[f64], out: &mut [f64]| transpose(y, out);
        Self::new(
            rows,
            columns,
            Kind::Closures(Box::new(apply), Box::new(backward)),
        )
    }

    /// `apply(x, out)` writes A(x), and `transpose(x, y, out)` writes Jᵀy for the Jacobian J at x.
    pub fn nonlinear(
        rows: usize,
        columns: usize,
        apply: impl FnMut(&[f64], &mut [f64]) + 'static,
        transpose: impl FnMut(&[f64], &[f64], &mut [f64]) + 'static,
    ) -> Self {
        Self {
            is_linear: false,
            ..Self::new(
                rows,
                columns,
                Kind::Closures(Box::new(apply), Box::new(transpose)),
            )
        }
    }

    /// One quadratic function for each row.
    pub fn quadratic(columns: usize, mut rows: Vec<Quadratic>) -> Self {
        // A count of 0 has the block refused.
        let count = rows.len() * usize::from(rows.iter().all(|row| row.accepts(columns)));
        let (mut twins, mut unused, mut gradient) =
            (rows.clone(), vec![0.0; columns], vec![0.0; columns]);
        let apply = move |x: &[f64], out: &mut [f64]| {
            (rows.iter_mut().zip(out)).for_each(|(row, out)| *out = row.gradient(x, &mut unused));
        };
        let transpose = move |x: &[f64], y: &[f64], out: &mut [f64]| {
            out.fill(0.0);
            for (row, &y) in twins.iter_mut().zip(y) {
                row.gradient(x, &mut gradient);
                axpy(y, &gradient, out);
            }
        };
        Self::nonlinear(count, columns, apply, transpose)
    }

    /// About the length of each row, from three irregular probes. A nonlinear row counts as 1.
    pub(super) fn row_sizes(&mut self) -> Vec<f64> {
        let (mut sizes, mut image) = (
            vec![f64::from(!self.is_linear); self.rows],
            vec![0.0; self.rows],
        );
        for pace in (1..=3).take(3 * usize::from(self.is_linear)) {
            let probe = Vec::from_iter((0..self.columns).map(|k| irregular(pace, k)));
            self.apply(&probe, &mut image);
            (sizes.iter_mut().zip(&image)).for_each(|(size, y)| *size = y.abs().max(*size));
        }
        sizes
    }

    /// Learns the entries of linear closures from one product for each column, if those are few.
    pub(super) fn measure(&mut self) {
        let is_small =
            self.columns <= MOST_MEASURED[0] && self.rows * self.columns <= MOST_MEASURED[1];
        if !(self.is_linear && is_small && matches!(self.kind, Kind::Closures(..))) {
            return;
        }
        let (mut entries, mut column) = (Vec::new(), vec![0.0; self.rows]);
        for j in 0..self.columns {
            self.apply(
                &Vec::from_iter((0..self.columns).map(|k| f64::from(k == j))),
                &mut column,
            );
            entries.extend(
                column
                    .iter()
                    .enumerate()
                    .filter(|(_, a)| **a != 0.0)
                    .map(|(i, &a)| (i, j, a)),
            );
        }
        self.measured = Some(entries);
    }

    /// Shows each row, column and entry. False if they are unknown.
    pub(super) fn each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) -> bool {
        match &self.kind {
            Kind::Scaled(factor) => (0..self.rows).for_each(|k| visit(k, k, *factor)),
            Kind::Dense(entries) => {
                for (i, row) in entries.chunks_exact(self.columns).enumerate() {
                    row.iter().enumerate().for_each(|(j, &a)| visit(i, j, a));
                }
            }
            Kind::Sparse(entries) => entries.iter().for_each(|&(i, j, a)| visit(i, j, a)),
            Kind::Closures(..) => {
                self.measured
                    .iter()
                    .flatten()
                    .for_each(|&(i, j, a)| visit(i, j, a));
                return self.measured.is_some();
            }
        }
        true
    }

    fn take_spare(&mut self) -> [Vec<f64>; 4] {
        let lengths = [self.columns, self.columns, self.rows, self.rows];
        (self.spare.iter_mut().zip(lengths))
            .for_each(|(vector, length)| vector.resize(length, 0.0));
        std::mem::take(&mut self.spare)
    }

    /// Writes |A||v|, with the Jacobian at x. If the entries are unknown it is a lower bound, from two probes.
    pub(super) fn row_terms(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        if self.each_entry(|i, j, a| out[i] += (a * v[j]).abs()) {
            return;
        }
        let mut spare = self.take_spare();
        let [probe, _, before, after] = &mut spare;
        let (base, reach) = if self.is_linear {
            (0.0, 1.0)
        } else {
            (1.0, DIFFERENCE_STEP)
        };
        before.fill(0.0);
        if !self.is_linear {
            self.apply(x, before);
        }
        for pace in 1..=2 {
            (0..v.len()).for_each(|k| probe[k] = base * x[k] + reach * irregular(pace, k) * v[k]);
            self.apply(probe, after);
            update(out, after, before, move |most, a, b| {
                most.max((a - b).abs() / reach)
            });
        }
        self.spare = spare;
    }

    /// Writes |A|ᵀ|y|, likewise.
    pub(super) fn column_terms(&mut self, x: &[f64], y: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        if self.each_entry(|i, j, a| out[j] += (a * y[i]).abs()) {
            return;
        }
        let mut spare = self.take_spare();
        let [_, pull, probe, _] = &mut spare;
        for pace in 1..=2 {
            (0..y.len()).for_each(|k| probe[k] = irregular(pace, k) * y[k]);
            self.pull_back(x, probe, pull);
            update(out, pull, pull, |most, pull, _| most.max(pull.abs()));
        }
        self.spare = spare;
    }

    pub(super) fn is_well_formed(&self) -> bool {
        match &self.kind {
            Kind::Scaled(factor) => factor.is_finite(),
            Kind::Dense(entries) => {
                Some(entries.len()) == self.rows.checked_mul(self.columns)
                    && entries.iter().all(|a| a.is_finite())
            }
            Kind::Sparse(entries) => (entries.iter())
                .all(|&(i, j, a)| i < self.rows && j < self.columns && a.is_finite()),
            Kind::Closures(..) => true,
        }
    }

    /// The a in A = aI, if there is one.
    pub(super) fn factor(&self) -> Option<f64> {
        match self.kind {
            Kind::Scaled(factor) => Some(factor),
            _ => None,
        }
    }

    pub(super) fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        match &mut self.kind {
            &mut Kind::Scaled(factor) => update(out, x, x, move |_, x, _| factor * x),
            Kind::Dense(entries) => {
                let rows = out.iter_mut().zip(entries.chunks_exact(x.len()));
                rows.for_each(|(out, row)| *out = dot(row, x));
            }
            Kind::Sparse(entries) => {
                out.fill(0.0);
                entries.iter().for_each(|&(i, j, a)| out[i] += a * x[j]);
            }
            Kind::Closures(apply, _) => apply(x, out),
        }
    }

    /// Aᵀy, or the Jacobian's transpose at x times y.
    pub(super) fn pull_back(&mut self, x: &[f64], y: &[f64], out: &mut [f64]) {
        match &mut self.kind {
            Kind::Scaled(_) => self.apply(y, out),
            Kind::Dense(entries) => {
                out.fill(0.0);
                let rows = y.iter().zip(entries.chunks_exact(x.len()));
                rows.for_each(|(&y, row)| axpy(y, row, out));
            }
            Kind::Sparse(entries) => {
                out.fill(0.0);
                entries.iter().for_each(|&(i, j, a)| out[j] += a * y[i]);
            }
            Kind::Closures(_, transpose) => transpose(x, y, out),
        }
    }

    /// ‖A‖², or the Jacobian's at x.
    pub(super) fn gain(&mut self, x: &[f64]) -> f64 {
        if let Some(factor) = self.factor() {
            return factor * factor;
        }
        let (base, reach) = match self.is_linear {
            true => (vec![0.0; x.len()], 1.0),
            false => (x.to_vec(), DIFFERENCE_STEP * norm(x).max(1.0)),
        };
        let (mut before, mut change) = (vec![0.0; self.rows], vec![0.0; self.rows]);
        self.apply(&base, &mut before);
        let found = largest_eigenvalue(x.len(), |v| {
            let mut out = base.clone();
            axpy(reach, v, &mut out);
            self.apply(&out, &mut change);
            (change.iter_mut().zip(&before)).for_each(|(y, before)| *y = (*y - before) / reach);
            self.pull_back(x, &change, &mut out);
            out
        });
        // Power iteration approaches from below.
        1.01 * found
    }

    /// Replaces y by the part of it that the range of A cannot reach, by conjugate gradients on the
    /// normal equations.
    pub(super) fn remove_range(
        &mut self,
        y: &mut [f64],
        [slope, direction, image]: [&mut [f64]; 3],
    ) {
        let (mut search, mut largest) = (ConjugateGradients::new(direction), 0.0_f64);
        for _ in 0..10 + 4 * self.columns.min(self.rows) {
            self.pull_back(search.direction(), y, slope);
            let square = dot(slope, slope);
            largest = largest.max(square);
            if square <= ORTHOGONAL * largest {
                break;
            }
            search.turn(slope, square);
            self.apply(search.direction(), image);
            // This form of α never lets y grow, even once its slope is only rounding.
            axpy(
                -dot(image, y) / dot(image, image).max(f64::MIN_POSITIVE),
                image,
                y,
            );
        }
    }
}
