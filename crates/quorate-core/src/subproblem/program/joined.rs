//! The blocks' sparse Newton systems, joined at the coupled quantities.

use crate::linalg::SparseSystem;
use crate::subproblem::BlockPattern;

/// Its unknowns are the coupled quantities, and then each block's private ones.
pub struct JoinedSystem {
    system: SparseSystem,
    size: usize,
    /// Per block: the places of its unknowns, and the slots of its numbers.
    places: Vec<Vec<usize>>,
    slots: Vec<Vec<usize>>,
}

impl JoinedSystem {
    /// Each block comes with the coordinates of its ports, which are below `dimension`. `None` if the
    /// system is too large.
    pub fn new(dimension: usize, blocks: &[(Vec<usize>, BlockPattern)]) -> Option<Self> {
        let (mut size, mut places, mut entries) = (dimension, Vec::new(), Vec::new());
        for (coordinates, pattern) in blocks {
            let private = size..size + pattern.size - coordinates.len();
            let own = Vec::from_iter(coordinates.iter().copied().chain(private.clone()));
            entries.extend(pattern.entries.iter().map(|ends| ends.map(|k| own[k])));
            places.push(own);
            size = private.end;
        }
        let (system, all) = SparseSystem::new(size, &entries)?;
        let mut rest = all[size..].iter().copied();
        let slots = places.iter().zip(blocks).map(|(own, (_, pattern))| {
            let diagonal = own.iter().map(|&place| all[place]);
            diagonal
                .chain(rest.by_ref().take(pattern.entries.len()))
                .collect()
        });
        Some(Self {
            slots: slots.collect(),
            system,
            size,
            places,
        })
    }

    /// Per block: how many unknowns it has, and how many numbers its matrix.
    pub fn lengths(&self) -> impl Iterator<Item = [usize; 2]> {
        (self.places.iter().zip(&self.slots)).map(|(places, slots)| [places.len(), slots.len()])
    }

    /// Takes each block's diagonal and entries.
    pub fn fill<'a>(&mut self, blocks: impl Iterator<Item = &'a [f64]>) {
        let terms = self.slots.iter().zip(blocks);
        self.system.fill(
            terms.flat_map(|(slots, values)| slots.iter().copied().zip(values.iter().copied())),
        );
    }

    /// The sum of the blocks' right sides.
    pub fn join<'a>(&self, sides: impl Iterator<Item = &'a [f64]>) -> Vec<f64> {
        let mut whole = vec![0.0; self.size];
        for (places, side) in self.places.iter().zip(sides) {
            places
                .iter()
                .zip(side)
                .for_each(|(&place, term)| whole[place] += term);
        }
        whole
    }

    /// Each block's part of a solution.
    pub fn split(&self, whole: &[f64]) -> impl Iterator<Item = Vec<f64>> {
        self.places
            .iter()
            .map(|places| places.iter().map(|&place| whole[place]).collect())
    }

    /// `None` if the numbers have broken down, or the factors would not fit in memory.
    pub fn solve(&mut self, rhs: &[f64]) -> Option<Vec<f64>> {
        self.system.solve(rhs)
    }

    /// Whether it has given up on iterative solves, and will use factors. The caller may set it.
    pub fn insist_on_factors(&mut self, insists: bool) -> bool {
        self.system.insist_on_factors(insists)
    }
}
