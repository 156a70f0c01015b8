//! A program in the form that the solvers share, scaled so that its numbers are near 1:
//! minimize c·v + vᵀQv/2 with Av = b and v within bounds.
//!
//! The first columns and rows are the program's own. Each inequality gets a slack column, and
//! each fixed column a row. A *point* is v followed by the rows' multipliers y.

use serde::{Deserialize, Serialize};

use super::units::Units;
use super::{Entry, Interval, Port, Program};
use crate::subproblem::PortTerm;

pub(super) struct Standard {
    pub cost: Vec<f64>,
    pub quadratic: Vec<Entry>,
    pub matrix: Vec<Entry>,
    pub rhs: Vec<f64>,
    pub bounds: Vec<Interval>,
    /// x = column_unit·v.
    pub column_unit: Vec<f64>,
    /// A row's excess in the program's units is row_unit·(Av − b).
    pub row_unit: Vec<f64>,
    /// Per entry of a point: the cost that counts as 1 in its connected part.
    pub cost_unit: Vec<f64>,
}

impl Standard {
    pub fn new(program: &Program, units: &Units) -> Self {
        let own_columns = program.columns.len();
        let mut form = Self {
            cost: program.cost.clone(),
            quadratic: program.quadratic.clone(),
            matrix: program.matrix.clone(),
            rhs: vec![0.0; program.rows.len()],
            bounds: program.columns.clone(),
            column_unit: units.columns.clone(),
            row_unit: units.rows.clone(),
            cost_unit: units.costs[..own_columns].to_vec(),
        };
        let mut row_costs = units.costs[own_columns..].to_vec();
        for (i, range) in program.rows.iter().enumerate() {
            if range.lower == range.upper {
                form.rhs[i] = range.lower;
            } else {
                form.matrix.push((i, form.cost.len(), -1.0));
                form.cost.push(0.0);
                form.bounds.push(*range);
                form.column_unit.push(form.row_unit[i]);
                form.cost_unit.push(row_costs[i]);
            }
        }
        for j in 0..own_columns {
            if form.bounds[j].lower == form.bounds[j].upper {
                form.matrix.push((form.rhs.len(), j, 1.0));
                form.rhs.push(form.bounds[j].lower);
                form.row_unit.push(form.column_unit[j]);
                row_costs.push(units.costs[j]);
                form.bounds[j] = Interval::FREE;
            }
        }
        form.cost_unit.extend(row_costs);
        form.apply_units();
        form
    }

    /// Moves the data into the units.
    fn apply_units(&mut self) {
        for (i, j, value) in &mut self.matrix {
            *value *= self.column_unit[*j] / self.row_unit[*i];
        }
        for (i, j, value) in &mut self.quadratic {
            *value *= self.column_unit[*i] * self.column_unit[*j] / self.cost_unit[*j];
        }
        (self.rhs.iter_mut().zip(&self.row_unit)).for_each(|(b, unit)| *b /= unit);
        for (j, unit) in self.column_unit.iter().enumerate() {
            self.cost[j] *= unit / self.cost_unit[j];
            self.bounds[j] =
                Interval::new(self.bounds[j].lower / unit, self.bounds[j].upper / unit);
        }
    }

    /// What one scaled unit of each column that has a cost costs, in the program's units.
    pub fn cost_sizes(&self) -> Vec<f64> {
        let mut sizes: Vec<f64> = self.cost.iter().map(|cost| cost.abs()).collect();
        for &(j, _, value) in self.quadratic.iter().filter(|(i, j, _)| i == j) {
            sizes[j] += value.abs();
        }
        let costs = sizes
            .into_iter()
            .zip(&self.cost_unit)
            .map(|(size, unit)| size * unit);
        costs.filter(|size| size.is_normal()).collect()
    }

    pub fn columns(&self) -> usize {
        self.cost.len()
    }

    /// The terms of [Q, Aᵀ; A, 0] in one triangle.
    pub(super) fn triangle(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let rows = self
            .matrix
            .iter()
            .map(|&(i, j, value)| (self.columns() + i, j, value));
        rows.chain(self.quadratic.iter().copied())
    }

    /// The length of a point.
    pub fn size(&self) -> usize {
        self.cost.len() + self.rhs.len()
    }

    /// Where in a point a port's value (for a column) or price (for a row) stands.
    pub fn index(&self, port: Port) -> usize {
        match port {
            Port::Column(j) => j,
            Port::Row(i) => self.columns() + i,
        }
    }

    /// The size of one scaled unit of a port's quantity.
    pub fn unit(&self, port: Port) -> f64 {
        match port {
            Port::Column(j) => self.column_unit[j],
            Port::Row(i) => self.row_unit[i],
        }
    }

    /// The size of one scaled unit of a port's price.
    pub fn price_unit(&self, port: Port) -> f64 {
        self.cost_unit[self.index(port)] / self.unit(port)
    }

    /// The size of one scaled unit of an agreed value, or of a shared row's price.
    pub fn unknown_unit(&self, port: Port) -> f64 {
        match port {
            Port::Column(_) => self.unit(port),
            Port::Row(_) => self.price_unit(port),
        }
    }

    /// What these terms on the ports add to the scaled program.
    pub fn additions(&self, ports: &[Port], terms: &[PortTerm]) -> Additions {
        let mut additions = Additions::none(self);
        for (&port, term) in ports.iter().zip(terms) {
            let (unit, cost_unit) = (self.unit(port), self.cost_unit[self.index(port)]);
            let linear = (term.price - term.weight * term.centre) * unit / cost_unit;
            let weight = term.weight * unit * unit / cost_unit;
            match port {
                Port::Column(j) => (additions.linear[j], additions.weight[j]) = (linear, weight),
                Port::Row(i) => additions.soft[i] = Some((linear, weight)),
            }
        }
        additions
    }

    /// (Qv + Aᵀy, Av) for the point (v, y).
    pub fn multiply(&self, point: &[f64]) -> Vec<f64> {
        self.multiply_many::<1>(point.as_chunks().0)
            .into_flattened()
    }

    /// The same for `N` points at once.
    pub fn multiply_many<const N: usize>(&self, point: &[[f64; N]]) -> Vec<[f64; N]> {
        let n = self.columns();
        let mut product = vec![[0.0; N]; point.len()];
        for &(i, j, value) in &self.quadratic {
            add_multiple(value, point[j], &mut product[i]);
            if i != j {
                add_multiple(value, point[i], &mut product[j]);
            }
        }
        for &(i, j, value) in &self.matrix {
            add_multiple(value, point[n + i], &mut product[j]);
            add_multiple(value, point[j], &mut product[n + i]);
        }
        product
    }

    /// (Qv + c + Aᵀy, Av − b): the gradient of the Lagrangian, bounds aside.
    pub fn gradient(&self, point: &[f64]) -> Vec<f64> {
        let mut gradient = self.multiply(point);
        let (columns, rows) = gradient.split_at_mut(self.columns());
        columns
            .iter_mut()
            .zip(&self.cost)
            .for_each(|(g, c)| *g += c);
        rows.iter_mut().zip(&self.rhs).for_each(|(g, b)| *g -= b);
        gradient
    }
}

#[inline]
pub(super) fn add_multiple<const N: usize>(factor: f64, from: [f64; N], to: &mut [f64; N]) {
    for k in 0..N {
        to[k] += factor * from[k];
    }
}

/// What a method adds to the scaled program for one solve.
#[derive(Clone)]
pub(super) struct Additions {
    /// Per column: linear·v + weight·v²/2.
    pub linear: Vec<f64>,
    pub weight: Vec<f64>,
    /// Per row: `None` if it must hold; else (price, weight), which make its excess r cost
    /// price·r + weight·r²/2.
    pub soft: Vec<Option<(f64, f64)>>,
}

impl Additions {
    pub fn none(form: &Standard) -> Self {
        Self {
            linear: vec![0.0; form.columns()],
            weight: vec![0.0; form.columns()],
            soft: vec![None; form.rhs.len()],
        }
    }
}

/// A point with the multipliers of its bounds: positive at an upper bound, negative at a lower.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Solution {
    pub point: Vec<f64>,
    pub bound_prices: Vec<f64>,
}
