//! The programs that tell why there is no optimum. Each has its parent's columns and rows first.

use super::units::Units;
use super::{Interval, Port, Program, ProgramBlock, cold};

/// In units.
const FAR_BOUND: f64 = 1e5;

impl ProgramBlock {
    fn constraints(&self) -> Program {
        Program {
            cost: vec![0.0; self.program.cost.len()],
            constant: 0.0,
            quadratic: Vec::new(),
            ..self.program.clone()
        }
    }

    /// The same constraints with no cost.
    pub(super) fn without_cost(&self) -> Self {
        Self::in_units(self.constraints(), self.ports.clone(), self.units.clone())
    }

    /// The least sum of the rows' breaches, each in its row's unit. With `is_alone`, shared rows are
    /// left out. Otherwise an agreed column's bounds become a row, since others' may contradict them.
    pub(super) fn least_breach(&self, is_alone: bool) -> Self {
        let (mut judged, mut units) = (self.constraints(), self.units.clone());
        for &port in &self.ports {
            match port {
                Port::Row(i) if is_alone => judged.rows[i] = Interval::FREE,
                Port::Column(j) if !is_alone && judged.columns[j] != Interval::FREE => {
                    judged.matrix.push((judged.rows.len(), j, 1.0));
                    judged
                        .rows
                        .push(std::mem::replace(&mut judged.columns[j], Interval::FREE));
                    units.rows.push(units.columns[j]);
                }
                _ => {}
            }
        }
        let mut elastic = judged.clone();
        // A far bound would draw the point out to where its rounding hides a breach. The proof keeps it.
        for (range, unit) in elastic.columns.iter_mut().zip(&units.columns) {
            let open = |end: f64, side: f64| {
                if side * end > FAR_BOUND * unit {
                    side * f64::INFINITY
                } else {
                    end
                }
            };
            *range = Interval::new(open(range.lower, -1.0), open(range.upper, 1.0));
        }
        for (i, (&range, &unit)) in judged.rows.iter().zip(&units.rows).enumerate() {
            for (side, _) in [(1.0, range.lower), (-1.0, range.upper)]
                .into_iter()
                .filter(|(_, end)| end.is_finite())
            {
                elastic.matrix.push((i, elastic.cost.len(), side));
                elastic.cost.push(1.0 / unit);
                elastic.columns.push(Interval::new(0.0, f64::INFINITY));
                units.columns.push(unit);
            }
        }
        units.costs = vec![1.0; units.columns.len() + units.rows.len()];
        let ports = if is_alone {
            Vec::new()
        } else {
            self.ports.clone()
        };
        let mut block = Self::in_units(elastic, ports, units);
        block.unbreached = Some(judged);
        block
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
        let mut units = self.units.clone();
        let mut row_of = vec![None; own.columns.len()];
        for (row, column, value) in own.whole_quadratic() {
            let row = *row_of[row].get_or_insert_with(|| {
                rays.rows.push(Interval::new(0.0, 0.0));
                units.rows.push(0.0);
                units.costs.push(units.costs[row]);
                rays.rows.len() - 1
            });
            rays.matrix.push((row, column, value));
            units.rows[row] =
                units.rows[row].max(Units::round(value.abs() * units.columns[column]));
        }
        rays.matrix
            .retain(|entry| rays.columns[entry.1] != Interval::new(0.0, 0.0));
        Self::in_units(rays, self.ports.clone(), units)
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
}
