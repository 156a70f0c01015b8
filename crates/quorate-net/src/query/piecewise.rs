//! Queries about a sum of piecewise linear losses.

use quorate_core::linalg::Symmetric;
use quorate_core::piecewise::{
    Correct, Linearize, Minorant, NewtonSystem, Predict, Prediction, Votes,
};

use super::{Aggregate, Disclosure, Part, Query, zeros};
use crate::layout;
use crate::wire::barrier_move::Phase;
use crate::wire::{BarrierMove, BoundBelow, MeasureGram, MeasureKinks, Task};

layout!(Minorant: value, slack, slope);

impl Query for BoundBelow {
    type Reply = Minorant;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Minorant {
        Minorant {
            value: 0.0,
            slack: 0.0,
            slope: zeros(self.point.len()),
        }
    }
}

impl Query for MeasureGram {
    type Reply = Vec<f64>;
    type Shape = usize;
    const DISCLOSURE: Disclosure = Disclosure::Moments;

    fn blank(&self, dimension: usize) -> Vec<f64> {
        zeros(if self.whole {
            Symmetric::packed_length(dimension)
        } else {
            dimension
        })
    }
}

impl Query for MeasureKinks {
    type Reply = Vec<f64>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Vec<f64> {
        zeros(Symmetric::packed_length(self.point.len()))
    }
}

layout!(NewtonSystem: gap, gradient, hessian);

impl Query for Linearize {
    type Reply = NewtonSystem;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> NewtonSystem {
        NewtonSystem {
            gap: 0.0,
            gradient: zeros(self.point.len()),
            hessian: zeros(Symmetric::packed_length(self.point.len())),
        }
    }
}

layout!(Prediction: votes, overshoot, centring, bending);

impl Query for Predict {
    type Reply = Prediction;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Prediction {
        Prediction {
            votes: Votes([0.0; Votes::LENGTH]),
            overshoot: 0.0,
            centring: zeros(self.direction.len()),
            bending: zeros(self.direction.len()),
        }
    }
}

impl Aggregate for Votes {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        self.0.parts(visit);
    }
}

impl Query for Correct {
    type Reply = Votes;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Votes {
        Votes([0.0; Votes::LENGTH])
    }
}

/// The query that a [`BarrierMove`] carries.
#[allow(missing_docs)]
pub enum BarrierQuery {
    Linearize(Linearize),
    Predict(Predict),
    Correct(Correct),
}

impl From<&BarrierMove> for BarrierQuery {
    fn from(message: &BarrierMove) -> Self {
        let (vector, first, second) = (message.vector.clone(), message.first, message.second);
        match message.phase() {
            Phase::Linearize => Self::Linearize(Linearize {
                point: vector,
                step: first,
                restart: second,
            }),
            Phase::Predict => Self::Predict(Predict { direction: vector }),
            Phase::Correct => Self::Correct(Correct {
                direction: vector,
                target: first,
                trust: second,
            }),
        }
    }
}

fn task(phase: Phase, vector: Vec<f64>, first: f64, second: f64) -> Task {
    Task::BarrierMove(BarrierMove {
        phase: phase.into(),
        vector,
        first,
        second,
    })
}

impl From<Linearize> for Task {
    fn from(query: Linearize) -> Self {
        task(Phase::Linearize, query.point, query.step, query.restart)
    }
}

impl From<Predict> for Task {
    fn from(query: Predict) -> Self {
        task(Phase::Predict, query.direction, 0.0, 0.0)
    }
}

impl From<Correct> for Task {
    fn from(query: Correct) -> Self {
        task(Phase::Correct, query.direction, query.target, query.trust)
    }
}
