//! Typed queries. Each message that a coordinator can send has its reply, that reply's layout and
//! its kind of disclosure in one place, which is its `impl Query` in one of these modules.

mod aggregate;
mod batch;
pub mod blocks;
mod ceiling;
pub mod consensus;
pub mod derivatives;
pub mod fit;
pub mod interior;
pub mod node;
pub mod nonlinear;
pub mod piecewise;
pub mod sharing;
pub mod study;

use crate::wire::{self, Tally, Task};
pub use aggregate::{Aggregate, Facts, Indices, Maxima, Norm, Parcels, Part};
pub use batch::{Queries, Request, WithQuery};

/// What a reply can tell about a worker's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disclosure {
    /// Nothing. The reply is empty.
    Nothing,
    /// A public key, or which checkpoints the worker holds.
    Housekeeping,
    /// The names of columns, levels, labels and coupled quantities, with counts and warnings.
    Schema,
    /// Totals and typical sizes of the data.
    Moments,
    /// How many rows lie at each level, or in each range of a column or of the predictions.
    Counts,
    /// When its events happened, and sums over the rows at risk at each event time.
    EventTimes,
    /// The value and the derivatives of the worker's function, at points that others choose.
    Derivatives,
    /// The worker's copy of the agreed point or its part in shared rows, and its prices for them.
    Iterates,
    /// Its cost, and how far its point is from optimal. A proof of infeasibility names its rows.
    Residuals,
    /// A sparse block of its Newton system, which holds scaled private coefficients. It is not summed.
    Structure,
    /// Its part of the published answer.
    Answer,
    /// How well the model fits this one site, under its name.
    SiteFit,
}

impl Disclosure {
    /// How the audit log and the manual call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Nothing => "nothing",
            Self::Housekeeping => "housekeeping",
            Self::Schema => "schema",
            Self::Moments => "moments",
            Self::Counts => "counts",
            Self::EventTimes => "event-times",
            Self::Derivatives => "derivatives",
            Self::Iterates => "iterates",
            Self::Residuals => "residuals",
            Self::Structure => "structure",
            Self::Answer => "answer",
            Self::SiteFit => "site-fit",
        }
    }

    /// Whether such a reply may hold facts or indices, which secure sums cannot hide.
    pub fn has_words(self) -> bool {
        matches!(
            self,
            Self::Housekeeping | Self::Schema | Self::Residuals | Self::SiteFit | Self::EventTimes
        )
    }
}

/// Something that the coordinator asks of every worker.
pub trait Query: Into<Task> {
    /// One worker's answer, and also all workers' together.
    type Reply: Aggregate;
    /// What the reply's lengths depend on, besides the query itself.
    type Shape;
    /// What the reply can tell.
    const DISCLOSURE: Disclosure;
    /// Whether it builds the worker's function. A checkpoint keeps such queries, to do them again.
    const IS_SET_UP: bool = false;

    /// A reply of zeros, with the lengths that the real one must have.
    fn blank(&self, shape: Self::Shape) -> Self::Reply;

    /// The query, ready to send. One whose shape is `()` is ready as it is.
    fn shaped(self, shape: Self::Shape) -> Request<Self> {
        Request {
            blank: self.blank(shape),
            query: self,
        }
    }

    /// A worker's answer, for the wire.
    fn reply(&self, reply: Self::Reply) -> Tally {
        reply.into_tally()
    }
}

/// Lists every task. First come those that are a query of the same name. Then come those that
/// carry one of several queries, with one that speaks for them all.
macro_rules! tasks {
    ($($message:ident),*; $($variant:ident: $query:ty),*) => {
        $(impl From<wire::$message> for Task {
            fn from(message: wire::$message) -> Self {
                Self::$message(message)
            }
        })*

        impl Task {
            /// What the reply to this task can tell.
            pub fn disclosure(&self) -> Disclosure {
                match self {
                    $(Self::$message(_) => wire::$message::DISCLOSURE,)*
                    $(Self::$variant(_) => <$query>::DISCLOSURE,)*
                }
            }

            /// See [`Query::IS_SET_UP`].
            pub fn is_set_up(&self) -> bool {
                match self {
                    $(Self::$message(_) => wire::$message::IS_SET_UP,)*
                    $(Self::$variant(_) => <$query>::IS_SET_UP,)*
                }
            }
        }
    };
}

tasks!(
    OfferKey, ShareKeys, NarrowMaxima, Recall,
    Evaluate, EvaluateAlong, MultiplyHessian, BoundCurvature, DescribeFunction, EvaluateBatch,
    ConsensusStep, GraphSteps, Restart,
    DescribeBlock, AlignBlock, Enrol, MoveBlock, Blend, AuditBlock, WeighRows, ForgetCost,
    FitDescribe, FitMeasure, FitPrepare, FitFold, FitScore, FitInfer, FitLikelihood, FitReview,
    DeclareShare, CoupleProgram, SizeUp, Equilibrate, Apportion, AuditShare, BoundShare, SplitStep, ProjectStep, Recentre, Reframe, Deliver,
    NonlinearMove, NonlinearDirect, SlackStep,
    MeasureBreaches, BoundBelow, MeasureGram, MeasureKinks, Census, CountUpTo, ListEventTimes, AgreeEventTimes, SumRisks, ShareRisks, Calibrate, Tabulate;
    Save: node::Checkpoint,
    Restore: node::Checkpoint,
    Reload: node::Checkpoint,
    InteriorStep: interior::Condense,
    SparseStep: interior::Addressed<interior::Condense>,
    BarrierMove: quorate_core::piecewise::Linearize
);

fn zeros(length: usize) -> Vec<f64> {
    vec![0.0; length]
}

/// Zeros for a part that only some replies have.
fn zeros_if(is_wanted: bool, length: usize) -> Vec<f64> {
    zeros(if is_wanted { length } else { 0 })
}
