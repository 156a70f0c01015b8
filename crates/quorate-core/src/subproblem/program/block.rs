//! A program with ports, solved warm from round to round.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::interior::Interior;
use super::iterate::Iterate;
use super::kkt::Kkt;
use super::projection::Splitting;
use super::reduction::{Factors, Reduction};
use super::standard::{Additions, Solution, Standard};
use super::units::{PortScale, Units};
use super::whole::WholeSystem;
use super::{Port, Program, cold, largest, warm};
use crate::linalg::Elimination;
use crate::saved;
use crate::saved::Saved;
use crate::subproblem::{
    Complement, Condensing, DualBound, PointSummary, PortTerm, Projected, Projection, Provable,
    SideProblem, SolveError, Subproblem,
};

/// A cold solve costs about as much as this many warm steps.
const WARM_STEPS: usize = 60;
/// The steps spent on moving a cold solve's answer exactly onto its bounds.
const POLISHING_STEPS: usize = 12;
/// Warm steps are slow from far away, but they cope with penalties that defeat a cold solve.
const LAST_RESORT_STEPS: usize = 400;
/// A try that has run beyond this many units is not kept, so that its squares stay finite.
const FARTHEST_TRY: f64 = 1e30;
/// An earlier value of more units than this is a worse start than none.
const FARTHEST_START: f64 = 1e6;
/// A shared row's stiffness counts its squares as at least this, since a row with a right side
/// only still has to take part.
const LEAST_ROW_SQUARE: f64 = 1e-2;
/// A row's size counts as at least this share of what is typical for it.
const NEAR_ZERO: f64 = 1e-3;

/// A convex [`Program`] as one block of a coupled problem.
pub struct ProgramBlock {
    pub(super) program: Program,
    pub(super) ports: Vec<Port>,
    pub(super) units: Units,
    pub(super) form: Standard,
    /// If the program only measures the breaches of another, that one.
    pub(super) unbreached: Option<Program>,

    /// How many other ways of solving it have been tried, and the regularization that is in use.
    pub(super) attempts: usize,
    pub(super) regularization: f64,
    scales: Vec<PortScale>,
    kkt: Option<Kkt>,
    elimination: Option<Elimination>,
    whole: Option<WholeSystem>,
    /// Per column: how far it is from being parallel to another.
    pub(super) separations: OnceLock<Vec<f64>>,
    pub(super) latest: Solution,
    is_warm: bool,
    iterate: Option<Iterate>,
    splitting: Option<Splitting>,
    cold_solves: usize,
}

impl ProgramBlock {
    /// Prepares `program`, which must be convex and have a column, and whose ranges must not be
    /// empty.
    pub fn new(program: Program, ports: Vec<Port>) -> Self {
        Self::among(program, ports, &[])
    }

    fn among(program: Program, ports: Vec<Port>, others: &[PortScale]) -> Self {
        let (units, scales) = Units::of(&program, &ports, others);
        Self {
            scales,
            ..Self::in_units(program, ports, units)
        }
    }

    pub(super) fn in_units(program: Program, ports: Vec<Port>, units: Units) -> Self {
        let form = Standard::new(&program, &units);
        Self {
            latest: Solution {
                point: vec![0.0; form.size()],
                bound_prices: vec![0.0; form.columns()],
            },
            unbreached: None,
            separations: OnceLock::new(),

            attempts: 0,
            regularization: cold::REGULARIZATION,
            scales: Vec::new(),
            kkt: None,
            elimination: None,
            whole: None,
            is_warm: false,
            iterate: None,
            splitting: None,
            cold_solves: 0,
            program,
            ports,
            units,
            form,
        }
    }

    /// Chooses its units again, with what the `others` know of each port. This is for the set-up.
    pub fn rescale(&mut self, others: &[PortScale]) {
        *self = Self::among(
            std::mem::take(&mut self.program),
            std::mem::take(&mut self.ports),
            others,
        );
    }

    /// Per port: what this block knows of its sizes.
    pub fn port_scales(&self) -> &[PortScale] {
        &self.scales
    }

    /// The sum of the logarithms of the columns' typical costs, and their count. Summed over the
    /// blocks, they give a common unit of cost.
    pub fn cost_sizes(&self) -> (f64, usize) {
        let sizes = self.form.cost_sizes();
        (sizes.iter().map(|size| size.ln()).sum(), sizes.len())
    }

    /// Per port: a typical size of its quantity, judged from the program's numbers.
    pub fn port_units(&self) -> Vec<f64> {
        self.ports
            .iter()
            .map(|&port| self.form.unit(port))
            .collect()
    }

    /// Per port: a typical cost, over the square of how far a typical move of the columns moves its
    /// quantity.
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
            Port::Row(i) => f64::max(squares[i], LEAST_ROW_SQUARE),
        };
        self.ports
            .iter()
            .map(|&port| self.form.price_unit(port) / (square(port) * self.form.unit(port)))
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
        let price = |(i, y): (usize, &f64)| -y * self.form.price_unit(Port::Row(i));
        multipliers
            .take(self.program.rows.len())
            .enumerate()
            .map(price)
            .collect()
    }

    /// Its rows, columns and entries, on which the cost of a solve depends.
    pub fn size(&self) -> usize {
        self.form.size() + self.form.matrix.len() + self.form.quadratic.len()
    }

    /// Per row: this block's own left side, at the latest point.
    pub fn activities(&self) -> Vec<f64> {
        self.program.activities(&self.values()).0
    }

    /// Per row: the part of its range that the latest point takes up. In a shared row, these add up to
    /// the whole left side.
    pub fn allotments(&self) -> Vec<f64> {
        let (activities, gradient) = (self.activities(), self.form.gradient(&self.latest.point));
        let excess = |i: usize| gradient[self.form.columns() + i] * self.form.row_unit[i];
        (activities.iter().enumerate())
            .map(|(i, activity)| activity - excess(i))
            .collect()
    }

    /// Moves to these values, and to these allotments and prices of the rows, as far as they are
    /// known. Gives the marginal cost at each port.
    pub fn start_at(&mut self, values: &[Option<f64>], rows: &[Option<[f64; 2]>]) -> Vec<f64> {
        let (form, n, own) = (&self.form, self.form.columns(), self.program.columns.len());
        let is_near = |scaled: f64| scaled.abs() <= FARTHEST_START;
        let ranges = self.program.columns.iter().enumerate();
        let x = Vec::from_iter(ranges.map(|(j, range)| {
            range.nearest(
                values
                    .get(j)
                    .copied()
                    .flatten()
                    .filter(|x| is_near(x / form.column_unit[j]))
                    .unwrap_or(0.0),
            )
        }));
        let (activities, point) = (self.program.activities(&x).0, &mut self.latest.point);
        (0..own).for_each(|j| point[j] = x[j] / form.column_unit[j]);
        let row = |i: usize| {
            rows.get(i)
                .copied()
                .flatten()
                .filter(|[allotment, price]| {
                    is_near(allotment / form.row_unit[i])
                        && is_near(price / form.price_unit(Port::Row(i)))
                })
                .unwrap_or([activities[i], 0.0])
        };
        (0..activities.len())
            .for_each(|i| point[n + i] = -row(i)[1] / form.price_unit(Port::Row(i)));
        for &(i, j, _) in form.matrix.iter().filter(|entry| entry.1 >= own) {
            point[j] = form.bounds[j].nearest(row(i)[0] / form.row_unit[i]);
        }
        // The row that fixes a column bears all of its reduced cost.
        let mut gradient = form.gradient(point);
        for &(i, j, value) in form
            .matrix
            .iter()
            .filter(|entry| entry.0 >= activities.len())
        {
            point[n + i] -= std::mem::take(&mut gradient[j]) / value;
        }
        self.port_prices(&gradient)
    }

    /// The marginal costs at the latest point, where the Lagrangian has this `gradient`.
    fn port_prices(&self, gradient: &[f64]) -> Vec<f64> {
        let price = |&port: &Port| {
            self.form.price_unit(port)
                * match port {
                    Port::Column(j) => -gradient[j],
                    Port::Row(_) => self.latest.point[self.form.index(port)],
                }
        };
        self.ports.iter().map(price).collect()
    }

    /// How many solves could not start from the one before.
    #[cfg(test)]
    pub(super) fn cold_solves(&self) -> usize {
        self.cold_solves
    }

    pub(super) fn solve(&mut self, additions: &Additions) -> Result<(), SolveError> {
        let steps = if self.is_warm { WARM_STEPS } else { 0 };
        if let Ok(solution) = self.solve_from(&self.latest.clone(), additions, steps) {
            self.latest = solution;
            return Ok(());
        }
        self.cold_solves += 1;
        let rough = match cold::solve(&self.form, additions, &[], true, self.regularization) {
            Ok((solution, _)) => solution,
            Err(error) => {
                let is_suspect =
                    matches!(error, SolveError::Infeasible { .. }) && self.unbreached.is_none();
                if let Some(rows) = is_suspect.then(|| self.contradiction()).flatten() {
                    return Err(SolveError::Infeasible { rows });
                }
                match self.solve_from(&self.latest.clone(), additions, LAST_RESORT_STEPS) {
                    Ok(solution) => solution,
                    Err(best_try) => {
                        if largest(best_try.point.iter().copied()) < FARTHEST_TRY {
                            self.latest = best_try;
                        }
                        return Err(SolveError::Numerical(match error {
                            SolveError::Numerical(reason) => reason,
                            _ => "it seems infeasible".into(),
                        }));
                    }
                }
            }
        };
        self.latest = self
            .solve_from(&rough, additions, POLISHING_STEPS)
            .unwrap_or(rough);
        self.is_warm = true;
        Ok(())
    }

    fn solve_from(
        &mut self,
        start: &Solution,
        additions: &Additions,
        steps: usize,
    ) -> Result<Solution, Solution> {
        let kkt = self.kkt.get_or_insert_with(|| Kkt::new(&self.form));
        warm::solve(&self.form, kkt, additions, start, steps)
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

impl Subproblem for ProgramBlock {
    fn respond(&mut self, terms: &[PortTerm]) -> Result<Vec<f64>, SolveError> {
        if self.ports.is_empty() && self.cold_solves > 0 {
            self.improve();
        } else if let Err(error) = self.solve(&self.form.additions(&self.ports, terms)) {
            self.retry(terms, error)?;
        }
        Ok(self.quantities())
    }

    /// Column j is held by Σ weight·|a_j|·‖a‖₁ over the shared rows a, which bounds the rows'
    /// squares from above (Pock and Chambolle 2011).
    fn advance(&mut self, prices: &[f64], weights: &[f64]) -> Result<Vec<f64>, SolveError> {
        if self.ports.is_empty() {
            return self.respond(&[]);
        }
        let centres = self.quantities();
        let terms: Vec<PortTerm> = (0..self.ports.len())
            .map(|k| PortTerm {
                price: prices[k],
                weight: weights[k],
                centre: centres[k],
            })
            .collect();
        let mut additions = self.form.additions(&self.ports, &terms);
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
                additions.soft[i] = Some((price / self.form.price_unit(port), 0.0));
            }
        }
        self.solve(&additions).map(|()| self.quantities())
    }

    fn summary(&self) -> PointSummary {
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
        PointSummary {
            objective,
            objective_size,
            violation: largest(own_rows().map(breach)),
            relative_violation: largest(
                own_rows().map(|i| breach(i) / size[i].max(NEAR_ZERO * self.form.row_unit[i])),
            ),
            magnitude: largest(self.latest.point[..self.form.columns()].iter().copied()),
            activity: by_port(&|value| value, &activity),
            quantity: self.quantities(),
            size: by_port(&f64::abs, &size),
        }
    }

    fn copy_point(&self, saved: &mut Vec<f64>) {
        saved.clone_from(&self.latest.point);
    }

    fn set_point(&mut self, saved: Vec<f64>) {
        self.latest.point = saved;
    }

    fn dual_bound(&self) -> Option<&dyn DualBound> {
        Some(self)
    }

    fn provable(&self) -> Option<&dyn Provable> {
        Some(self)
    }

    fn condensing(&mut self, complement: Complement) -> Option<Box<dyn Condensing + '_>> {
        self.is_warm = false;
        let (form, ports) = (&self.form, &self.ports);
        let factors = match complement {
            Complement::Dense => Factors::Whole(self.kkt.get_or_insert_with(|| Kkt::new(form))),
            Complement::Sparse => Factors::Partial(
                self.elimination
                    .get_or_insert_with(|| form.elimination(ports)),
            ),
        };
        Some(Box::new(Interior {
            iterate: self
                .iterate
                .get_or_insert_with(|| Iterate::new(&self.form, 1.0)),
            reduction: Reduction {
                form,
                ports,
                factors,
            },
            form: &self.form,
            ports: &self.ports,
            point: &mut self.latest.point,
        }))
    }

    fn leave_interior(&mut self, saved: &[f64]) -> Option<Vec<f64>> {
        self.iterate.take()?;
        self.latest.point = saved.to_vec();
        Some(self.port_prices(&self.form.gradient(saved)))
    }

    fn recentre(&mut self, slack: f64) {
        self.iterate = Some(Iterate::new(&self.form, slack));
    }

    fn centre_around(&mut self, ports: &[f64], product: f64, is_forced: bool) {
        if is_forced || self.iterate.is_none() {
            for (&port, common) in self.ports.iter().zip(ports) {
                self.latest.point[self.form.index(port)] = common / self.form.unknown_unit(port);
            }
            self.iterate = Some(Iterate::around(
                &self.form,
                &self.ports,
                &self.latest.point,
                product,
            ));
        }
    }

    fn project(&mut self, step: &Projection, prices: &[f64]) -> Option<Projected> {
        let (form, ports, latest) = (&self.form, &self.ports, &mut self.latest);
        if step.relaxation == 0.0 {
            // What the interior-point method has left without a verdict may be far out.
            let zeros = vec![0.0; prices.len()];
            let prices = match self.iterate.take() {
                Some(_) => {
                    latest.point.fill(0.0);
                    &zeros
                }
                None => prices,
            };
            self.splitting = Some(Splitting::new(form, ports, &latest.point, prices, step));
        }
        self.whole = self.whole.take().or_else(|| WholeSystem::new(form));
        self.is_warm = false;
        Some(
            self.splitting
                .as_mut()?
                .step(form, ports, self.whole.as_mut()?, step, latest),
        )
    }

    fn side_problem(&self, kind: SideProblem) -> Option<Self> {
        Some(match kind {
            SideProblem::Feasibility => self.without_cost(),
            SideProblem::Rays => self.rays(),
            SideProblem::LeastBreach => self.least_breach(false),
        })
    }
}

/// What solves change. It is in the units of the standard form.
#[derive(Serialize, Deserialize)]
struct State {
    units: Units,
    latest: Solution,
    is_warm: bool,
    iterate: Option<Iterate>,
    effort: Option<Effort>,
    splitting: Option<Splitting>,
}

#[derive(Serialize, Deserialize)]
struct Effort {
    cold_solves: usize,
    attempts: usize,
    regularization: f64,
}

impl Saved for ProgramBlock {
    fn save(&self) -> Vec<u8> {
        saved::encode(&State {
            units: self.units.clone(),
            latest: self.latest.clone(),
            is_warm: self.is_warm,
            iterate: self.iterate.clone(),
            splitting: self.splitting.clone(),
            effort: Some(Effort {
                cold_solves: self.cold_solves,
                attempts: self.attempts,
                regularization: self.regularization,
            }),
        })
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        let fits = |state: &State| state.latest.point.len() == self.form.size();
        let state = saved::decode(bytes).filter(fits)?;
        if let Some(Effort {
            cold_solves,
            attempts,
            regularization,
        }) = state.effort
        {
            (self.cold_solves, self.attempts, self.regularization) =
                (cold_solves, attempts, regularization);
        }
        if state.units != self.units {
            let lengths = |units: &Units| [&units.columns, &units.rows, &units.costs].map(Vec::len);
            (lengths(&state.units) == lengths(&self.units)).then_some(())?;
            (self.kkt, self.elimination) = (None, None);
            (self.form, self.units) = (Standard::new(&self.program, &state.units), state.units);
        }
        (self.latest, self.is_warm, self.iterate) = (state.latest, state.is_warm, state.iterate);
        (self.splitting, self.whole) = (state.splitting, None);
        Some(())
    }
}
