//! A block's side of ADMM with one linear solve in each round, by Douglas-Rachford splitting on
//!
//! ```text
//! F = the cost and the rows;   G = the bounds and the coupling
//! ```
//!
//! Its state t has an entry for each column and one for each port. With weights W, a step is
//!
//! ```text
//! g = the projection of t on G;   y = W(t − g);   q = prox of F at 2g − t;   t += α(q − g)
//! ```
//!
//! The coordinator projects the ports' entries. The weights, and so the factors, change only at a
//! restart. A column that has stayed at a bound then gets more weight, and one that has stayed inside
//! gets less, so the prox comes near to a solve on the active set.

use serde::{Deserialize, Serialize};

use super::Port;

use super::standard::{Solution, Standard};
use super::whole::WholeSystem;
use crate::linalg::axpy;
use crate::subproblem::{Projected, Projection};

/// A row may yield by this much to the change of its price, times the penalty. Since only the change
/// counts, that keeps the system quasi-definite and does not move the optimum.
const YIELD: f64 = 1e-7;

/// At a restart, a weight changes by at most this factor,
const LARGEST_CHANGE: f64 = 4.0;
/// and it stays within this factor of the common one.
const RANGE: f64 = 200.0;

/// One column or port, in the units of the standard form.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Entry {
    state: f64,
    weight: f64,
    /// What that is, as a multiple of the penalty and of a port's own weight.
    factor: f64,
    /// The state at the last restart, and its g and y.
    anchor: [f64; 3],
}

impl Entry {
    /// Goes halfway, in logarithms, to the weight under which g and y have moved alike.
    fn adapt(&mut self, [g, y]: [f64; 2]) {
        let ratio = (y - self.anchor[2]).abs() / (self.weight * (g - self.anchor[1]).abs());
        if !ratio.is_nan() {
            self.factor = (self.factor * ratio.sqrt().clamp(1.0 / LARGEST_CHANGE, LARGEST_CHANGE))
                .clamp(1.0 / RANGE, RANGE);
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Splitting {
    /// The columns, and then the ports.
    entries: Vec<Entry>,
    /// The columns and the rows' multipliers of the last prox.
    prox: Vec<f64>,
    /// Whether iterative solves have failed.
    uses_factors: bool,
}

impl Splitting {
    /// At `point`, where the ports have these marginal costs.
    pub(super) fn new(
        form: &Standard,
        ports: &[Port],
        point: &[f64],
        prices: &[f64],
        step: &Projection,
    ) -> Self {
        let (n, mut slopes) = (form.columns(), form.gradient(point));
        let entry = |state, weight| Entry {
            state,
            weight,
            factor: 1.0,
            anchor: [0.0; 3],
        };
        let of_port = |(k, &port): (usize, &Port)| {
            let (index, price) = (form.index(port), prices[k] / form.price_unit(port));
            let quantity = match port {
                Port::Column(j) => {
                    slopes[j] += price;
                    point[j]
                }
                Port::Row(_) => slopes[index],
            };
            let weight = step.penalty * step.weights[k] * weight_unit(form, port);
            entry(quantity + price / weight, weight)
        };
        let at_ports = Vec::from_iter(ports.iter().enumerate().map(of_port));
        // A bound bears the slope that presses a column against it.
        let own = (0..n).map(|j| {
            entry(
                point[j] + form.bounds[j].excess(point[j] - slopes[j] / step.penalty),
                step.penalty,
            )
        });
        Self {
            entries: own.chain(at_ports).collect(),
            prox: point.to_vec(),
            uses_factors: false,
        }
    }

    /// Each entry's g and y.
    fn split(&self, form: &Standard, ports: &[Port], point: &[f64]) -> Vec<[f64; 2]> {
        let (columns, at_ports) = self.entries.split_at(form.columns());
        let own = columns
            .iter()
            .zip(&form.bounds)
            .map(|(entry, range)| (entry, range.nearest(entry.state)));
        let common = at_ports.iter().zip(ports.iter().zip(point)).map(
            |(entry, (&port, common))| match port {
                Port::Column(_) => (entry, common / form.unit(port)),
                Port::Row(_) => (
                    entry,
                    entry.state - common / form.price_unit(port) / entry.weight,
                ),
            },
        );
        own.chain(common)
            .map(|(entry, g)| [g, entry.weight * (entry.state - g)])
            .collect()
    }

    /// Takes new weights, and makes the state the anchor.
    fn restart(&mut self, form: &Standard, ports: &[Port], step: &Projection, parts: &[[f64; 2]]) {
        let at_ports = ports
            .iter()
            .zip(step.weights)
            .map(|(&port, own)| own * weight_unit(form, port));
        let own = std::iter::repeat_n(1.0, form.columns()).chain(at_ports);

        for ((entry, &[g, y]), own) in self.entries.iter_mut().zip(parts).zip(own) {
            if step.relaxation > 0.0 && entry.anchor != [0.0; 3] {
                entry.adapt([g, y]);
            }
            entry.weight = step.penalty * own * entry.factor;
            entry.anchor = [g + y / entry.weight, g, y];
        }
    }

    /// Moves to the prox of F. It is found as a change of the last one, so that rounding does not build up.
    fn solve(
        &mut self,
        form: &Standard,
        ports: &[Port],
        solver: &mut WholeSystem,
        penalty: f64,
        parts: &[[f64; 2]],
    ) {
        let (n, prox) = (form.columns(), &mut self.prox);
        let (mut rhs, mut diagonal) = (form.gradient(prox), vec![0.0; form.size()]);
        diagonal[n..].fill(-YIELD / penalty);
        let indices = (0..n).chain(ports.iter().map(|&port| form.index(port)));
        for ((index, entry), [g, y]) in indices.zip(&self.entries).zip(parts) {
            if index < n {
                rhs[index] += y + entry.weight * (prox[index] - g);
                diagonal[index] += entry.weight;
            } else {
                rhs[index] -= g + (prox[index] - y) / entry.weight;
                diagonal[index] = -1.0 / entry.weight;
            }
        }
        let system = solver.with(form, &diagonal);
        system.insist_on_factors(self.uses_factors);
        // If the numbers break down, the last prox stands until the weights change.
        system
            .solve_roughly(&rhs)
            .into_iter()
            .for_each(|change| axpy(-1.0, &change, prox));
        self.uses_factors = system.insist_on_factors(false);
    }

    /// Leaves g and the rows' multipliers in `latest`.
    pub(super) fn step(
        &mut self,
        form: &Standard,
        ports: &[Port],
        solver: &mut WholeSystem,
        step: &Projection,
        latest: &mut Solution,
    ) -> Projected {
        let (n, parts) = (form.columns(), self.split(form, ports, step.point));
        if step.restarts {
            self.restart(form, ports, step, &parts);
        }
        self.solve(form, ports, solver, step.penalty, &parts);

        let mut found = Projected::default();
        for (k, (entry, &[g, y])) in self.entries.iter_mut().zip(&parts).enumerate() {
            let (port, Entry { weight, anchor, .. }) = (k.checked_sub(n).map(|k| ports[k]), *entry);
            let index = port.map_or(k, |port| form.index(port));
            let change = if index < n {
                self.prox[index] - g
            } else {
                (self.prox[index] - y) / weight
            };
            let next = g + y / weight + step.relaxation * change;
            entry.state = next + step.anchoring * (anchor[0] - next);
            found.residual += weight * change * change;
            found.moves[0] += weight * (g - anchor[1]).powi(2);
            found.moves[1] += (y - anchor[2]).powi(2) / weight;
            if let Some(port) = port {
                found.states.push(entry.state * form.unit(port));
                found.weights.push(weight / weight_unit(form, port));
                found
                    .prices
                    .push((y + weight * change) * form.price_unit(port));
            }
        }
        (latest.point.iter_mut().zip(&parts[..n])).for_each(|(entry, [g, _])| *entry = *g);
        latest.point[n..].copy_from_slice(&self.prox[n..]);
        found
    }
}

/// What a port's weight of 1 is in the units of the standard form.
fn weight_unit(form: &Standard, port: Port) -> f64 {
    form.unit(port) / form.price_unit(port)
}
