//! The two ways in which a block eliminates its own unknowns from its Newton system.
//!
//! At the ports, unknowns and equations are in the program's own units. The private unknowns that
//! are left stay scaled, and their equations are in units of cost, which keeps the whole symmetric.

use rayon::prelude::*;

use super::Port;
use super::kkt::{Kkt, PINNED};
use super::standard::Standard;
use crate::linalg::{Elimination, difference};
use crate::subproblem::BlockPattern;

/// So many columns of a dense complement share each pass over the factors.
const BLOCK: usize = 8;

pub(super) enum Factors<'a> {
    /// Of the whole system, with the ports held still.
    Whole(&'a mut Kkt),
    /// Of the part that causes little fill.
    Partial(&'a mut Elimination),
}

pub(super) struct Reduction<'a> {
    pub(super) form: &'a Standard,
    pub(super) ports: &'a [Port],
    pub(super) factors: Factors<'a>,
}

impl Standard {
    /// The plan for [`Factors::Partial`].
    pub(super) fn elimination(&self, ports: &[Port]) -> Elimination {
        let held = ports.iter().map(|&port| self.index(port)).collect();
        Elimination::new(self.size(), self.triangle(), held)
    }

    /// The product with the system that has this `diagonal` added.
    pub(super) fn multiply_with(&self, diagonal: &[f64], step: &[f64]) -> Vec<f64> {
        let mut product = self.multiply(step);
        for ((entry, diagonal), step) in product.iter_mut().zip(diagonal).zip(step) {
            *entry += diagonal * step;
        }
        product
    }
}

impl Reduction<'_> {
    /// The number of unknowns that are left.
    pub(super) fn size(&self) -> usize {
        match &self.factors {
            Factors::Whole(_) => self.ports.len(),
            Factors::Partial(plan) => plan.kept.len(),
        }
    }

    pub(super) fn pattern(&self) -> Option<BlockPattern> {
        let Factors::Partial(plan) = &self.factors else {
            return None;
        };
        Some(BlockPattern {
            size: plan.kept.len(),
            entries: plan.pattern().collect(),
        })
    }

    /// Where in a point the k-th of them stands.
    fn index(&self, k: usize) -> usize {
        match &self.factors {
            Factors::Whole(_) => self.form.index(self.ports[k]),
            Factors::Partial(plan) => plan.kept[k],
        }
    }

    /// The size of one scaled unit of it.
    fn unknown_unit(&self, k: usize) -> f64 {
        self.ports
            .get(k)
            .map_or(1.0, |&port| self.form.unknown_unit(port))
    }

    fn equation_unit(&self, k: usize) -> f64 {
        self.form.cost_unit[self.index(k)] / self.unknown_unit(k)
    }

    /// The first `count` of their equations.
    pub(super) fn left_of(&self, equations: &[f64], count: usize) -> Vec<f64> {
        (0..count)
            .map(|k| equations[self.index(k)] * self.equation_unit(k))
            .collect()
    }

    /// Factors with this diagonal added. That costs nothing if it is done already.
    pub(super) fn factor(&mut self, diagonal: &[f64]) {
        match &mut self.factors {
            Factors::Whole(kkt) => {
                let mut pinned = diagonal.to_vec();
                for index in self.ports.iter().map(|&port| self.form.index(port)) {
                    pinned[index] = PINNED.copysign(pinned[index]);
                }
                kkt.factor(&pinned);
            }
            Factors::Partial(plan) => plan.factor(diagonal),
        }
    }

    /// The matrix that is left.
    pub(super) fn complement(&self, diagonal: &[f64]) -> Vec<f64> {
        let size = self.size();
        let units =
            Vec::from_iter((0..size).map(|k| [self.equation_unit(k), self.unknown_unit(k)]));
        let in_units = |([a, b], value): ([usize; 2], f64)| value * units[a][0] / units[b][1];
        match &self.factors {
            Factors::Partial(plan) => {
                let ends = (0..size).map(|k| [k, k]).chain(plan.pattern());
                ends.zip(plan.complement()).map(in_units).collect()
            }
            Factors::Whole(kkt) => {
                let ports = Vec::from_iter((0..size).map(|k| self.index(k)));
                let blocks = ports
                    .par_chunks(BLOCK)
                    .map(|block| dense_columns(self.form, kkt, diagonal, &ports, block));
                let ends = (0..size).flat_map(|b| (0..size).map(move |a| [a, b]));
                ends.zip(blocks.collect::<Vec<_>>().concat())
                    .map(in_units)
                    .collect()
            }
        }
    }

    /// The step that is `left` on the unknowns that are left, and meets the other equations.
    pub(super) fn expand(&mut self, rhs: &[f64], left: &[f64]) -> Vec<f64> {
        let given = Vec::from_iter(
            (0..self.size()).map(|k| (self.index(k), left[k] / self.unknown_unit(k))),
        );
        let kkt = match &mut self.factors {
            Factors::Partial(plan) => {
                return plan.complete(rhs, given.iter().map(|&(_, value)| value));
            }
            Factors::Whole(kkt) => kkt,
        };
        let mut fixed = vec![0.0; rhs.len()];
        given
            .iter()
            .for_each(|&(index, value)| fixed[index] = value);
        let mut rest = difference(rhs, &self.form.multiply(&fixed));
        given.iter().for_each(|&(index, _)| rest[index] = 0.0);
        let mut step = kkt.solve(self.form, &rest);
        given.iter().for_each(|&(index, value)| step[index] = value);
        step
    }

    /// What is left of `rhs` once the other equations are met.
    pub(super) fn reduce(&mut self, diagonal: &[f64], rhs: &[f64]) -> Vec<f64> {
        let rest = match &self.factors {
            Factors::Partial(plan) => plan.forward(rhs),
            Factors::Whole(_) => {
                let step = self.expand(rhs, &vec![0.0; self.size()]);
                difference(rhs, &self.form.multiply_with(diagonal, &step))
            }
        };
        self.left_of(&rest, self.size())
    }
}

/// The columns of the dense complement for a `block` of the `ports`, one after the other.
fn dense_columns(
    form: &Standard,
    kkt: &Kkt,
    diagonal: &[f64],
    ports: &[usize],
    block: &[usize],
) -> Vec<f64> {
    let mut fixed = vec![[0.0; BLOCK]; diagonal.len()];
    (block.iter().enumerate()).for_each(|(k, &index)| fixed[index][k] = 1.0);
    let mut rest = form.multiply_many(&fixed);
    (rest.iter_mut().flatten()).for_each(|entry| *entry = -*entry);
    ports.iter().for_each(|&index| rest[index] = [0.0; BLOCK]);
    let mut steps = kkt.solve_many(form, &rest);
    ports.iter().for_each(|&index| steps[index] = fixed[index]);
    let images = form.multiply_many(&steps);
    let entry = |k: usize, index: usize| images[index][k] + diagonal[index] * fixed[index][k];
    let columns = (0..block.len()).flat_map(|k| ports.iter().map(move |&index| entry(k, index)));
    columns.collect()
}
