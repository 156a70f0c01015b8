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
//! The coordinator projects the ports' entries. The factors change only with the penalty.

use serde::{Deserialize, Serialize};

use super::Port;
use super::kkt::Kkt;
use super::standard::{Solution, Standard};
use crate::subproblem::{Projected, Projection};

/// A row may yield by this much to the change of its price, times the penalty. Since only the change
/// counts, that keeps the system quasi-definite and does not move the optimum.
const YIELD: f64 = 1e-7;

/// In the units of the standard form: the columns' entries, and then the ports'.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Splitting {
    state: Vec<f64>,
    /// The state at the last restart, and its g and y.
    anchor: Vec<[f64; 3]>,
    penalty: f64,
    /// The columns and the rows' multipliers of the last prox.
    prox: Vec<f64>,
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
        let of_port = |(k, &port): (usize, &Port)| {
            let (index, price) = (form.index(port), prices[k] / form.price_unit(port));
            let quantity = match port {
                Port::Column(j) => {
                    slopes[j] += price;
                    point[j]
                }
                Port::Row(_) => slopes[index],
            };
            quantity + price / (step.penalty * weight(form, port, step.weights[k]))
        };
        let at_ports = Vec::from_iter(ports.iter().enumerate().map(of_port));
        // A bound bears the slope that presses a column against it.
        let own =
            (0..n).map(|j| point[j] + form.bounds[j].excess(point[j] - slopes[j] / step.penalty));
        let state = Vec::from_iter(own.chain(at_ports));
        Self {
            anchor: vec![[0.0; 3]; state.len()],
            state,
            penalty: step.penalty,
            prox: point.to_vec(),
        }
    }

    /// Leaves g and the rows' multipliers in `latest`.
    pub(super) fn step(
        &mut self,
        form: &Standard,
        ports: &[Port],
        kkt: &mut Kkt,
        step: &Projection,
        latest: &mut Solution,
    ) -> Projected {
        let (n, rho) = (form.columns(), step.penalty);
        let weights = Vec::from_iter(
            ports
                .iter()
                .zip(step.weights)
                .map(|(&port, &own)| weight(form, port, own)),
        );
        let weight = |k: usize| k.checked_sub(n).map_or(1.0, |k| weights[k]);
        let project = |k: usize, t: f64| match k.checked_sub(n).map(|k| (ports[k], step.point[k])) {
            None => form.bounds[k].nearest(t),
            Some((port @ Port::Column(_), value)) => value / form.unit(port),
            Some((port, price)) => t - price / form.price_unit(port) / (self.penalty * weight(k)),
        };
        let split = |(k, &t): (usize, &f64)| {
            let g = project(k, t);
            [g, self.penalty * weight(k) * (t - g)]
        };
        let parts = Vec::from_iter(self.state.iter().enumerate().map(split));
        self.penalty = rho;

        // The prox is found as a change of the last one, so that rounding does not build up.
        let (mut rhs, mut diagonal) = (form.gradient(&self.prox), vec![rho; form.size()]);
        diagonal[n..].fill(-YIELD / rho);
        (0..n).for_each(|j| rhs[j] += parts[j][1] + rho * (self.prox[j] - parts[j][0]));
        for (k, &port) in ports.iter().enumerate() {
            let (index, [g, y], w) = (form.index(port), parts[n + k], rho * weights[k]);
            if index < n {
                (rhs[index], diagonal[index]) =
                    (rhs[index] + y + w * (self.prox[index] - g), rho + w);
            } else {
                (rhs[index], diagonal[index]) =
                    (rhs[index] - g - (self.prox[index] - y) / w, -1.0 / w);
            }
        }
        kkt.factor(&diagonal);
        kkt.substitute(&mut rhs);
        (self.prox.iter_mut().zip(rhs)).for_each(|(entry, change)| *entry -= change);

        let mut found = Projected::default();
        for (k, ((t, anchor), &[g, y])) in self
            .state
            .iter_mut()
            .zip(&mut self.anchor)
            .zip(&parts)
            .enumerate()
        {
            let (port, w) = (k.checked_sub(n).map(|k| ports[k]), rho * weight(k));
            let index = port.map_or(k, |port| form.index(port));
            let q = if index < n {
                self.prox[index]
            } else {
                g + (self.prox[index] - y) / w
            };
            if step.restarts {
                *anchor = [g + y / w, g, y];
            }
            let next = g + y / w + step.relaxation * (q - g);
            *t = next + step.anchoring * (anchor[0] - next);
            found.residual += w * (q - g) * (q - g);
            found.moves[0] += weight(k) * (g - anchor[1]).powi(2);
            found.moves[1] += (y - anchor[2]).powi(2) / weight(k);
            if let Some(port) = port {
                found.states.push(*t * form.unit(port));
                found.prices.push((y + w * (q - g)) * form.price_unit(port));
            }
        }
        (latest.point.iter_mut().zip(&parts[..n])).for_each(|(entry, [g, _])| *entry = *g);
        latest.point[n..].copy_from_slice(&self.prox[n..]);
        found
    }
}

/// A port's weight in the units of the standard form.
fn weight(form: &Standard, port: Port, own: f64) -> f64 {
    own * form.unit(port) / form.price_unit(port)
}
