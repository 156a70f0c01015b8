//! The Newton system [H + Σ + δ, Jᵀ; J, −D]. Slacks, breaches and the multipliers of bounds are
//! eliminated into the diagonals Σ and D, and then all but the ports by sparse factors.

use super::Barrier;
use crate::linalg::{Entry, Symmetric};
use crate::subproblem::nonlinear::iterate::Iterate;
use crate::subproblem::nonlinear::model::Evaluation;
use crate::subproblem::nonlinear::search::shifts;
use crate::subproblem::nonlinear::{Direct, Direction, Merit, NewtonSystem, PortKind};

/// Added to D. It bounds the complement where the ports leave a party's rows no freedom.
const PROXIMAL: f64 = 1e-8;
/// A dual residual counts against a typical cost, and this share of its own terms.
const OWN_TERMS: f64 = 1e-2;
/// The step of a slack with a greater compliance comes from its row. Its multiplier's would be all rounding.
const LOOSE: f64 = 1e6;

/// What a direction needs of the trial point.
pub(crate) struct Linearization {
    /// Per unknown: the slopes of the cost, of the Lagrangian without the bounds, and of the logarithms.
    slopes: Vec<[f64; 3]>,
    /// The right side at μ = 0 and its change with μ, after the forward half of the solve.
    sides: [Vec<f64>; 2],
    here: Evaluation,
}

/// Where things stand in the system: columns, rows, and then the ports that are left to the coordinator.
/// An agreed port's column moves there, and leaves an unused place.
struct Places {
    columns: Vec<usize>,
    free: usize,
    size: usize,
}

impl Barrier {
    fn places(&self) -> Places {
        let (ports, free) = (&self.model.ports, self.columns() + self.model.sizes.len());
        let left = if self.state.terms.is_some() {
            0
        } else {
            ports.len()
        };
        let mut columns = Vec::from_iter(0..self.columns());
        for k in (0..left).filter(|&k| ports[k].kind != PortKind::Shared) {
            columns[self.model.units.len() + k] = free + k;
        }
        Places {
            columns,
            free,
            size: free + left,
        }
    }

    /// Each shared port that is left to the coordinator, with its column.
    fn shared(&self) -> impl Iterator<Item = (usize, usize)> {
        let ports = self
            .model
            .ports
            .iter()
            .enumerate()
            .filter(|_| self.state.terms.is_none());
        ports
            .filter(|(_, port)| port.kind == PortKind::Shared)
            .map(|(k, _)| (k, self.model.units.len() + k))
    }

    fn is_fixed(&self, j: usize) -> bool {
        self.bounds[j].lower == self.bounds[j].upper
    }

    /// One over an auxiliary unknown's curvature. The slack of a row with no ends has none.
    fn compliance(&self, a: usize, shift: f64) -> f64 {
        let curvature = self.state.trial.unknowns[a].curvature(self.bounds[a]) + shift;
        if self.is_fixed(a) {
            0.0
        } else {
            1.0 / curvature.max(1e-40)
        }
    }

    fn matrix(&self, here: &Evaluation, places: &Places, shift: f64) -> Vec<Entry> {
        let (columns, variables) = (self.columns(), self.model.units.len());
        let diagonal = |j: usize| match () {
            () if self.is_fixed(j) || places.columns[j] != j => 1.0,
            () if j < variables => self.state.trial.unknowns[j].curvature(self.bounds[j]) + shift,
            () => 0.0,
        };
        let mut entries = Vec::from_iter((0..columns).map(|j| (j, j, diagonal(j))));
        let curvatures = here
            .hessian
            .iter()
            .filter(|&&(i, j, _)| !self.is_fixed(i) && !self.is_fixed(j));
        entries
            .extend(curvatures.map(|&(i, j, value)| (places.columns[i], places.columns[j], value)));
        let slopes = here.jacobian.iter().filter(|&&(_, j, _)| !self.is_fixed(j));
        entries.extend(slopes.map(|&(i, j, value)| (columns + i, places.columns[j], value)));
        // Sizes that were guessed at a far start make a row's slopes tiny, and this must not drown them.
        let proximal = match self.model.knows_sizes {
            true => PROXIMAL,
            false => PROXIMAL.min(1e3 * self.state.weights.barrier),
        };
        entries.extend((0..here.rows.len()).map(|i| {
            let compliance: f64 = self
                .auxiliaries(i)
                .iter()
                .map(|&(a, ..)| self.compliance(a, shift))
                .sum();
            (columns + i, columns + i, -proximal - compliance)
        }));
        entries.extend(self.shared().map(|(k, j)| (places.free + k, j, 1.0)));
        entries
    }

    /// Each unknown's slopes, and the errors of [`NewtonSystem`].
    fn residuals(&self, here: &Evaluation, places: &Places) -> (Vec<[f64; 3]>, [f64; 4]) {
        let point = &self.state.trial;
        let mut slopes = Vec::from_iter(here.gradient.iter().map(|&slope| [slope, slope, 0.0]));
        let mut terms = Vec::from_iter(here.gradient.iter().map(|slope| slope.abs()));
        for &(i, j, slope) in &here.jacobian {
            slopes[j][1] += slope * point.multipliers[i];
            terms[j] += (slope * point.multipliers[i]).abs();
        }
        self.shared()
            .for_each(|(k, j)| slopes[j][1] += point.prices[k]);
        let [mut primal, mut dual, mut product, mut breach] = [0.0_f64; 4];
        for (i, (row, multiplier)) in here.rows.iter().zip(&point.multipliers).enumerate() {
            let auxiliaries = self.auxiliaries(i);
            slopes.extend(auxiliaries.map(|(_, sign, cost)| [cost, cost + sign * multiplier, 0.0]));
            terms.extend(auxiliaries.map(|(.., cost)| cost + multiplier.abs()));
            let [_, above, below] = auxiliaries.map(|(a, ..)| point.unknowns[a].value);
            (primal, breach) = (primal.max(row.abs()), breach.max((above - below).abs()));
        }
        for (j, unknown) in point
            .unknowns
            .iter()
            .enumerate()
            .filter(|&(j, _)| !self.is_fixed(j))
        {
            let mut residual = slopes[j][1];
            for side in unknown.sides(self.bounds[j]) {
                slopes[j][2] += side.log_slope();
                residual -= side.sign * side.multiplier;
                product = product.max(side.slack * side.multiplier);
            }
            // The parties' residuals at an agreed port only cancel in the sum.
            if places.columns.get(j).is_none_or(|&place| place == j) {
                let unit = j
                    .checked_sub(self.model.units.len())
                    .and_then(|k| self.model.ports.get(k))
                    .map_or(1.0, |port| self.model.port_unit(port));
                dual = dual.max(residual.abs() / (1.0 / unit + OWN_TERMS * terms[j]));
            }
        }
        (
            slopes,
            [primal, dual, product, breach].map(|error| (error * error).min(Merit::LARGEST)),
        )
    }

    /// Factors the system at the trial point. The shift δ rises from `least` until the eliminated part has
    /// an inertia that the whole system could share.
    pub(super) fn condense(&mut self, least: f64) -> NewtonSystem {
        self.linearization = None;
        let here = self.evaluate(&self.state.trial, true);
        let mut system = NewtonSystem {
            merit: self.merit(&self.state.trial, here.as_ref()),
            ..NewtonSystem::default()
        };
        let Some(here) = here.filter(|_| system.merit.residual < Merit::LARGEST) else {
            return system;
        };
        let (places, rows) = (self.places(), here.rows.len());
        let allowed = rows..=rows + self.shared().count();
        let found = shifts(least, self.state.shifts[1]).find_map(|shift| {
            let entries = self.matrix(&here, &places, shift);
            let negative = self.factors.factor(places.size, places.free, &entries)?;
            allowed
                .contains(&negative)
                .then(|| (shift, negative - rows))
        });
        let Some((shift, negative)) = found else {
            return NewtonSystem {
                merit: Merit::UNDEFINED,
                ..system
            };
        };
        self.state.shifts = [
            shift,
            if shift > 0.0 {
                shift
            } else {
                self.state.shifts[1]
            },
        ];

        let slopes;
        (slopes, system.errors) = self.residuals(&here, &places);
        let mut sides = [vec![0.0; places.size], vec![0.0; places.size]];
        for (j, &place) in places
            .columns
            .iter()
            .enumerate()
            .filter(|&(j, _)| !self.is_fixed(j))
        {
            (sides[0][place], sides[1][place]) = (-slopes[j][1], slopes[j][2]);
        }
        for (i, row) in here.rows.iter().enumerate() {
            let place = self.columns() + i;
            sides[0][place] = -row;
            for (a, sign, _) in self.auxiliaries(i) {
                sides[0][place] += sign * self.compliance(a, shift) * slopes[a][1];
                sides[1][place] -= sign * self.compliance(a, shift) * slopes[a][2];
            }
        }
        let left = places.size - places.free;
        system.excess = vec![0.0; left];
        for (k, j) in self.shared() {
            system.excess[k] = self.state.trial.unknowns[j].value;
            sides[0][places.free + k] = -system.excess[k];
        }
        sides.iter_mut().for_each(|side| self.factors.forward(side));
        [system.rhs, system.centring] = sides.each_ref().map(|side| side[places.free..].to_vec());
        let complement = self.factors.complement();
        system.matrix = Symmetric::from_fn(left, |i, j| complement[i * left + j]).pack();
        system.negative = negative as f64;
        self.linearization = Some(Linearization {
            slopes,
            sides,
            here,
        });
        system
    }

    /// The whole direction, from its part on the ports.
    pub(super) fn complete(
        &self,
        &Direct { ref step, barrier }: &Direct,
    ) -> Option<(Iterate, Direction)> {
        let (
            Linearization {
                slopes,
                sides,
                here,
            },
            places,
        ) = (self.linearization.as_ref()?, self.places());
        let mut solution =
            Vec::from_iter((0..places.free).map(|k| sides[0][k] + barrier * sides[1][k]));
        solution.extend(step);
        (solution.len() == places.size).then(|| self.factors.backward(&mut solution))?;

        let multipliers = solution[self.columns()..places.free].to_vec();
        let mut changes = Vec::from_iter(places.columns.iter().map(|&place| solution[place]));
        let mut rows = here.rows.clone();
        (here.jacobian.iter()).for_each(|&(i, j, slope)| rows[i] += slope * changes[j]);
        for (i, change) in multipliers.iter().enumerate() {
            let compliance = |a: usize| self.compliance(a, self.state.shifts[0]);
            let [slack, above, below] = (self.auxiliaries(i)).map(|(a, sign, _)| {
                compliance(a) * (barrier * slopes[a][2] - slopes[a][1] - sign * change)
            });
            let is_loose = compliance(changes.len()) > LOOSE;
            changes.extend([
                if is_loose {
                    rows[i] - above + below
                } else {
                    slack
                },
                above,
                below,
            ]);
        }
        let mut prices = vec![0.0; self.model.ports.len()];
        self.shared().for_each(|(k, _)| prices[k] = step[k]);
        let mut direction = Direction::default();
        let mut complete = |j: usize| {
            direction.slope += changes[j] * (slopes[j][0] - barrier * slopes[j][2]);
            self.state.trial.unknowns[j].step(
                self.bounds[j],
                changes[j],
                barrier,
                &mut direction.reach,
            )
        };
        let unknowns = (0..changes.len()).map(&mut complete).collect();
        direction.slope.is_finite().then_some((
            Iterate {
                unknowns,
                multipliers,
                prices,
            },
            direction,
        ))
    }
}
