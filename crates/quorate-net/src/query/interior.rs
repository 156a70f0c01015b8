//! The three rounds of an interior-point iteration on coupled subproblems. Each takes the number
//! of coupled quantities as its shape.

use quorate_core::linalg::Symmetric;
use quorate_core::subproblem::Reach;

use super::ceiling::{self, BINS};
use super::{Aggregate, Disclosure, Parcels, Part, Query, zeros};
use crate::layout;
use crate::wire::interior_step::Phase;
use crate::wire::{InteriorStep, Parcel, Task};

/// Moves, and then forms the Newton system on the coupled quantities.
pub enum Condense {
    /// Does not move.
    First,
    /// Takes all of this least-squares step.
    After(Vec<f64>),
    /// Goes these primal and dual fractions of the last corrected step.
    Along([f64; 2]),
}

/// Completes the step straight at the optimum, from its part on the coupled quantities.
pub struct Predict(pub Vec<f64>);

/// Completes the step that aims each slack times its multiplier at `target`.
pub struct Correct {
    /// Its part on the coupled quantities.
    pub step: Vec<f64>,
    /// What each product should become.
    pub target: f64,
}

/// Sums that a worker sends as zeros, with a flag, if its numbers have broken down.
pub struct Flagged<A> {
    sums: A,
    broken: f64,
}

impl<A: Aggregate> Flagged<A> {
    /// A sum of numbers below this cannot overflow.
    const LARGEST: f64 = 1e250;

    /// One worker's answer. It counts as broken if it is not `sound`, or any number is huge.
    pub fn new(mut sums: A, mut sound: bool) -> Self {
        sums.parts(&mut |part| {
            let is_sound = |numbers: &[f64]| numbers.iter().all(|x| x.abs() < Self::LARGEST);
            sound &= match part {
                Part::Sums(numbers) => is_sound(numbers),
                Part::Parcels(parcels) => parcels.iter().all(|parcel| is_sound(&parcel.values)),
                _ => true,
            };
        });
        sums.parts(&mut |part| match part {
            Part::Sums(numbers) if !sound => numbers.fill(0.0),
            Part::Parcels(parcels) if !sound => parcels.clear(),
            _ => {}
        });
        Self {
            sums,
            broken: f64::from(!sound),
        }
    }

    pub(super) fn blank(sums: A) -> Self {
        Self { sums, broken: 0.0 }
    }

    /// The sums, unless some worker's have broken down.
    pub fn sound(self) -> Option<A> {
        (self.broken < 0.5).then_some(self.sums)
    }
}

impl<A: Aggregate> Aggregate for Flagged<A> {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        self.sums.parts(visit);
        self.broken.parts(visit);
    }
}

/// The answer to [`Condense`].
#[derive(serde::Serialize, serde::Deserialize)]
pub struct PortSums {
    /// How many finite bounds there are.
    pub bounds: f64,
    /// Their slacks times their multipliers.
    pub complementarity: f64,
    /// The right side of a step straight at the optimum.
    pub rhs: Vec<f64>,
    /// The Schur complement, packed.
    pub matrix: Vec<f64>,
    /// In place of those two, the sparse blocks with their right sides.
    #[serde(skip)]
    pub blocks: Parcels,
}
layout!(PortSums: bounds, complementarity, rhs, matrix, blocks);

impl Query for Condense {
    type Reply = Flagged<PortSums>;
    type Shape = usize;
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, dimension: usize) -> Flagged<PortSums> {
        Flagged::blank(PortSums {
            bounds: 0.0,
            complementarity: 0.0,
            rhs: zeros(dimension),
            matrix: zeros(Symmetric::packed_length(dimension)),
            blocks: Parcels::default(),
        })
    }
}

/// The answer to [`Correct`]: bounds on how far the workers let a step go.
pub struct StepLimits {
    primal: [f64; BINS],
    dual: [f64; BINS],
}
layout!(StepLimits: primal, dual);

impl StepLimits {
    /// One worker's limits, and whether they are within the range that sums can carry.
    pub fn of(reach: Reach) -> (Self, bool) {
        let limits = Self {
            primal: ceiling::encode(reach.primal),
            dual: ceiling::encode(reach.dual),
        };
        (
            limits,
            reach.primal < ceiling::LARGEST && reach.dual < ceiling::LARGEST,
        )
    }

    /// A bound on the greatest of the workers' limits.
    pub fn reach(&self) -> Reach {
        Reach {
            primal: ceiling::decode(&self.primal),
            dual: ceiling::decode(&self.dual),
        }
    }

    /// The primal and dual steps that go this `fraction` of the way to the boundary, up to 1.
    pub fn lengths(&self, fraction: f64) -> [f64; 2] {
        [&self.primal, &self.dual].map(|side| (fraction / ceiling::decode(side)).min(1.0))
    }
}

impl Query for Correct {
    type Reply = Flagged<StepLimits>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Flagged<StepLimits> {
        Flagged::blank(StepLimits::of(Reach::default()).0)
    }
}

/// The answer to [`Predict`].
pub struct Prediction {
    /// Σ Δslack·multiplier, Σ slack·Δmultiplier and Σ Δslack·Δmultiplier.
    pub products: [f64; 3],
    /// What cancelling the last of those adds to the right side.
    pub correcting_rhs: Vec<f64>,
    /// What each unit of wanted slack times multiplier adds to it.
    pub centring_rhs: Vec<f64>,
    /// How far the step can go.
    pub limits: StepLimits,
    /// In place of the two right sides, each sparse block's.
    pub sides: Parcels,
}
layout!(Prediction: products, correcting_rhs, centring_rhs, limits, sides);

impl Query for Predict {
    type Reply = Flagged<Prediction>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Flagged<Prediction> {
        Flagged::blank(Prediction {
            products: [0.0; 3],
            correcting_rhs: zeros(self.0.len()),
            centring_rhs: zeros(self.0.len()),
            limits: StepLimits::of(Reach::default()).0,
            sides: Parcels::default(),
        })
    }
}

/// One of those queries. With parcels, even none, it is about the workers' sparse blocks: its own step
/// is empty, and its shape is 0.
pub struct Addressed<Q>(pub Q, pub Option<Vec<Parcel>>);

impl<Q: Query> Query for Addressed<Q> {
    type Reply = Q::Reply;
    type Shape = Q::Shape;
    const DISCLOSURE: Disclosure = Disclosure::Structure;

    fn blank(&self, shape: Q::Shape) -> Q::Reply {
        self.0.blank(shape)
    }
}

impl<Q: Query> From<Addressed<Q>> for Task {
    fn from(Addressed(query, parcels): Addressed<Q>) -> Self {
        match (query.into(), parcels) {
            (Self::InteriorStep(step), Some(parcels)) => {
                Self::SparseStep(InteriorStep { parcels, ..step })
            }
            (task, _) => task,
        }
    }
}

/// The query that an [`InteriorStep`] carries.
#[allow(missing_docs)]
pub enum InteriorQuery {
    Condense(Condense),
    Predict(Predict),
    Correct(Correct),
}

impl From<&InteriorStep> for InteriorQuery {
    fn from(message: &InteriorStep) -> Self {
        let step = message
            .parcels
            .first()
            .map_or(&message.step, |own| &own.values);
        let (step, target) = (step.clone(), message.target);
        match (message.phase(), &message.lengths[..]) {
            (Phase::Condense, &[primal, dual]) => Self::Condense(Condense::Along([primal, dual])),
            (Phase::Condense, _) if step.is_empty() => Self::Condense(Condense::First),
            (Phase::Condense, _) => Self::Condense(Condense::After(step)),
            (Phase::Predict, _) => Self::Predict(Predict(step)),
            (Phase::Correct, _) => Self::Correct(Correct { step, target }),
        }
    }
}

fn task(phase: Phase, step: Vec<f64>, lengths: &[f64], target: f64) -> Task {
    Task::InteriorStep(InteriorStep {
        phase: phase.into(),
        step,
        lengths: lengths.into(),
        target,
        parcels: Vec::new(),
    })
}

impl From<Condense> for Task {
    fn from(query: Condense) -> Self {
        match query {
            Condense::First => task(Phase::Condense, Vec::new(), &[], 0.0),
            Condense::After(step) => task(Phase::Condense, step, &[], 0.0),
            Condense::Along(lengths) => task(Phase::Condense, Vec::new(), &lengths, 0.0),
        }
    }
}

impl From<Predict> for Task {
    fn from(query: Predict) -> Self {
        task(Phase::Predict, query.0, &[], 0.0)
    }
}

impl From<Correct> for Task {
    fn from(query: Correct) -> Self {
        task(Phase::Correct, query.step, &[], query.target)
    }
}
