//! A block's sizes, constants and capabilities, without its data.

/// What methods need to know of a block to choose their parameters.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Outline {
    /// The constraint's rows, or the agreed variables.
    pub rows: usize,
    /// L of f.
    pub lipschitz: f64,
    /// μ of f.
    pub convexity: f64,
    /// ‖A‖².
    pub gain: f64,
    /// How many rows f has to sample from, or 0.
    pub samples: usize,
    /// The greatest curvature of one of them.
    pub sample_lipschitz: f64,
    /// Whether there is an f.
    pub has_smooth: bool,
    /// Whether there is an h.
    pub has_proximal: bool,
    /// Whether there are inequalities.
    pub has_inequalities: bool,
    /// Whether f is convex.
    pub is_smooth_convex: bool,
    /// Whether h is convex.
    pub is_proximal_convex: bool,
    /// Whether there is an A.
    pub is_coupled: bool,
    /// Whether A is linear.
    pub is_linear: bool,
    /// Whether A is a multiple of I.
    pub is_isometric: bool,
    /// Whether its worker measures each row and variable against their own terms.
    #[serde(default)]
    pub proves: bool,
    /// Whether its solves can take another penalty for each row or agreed variable.
    #[serde(default)]
    pub takes_metric: bool,
}

impl Outline {
    /// Whether f and h are convex, and A is linear.
    pub fn is_convex(&self) -> bool {
        self.is_smooth_convex && self.is_proximal_convex && self.is_linear
    }
}
