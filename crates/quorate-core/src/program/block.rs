//! A program with ports, solved warm from round to round.

use serde::{Deserialize, Serialize};

use super::interior::{Interior, Iterate};
use super::kkt::Kkt;
use super::standard::{Additions, Solution, Standard};
use super::units::Units;
use super::{Port, Program, cold, largest, warm};
use crate::block::{Block, Fault, Standing, Term};

/// A cold solve costs about as much as this many warm steps.
const WARM_STEPS: usize = 60;
/// The steps spent on moving a cold solve's answer exactly onto its bounds.
const POLISHING_STEPS: usize = 12;
/// Warm steps are slow from far away, but they cope with penalties that defeat a cold solve.
const LAST_RESORT_STEPS: usize = 400;

/// A convex [`Program`] as one block of a coupled problem.
#[derive(Serialize, Deserialize)]
pub struct ProgramBlock {
    pub(super) program: Program,
    pub(super) ports: Vec<Port>,
    pub(super) form: Standard,
    #[serde(skip)]
    kkt: Option<Kkt>,
    latest: Solution,
    is_warm: bool,
    iterate: Option<Iterate>,
    cold_solves: usize,
}

impl ProgramBlock {
    /// Prepares `program`, which must be convex and have a column, and whose ranges must not be
    /// empty.
    pub fn new(program: Program, ports: Vec<Port>) -> Self {
        let units = Units::of(&program);
        Self::in_units(program, ports, units)
    }

    pub(super) fn in_units(program: Program, ports: Vec<Port>, units: Units) -> Self {
        let form = Standard::new(&program, units);
        let mut block = Self {
            latest: Solution {
                point: vec![0.0; form.size()],
                bound_prices: vec![0.0; form.columns()],
            },
            kkt: None,
            is_warm: false,
            iterate: None,
            cold_solves: 0,
            program,
            ports,
            form,
        };
        let (logs, count) = block.cost_sizes();
        block.set_cost_unit((logs / count.max(1) as f64).exp());
        block
    }

    /// The sum of the logarithms of the columns' typical costs, and their count. Summed over the
    /// blocks, they give a common unit of cost.
    pub fn cost_sizes(&self) -> (f64, usize) {
        let sizes = self.form.cost_sizes();
        (sizes.iter().map(|size| size.ln()).sum(), sizes.len())
    }

    /// Sets the cost that counts as 1 inside the solvers, before the first solve.
    pub fn set_cost_unit(&mut self, unit: f64) {
        self.form.set_cost_unit(unit);
    }

    /// Per port: a typical size of its quantity, judged from the program's numbers.
    pub fn port_units(&self) -> Vec<f64> {
        self.ports
            .iter()
            .map(|&port| self.form.unit(port))
            .collect()
    }

    /// Per port: one over the square of how far a typical move of the columns moves its quantity.
    pub fn port_stiffness(&self) -> Vec<f64> {
        let mut squares = vec![0.0; self.form.rhs.len()];
        let own = self
            .form
            .matrix
            .iter()
            .filter(|entry| entry.1 < self.program.columns.len());
        own.for_each(|&(i, _, value)| squares[i] += value * value);
        let square = |port| match port {
            Port::Column(_) => 1.0,
            // A row with a right side only still has to take part.
            Port::Row(i) => f64::max(squares[i], 1e-2),
        };
        self.ports
            .iter()
            .map(|&port| 1.0 / (square(port) * self.form.unit(port).powi(2)))
            .collect()
    }

    /// The columns' values at the latest point, within their bounds.
    pub fn values(&self) -> Vec<f64> {
        let scaled = self.latest.point.iter().zip(&self.form.column_unit);
        let ranges = self.program.columns.iter();
        ranges
            .zip(scaled)
            .map(|(range, (v, unit))| range.nearest(v * unit))
            .collect()
    }

    /// Per row: the objective's change per unit of its right side, at the latest point.
    pub fn row_prices(&self) -> Vec<f64> {
        let multipliers = self.latest.point[self.form.columns()..].iter();
        let scaled = multipliers
            .zip(&self.form.row_unit)
            .take(self.program.rows.len());
        scaled
            .map(|(y, unit)| -y * self.form.cost_unit / unit)
            .collect()
    }

    /// The block's side of the interior-point method, which starts on first use.
    pub fn interior(&mut self) -> Interior<'_> {
        self.is_warm = false;
        Interior {
            iterate: self.iterate.get_or_insert_with(|| Iterate::new(&self.form)),
            kkt: self.kkt.get_or_insert_with(|| Kkt::new(&self.form)),
            form: &self.form,
            ports: &self.ports,
            point: &mut self.latest.point,
        }
    }

    /// How many solves could not start from the one before.
    pub fn cold_solves(&self) -> usize {
        self.cold_solves
    }

    pub(super) fn additions(&self, terms: &[Term]) -> Additions {
        let mut additions = Additions::none(&self.form);
        for (&port, term) in self.ports.iter().zip(terms) {
            let (unit, cost_unit) = (self.form.unit(port), self.form.cost_unit);
            let linear = (term.price - term.weight * term.centre) * unit / cost_unit;
            let weight = term.weight * unit * unit / cost_unit;
            match port {
                Port::Column(j) => (additions.linear[j], additions.weight[j]) = (linear, weight),
                Port::Row(i) => additions.soft[i] = Some((linear, weight)),
            }
        }
        additions
    }

    fn solve(&mut self, additions: &Additions) -> Result<Vec<f64>, Fault> {
        let kkt = self.kkt.get_or_insert_with(|| Kkt::new(&self.form));
        let steps = if self.is_warm { WARM_STEPS } else { 0 };
        if let Some(solution) = warm::solve(&self.form, kkt, additions, &self.latest, steps) {
            self.latest = solution;
            return Ok(self.quantities());
        }
        self.cold_solves += 1;
        let rough = match cold::solve(&self.form, additions, &[], true) {
            Ok((solution, _)) => solution,
            Err(Fault::Infeasible { rows }) => {
                return Err(Fault::Infeasible {
                    rows: self.blamed_rows(rows),
                });
            }
            Err(fault) => warm::solve(&self.form, kkt, additions, &self.latest, LAST_RESORT_STEPS)
                .ok_or(fault)?,
        };
        let polished = warm::solve(&self.form, kkt, additions, &rough, POLISHING_STEPS);
        self.latest = polished.unwrap_or(rough);
        self.is_warm = true;
        Ok(self.quantities())
    }

    /// The ports' quantities at the latest point.
    pub(super) fn quantities(&self) -> Vec<f64> {
        let gradient = self.form.gradient(&self.latest.point);
        let scaled = |port| match port {
            Port::Column(j) => self.latest.point[j],
            Port::Row(_) => gradient[self.form.index(port)],
        };
        self.ports
            .iter()
            .map(|&port| scaled(port) * self.form.unit(port))
            .collect()
    }

    pub(super) fn shared_rows(&self) -> Vec<bool> {
        let mut shared = vec![false; self.form.rhs.len()];
        for port in &self.ports {
            if let Port::Row(i) = *port {
                shared[i] = true;
            }
        }
        shared
    }
}

impl Block for ProgramBlock {
    fn respond(&mut self, terms: &[Term]) -> Result<Vec<f64>, Fault> {
        self.solve(&self.additions(terms))
    }

    /// Column j is held by Σ weight·|a_j|·‖a‖₁ over the shared rows a, which bounds the rows'
    /// squares from above (Pock and Chambolle 2011).
    fn advance(&mut self, prices: &[f64], weights: &[f64]) -> Result<Vec<f64>, Fault> {
        let centres = self.quantities();
        let terms: Vec<Term> = (0..self.ports.len())
            .map(|k| Term {
                price: prices[k],
                weight: weights[k],
                centre: centres[k],
            })
            .collect();
        let mut additions = self.additions(&terms);
        let mut lengths = vec![0.0; self.form.rhs.len()];
        self.form
            .matrix
            .iter()
            .for_each(|&(i, _, value)| lengths[i] += value.abs());
        for &(i, j, value) in &self.form.matrix {
            let hold = additions.soft[i].map_or(0.0, |(_, w)| w * value.abs() * lengths[i]);
            additions.weight[j] += hold;
            additions.linear[j] -= hold * self.latest.point[j];
        }
        for (&port, price) in self.ports.iter().zip(prices) {
            if let Port::Row(i) = port {
                additions.soft[i] = Some((price * self.form.unit(port) / self.form.cost_unit, 0.0));
            }
        }
        self.solve(&additions)
    }

    fn standing(&self) -> Standing {
        let values = self.values();
        let (activity, size) = self.program.activities(&values);
        let (objective, objective_size) = self.program.objective(&values);
        let shared = self.shared_rows();
        let own_rows = || (0..activity.len()).filter(|&i| !shared[i]);
        let breach = |i: usize| self.program.rows[i].excess(activity[i]);
        let by_port = |of_column: &dyn Fn(f64) -> f64, rows: &[f64]| -> Vec<f64> {
            let entry = |port: &Port| match *port {
                Port::Column(j) => of_column(values[j]),
                Port::Row(i) => rows[i],
            };
            self.ports.iter().map(entry).collect()
        };
        Standing {
            objective,
            objective_size,
            violation: largest(own_rows().map(breach)),
            relative_violation: largest(
                own_rows().map(|i| breach(i) / size[i].max(1e-3 * self.form.row_unit[i])),
            ),
            magnitude: largest(self.latest.point[..self.form.columns()].iter().copied()),
            activity: by_port(&|value| value, &activity),
            quantity: self.quantities(),
            size: by_port(&f64::abs, &size),
        }
    }

    fn save(&self, saved: &mut Vec<f64>) {
        saved.clone_from(&self.latest.point);
    }

    fn restore(&mut self, saved: Vec<f64>) {
        self.latest.point = saved;
    }

    fn program(&mut self) -> Option<&mut Self> {
        Some(self)
    }
}
