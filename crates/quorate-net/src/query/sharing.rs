//! Queries about subproblems that agree on variables or share rows. Vectors have one entry per
//! coupled quantity, unless said.

use quorate_core::subproblem::PortEvidence;

use super::{Aggregate, Disclosure, Facts, Maxima, Norm, Query, zeros, zeros_if};
use crate::wire::{
    Apportion, AuditShare, BoundShare, CoupleProgram, DeclareShare, Deliver, Equilibrate,
    MeasureBreaches, ProjectStep, Recentre, Reframe, SizeUp, SplitStep, Tally, Task, check_vector,
};
use crate::{Fault, layout};

/// The answer of programs to [`DeclareShare`].
#[derive(Default)]
pub struct ProgramDeclaration {
    /// The logarithms of the columns' typical costs.
    pub log_costs: f64,
    /// How many such columns there are.
    pub costs: f64,
    /// The workers whose cost is quadratic.
    pub quadratic: f64,
    /// The names of the coupled quantities, and warnings.
    pub facts: Facts,
}
layout!(ProgramDeclaration: log_costs, costs, quadratic, facts);

impl Query for DeclareShare {
    type Reply = ProgramDeclaration;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Schema;
    const IS_SET_UP: bool = true;

    fn blank(&self, (): ()) -> ProgramDeclaration {
        ProgramDeclaration::default()
    }
}

/// [`DeclareShare`] to sites of flexible loads, which have this many slots.
pub struct DeclareLoads(pub usize);

impl From<DeclareLoads> for Task {
    fn from(_: DeclareLoads) -> Self {
        DeclareShare::default().into()
    }
}

/// The answer to [`DeclareLoads`].
#[derive(Clone, Default)]
pub struct LoadDeclaration {
    /// How many loads there are.
    pub loads: f64,
    /// How many reach beyond the slots.
    pub cut: f64,
    /// Per slot: the loads, each spread evenly over its window.
    pub even_totals: Vec<f64>,
    /// Warnings.
    pub facts: Facts,
}
layout!(LoadDeclaration: loads, cut, even_totals, facts);

impl Query for DeclareLoads {
    type Reply = LoadDeclaration;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Schema;
    const IS_SET_UP: bool = true;

    fn blank(&self, (): ()) -> LoadDeclaration {
        LoadDeclaration {
            even_totals: zeros(self.0),
            ..LoadDeclaration::default()
        }
    }
}

/// One coupled quantity in the answer to [`CoupleProgram`].
#[derive(Clone, Copy, Default)]
pub struct QuantitySums {
    /// The workers that take part in it.
    pub parties: f64,
    /// Their weights in its metric.
    pub mass: f64,
    /// The logarithms of its typical sizes.
    pub log_unit: f64,
    /// A shared row's lower ends, where they are finite.
    pub lower: f64,
    /// Its upper ends, likewise.
    pub upper: f64,
}
layout!(QuantitySums: parties, mass, log_unit, lower, upper);

impl Query for CoupleProgram {
    type Reply = Box<[QuantitySums]>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Moments;
    const IS_SET_UP: bool = true;

    fn blank(&self, (): ()) -> Box<[QuantitySums]> {
        vec![QuantitySums::default(); self.agreed.len() + self.shared.len()].into()
    }
}

/// The answer to [`SizeUp`], from which the cost of each method is predicted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Workload {
    /// The programs' rows, columns and entries.
    pub size: f64,
    /// Each program's size times the number of its coupled quantities.
    pub size_times_ports: f64,
    /// The workers that disclose structure.
    pub consents: f64,
}
layout!(Workload: size, size_times_ports, consents);

impl Query for SizeUp {
    type Reply = Workload;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Moments;

    fn blank(&self, (): ()) -> Workload {
        Workload::default()
    }
}

/// The workers' estimates of one size.
#[derive(Clone, Copy, Default)]
pub struct Estimates {
    /// How many have one.
    pub count: f64,
    /// Their logarithms.
    pub logs: f64,
    /// The squares of those.
    pub squares: f64,
}
layout!(Estimates: count, logs, squares);

impl Estimates {
    /// One worker's.
    pub fn of(log: Option<f64>) -> Self {
        log.map_or(Self::default(), |log| Self {
            count: 1.0,
            logs: log,
            squares: log * log,
        })
    }

    /// The mean logarithm, without one worker's `own`.
    pub fn mean(&self, own: Option<f64>) -> Option<f64> {
        let own = Self::of(own);
        (self.count > own.count).then(|| (self.logs - own.logs) / (self.count - own.count))
    }
}

/// One coupled quantity in the answer to [`Equilibrate`].
#[derive(Clone, Copy, Default)]
pub struct ScaleSums {
    /// The workers' weights in its metric.
    pub mass: f64,
    /// Its size.
    pub quantity: Estimates,
    /// The cost of that much.
    pub cost: Estimates,
}
layout!(ScaleSums: mass, quantity, cost);

impl Equilibrate {
    /// The query that passes these sums on.
    pub fn after(sums: Box<[ScaleSums]>) -> Self {
        Self {
            totals: sums.into_tally().sums,
            is_last: false,
        }
    }

    /// Those sums, if there are any.
    pub fn earlier(&self, dimension: usize) -> Result<Option<Box<[ScaleSums]>>, Fault> {
        let mut blank = self.blank(dimension);
        check_vector(
            &self.totals,
            if self.totals.is_empty() {
                0
            } else {
                blank.lengths().0
            },
        )?;
        Ok((!self.totals.is_empty()).then(|| {
            blank.filled(Tally {
                sums: self.totals.clone(),
                ..Tally::default()
            })
        }))
    }
}

impl Query for Equilibrate {
    type Reply = Box<[ScaleSums]>;
    type Shape = usize;
    const DISCLOSURE: Disclosure = Disclosure::Moments;
    const IS_SET_UP: bool = true;

    fn blank(&self, dimension: usize) -> Box<[ScaleSums]> {
        vec![ScaleSums::default(); dimension].into()
    }
}

impl Query for Apportion {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;
    const IS_SET_UP: bool = true;

    fn blank(&self, (): ()) {}
}

/// Weighted squares of how far things have moved since the last mark.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moves {
    /// Of the quantities.
    pub quantities: f64,
    /// Of the prices.
    pub prices: f64,
}
layout!(Moves: quantities, prices);

/// The answer to [`AuditShare`]. All are sums, so that they can be masked. A worker's "price" is its
/// own marginal cost of a quantity, at which its point is optimal.
#[derive(Clone, Debug, Default)]
pub struct Residuals {
    /// The worst breach of a worker's own constraints, against their size.
    pub relative_violation: Norm,
    /// The worst of a worker's own dual residuals.
    pub dual_residual: Norm,
    /// The largest variable, against what is typical for it.
    pub magnitude: Norm,
    /// The cost.
    pub objective: f64,
    /// The absolute values of its terms.
    pub objective_size: f64,
    /// What the workers can see of the duality gap.
    pub gap: f64,
    /// The worst breach of each worker's own constraints.
    pub violation: f64,
    /// The workers whose point is not optimal at their prices, by an unknown amount.
    pub inexact: f64,
    /// The workers whose own constraints contradict each other.
    pub stuck: f64,
    /// The workers whose local solver has failed.
    pub lost: f64,
    /// With a mark: the moves of the agreed variables.
    pub agreed_moves: Moves,
    /// With a mark: the moves of the shared rows.
    pub shared_moves: Moves,
    /// An agreed variable's copies, or a shared row's left side.
    pub activity: Vec<f64>,
    /// The absolute values of the terms of `activity`, unless there is `cheapest`.
    pub size: Vec<f64>,
    /// For loads: the totals that are cheapest at the point.
    pub cheapest: Vec<f64>,
    /// Per agreed variable: the prices.
    pub agreed_prices: Vec<f64>,
    /// Per agreed variable: the copies' distances from the point.
    pub distances: Vec<f64>,
    /// With a mark, per agreed variable: how far the prices have moved.
    pub price_moves: Vec<f64>,
    /// With a proof: what the candidates show.
    pub proof: Option<ProofSums>,
    /// The rows of workers that are stuck, and the failures of those that are lost.
    pub facts: Facts,
}
layout!(Residuals: relative_violation, dual_residual, magnitude, objective, objective_size, gap, violation, inexact, stuck, lost, agreed_moves, shared_moves, activity, size, cheapest, agreed_prices, distances, price_moves, proof, facts);

/// The workers' [`Evidence`](quorate_core::subproblem::Evidence), added up.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct ProofSums {
    pub primal: Norm,
    pub dual: Norm,
    pub violation: f64,
    pub value: f64,
    pub value_terms: f64,
    pub gap: f64,
    pub turnover: f64,
    /// Per coupled quantity.
    pub ports: Box<[PortEvidence]>,
}
layout!(ProofSums: primal, dual, violation, value, value_terms, gap, turnover, ports);
layout!(PortEvidence: total, terms, weights, unrounded);

/// What the lengths of [`Residuals`] depend on.
#[derive(Clone, Copy)]
pub struct ResidualShape {
    /// How many of the coupled quantities are agreed variables.
    pub agreed: usize,
    /// Whether the subproblems give their cheapest activity in place of their sizes.
    pub has_cheapest: bool,
}

impl Query for AuditShare {
    type Reply = Residuals;
    type Shape = ResidualShape;
    const DISCLOSURE: Disclosure = Disclosure::Residuals;

    fn blank(&self, shape: ResidualShape) -> Residuals {
        let dimension = self.point.len();
        Residuals {
            activity: zeros(dimension),
            size: zeros_if(!shape.has_cheapest, dimension),
            cheapest: zeros_if(shape.has_cheapest, dimension),
            agreed_prices: zeros(shape.agreed),
            distances: zeros(shape.agreed),
            price_moves: zeros_if(self.mark, shape.agreed),
            proof: self.proof.as_ref().map(|_| ProofSums {
                ports: vec![PortEvidence::default(); dimension].into(),
                ..ProofSums::default()
            }),
            ..Residuals::default()
        }
    }
}

/// The answer to [`BoundShare`].
#[derive(Default)]
pub struct Floor {
    total: f64,
    /// The workers that have no bound.
    missing: f64,
    /// The workers' own rows that hold it up.
    pub facts: Facts,
}
layout!(Floor: total, missing, facts);

impl Floor {
    /// One worker's lower bound, which may be −∞.
    pub fn of(floor: f64, facts: Facts) -> Self {
        let (total, missing) = if floor.is_finite() {
            (floor, 0.0)
        } else {
            (0.0, 1.0)
        };
        Self {
            total,
            missing,
            facts,
        }
    }

    /// The sum of the bounds.
    pub fn get(&self) -> f64 {
        if self.missing < 0.5 {
            self.total
        } else {
            f64::NEG_INFINITY
        }
    }
}

impl Query for BoundShare {
    type Reply = Floor;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Residuals;

    fn blank(&self, (): ()) -> Floor {
        Floor::default()
    }
}

impl Query for SplitStep {
    type Reply = Vec<f64>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Iterates;

    fn blank(&self, (): ()) -> Vec<f64> {
        zeros(self.point.len())
    }
}

/// The answer to [`ProjectStep`].
pub struct States {
    /// The square of the step.
    pub residual: f64,
    /// Since the last restart.
    pub moves: Moves,
    /// A shared row's states, or an agreed variable's times their weights.
    pub totals: Vec<f64>,
    /// At a restart: the inverses of a shared row's weights, or an agreed variable's weights.
    pub masses: Vec<f64>,
}
layout!(States: residual, moves, totals, masses);

impl Query for ProjectStep {
    type Reply = States;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Iterates;

    fn blank(&self, (): ()) -> States {
        States {
            residual: 0.0,
            moves: Moves::default(),
            totals: zeros(self.point.len()),
            masses: zeros_if(self.restarts, self.point.len()),
        }
    }
}

impl Query for Recentre {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;

    fn blank(&self, (): ()) {}
}

impl Query for Reframe {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;

    fn blank(&self, (): ()) {}
}

/// The verb knows what its workers publish, and how many numbers that is.
impl Query for Deliver {
    type Reply = Vec<f64>;
    type Shape = usize;
    const DISCLOSURE: Disclosure = Disclosure::Answer;

    fn blank(&self, published: usize) -> Vec<f64> {
        zeros(published)
    }
}

/// The answer to [`MeasureBreaches`].
pub struct Breaches {
    own: Maxima,
    /// Per agreed variable: the greatest copy, and minus the least.
    ends: Maxima,
}
layout!(Breaches: own, ends);

impl Breaches {
    /// The answer of a worker with this breach of its own constraints, and these of the `agreed`
    /// variables.
    pub fn of(own: f64, agreed: usize, copies: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let mut ends = vec![[-f64::MAX; 2]; agreed];
        copies
            .into_iter()
            .for_each(|(k, copy)| ends[k] = [copy, -copy]);
        Self {
            own: Maxima(vec![own]),
            ends: Maxima(ends.into_flattened()),
        }
    }

    /// The worst breach of any worker's own constraints, or gap between copies.
    pub fn worst(&self) -> f64 {
        let gaps = self.ends.0.chunks(2).map(|ends| ends[0] + ends[1]);
        gaps.fold(self.own.0[0], f64::max)
    }
}

impl Query for MeasureBreaches {
    type Reply = Breaches;
    type Shape = usize;
    const DISCLOSURE: Disclosure = Disclosure::Residuals;

    fn blank(&self, agreed: usize) -> Breaches {
        Breaches::of(0.0, agreed, [])
    }
}
