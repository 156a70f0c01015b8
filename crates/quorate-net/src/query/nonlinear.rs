//! The rounds of the methods for nonlinear programs.

use quorate_core::USABLE_WEIGHTS;
use quorate_core::linalg::Symmetric;
use quorate_core::subproblem::Reach;
use quorate_core::subproblem::nonlinear::{
    Direct, Merit, Motion, Move, NewtonSystem, SHORTER, Weights,
};

use super::interior::{Flagged, StepLimits};
use super::{Disclosure, Query, zeros, zeros_if};
use crate::wire::nonlinear_move::Motion as Kind;
use crate::wire::{NonlinearDirect, NonlinearMove, SlackStep};
use crate::{Fault, layout};

layout!(Merit: cost, logs, residual);
layout!(NewtonSystem: merit, shorter, errors, negative, excess, rhs, centring, matrix);

impl Query for NonlinearMove {
    type Reply = Flagged<NewtonSystem>;
    /// The number of coupled quantities.
    type Shape = usize;
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, dimension: usize) -> Flagged<NewtonSystem> {
        Flagged::blank(self.zeros(dimension))
    }
}

impl From<Move> for NonlinearMove {
    fn from(
        Move {
            motion,
            weights,
            shift,
        }: Move,
    ) -> Self {
        let plain = |kind: Kind| Self {
            motion: kind.into(),
            barrier: weights.barrier,
            penalty: weights.penalty,
            shift,
            ..Self::default()
        };
        match motion {
            Motion::Start { point, is_warm } => Self {
                point,
                ..plain(if is_warm {
                    Kind::WarmStart
                } else {
                    Kind::ColdStart
                })
            },
            Motion::Step {
                lengths: [primal, dual],
                backtracks,
            } => Self {
                primal,
                dual,
                backtracks,
                ..plain(Kind::Step)
            },
            Motion::Stay => plain(Kind::Stay),
            Motion::Restore => plain(Kind::Restore),
        }
    }
}

fn check_weight(weight: f64) -> Result<f64, Fault> {
    let fault = || Fault::protocol("an interior-point weight is out of range");
    USABLE_WEIGHTS
        .contains(&weight)
        .then_some(weight)
        .ok_or_else(fault)
}

impl NonlinearMove {
    /// A system of the reply's lengths.
    pub fn zeros(&self, dimension: usize) -> NewtonSystem {
        let backtracks = self.backtracks && self.motion() == Kind::Step;
        NewtonSystem {
            shorter: vec![Merit::default(); if backtracks { SHORTER } else { 0 }].into(),
            excess: zeros(dimension),
            rhs: zeros(dimension),
            centring: zeros(dimension),
            matrix: zeros(Symmetric::packed_length(dimension)),
            ..NewtonSystem::default()
        }
    }

    /// The checked order. `own` takes a worker's entries from a point.
    pub fn read(&self, own: impl FnOnce(&[f64]) -> Result<Vec<f64>, Fault>) -> Result<Move, Fault> {
        let lengths = [self.primal, self.dual];
        if !(lengths.iter().all(|length| (0.0..=1.0).contains(length))
            && (0.0..1e100).contains(&self.shift))
        {
            return Err(Fault::protocol("an interior-point step is out of range"));
        }
        let motion = match self.motion() {
            kind @ (Kind::ColdStart | Kind::WarmStart) => Motion::Start {
                point: own(&self.point)?,
                is_warm: kind == Kind::WarmStart,
            },
            Kind::Step => Motion::Step {
                lengths,
                backtracks: self.backtracks,
            },
            Kind::Stay => Motion::Stay,
            Kind::Restore => Motion::Restore,
        };
        let weights = Weights {
            barrier: check_weight(self.barrier)?,
            penalty: check_weight(self.penalty)?,
        };
        Ok(Move {
            motion,
            weights,
            shift: self.shift,
        })
    }
}

/// The answer to [`NonlinearDirect`].
pub struct DirectionSums {
    /// The barrier function's slope along the direction.
    pub slope: f64,
    /// How far it can go.
    pub limits: StepLimits,
}
layout!(DirectionSums: slope, limits);

impl Query for NonlinearDirect {
    type Reply = Flagged<DirectionSums>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Flagged<DirectionSums> {
        Flagged::blank(DirectionSums {
            slope: 0.0,
            limits: StepLimits::of(Reach::default()).0,
        })
    }
}

impl NonlinearDirect {
    /// The checked order, with a worker's `own` entries of the step.
    pub fn read(&self, own: Vec<f64>) -> Result<Direct, Fault> {
        Ok(Direct {
            step: own,
            barrier: check_weight(self.barrier)?,
        })
    }
}

/// The answer to [`SlackStep`].
pub struct SlackSums {
    /// Per quantity: what the next point follows from.
    pub targets: Vec<f64>,
    /// The inner products of the inner loop's change with the earlier ones, ending with itself.
    pub products: Vec<f64>,
}
layout!(SlackSums: targets, products);

impl Query for SlackStep {
    type Reply = SlackSums;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Iterates;

    fn blank(&self, (): ()) -> SlackSums {
        SlackSums {
            targets: zeros(self.point.len()),
            products: zeros_if(self.closes, self.remember as usize + 1),
        }
    }
}
