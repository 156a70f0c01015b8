//! What an audit brings back, and where each number stands in its tally.

use crate::wire::{Fact, Tally};

/// Stands for minus infinity, which no tally may hold.
pub(super) const LOWEST: f64 = -1e300;

/// The lengths of the evidence's vectors.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub agreed: usize,
    pub dimension: usize,
    pub is_program: bool,
    pub mark: bool,
}

/// One worker's evidence, or all workers' together. "Price" is a worker's own marginal cost of a
/// quantity, at which its point is optimal.
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    // Sums.
    pub(super) objective: f64,
    pub(super) objective_size: f64,
    /// What the workers can see of the duality gap.
    pub(super) gap: f64,
    /// The workers whose point is not exactly optimal at their prices, by an unknown amount.
    pub(super) inexact: f64,
    /// The workers whose own constraints contradict each other.
    pub(super) stuck: f64,
    /// The workers whose local solver has failed.
    pub(super) lost: f64,
    /// For agreed variables and then shared rows: the weighted squares of the changes in the
    /// quantities, and in the prices, since the last mark.
    pub(super) squares: [[f64; 2]; 2],
    pub(super) activity: Vec<f64>,
    pub(super) size: Vec<f64>,
    pub(super) agreed_prices: Vec<f64>,
    pub(super) cheapest: Vec<f64>,
    /// Per agreed variable: how far the workers' prices have moved since the last mark.
    pub(super) price_moves: Vec<f64>,

    // Maxima.
    pub(super) violation: f64,
    pub(super) relative_violation: f64,
    pub(super) dual_residual: f64,
    pub(super) magnitude: f64,
    /// Per agreed variable: the highest copy, and minus the lowest.
    pub(super) copies: Vec<f64>,

    pub(super) facts: Vec<Fact>,
    pub(super) is_marked: bool,
}

impl Evidence {
    /// The evidence of a worker that takes part in nothing.
    pub(super) fn blank(
        Layout {
            agreed,
            dimension,
            is_program,
            mark,
        }: Layout,
    ) -> Self {
        let only_if = |wanted: bool, length: usize| if wanted { length } else { 0 };
        Self {
            activity: vec![0.0; dimension],
            size: vec![0.0; only_if(is_program, dimension)],
            agreed_prices: vec![0.0; agreed],
            cheapest: vec![0.0; only_if(!is_program, dimension)],
            copies: vec![LOWEST; 2 * agreed],
            price_moves: vec![0.0; only_if(mark, agreed)],
            is_marked: mark,
            ..Self::default()
        }
    }

    fn fields(
        &mut self,
    ) -> (
        impl Iterator<Item = &mut f64>,
        impl Iterator<Item = &mut f64>,
    ) {
        let counts = [&mut self.inexact, &mut self.stuck, &mut self.lost];
        let costs = [&mut self.objective, &mut self.objective_size, &mut self.gap];
        let vectors = [
            &mut self.activity,
            &mut self.size,
            &mut self.agreed_prices,
            &mut self.cheapest,
            &mut self.price_moves,
        ];
        let sums = (costs.into_iter().chain(counts))
            .chain(self.squares.iter_mut().flatten())
            .chain(vectors.into_iter().flatten());
        let worst = [
            &mut self.violation,
            &mut self.relative_violation,
            &mut self.dual_residual,
            &mut self.magnitude,
        ];
        (sums, worst.into_iter().chain(&mut self.copies))
    }

    pub(super) fn pack(mut self) -> Tally {
        let facts = std::mem::take(&mut self.facts);
        let (sums, maxima) = self.fields();
        let (sums, maxima) = (sums.map(|x| *x).collect(), maxima.map(|x| *x).collect());
        Tally {
            sums,
            maxima,
            facts,
            ..Tally::default()
        }
    }

    /// Reads a tally whose lengths have been checked.
    pub(super) fn unpack(layout: Layout, tally: Tally) -> Self {
        let mut evidence = Self {
            facts: tally.facts,
            ..Self::blank(layout)
        };
        let (sums, maxima) = evidence.fields();
        sums.zip(tally.sums)
            .chain(maxima.zip(tally.maxima))
            .for_each(|(field, x)| *field = x);
        evidence
    }
}

/// The gap between the highest and the lowest copy of agreed variable k.
pub(super) fn spread(copies: &[f64], k: usize) -> f64 {
    copies[2 * k] + copies[2 * k + 1]
}
