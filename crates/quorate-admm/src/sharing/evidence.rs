//! What an audit brings back, and where each number stands in its tally. All are sums, so that
//! they can be masked. Where the worst worker counts, a sum stands in as an upper bound.

use crate::wire::{Fact, Tally};

/// The lengths of the evidence's vectors.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub agreed: usize,
    pub dimension: usize,
    pub is_program: bool,
    pub mark: bool,
}

/// One worker's evidence, or all workers' together. A worker's "price" is its own marginal cost
/// of a quantity, at which its point is optimal.
#[derive(Clone, Debug, Default)]
pub(super) struct Evidence {
    pub objective: f64,
    pub objective_size: f64,
    /// What the workers can see of the duality gap.
    pub gap: f64,
    /// The worst breach of each worker's own constraints.
    pub violation: f64,
    /// The workers whose point is not exactly optimal at their prices, by an unknown amount.
    pub inexact: f64,
    /// The workers whose own constraints contradict each other.
    pub stuck: f64,
    /// The workers whose local solver has failed.
    pub lost: f64,
    /// These three travel as squares.
    pub relative_violation: f64,
    pub dual_residual: f64,
    pub magnitude: f64,
    /// For agreed variables and then shared rows: the weighted squares of the changes in the
    /// quantities, and in the prices, since the last mark.
    pub squares: [[f64; 2]; 2],
    pub activity: Vec<f64>,
    pub size: Vec<f64>,
    pub cheapest: Vec<f64>,
    /// Per agreed variable: the prices; the copies' distances from the point; and how far the
    /// prices have moved since the last mark.
    pub agreed_prices: Vec<f64>,
    pub distances: Vec<f64>,
    pub price_moves: Vec<f64>,

    pub facts: Vec<Fact>,
    pub is_marked: bool,
}

impl Evidence {
    /// The evidence of a worker that takes part in nothing.
    pub fn blank(layout: Layout) -> Self {
        let zeros = |wanted: bool, length: usize| vec![0.0; if wanted { length } else { 0 }];
        Self {
            activity: zeros(true, layout.dimension),
            size: zeros(layout.is_program, layout.dimension),
            cheapest: zeros(!layout.is_program, layout.dimension),
            agreed_prices: zeros(true, layout.agreed),
            distances: zeros(true, layout.agreed),
            price_moves: zeros(layout.mark, layout.agreed),
            is_marked: layout.mark,
            ..Self::default()
        }
    }

    /// The numbers in the tally's order. The first `SQUARED` travel as squares.
    fn fields(&mut self) -> impl Iterator<Item = &mut f64> {
        let scalars = [
            &mut self.relative_violation,
            &mut self.dual_residual,
            &mut self.magnitude,
            &mut self.objective,
            &mut self.objective_size,
            &mut self.gap,
            &mut self.violation,
            &mut self.inexact,
            &mut self.stuck,
            &mut self.lost,
        ];
        let vectors = [
            &mut self.activity,
            &mut self.size,
            &mut self.cheapest,
            &mut self.agreed_prices,
            &mut self.distances,
            &mut self.price_moves,
        ];
        (scalars.into_iter())
            .chain(self.squares.iter_mut().flatten())
            .chain(vectors.into_iter().flatten())
    }

    pub fn pack(mut self) -> Tally {
        let mut sums: Vec<f64> = self.fields().map(|x| *x).collect();
        sums[..SQUARED]
            .iter_mut()
            .for_each(|x| *x = x.clamp(0.0, 1e6).powi(2));
        Tally {
            facts: self.facts,
            ..Tally::of(sums)
        }
    }

    /// Reads a tally whose length has been checked.
    pub fn unpack(layout: Layout, mut tally: Tally) -> Self {
        let mut evidence = Self {
            facts: tally.facts,
            ..Self::blank(layout)
        };
        tally.sums[..SQUARED]
            .iter_mut()
            .for_each(|x| *x = x.abs().sqrt());
        evidence
            .fields()
            .zip(tally.sums)
            .for_each(|(field, x)| *field = x);
        evidence
    }
}

const SQUARED: usize = 3;
