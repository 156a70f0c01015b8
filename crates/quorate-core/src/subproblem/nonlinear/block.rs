//! A nonlinear program as one party to a coupled problem.

use super::evidence::{Candidate, examine};
use super::iterate::{Iterate, Unknown};
use super::model::Model;
use super::search::LAST_PENALTY;
use super::{Barrier, Next, NonlinearProgram, Port, PortKind, Search, Weights, differences};
use crate::saved::{self, Saved};
use crate::subproblem::{
    Evidence, PointSummary, PortEvidence, PortTerm, ProofRequest, Provable, SolveError, Subproblem,
};

/// A local solve ends at this scaled error, and will do at the second.
const ACCURACY: [f64; 2] = [1e-9, 1e-6];
/// One that follows another starts at this μ, and turns to a cold start after so many orders.
const WARM_BARRIER: f64 = 1e-5;
const WARM_ORDERS: usize = 200;
const COLD_ORDERS: usize = 3000;
/// The evidence about a point outside the functions' domain.
const FAR_OFF: f64 = 1e25;

/// A [`NonlinearProgram`], and its latest point.
pub struct NonlinearBlock(Barrier);

impl NonlinearBlock {
    /// The error completes "its block ...".
    pub fn new(program: NonlinearProgram) -> Result<Self, String> {
        Ok(Self(Barrier::new(Model::new(program)?)))
    }

    /// The logarithms of the variables' typical costs, and how many there are.
    pub fn cost_sizes(&self) -> (f64, usize) {
        self.0.model.log_costs
    }

    /// Sets the cost that counts as 1 at all parties, and drops the ports that are not `is_used`.
    pub fn coupled(self, cost_unit: f64, is_used: &[bool]) -> Self {
        let mut model = self.0.model;
        let mut used = is_used.iter();
        model.ports.retain(|_| used.next() != Some(&false));
        let mut used = std::iter::repeat_n(&true, model.ranges.len()).chain(is_used);
        model.sizes.retain(|_| used.next() != Some(&false));
        model.cost_unit = cost_unit;
        Self(Barrier::new(model))
    }

    /// Each port, with a typical change in it.
    pub fn ports(&self) -> impl Iterator<Item = (&Port, f64)> {
        self.0
            .model
            .ports
            .iter()
            .map(|port| (port, self.0.model.port_unit(port)))
    }

    /// The variables at the latest point.
    pub fn values(&self) -> Vec<f64> {
        self.0.model.unscaled(self.0.state.trial.values())
    }

    /// Per constraint, and then per port: the cost's change for one more unit of it.
    pub fn prices(&self) -> Vec<f64> {
        let price =
            |(i, multiplier): (usize, &f64)| 0.0 - multiplier * self.0.model.multiplier_unit(i);
        self.0
            .state
            .trial
            .multipliers
            .iter()
            .enumerate()
            .map(price)
            .collect()
    }

    /// Takes an earlier answer's `values` and `prices`, where it has them.
    pub fn start_at(
        &mut self,
        values: impl Fn(usize) -> Option<f64>,
        prices: impl Fn(usize) -> Option<f64>,
    ) {
        let (model, point) = (&self.0.model, &mut self.0.state.trial);
        for (j, unit) in model.units.iter().enumerate() {
            point.unknowns[j].value = values(j).map_or(point.unknowns[j].value, |value| {
                model.bounds[j].nearest(value) / unit
            });
        }
        (0..model.sizes.len()).for_each(|i| {
            point.multipliers[i] = -prices(i).unwrap_or(0.0) / model.multiplier_unit(i)
        });
        self.0.infer_bound_multipliers();
    }

    /// Whether its functions have stopped giving numbers even at the start, where they once did.
    pub fn has_failed(&self) -> bool {
        let model = &self.0.model;
        model.was_undefined.take()
            && model
                .evaluate(&model.inner_start(), &vec![0.0; self.rows()])
                .is_err()
    }

    /// The number of constraints.
    pub fn rows(&self) -> usize {
        self.0.model.ranges.len()
    }

    /// Which function's first derivatives do not match its values near the start: `Some(None)` for the
    /// cost, or else a constraint.
    pub fn wrong_derivative(&self) -> Option<Option<usize>> {
        let model = &self.0.model;
        differences::wrong_slope(model, &model.inner_start())
            .map(|i| (i < model.ranges.len()).then_some(i))
    }

    fn candidate(&self) -> Candidate {
        let (model, point) = (&self.0.model, &self.0.state.trial);
        let unscaled = |(unknown, unit): (&Unknown, &f64)| {
            unknown.multipliers.map(|z| z * model.cost_unit / unit)
        };
        Candidate {
            x: self.values(),
            multipliers: (0..model.ranges.len())
                .map(|i| point.multipliers[i] * model.multiplier_unit(i))
                .collect(),
            bound_multipliers: point
                .unknowns
                .iter()
                .zip(&model.units)
                .map(unscaled)
                .collect(),
        }
    }

    /// Runs both halves of the method, and gives the least error that they reach.
    fn solve(&mut self, warm: Option<Weights>, most_orders: usize) -> f64 {
        let (mut search, first) =
            Search::new(Vec::new(), 0, self.0.model.cost_unit, Vec::new(), warm);
        let (mut next, mut best) = (Next::Move(first), (f64::INFINITY, Iterate::default()));
        let mut barrier = f64::INFINITY;
        for _ in 0..most_orders {
            next = match next {
                Next::Move(order) => search.on_system(Some(self.0.move_to(&order))),
                Next::Direct(order) => search.on_direction(self.0.direct(&order)),
                Next::Stalled => break,
            };
            let is_accepted = matches!(next, Next::Direct(_));
            if search.error() < best.0 || (is_accepted && search.error() <= ACCURACY[0]) {
                best = (search.error(), self.0.state.trial.clone());
            }
            if is_accepted && best.0 <= ACCURACY[0] {
                // A cost near 0 needs a smaller gap, so go on while μ falls.
                match search.barrier_above(ACCURACY[0]) {
                    Some(lower) if lower < barrier => barrier = lower,
                    _ => break,
                }
            }
        }
        if best.0 < f64::INFINITY {
            self.0.state.trial = best.1;
        }
        best.0
    }
}

/// A point is its variables and then its rows' multipliers, both scaled.
impl Subproblem for NonlinearBlock {
    fn respond(&mut self, terms: &[PortTerm]) -> Result<Vec<f64>, SolveError> {
        let last = self.0.state.weights;
        self.0.state.terms = Some(terms.to_vec());
        let warm = Weights {
            barrier: WARM_BARRIER,
            ..last
        };
        let is_solved = (last.barrier > 0.0 && self.solve(Some(warm), WARM_ORDERS) <= ACCURACY[1])
            || self.solve(None, COLD_ORDERS) <= ACCURACY[1];
        match is_solved {
            true => Ok(self.summary().quantity),
            false => Err(SolveError::Numerical(
                "the interior-point method has stalled".into(),
            )),
        }
    }

    fn advance(&mut self, _: &[f64], _: &[f64]) -> Result<Vec<f64>, SolveError> {
        Err(SolveError::Numerical(
            "a nonlinear program takes no linearized steps".into(),
        ))
    }

    fn summary(&self) -> PointSummary {
        let (model, x) = (&self.0.model, self.values());
        let (objective, rows) = model.values(&x).unwrap_or((FAR_OFF, Vec::new()));
        let ranges = model
            .ranges
            .iter()
            .zip(&rows)
            .chain(model.bounds.iter().zip(&x));
        let size = |port: &Port| {
            port.terms
                .iter()
                .map(|&(j, weight)| (weight * x[j]).abs())
                .sum()
        };
        PointSummary {
            objective: objective.clamp(-FAR_OFF, FAR_OFF),
            objective_size: objective.abs().min(FAR_OFF),
            violation: ranges
                .map(|(range, &value)| range.excess(value).abs())
                .fold(0.0, f64::max)
                .min(FAR_OFF),
            activity: model.ports.iter().map(|port| port.activity(&x)).collect(),
            quantity: model
                .ports
                .iter()
                .map(|port| port.activity(&x) - port.offset)
                .collect(),
            size: model.ports.iter().map(size).collect(),
            ..PointSummary::default()
        }
    }

    fn copy_point(&self, saved: &mut Vec<f64>) {
        let (model, point) = (&self.0.model, &self.0.state.trial);
        saved.clear();
        saved.extend(
            point
                .values()
                .take(model.units.len())
                .chain(point.multipliers.iter().copied()),
        );
    }

    fn set_point(&mut self, saved: Vec<f64>) {
        let (point, mut saved) = (&mut self.0.state.trial, saved.into_iter());
        let values = point
            .unknowns
            .iter_mut()
            .take(self.0.model.units.len())
            .map(|unknown| &mut unknown.value);
        values
            .chain(&mut point.multipliers)
            .for_each(|number| *number = saved.next().unwrap_or(*number));
    }

    fn provable(&self) -> Option<&dyn Provable> {
        Some(self)
    }

    fn barrier(&mut self) -> Option<&mut Barrier> {
        Some(self.0.join())
    }

    fn adopt(&self, point: &[f64], saved: &mut [f64]) {
        agreed(&self.0.model, point)
            .for_each(|(j, value)| saved[j] = value / self.0.model.units[j]);
    }
}

/// Each agreed variable, with its value in `point`.
fn agreed<'a>(model: &'a Model, point: &'a [f64]) -> impl Iterator<Item = (usize, f64)> + 'a {
    let ports = model
        .ports
        .iter()
        .zip(point)
        .filter(|(port, _)| port.kind == PortKind::Agreed);
    ports.map(|(port, &value)| (port.terms[0].0, value))
}

impl Provable for NonlinearBlock {
    /// It names rows only once their breaches have withstood the greatest penalty.
    fn examine(&self, request: &ProofRequest) -> (Evidence, Vec<f64>) {
        let (model, mut candidate) = (&self.0.model, self.candidate());
        agreed(model, &request.point).for_each(|(j, value)| candidate.x[j] = value);
        let is_sound = |(evidence, _): &(Evidence, Vec<f64>)| {
            [
                evidence.value,
                evidence.turnover,
                evidence.gap,
                evidence.violation,
            ]
            .iter()
            .all(|x| x.abs() < FAR_OFF)
        };
        let Some((mut evidence, breaches)) =
            examine(model, &candidate, &request.point).filter(is_sound)
        else {
            let ports = vec![PortEvidence::default(); model.ports.len()];
            return (
                Evidence {
                    primal: FAR_OFF,
                    violation: FAR_OFF,
                    ports,
                    ..Evidence::default()
                },
                Vec::new(),
            );
        };
        if self.0.state.weights.penalty >= LAST_PENALTY {
            evidence.rows.extend(
                (0..breaches.len())
                    .filter(|&i| breaches[i] > request.tolerance.max(1e-3 * evidence.primal)),
            );
            evidence
                .rows
                .sort_by(|&a, &b| breaches[b].total_cmp(&breaches[a]));
        }
        (evidence, Vec::new())
    }

    fn contradiction(&self) -> Option<Vec<usize>> {
        None
    }
}

impl Saved for NonlinearBlock {
    fn save(&self) -> Vec<u8> {
        saved::encode(&self.0.state)
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        self.0.take_state(saved::decode(bytes)?)
    }
}
