//! A program in the form that the method takes: checked, scaled, and with one more variable and one more
//! row for each port. That row sets the variable to the port's quantity.

use std::cell::{Cell, RefCell};

use super::iterate::{PUSH, inside};
use super::{Nonlinear, NonlinearProgram, Port};
use crate::linalg::Entry;
use crate::subproblem::program::Interval;

/// A function's values and derivatives at one point.
#[derive(Default)]
pub(super) struct Evaluation {
    pub cost: f64,
    pub rows: Vec<f64>,
    pub gradient: Vec<f64>,
    pub jacobian: Vec<Entry>,
    pub hessian: Vec<Entry>,
}

pub(super) struct Model {
    function: RefCell<Box<dyn Nonlinear>>,
    /// Set by an evaluation that fails.
    pub was_undefined: Cell<bool>,
    pub start: Vec<f64>,
    pub bounds: Vec<Interval>,
    pub ranges: Vec<Interval>,
    pub ports: Vec<Port>,
    /// Per variable. They are powers of two, so that scaling loses nothing.
    pub units: Vec<f64>,
    /// Per row, and then per port.
    pub sizes: Vec<f64>,
    /// Whether the program gave the rows' sizes.
    pub knows_sizes: bool,
    /// The cost that counts as 1. All parties have the same.
    pub cost_unit: f64,
    /// The logarithms of the variables' typical costs, and how many there are.
    pub log_costs: (f64, usize),
}

fn intervals(ends: Vec<[f64; 2]>, what: &str) -> Result<Vec<Interval>, String> {
    let check = |(k, [lower, upper]): (usize, [f64; 2])| match lower <= upper
        && lower < f64::INFINITY
        && upper > f64::NEG_INFINITY
    {
        true => Ok(Interval::new(lower, upper)),
        false => Err(format!(
            "leaves no value for {what} {k}. Put its lower end below its upper."
        )),
    };
    ends.into_iter().enumerate().map(check).collect()
}

/// A variable's start, or the nearer of its bounds that is not 0, or else 1.
fn guess_unit(start: f64, bounds: Interval) -> f64 {
    let ends = [bounds.lower, bounds.upper].map(f64::abs);
    let end = ends
        .into_iter()
        .filter(|end| end.is_normal())
        .reduce(f64::min);
    let width = bounds.upper - bounds.lower;
    // A far bound is often only a way of writing that there is none.
    let unit = if start.is_normal() {
        start.abs()
    } else {
        end.map_or(1.0, |end| end.min(1.0).max(bounds.nearest(0.0).abs()))
    };
    if width.is_normal() {
        unit.min(width)
    } else {
        unit
    }
}

impl Model {
    /// The error completes "its block ...".
    pub fn new(program: NonlinearProgram) -> Result<Self, String> {
        let NonlinearProgram {
            function,
            start,
            units,
            sizes,
            ports,
        } = program;
        let mut bounds = intervals(function.bounds(), "variable")?;
        if bounds.is_empty() {
            bounds = vec![Interval::FREE; start.len()];
        } else if bounds.len() != start.len() {
            return Err(format!(
                "has {} bounds for {} variables. Give one pair for each.",
                bounds.len(),
                start.len()
            ));
        }
        if !start.iter().all(|x| x.is_finite()) {
            return Err("starts at a number that is not finite.".into());
        }
        let unit = |j: usize| {
            units
                .get(j)
                .copied()
                .unwrap_or_else(|| guess_unit(start[j], bounds[j]))
        };
        let mut model = Self {
            units: (0..start.len())
                .map(|j| unit(j).log2().round().exp2())
                .collect(),
            ranges: intervals(function.ranges(), "constraint")?,
            function: function.into(),
            was_undefined: Cell::new(false),
            knows_sizes: !sizes.is_empty(),
            start,
            bounds,
            ports,
            sizes,
            cost_unit: 1.0,
            log_costs: (0.0, 0),
        };
        let here = model.evaluate(&model.inner_start(), &vec![0.0; model.ranges.len()])?;
        model.measure(&here);
        Ok(model)
    }

    /// The start, moved strictly inside the bounds.
    pub fn inner_start(&self) -> Vec<f64> {
        let moved = |j: usize| {
            self.units[j] * inside(self.start[j] / self.units[j], self.scaled_bounds(j), PUSH)
        };
        (0..self.start.len()).map(moved).collect()
    }

    /// Sets the sizes of the rows and of the cost from the derivatives at the start.
    fn measure(&mut self, here: &Evaluation) {
        if !self.knows_sizes {
            self.sizes = vec![0.0; self.ranges.len()];
            for &(i, j, slope) in &here.jacobian {
                self.sizes[i] = self.sizes[i].max((slope * self.units[j]).abs());
            }
            for (i, size) in self.sizes.iter_mut().enumerate() {
                *size = size.max(self.ranges[i].excess(here.rows[i]).abs());
                if !size.is_normal() {
                    let ends = [self.ranges[i].lower, self.ranges[i].upper].map(f64::abs);
                    *size = ends.into_iter().find(|end| end.is_normal()).unwrap_or(1.0);
                }
            }
        }
        // To miss a port by its size moves some row by its own.
        let mut reach = self.units.clone();
        for &(i, j, slope) in &here.jacobian {
            reach[j] = reach[j].min(self.sizes[i] / slope.abs());
        }
        let size = |port: &Port| {
            port.terms
                .iter()
                .map(|&(j, weight)| (weight * reach[j]).abs())
                .fold(0.0, f64::max)
        };
        self.sizes.extend(
            self.ports
                .iter()
                .map(size)
                .map(|size| if size.is_normal() { size } else { 1.0 }),
        );

        let mut costs = Vec::from_iter(
            here.gradient
                .iter()
                .zip(&self.units)
                .map(|(slope, unit)| (slope * unit).abs()),
        );
        for &(i, j, curvature) in &here.hessian {
            costs[j] = costs[j].max((curvature * self.units[i] * self.units[j]).abs());
        }
        let known = costs
            .iter()
            .zip(&self.bounds)
            .filter(|(cost, bounds)| cost.is_normal() && bounds.lower < bounds.upper);
        self.log_costs = known.fold((0.0, 0), |(logs, count), (cost, _)| {
            (logs + cost.ln(), count + 1)
        });
    }

    pub fn port_unit(&self, port: &Port) -> f64 {
        let own = port
            .terms
            .iter()
            .map(|&(j, weight)| (weight * self.units[j]).abs())
            .fold(0.0, f64::max);
        port.unit.unwrap_or(if own.is_normal() { own } else { 1.0 })
    }

    pub fn scaled_bounds(&self, j: usize) -> Interval {
        Interval::new(
            self.bounds[j].lower / self.units[j],
            self.bounds[j].upper / self.units[j],
        )
    }

    /// The variables in the program's units.
    pub fn unscaled(&self, scaled: impl Iterator<Item = f64>) -> Vec<f64> {
        scaled.zip(&self.units).map(|(x, unit)| x * unit).collect()
    }

    /// What a scaled multiplier of row `i` is in the program's units.
    pub fn multiplier_unit(&self, i: usize) -> f64 {
        self.cost_unit / self.sizes[i]
    }

    /// The cost and the rows, in the program's units.
    pub fn values(&self, x: &[f64]) -> Result<(f64, Vec<f64>), String> {
        let mut rows = vec![0.0; self.ranges.len()];
        let cost = self.function.borrow_mut().values(x, &mut rows);
        match cost.is_finite() && rows.iter().all(|row| row.is_finite()) {
            true => Ok((cost, rows)),
            false => {
                Err("has a value that is not finite. Start it inside its functions' domain.".into())
            }
        }
    }

    /// Those with their derivatives.
    pub fn evaluate(&self, x: &[f64], multipliers: &[f64]) -> Result<Evaluation, String> {
        let (cost, rows) = self.values(x)?;
        let mut here = Evaluation {
            cost,
            rows,
            gradient: vec![0.0; x.len()],
            ..Evaluation::default()
        };
        let mut function = self.function.borrow_mut();
        function.derivatives(x, &mut here.gradient, &mut here.jacobian);
        function.hessian(x, multipliers, &mut here.hessian);
        let (m, n) = (self.ranges.len(), x.len());
        if let Some((i, j, _)) = here.jacobian.iter().find(|&&(i, j, _)| i >= m || j >= n) {
            return Err(format!(
                "has a Jacobian with the entry ({i}, {j}), but only {m} constraints and {n} variables."
            ));
        }
        if let Some((i, j, _)) = here.hessian.iter().find(|&&(i, j, _)| i >= n || j > i) {
            return Err(format!(
                "has a Hessian with the entry ({i}, {j}). List only the lower triangle, on its {n} variables."
            ));
        }
        let entries = here
            .jacobian
            .iter()
            .chain(&here.hessian)
            .map(|entry| &entry.2);
        match entries.chain(&here.gradient).all(|x| x.is_finite()) {
            true => Ok(here),
            false => Err(
                "has a derivative that is not finite. Start it where its functions are smooth."
                    .into(),
            ),
        }
    }

    /// The scaled cost and rows at a scaled point. With `multipliers`, their derivatives too.
    pub fn scaled(&self, point: &[f64], multipliers: Option<&[f64]>) -> Option<Evaluation> {
        let (m, n) = (self.ranges.len(), self.units.len());
        let x = self.unscaled(point.iter().copied());
        let here = match multipliers {
            Some(scaled) => self.evaluate(
                &x,
                &Vec::from_iter((0..m).map(|i| scaled[i] * self.multiplier_unit(i))),
            ),
            None => self.values(&x).map(|(cost, rows)| Evaluation {
                cost,
                rows,
                ..Evaluation::default()
            }),
        };
        let mut here = here.inspect_err(|_| self.was_undefined.set(true)).ok()?;
        for (k, port) in self.ports.iter().enumerate() {
            here.rows
                .push(port.activity(&x) - port.offset - point[n + k]);
            here.jacobian
                .extend(port.terms.iter().map(|&(j, weight)| (m + k, j, weight)));
            here.jacobian.push((m + k, n + k, -1.0));
        }
        let unit = |j: usize| self.units.get(j).copied().unwrap_or(1.0);
        here.cost /= self.cost_unit;
        here.gradient.resize(point.len(), 0.0);
        (here.rows.iter_mut().zip(&self.sizes)).for_each(|(row, size)| *row /= size);
        (here.gradient.iter_mut().zip(&self.units))
            .for_each(|(slope, unit)| *slope *= unit / self.cost_unit);
        (here.jacobian.iter_mut()).for_each(|(i, j, slope)| *slope *= unit(*j) / self.sizes[*i]);
        (here.hessian.iter_mut())
            .for_each(|(i, j, value)| *value *= unit(*i) * unit(*j) / self.cost_unit);
        Some(here)
    }
}
