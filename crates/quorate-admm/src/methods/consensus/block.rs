//! The dense part of a wide problem's metric: a worker's Hessian B on the coordinates in play.

use quorate_core::linalg::{Symmetric, dot};
use quorate_core::solvers::NARROW;
use quorate_core::{Curved, Function, Smooth};
use quorate_net::Fault;

#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Block {
    columns: Vec<usize>,
    matrix: Symmetric,
}

impl Block {
    /// f's Hessian at x, on the `columns` of a tuning.
    pub(super) fn measure(f: &mut dyn Curved, x: &[f64], columns: &[u32]) -> Result<Self, Fault> {
        let columns = Vec::from_iter(columns.iter().map(|&k| k as usize));
        let ascending = columns.is_sorted_by(|a, b| a < b);
        if !ascending || columns.len() > NARROW || columns.last() >= Some(&x.len()) {
            return Err(Fault::protocol("a metric's columns are not valid"));
        }
        let matrix = f.hessian(x, &columns);
        Ok(Self { columns, matrix })
    }

    pub(super) fn pack(&self) -> Vec<f64> {
        self.matrix.pack()
    }

    /// sum += B·v. Gives vᵀBv.
    pub(super) fn add_product(&self, v: &[f64], sum: &mut [f64]) -> f64 {
        let part = Vec::from_iter(self.columns.iter().map(|&k| v[k]));
        let product = self.matrix.apply(&part);
        (self.columns.iter().zip(&product)).for_each(|(&k, entry)| sum[k] += entry);
        dot(&part, &product)
    }
}

/// f(x) + xᵀBx/2. Its local step in the metric's diagonal part is that of f in the whole metric.
pub(super) struct Stiffened<'a> {
    pub(super) f: &'a mut dyn Curved,
    pub(super) block: &'a Block,
    pub(super) dimension: usize,
}

impl Function for Stiffened<'_> {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn share(&self) -> f64 {
        1.0
    }

    fn curved(&mut self) -> Option<&mut dyn Curved> {
        Some(self)
    }
}

impl Smooth for Stiffened<'_> {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.f.evaluate(x, gradient) + self.block.add_product(x, gradient) / 2.0
    }

    fn lipschitz(&mut self) -> f64 {
        self.f.lipschitz() + self.block.matrix.diagonal().iter().sum::<f64>()
    }
}

impl Curved for Stiffened<'_> {
    fn hessian(&mut self, x: &[f64], columns: &[usize]) -> Symmetric {
        let place = |i: usize| self.block.columns.binary_search(&columns[i]).ok();
        let entry = |i, j| Some(self.block.matrix.row(place(i)?)[place(j)?]);
        let mut hessian = Symmetric::from_fn(columns.len(), |i, j| entry(i, j).unwrap_or(0.0));
        hessian.add(1.0, &self.f.hessian(x, columns));
        hessian
    }

    fn hessian_diagonal(&mut self, x: &[f64]) -> Vec<f64> {
        let mut diagonal = self.f.hessian_diagonal(x);
        let entries = self.block.columns.iter().zip(self.block.matrix.diagonal());
        entries.for_each(|(&k, entry)| diagonal[k] += entry);
        diagonal
    }

    fn hessian_product(&mut self, x: &[f64], v: &[f64]) -> Vec<f64> {
        let mut product = self.f.hessian_product(x, v);
        self.block.add_product(v, &mut product);
        product
    }

    fn is_quadratic(&self) -> bool {
        self.f.is_quadratic()
    }
}
