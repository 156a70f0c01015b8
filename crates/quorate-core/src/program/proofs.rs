//! What a block contributes to proofs: lower bounds, and the two programs that tell why there is
//! no optimum.

use super::standard::{Additions, Standard};
use super::units::Units;
use super::{Interval, Program, ProgramBlock, cold};
use crate::block::{Fault, Probe, Term};

impl ProgramBlock {
    /// A lower bound on the least of the block's cost plus the prices. The point does not move.
    pub fn cost_floor(&self, probes: &[Probe]) -> f64 {
        let floor = self.floor(probes, true);
        floor.map_or(f64::NEG_INFINITY, |(floor, _)| {
            floor + self.program.constant
        })
    }

    /// A lower bound on the least of the prices alone over the block's feasible points, and the
    /// block's own rows that keep it from being lower, weightiest first.
    pub fn price_floor(&self, probes: &[Probe]) -> Result<(f64, Vec<usize>), Fault> {
        self.floor(probes, false).or_else(|_| {
            // The reach may be to blame, so look again without it.
            let open = vec![
                Probe {
                    price: 0.0,
                    reach: f64::INFINITY
                };
                probes.len()
            ];
            match self.floor(&open, false) {
                Err(Fault::Infeasible { rows }) => Err(Fault::Infeasible {
                    rows: self.blamed_rows(rows),
                }),
                _ => Ok((f64::NEG_INFINITY, Vec::new())),
            }
        })
    }

    fn floor(&self, probes: &[Probe], with_cost: bool) -> Result<(f64, Vec<usize>), Fault> {
        let priced = |probe: &Probe| Term {
            price: probe.price,
            ..Term::default()
        };
        let additions = self.additions(&Vec::from_iter(probes.iter().map(priced)));
        let centres = self.quantities();
        let fence = |k: usize| {
            let (unit, reach) = (self.form.unit(self.ports[k]), probes[k].reach);
            (
                self.ports[k],
                Interval::new((centres[k] - reach) / unit, (centres[k] + reach) / unit),
            )
        };
        let fences: Vec<_> = (0..probes.len())
            .filter(|&k| probes[k].reach.is_finite())
            .map(fence)
            .collect();
        let (solution, floor) = cold::solve(&self.form, &additions, &fences, with_cost)?;
        let mut rows = cold::weightiest(&solution.point[self.form.columns()..]);
        rows.retain(|&i| i < self.program.rows.len() && additions.soft[i].is_none());
        Ok((floor * self.form.cost_unit, rows))
    }

    /// The program's own rows among those of a certificate. An interior-point certificate takes
    /// in every row that it can, so these are the rows that bind when the sum of breaches is least.
    pub(super) fn blamed_rows(&self, certified: Vec<usize>) -> Vec<usize> {
        let mut elastic = self.without_cost().program;
        let shared = self.shared_rows();
        for (i, range) in elastic.rows.iter_mut().enumerate() {
            if shared[i] {
                *range = Interval::FREE;
            }
            for side in [1.0, -1.0] {
                elastic
                    .matrix
                    .push((i, elastic.cost.len(), side * self.form.row_unit[i]));
                elastic.cost.push(1.0);
                elastic.columns.push(Interval::new(0.0, f64::INFINITY));
            }
        }
        let mut columns = self.form.column_unit[..self.program.columns.len()].to_vec();
        columns.resize(elastic.cost.len(), 1.0);
        let form = Standard::new(&elastic, Units::with_columns(&elastic, &columns));
        let mut rows = match cold::solve(&form, &Additions::none(&form), &[], true) {
            Ok((least, breach)) if breach > 1e-8 => {
                cold::weightiest(&least.point[form.columns()..])
            }
            _ => certified,
        };
        rows.retain(|&row| row < self.program.rows.len());
        rows
    }

    /// The same constraints with no cost.
    pub fn without_cost(&self) -> Self {
        let cost = vec![0.0; self.program.cost.len()];
        self.sibling(Program {
            cost,
            constant: 0.0,
            quadratic: Vec::new(),
            ..self.program.clone()
        })
    }

    /// The linear cost over the directions, of at most one typical unit in each column, that the
    /// constraints allow for ever and that meet no curvature. If the coupled blocks can make it
    /// negative, then a feasible problem is unbounded.
    pub fn rays(&self) -> Self {
        let own = &self.program;
        let direction = |(range, &unit): (&Interval, &f64)| {
            let open = range.recession();
            Interval::new(open.nearest(-unit), open.nearest(unit))
        };
        let mut rays = Program {
            cost: own.cost.clone(),
            matrix: own.matrix.clone(),
            rows: own.rows.iter().map(|range| range.recession()).collect(),
            columns: own
                .columns
                .iter()
                .zip(&self.form.column_unit)
                .map(direction)
                .collect(),
            ..Program::default()
        };
        let mut row_of = vec![None; own.columns.len()];
        for &(i, j, value) in &own.quadratic {
            for (row, column) in [(i, j), (j, i)].into_iter().take(1 + usize::from(i != j)) {
                let row = *row_of[row].get_or_insert_with(|| {
                    rays.rows.push(Interval::new(0.0, 0.0));
                    rays.rows.len() - 1
                });
                rays.matrix.push((row, column, value));
            }
        }
        rays.matrix
            .retain(|entry| rays.columns[entry.1] != Interval::new(0.0, 0.0));
        self.sibling(rays)
    }

    /// The columns that are not negligible at the latest point, largest first.
    pub fn largest_columns(&self) -> Vec<usize> {
        let scaled = self
            .values()
            .into_iter()
            .zip(&self.form.column_unit)
            .map(|(x, unit)| x / unit);
        // The leading 1 is the size beside which a column is negligible.
        let sizes: Vec<f64> = [1.0].into_iter().chain(scaled).collect();
        cold::weightiest(&sizes)
            .into_iter()
            .filter_map(|k| k.checked_sub(1))
            .collect()
    }

    fn sibling(&self, program: Program) -> Self {
        let units = Units::with_columns(&program, &self.form.column_unit[..program.columns.len()]);
        let mut block = Self::in_units(program, self.ports.clone(), units);
        block.set_cost_unit(self.form.cost_unit);
        block
    }
}
