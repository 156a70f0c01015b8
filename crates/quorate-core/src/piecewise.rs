//! What a sum of piecewise linear losses, such as quantile or hinge, can be asked.

use crate::Metric;

/// A weighted sum of losses of xᵀ(row), each the greater of two linear pieces.
pub trait PiecewiseLinear {
    /// The bound comes from the last prox or interior-point step, and is tight when that was at
    /// the optimum.
    fn bound(&mut self, x: &[f64]) -> Minorant;

    /// The rows' weighted Gram matrix, `whole` or only its diagonal.
    fn gram(&mut self, whole: bool) -> Metric;

    /// The rows' part of the first third of an interior-point iteration.
    fn linearize(&mut self, order: &Linearize) -> NewtonSystem;

    /// Of the second third.
    fn predict(&mut self, order: &Predict) -> Prediction;

    /// Of the last third.
    fn correct(&mut self, order: &Correct) -> Votes;
}

/// f(y) ≥ value − slack + slopeᵀ(y − x) for all y.
pub struct Minorant {
    /// f(x).
    pub value: f64,
    /// How far the linear function lies under f at x.
    pub slack: f64,
    /// Its slope.
    pub slope: Vec<f64>,
}

/// Steps along the last direction, and forms the Newton system there.
pub struct Linearize {
    /// Where the step ends.
    pub point: Vec<f64>,
    /// Its length.
    pub step: f64,
    /// If positive, the rows instead start anew with this gap.
    pub restart: f64,
}

/// The answer to [`Linearize`].
pub struct NewtonSystem {
    /// The rows' slacks times their multipliers.
    pub gap: f64,
    /// The gradient.
    pub gradient: Vec<f64>,
    /// The Hessian, packed.
    pub hessian: Vec<f64>,
}

/// Tries the direction that aims at a gap of 0.
pub struct Predict {
    /// The change of the point.
    pub direction: Vec<f64>,
}

/// The answer to [`Predict`].
pub struct Prediction {
    /// How far the rows let the step go.
    pub votes: Votes,
    /// The gap's second-order change.
    pub overshoot: f64,
    /// The gradient's change per unit of target gap.
    pub centring: Vec<f64>,
    /// The gradient's second-order change.
    pub bending: Vec<f64>,
}

/// Tries the direction that aims at a gap.
pub struct Correct {
    /// The change of the point.
    pub direction: Vec<f64>,
    /// The gap.
    pub target: f64,
    /// The weight of the predictor's overshoot.
    pub trust: f64,
}

/// Per step length on offer, how many sites find it too long. A sum of votes can be masked, and a
/// minimum cannot.
pub struct Votes(pub [f64; Votes::LENGTH]);

impl Votes {
    /// How many step lengths are on offer.
    pub const LENGTH: usize = 60;

    /// The step lengths, descending.
    pub(crate) fn steps() -> &'static [f64] {
        static STEPS: std::sync::LazyLock<Vec<f64>> = std::sync::LazyLock::new(|| {
            let near_one = [1.0, 0.99, 0.98, 0.96, 0.93];
            let shorter = (1..=35)
                .map(|k| 0.9_f64.powi(k))
                .chain((1..=20).map(|k| 0.025 * 0.5_f64.powi(k)));
            near_one.into_iter().chain(shorter).collect()
        });
        &STEPS
    }

    /// One site's votes, from how many of its rows refuse each step. Only the shortest refused
    /// step is told, and nothing about the other rows.
    pub(crate) fn of_site(refusals: &[f64]) -> Self {
        let shortest = refusals.iter().rposition(|&count| count > 0.0);
        Self(std::array::from_fn(|k| f64::from(Some(k) <= shortest)))
    }

    /// The longest step that no site refuses.
    pub(crate) fn longest_step(&self) -> f64 {
        let mut offers = Self::steps().iter().zip(self.0);
        let allowed = offers.find(|(_, against)| *against < 0.5);
        allowed.map_or(0.0, |(step, _)| *step)
    }
}
