//! What the two halves of the interior-point method say to each other. Costs are in typical costs of
//! one variable, and every number in a reply adds up over the parties.

use serde::{Deserialize, Serialize};

use crate::subproblem::Reach;

/// How many halvings of a step are tried in one go.
pub const SHORTER: usize = 14;

/// The numbers that define a barrier problem.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Weights {
    /// μ, the weight of the logarithms of the slacks.
    pub barrier: f64,
    /// ν, the cost of breaching a row by its size.
    pub penalty: f64,
}

/// Goes to a trial point, and forms the Newton system there.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Move {
    /// Where to.
    pub motion: Motion,
    /// The barrier problem.
    pub weights: Weights,
    /// The least that is added to the Hessian's diagonal.
    pub shift: f64,
}

/// How a trial point is found.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Motion {
    /// From nothing, or from the latest point, with the coupled quantities at this point.
    Start {
        /// Agreed values, and prices.
        point: Vec<f64>,
        /// Whether the latest point and its multipliers are kept.
        is_warm: bool,
    },
    /// By these primal and dual shares of the direction.
    Step {
        /// The shares.
        lengths: [f64; 2],
        /// Whether the reply has the merits of [`SHORTER`] halvings too.
        backtracks: bool,
    },
    /// The trial point stays.
    #[default]
    Stay,
    /// From the last accepted point, by declaring all that its rows miss to be breaches.
    Restore,
}

/// Accepts the trial point, and completes the direction from its part on the coupled quantities.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Direct {
    /// That part.
    pub step: Vec<f64>,
    /// μ.
    pub barrier: f64,
}

/// The answer to [`Direct`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Direction {
    /// How far it can go.
    pub reach: Reach,
    /// The barrier function's slope along it.
    pub slope: f64,
}

/// What the filter compares.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Merit {
    /// The cost, with that of the breaches.
    pub cost: f64,
    /// The logarithms of the slacks.
    pub logs: f64,
    /// θ, the sum of all that the rows miss beyond their declared breaches.
    pub residual: f64,
}

impl Merit {
    /// Larger numbers mark a point outside the functions' domain. Masks can still carry them.
    pub(super) const LARGEST: f64 = 1e25;
    pub(super) const UNDEFINED: Self = Self {
        cost: 0.0,
        logs: 0.0,
        residual: Self::LARGEST,
    };

    /// φ, the barrier function.
    pub(super) fn value(&self, barrier: f64) -> f64 {
        self.cost - barrier * self.logs
    }
}

/// The answer to [`Move`]. Vectors have an entry for each coupled quantity.
#[derive(Clone, Debug, Default)]
pub struct NewtonSystem {
    /// Of the trial point.
    pub merit: Merit,
    /// Of half the step, a quarter and so on.
    pub shorter: Box<[Merit]>,
    /// The squares of the worst primal residual, dual residual, slack times multiplier, and breach.
    pub errors: [f64; 4],
    /// The negative eigenvalues of the eliminated part, beyond one for each row.
    pub negative: f64,
    /// The shared rows' excesses.
    pub excess: Vec<f64>,
    /// The right side at μ = 0.
    pub rhs: Vec<f64>,
    /// What each unit of μ adds to it.
    pub centring: Vec<f64>,
    /// The Schur complement, packed.
    pub matrix: Vec<f64>,
}
