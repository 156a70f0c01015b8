//! What only some subproblems can do. Methods and proofs that need one of these ask for it.

use super::SolveError;

/// Lower bounds over all of a subproblem's feasible points. Only a convex one has them.
pub trait DualBound {
    /// A lower bound on the least of the cost plus the prices. The point does not move.
    fn cost_floor(&self, probes: &[Probe]) -> f64;

    /// A lower bound on the least of the prices alone, and the subproblem's own rows that keep it
    /// from being lower, weightiest first.
    fn price_floor(&self, probes: &[Probe]) -> Result<(f64, Vec<usize>), SolveError>;
}

/// Evidence for a verdict, from the subproblem's original data.
pub trait Provable {
    /// Rounds the latest point to a candidate, and measures that against each row and column's own
    /// terms. Also gives the candidate, as [`Subproblem::set_point`](super::Subproblem::set_point) takes it.
    fn examine(&self, request: &ProofRequest) -> (Evidence, Vec<f64>);

    /// The rows of a checked proof that the subproblem is infeasible by itself, weightiest first.
    fn contradiction(&self) -> Option<Vec<usize>>;
}

/// What all subproblems' candidates have in common.
pub struct ProofRequest {
    /// Per port: an agreed variable's value, or a shared row's price.
    pub point: Vec<f64>,

    /// Per port: whether its terms seem to vanish, so that small ones are taken for 0.
    pub vanishing: Vec<bool>,
    /// All values below this share of their unit are taken for 0. That only chooses the candidate.
    pub negligible: f64,
    /// The relative error that is good enough.
    pub tolerance: f64,
}

/// What a candidate shows. With no costs, its prices are measured as a ray of Farkas's lemma.
#[derive(Default)]
pub struct Evidence {
    /// The worst breach of an own row, against that row's terms.
    pub primal: f64,
    /// The worst error of dual feasibility or complementarity in an own row or column, likewise.
    pub dual: f64,
    /// The worst breach, in the row's own units.
    pub violation: f64,
    /// The cost. For a ray, the least that its weighted rows can exceed their ends by.
    pub value: f64,
    /// The absolute values of that number's terms.
    pub value_terms: f64,
    /// What the own rows and columns add to the duality gap.
    pub gap: f64,
    /// The absolute values of the Lagrangian's terms, whose rounding is in the gap.
    pub turnover: f64,
    /// Per port.
    pub ports: Vec<PortEvidence>,
    /// For a ray: the own rows in it, weightiest first.
    pub rows: Vec<usize>,
}

/// One subproblem's part of a shared row, or of an agreed variable's column.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortEvidence {
    /// A row's left side, or a column's reduced cost.
    pub total: f64,
    /// The absolute values of the terms.
    pub terms: f64,
    /// For a row: the greatest share that its price has in a column's terms, and the weight of its
    /// [`demands`](super::demands). For a column: one over its relative distance from its lower bound, and from its upper.
    pub weights: [f64; 2],
    /// `total` and `terms` before anything was rounded.
    pub unrounded: [f64; 2],
}

/// A price on a port's quantity, which may move only this far from where it is.
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    /// The cost of one more unit of the quantity.
    pub price: f64,
    /// How far the quantity may move either way.
    pub reach: f64,
}

/// A problem that helps to prove that there is no optimum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum SideProblem {
    /// The same constraints with no cost.
    Feasibility,
    /// The linear cost over the short directions that the constraints allow for ever.
    Rays,
    /// The least sum of breaches. Its point is feasible, or else its prices prove that none is.
    LeastBreach,
}

/// What a subproblem leaves of its Newton system. Steps and right sides are on those unknowns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Complement {
    /// A dense matrix on its ports.
    #[default]
    Dense,
    /// A sparse one on its ports, and on the private unknowns that would fill it.
    Sparse,
}

/// The shape of a sparse complement.
pub struct BlockPattern {
    /// The number of its unknowns, ports first.
    pub size: usize,
    /// The ends of each entry off the diagonal.
    pub entries: Vec<[usize; 2]>,
}

/// A subproblem's side of an interior-point method: it eliminates its own unknowns, and hands over
/// a [`Complement`].
///
/// An iteration is [`condense`](Self::condense), [`predict`](Self::predict),
/// [`correct`](Self::correct) and [`advance`](Self::advance). The first is `condense` and
/// [`start`](Self::start).
pub trait Condensing {
    /// Whether there are factors for the other calls to use.
    fn is_condensed(&self) -> bool;

    /// The number of unknowns that are left.
    fn size(&self) -> usize;

    /// The shape of the complement, if it is sparse.
    fn pattern(&self) -> Option<BlockPattern>;

    /// Takes the least-squares step, and puts slacks and multipliers well inside their cones.
    fn start(&mut self, port_step: &[f64]);

    /// Moves along the corrected step by these fractions.
    fn advance(&mut self, primal: f64, dual: f64);

    /// Factors the system at the present point, and eliminates all but the ports.
    fn condense(&mut self) -> Condensed;

    /// Completes the step straight at the optimum from its part on the ports.
    fn predict(&mut self, port_step: &[f64]) -> Predicted;

    /// Completes the step that aims every slack times multiplier at `target`, and cancels the
    /// predicted step's second-order error.
    fn correct(&mut self, port_step: &[f64], target: f64) -> Reach;
}

/// A block's Newton system on its ports, and how far its point is from optimal.
pub struct Condensed {
    /// A dense matrix row by row, or a sparse one's diagonal and then its other entries.
    pub matrix: Vec<f64>,
    /// The right side for a step straight at the optimum.
    pub rhs: Vec<f64>,
    /// Per port: the price at which the block's point is optimal, but for `gap`.
    pub prices: Vec<f64>,
    /// The number of finite bounds.
    pub bounds: usize,
    /// The sum of slacks times multipliers.
    pub complementarity: f64,
    /// The block's own duality gap, with what its residuals can add, in the program's units.
    pub gap: f64,
    /// The worst of the block's own dual residuals, relative to the size of its terms.
    pub dual_residual: f64,
}

/// The inverses of the longest steps that keep slacks and multipliers positive.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reach {
    /// For the slacks.
    pub primal: f64,
    /// For the multipliers.
    pub dual: f64,
}

/// What a step straight at the optimum would do.
pub struct Predicted {
    /// How far it can go.
    pub reach: Reach,
    /// Over the bounds: Σ Δslack·multiplier, Σ slack·Δmultiplier and Σ Δslack·Δmultiplier.
    pub products: [f64; 3],
    /// What cancelling the last of those adds to the right side.
    pub correcting_rhs: Vec<f64>,
    /// What each unit of wanted slack times multiplier adds to the right side.
    pub centring_rhs: Vec<f64>,
}

/// One round of ADMM in which a subproblem's bounds are split off like its ports.
pub struct Projection<'a> {
    /// Per port: the agreed value, or the shared row's price.
    pub point: &'a [f64],
    /// Per port: the weight of its quantity at a penalty of 1.
    pub weights: &'a [f64],
    /// The penalty, against a typical cost of one unit.
    pub penalty: f64,
    /// 1 for a plain step, and 2 for a reflected one.
    pub relaxation: f64,
    /// The share of the anchor in the new state.
    pub anchoring: f64,
    /// Whether the state becomes the anchor first.
    pub restarts: bool,
}

/// What such a round gives.
#[derive(Default)]
pub struct Projected {
    /// Per port: the new state.
    pub states: Vec<f64>,
    /// Per port: its weight.
    pub weights: Vec<f64>,
    /// Per port: the marginal cost.
    pub prices: Vec<f64>,
    /// The square of the step, in the metric of the weights.
    pub residual: f64,
    /// The squares of the moves of the quantities since the anchor, and of their prices, in that metric.
    pub moves: [f64; 2],
}
