//! The half of the interior-point method that sees only sums: μ and ν, the system on the coupled
//! quantities, and the filter line search. It does no IO, so it serves one party or a network.

use serde::{Deserialize, Serialize};

use super::{Direct, Direction, Merit, Motion, Move, NewtonSystem, SHORTER, Weights};
use crate::linalg::{Entry, Indefinite, Symmetric, axpy};

/// At first a row can be missed by about μ/ν of its size at little cost. With less room, the steps from a
/// far start stay short.
const FIRST: Weights = Weights {
    barrier: 10.0,
    penalty: 100.0,
};
/// A minimum of 0 needs a gap that is the square of rounding.
const LEAST_BARRIER: f64 = 1e-26;
/// From this μ on, rounding may keep a barrier problem from being solved.
const LATE_BARRIER: f64 = 1e-14;
/// Residuals below this may be rounding, and do not keep μ from falling.
const ROUNDING: f64 = 1e-9;
/// A barrier problem is solved once its error is this many μ.
const SOLVED: f64 = 10.0;
/// The penalty at which breaches that remain are taken to be unavoidable nearby.
pub(super) const LAST_PENALTY: f64 = 1e6;
/// A step goes at least this share of the way to the boundary.
const TO_BOUNDARY: f64 = 0.99;
/// The search gives up after this many restorations with no barrier problem solved between them,
const RESTORATIONS: u32 = 4;
/// or after this many iterations on one barrier problem. The second number is for a late one.
const PATIENCE: [u32; 2] = [400, 80];
/// Breaches of this many times the first residual show that the cost falls faster than the penalty rises.
const RUNAWAY: f64 = 1e3;
/// Rounding must not decide between two merits, near the end.
const MERIT_ROUNDING: f64 = 1e-13;

// The filter's constants, with the names and values of Wächter and Biegler (2006).
const THETA_MAX: f64 = 1e4;
const THETA_MIN: f64 = 1e-4;
const GAMMA_THETA: f64 = 1e-5;
const GAMMA_PHI: f64 = 1e-8;
const ETA_PHI: f64 = 1e-8;
const S_THETA: f64 = 1.1;
const S_PHI: f64 = 2.3;

#[derive(PartialEq)]
enum Acceptance {
    Refused,
    /// φ fell as its slope promised.
    Armijo,
    /// θ or φ fell, and this pair joins the filter.
    Filter([f64; 2]),
}

/// The shifts to try in turn, when the last one that was needed was `last`.
pub(super) fn shifts(least: f64, last: f64) -> impl Iterator<Item = f64> {
    let (first, growth) = if last > 0.0 {
        ((last / 3.0).max(1e-14), 8.0)
    } else {
        (1e-5, 30.0)
    };
    let rising = std::iter::successors(Some(first.max(growth * least)), move |shift| {
        Some(shift * growth)
    });
    std::iter::once(least).chain(rising.take_while(|&shift| shift < 1e20))
}

/// What the parties are to do next.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Next {
    /// Try a point.
    Move(Move),
    /// Accept the point, and find a direction from it.
    Direct(Direct),
    /// Nothing more can be done.
    #[default]
    Stalled,
}

/// The state between two rounds.
#[derive(Default, Serialize, Deserialize)]
pub struct Search {
    /// Per coupled quantity, a typical change. The agreed ones come first.
    units: Vec<f64>,
    agreed: usize,
    cost_unit: f64,
    weights: Weights,
    /// The agreed values and prices at the accepted point, and their direction.
    point: Vec<f64>,
    step: Vec<f64>,
    first_point: Vec<f64>,
    /// At the accepted point, with the shared rows' part of its residual.
    merit: Merit,
    excess: f64,
    slope: f64,
    /// The primal and dual lengths of the step on trial. 0 while no step is.
    lengths: [f64; 2],
    /// Pairs of θ and φ that a point must improve on.
    filter: Vec<[f64; 2]>,
    /// θ at the start, but at least 1.
    first_residual: f64,
    /// The latest shift of the agreed values, and the parties' least shift.
    shifts: [f64; 2],
    restorations: u32,
    iterations: u32,
    error: f64,
    #[serde(skip)]
    factors: Indefinite,
}

impl Search {
    /// A search from `point`, and its first order. A warm start has this μ.
    pub fn new(
        units: Vec<f64>,
        agreed: usize,
        cost_unit: f64,
        point: Vec<f64>,
        warm: Option<Weights>,
    ) -> (Self, Move) {
        let weights = warm.map_or(FIRST, |warm| Weights {
            penalty: warm.penalty.max(FIRST.penalty),
            ..warm
        });
        let (step, motion) = (
            vec![0.0; point.len()],
            Motion::Start {
                point: point.clone(),
                is_warm: warm.is_some(),
            },
        );
        let search = Self {
            units,
            agreed,
            cost_unit,
            weights,
            first_point: point.clone(),
            point,
            step,
            error: f64::MAX,
            ..Self::default()
        };
        let order = search.order(motion);
        (search, order)
    }

    fn order(&self, motion: Motion) -> Move {
        Move {
            motion,
            weights: self.weights,
            shift: self.shifts[1],
        }
    }

    /// The agreed values and prices at the trial point.
    pub fn point(&self) -> Vec<f64> {
        let unit = |k: usize| if k < self.agreed { 1.0 } else { self.cost_unit };
        Vec::from_iter(
            (0..self.point.len()).map(|k| self.point[k] + self.lengths[0] * self.step[k] * unit(k)),
        )
    }

    /// The scaled error in the KKT conditions at the last accepted point, whatever its breaches.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// μ, unless it is as low as it goes, or is under this share of the cost.
    pub(super) fn barrier_above(&self, share: f64) -> Option<f64> {
        let least = LEAST_BARRIER.max(share * self.merit.cost.abs());
        Some(self.weights.barrier).filter(|&barrier| barrier > least)
    }

    /// Whether it has come to the greatest penalty, so that its last point has the least breaches nearby.
    pub fn has_insisted(&self) -> bool {
        self.weights.penalty >= LAST_PENALTY
    }

    /// Takes the parties' direction, or `None` if their numbers have broken down.
    pub fn on_direction(&mut self, direction: Option<Direction>) -> Next {
        let Some(Direction { reach, slope }) = direction else {
            return self.restore();
        };
        let share = TO_BOUNDARY.max(1.0 - self.weights.barrier).min(1.0 - 1e-8);
        (self.slope, self.lengths) = (
            slope,
            [reach.primal, reach.dual].map(|reach| (share / reach).min(1.0)),
        );
        Next::Move(self.order(Motion::Step {
            lengths: self.lengths,
            backtracks: false,
        }))
    }

    /// Takes the parties' Newton system, or `None` if their numbers have broken down.
    pub fn on_system(&mut self, system: Option<NewtonSystem>) -> Next {
        let undefined = || NewtonSystem {
            merit: Merit::UNDEFINED,
            ..NewtonSystem::default()
        };
        let system = system.unwrap_or_else(undefined);
        if self.lengths[0] > 0.0 {
            match self.acceptance(system.merit, self.lengths[0]) {
                Acceptance::Refused => return self.backtrack(&system.shorter),
                Acceptance::Armijo => {}
                Acceptance::Filter(entry) => self.filter.push(entry),
            }
        } else if system.merit.residual >= Merit::LARGEST {
            return Next::Stalled;
        }
        (self.point, self.lengths) = (self.point(), [0.0; 2]);
        self.excess = system
            .excess
            .iter()
            .zip(&self.units)
            .map(|(excess, unit)| (excess / unit).abs())
            .sum();
        self.merit = Merit {
            residual: system.merit.residual + self.excess,
            ..system.merit
        };
        if self.first_residual == 0.0 {
            self.first_residual = self.merit.residual.max(1.0);
        }
        self.iterations += 1;
        self.tighten(system.errors)
            .unwrap_or_else(|| self.solve(&system))
    }

    /// What the filter makes of this trial point.
    fn acceptance(&self, trial: Merit, length: f64) -> Acceptance {
        let barrier = self.weights.barrier;
        let [theta, phi] = [self.merit.residual, self.merit.value(barrier)];
        let residual = trial.residual + (1.0 - length) * self.excess;
        let rounding = MERIT_ROUNDING * (self.merit.cost.abs() + barrier * self.merit.logs.abs());
        let value = trial.value(barrier) - rounding;
        let improves = |[theta, phi]: [f64; 2]| residual < theta || value < phi;
        if residual > THETA_MAX * self.first_residual || !self.filter.iter().copied().all(improves)
        {
            return Acceptance::Refused;
        }
        let entry = [(1.0 - GAMMA_THETA) * theta, phi - GAMMA_PHI * theta];
        let descends = self.slope < 0.0 && length * (-self.slope).powf(S_PHI) > theta.powf(S_THETA);
        if descends && value <= phi + ETA_PHI * length * self.slope {
            Acceptance::Armijo
        } else if (descends && theta <= THETA_MIN * self.first_residual) || !improves(entry) {
            Acceptance::Refused
        } else {
            Acceptance::Filter(entry)
        }
    }

    /// Halves the step. After one refusal the parties give the merits of further halvings too.
    fn backtrack(&mut self, shorter: &[Merit]) -> Next {
        let halved = |halvings: usize| self.lengths[0] / (halvings as f64).exp2();
        let passes = |&k: &usize| self.acceptance(shorter[k - 1], halved(k)) != Acceptance::Refused;
        let halvings = match shorter.len() {
            SHORTER => (1..=SHORTER).find(passes),
            _ => Some(1),
        };
        match halvings.map(halved).filter(|&length| length > 1e-12) {
            Some(length) => {
                self.lengths[0] = length;
                Next::Move(self.order(Motion::Step {
                    lengths: self.lengths,
                    backtracks: shorter.is_empty(),
                }))
            }
            None => self.restore(),
        }
    }

    fn restore(&mut self) -> Next {
        (self.lengths, self.restorations) = ([0.0; 2], self.restorations + 1);
        self.filter.clear();
        match self.restorations > RESTORATIONS {
            true => Next::Stalled,
            false => Next::Move(self.order(Motion::Restore)),
        }
    }

    /// Lowers μ while the barrier problem is solved, or raises ν if breaches remain.
    fn tighten(&mut self, errors: [f64; 4]) -> Option<Next> {
        let [primal, dual, product, breach] = errors.map(|square| square.abs().sqrt());
        self.error = primal.max(dual).max(product).max(self.excess);
        let is_rounding = primal.max(dual).max(self.excess) <= ROUNDING;
        if breach > RUNAWAY * self.first_residual && !self.has_insisted() {
            let weights = Weights {
                penalty: 100.0 * self.weights.penalty,
                ..FIRST
            };
            let first = std::mem::take(&mut self.first_point);
            *self = Self {
                weights,
                ..Self::new(
                    std::mem::take(&mut self.units),
                    self.agreed,
                    self.cost_unit,
                    first,
                    None,
                )
                .0
            };
            return Some(Next::Move(self.order(Motion::Start {
                point: self.point.clone(),
                is_warm: false,
            })));
        }
        while self.weights.barrier > LEAST_BARRIER
            && (if is_rounding { product } else { self.error }) <= SOLVED * self.weights.barrier
        {
            let Weights { barrier, penalty } = self.weights;
            (self.restorations, self.iterations) = (0, 0);
            self.filter.clear();
            // A breach of about μ/ν only keeps its logarithm finite. With a far larger one, its multiplier is at ν.
            let saturation = breach * penalty / barrier.max(product);
            if saturation > 100.0 && !self.has_insisted() {
                self.weights = Weights {
                    barrier: 100.0 * barrier.max(1e-4),
                    penalty: 100.0 * penalty,
                };
                return Some(Next::Move(self.order(Motion::Stay)));
            } else if saturation > 1e9 {
                return Some(Next::Stalled);
            }
            self.weights.barrier = (barrier / 5.0).min(barrier.powf(1.3));
        }
        (self.iterations > PATIENCE[usize::from(self.weights.barrier <= LATE_BARRIER)])
            .then_some(Next::Stalled)
    }

    /// The step of the coupled quantities. The whole system's inertia is the sum of the parties' and
    /// this one's (Haynsworth 1968), and it must have one negative eigenvalue for each row.
    fn solve(&mut self, system: &NewtonSystem) -> Next {
        let size = self.units.len();
        let lower = (0..size).flat_map(|i| {
            (0..=i).map(move |j| (i, j, system.matrix[Symmetric::packed_length(i) + j]))
        });
        let mut entries: Vec<Entry> = (0..self.agreed).map(|k| (k, k, 0.0)).collect();
        entries.extend(lower.filter(|entry| entry.2 != 0.0));
        let wanted = (size - self.agreed) as f64 - system.negative.round();
        // A shift of the agreed values needs no round. The parties' own is for what that cannot mend.
        let tries = if self.agreed == 0 {
            1
        } else if system.negative > 0.5 {
            4
        } else {
            usize::MAX
        };
        let found = shifts(0.0, self.shifts[0]).take(tries).find(|shift| {
            (0..self.agreed).for_each(|k| entries[k].2 = shift / self.units[k].powi(2));
            self.factors
                .factor(size, size, &entries)
                .is_some_and(|negative| negative as f64 == wanted)
        });
        let Some(shift) = found else {
            let Some(shift) = shifts(self.shifts[1], 0.0).nth(1) else {
                return Next::Stalled;
            };
            self.shifts[1] = shift;
            return Next::Move(self.order(Motion::Stay));
        };
        self.shifts[0] = if shift > 0.0 { shift } else { self.shifts[0] };
        self.shifts[1] = Some(self.shifts[1] / 10.0)
            .filter(|&shift| shift > 1e-8)
            .unwrap_or(0.0);
        self.step.clone_from(&system.rhs);
        axpy(self.weights.barrier, &system.centring, &mut self.step);
        self.factors.forward(&mut self.step);
        self.factors.backward(&mut self.step);
        match self.step.iter().all(|step| step.abs() < 1e100) {
            true => Next::Direct(Direct {
                step: self.step.clone(),
                barrier: self.weights.barrier,
            }),
            false => self.restore(),
        }
    }
}
