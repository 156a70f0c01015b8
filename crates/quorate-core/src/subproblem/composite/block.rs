//! A block as its user describes it.

use super::{Map, Smooth};
use crate::prox::Proximal;
use crate::subproblem::nonlinear::Nonlinear;

/// One party's variables x and their cost f(x) + h(x). Either part may be absent.
///
/// Blocks that are [`coupled`](Block::coupled) meet in Σ Aᵢxᵢ = Σ bᵢ. Otherwise they all agree on x.
/// Both go by position, unless the blocks have [`names`](Block::names) or [`rows`](Block::rows).
pub struct Block {
    pub(super) start: Vec<f64>,
    pub(super) dimension: usize,
    pub(super) smooth: Option<Box<dyn Smooth>>,
    pub(super) proximal: Option<Box<dyn Proximal>>,
    pub(super) nonlinear: Option<Box<dyn Nonlinear>>,
    pub(super) coupling: Option<(Map, Vec<f64>)>,
    pub(super) inequalities: Vec<Box<dyn Smooth>>,
    pub(super) on_answer: Option<Listener>,
    pub(super) names: Option<Vec<Option<String>>>,
    pub(super) rows: Option<Vec<String>>,
    /// What its user calls the variables, though they go by position.
    #[doc(hidden)]
    pub label: Option<String>,
}

pub(super) type Listener = Box<dyn FnMut(&[f64])>;

impl Block {
    /// So many variables, which cost nothing and start at 0.
    pub fn new(dimension: usize) -> Self {
        Self {
            start: vec![0.0; dimension],
            dimension,
            smooth: None,
            proximal: None,
            nonlinear: None,
            coupling: None,
            inequalities: Vec::new(),
            on_answer: None,
            names: None,
            rows: None,
            label: None,
        }
    }

    /// How many variables it has.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Sets f.
    pub fn smooth(mut self, f: impl Smooth + 'static) -> Self {
        self.smooth = Some(Box::new(f));
        self
    }

    /// Sets h.
    pub fn proximal(mut self, h: impl Proximal + 'static) -> Self {
        self.proximal = Some(Box::new(h));
        self
    }

    /// Gives it a cost and constraints with second derivatives, in place of f, h and inequalities.
    /// Then all blocks must have them, and run as workers. A map must be linear.
    pub fn nonlinear(mut self, program: impl Nonlinear + 'static) -> Self {
        self.nonlinear = Some(Box::new(program));
        self
    }

    /// Sets Aᵢ, and this block's part bᵢ of the right side. An empty one is 0.
    pub fn coupled(mut self, map: Map, right_side: Vec<f64>) -> Self {
        self.coupling = Some((map, right_side));
        self
    }

    /// Names each variable. Those with one name agree across blocks, and `None` is private.
    pub fn names<S: Into<String>>(mut self, names: impl IntoIterator<Item = Option<S>>) -> Self {
        self.names = Some(names.into_iter().map(|name| name.map(Into::into)).collect());
        self
    }

    /// Names each row of the map. Rows with one name add up across blocks, so a block needs only those
    /// that it touches.
    pub fn rows<S: Into<String>>(mut self, names: impl IntoIterator<Item = S>) -> Self {
        self.rows = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// Adds the convex constraint c(x) ≤ 0.
    pub fn inequality(mut self, c: impl Smooth + 'static) -> Self {
        self.inequalities.push(Box::new(c));
        self
    }

    /// Sets the first point. Blocks that agree on x start from the mean of theirs.
    pub fn start(mut self, point: Vec<f64>) -> Self {
        self.start = point;
        self
    }

    /// Has `listener` called with the block's variables when the run ends with a point, whatever
    /// its status.
    pub fn on_answer(mut self, listener: impl FnMut(&[f64]) + 'static) -> Self {
        self.on_answer = Some(Box::new(listener));
        self
    }
}
