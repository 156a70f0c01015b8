//! Eliminates those unknowns of a sparse quasi-definite system that cause little fill, and leaves the
//! Schur complement on the rest, which is then about as sparse as the system.
//!
//! Such a system has LDLᵀ factors in any order (Vanderbei 1995), so the order is planned once, on the
//! pattern.

use std::collections::HashMap;

use foldhash::fast::FixedState;

/// An unknown goes if that adds at most this many entries more than it removes,
const GROWTH: usize = 2;
/// and it has at most this many neighbours.
const MOST_NEIGHBOURS: usize = 40;

/// The pattern while it is being eliminated.
struct Graph {
    /// Neighbours that have gone are dropped only when a list is read.
    neighbours: Vec<Vec<u32>>,
    degrees: Vec<usize>,
    is_gone: Vec<bool>,
    /// Where each entry off the diagonal is stored.
    slots: HashMap<(u32, u32), u32, FixedState>,
}

impl Graph {
    /// The slot of an entry, which is made if it is new.
    fn slot(&mut self, a: u32, b: u32) -> u32 {
        let next = self.slots.len() as u32;
        *self.slots.entry((a.min(b), a.max(b))).or_insert_with(|| {
            for (from, to) in [(a, b), (b, a)] {
                self.neighbours[from as usize].push(to);
                self.degrees[from as usize] += 1;
            }
            next
        })
    }

    fn drop_gone(&mut self, node: usize) {
        self.neighbours[node].retain(|&other| !self.is_gone[other as usize]);
    }

    /// The entries that eliminating `node` adds, less those that it removes, unless that is too many.
    fn growth(&mut self, node: usize) -> Option<isize> {
        (self.degrees[node] <= MOST_NEIGHBOURS).then(|| self.drop_gone(node))?;
        let (around, mut added) = (&self.neighbours[node], 0);
        let removed = around.len() + 1;
        for (k, &a) in around.iter().enumerate() {
            let is_new = |&&b: &&u32| !self.slots.contains_key(&(a.min(b), a.max(b)));
            added += around[..k].iter().filter(is_new).count();
            (added <= removed + GROWTH).then_some(())?;
        }
        Some(added as isize - removed as isize)
    }
}

/// The plan, and the factors for the last diagonal.
pub(crate) struct Elimination {
    /// In order, each with the end of its part of `column`.
    pivots: Vec<(u32, u32)>,
    /// Each pivot's neighbours, with the slots of their entries.
    column: Vec<(u32, u32)>,
    /// The slots of the entries between those neighbours.
    updated: Vec<u32>,
    /// The matrix as it was given: its diagonal, and its entries by slot.
    given: [Vec<f64>; 2],
    /// The unknowns that are left: those that were held, and then the others.
    pub(crate) kept: Vec<usize>,
    /// The entries that are left: places in `kept`, and the slot.
    left: Vec<[u32; 3]>,
    added: Vec<f64>,
    diagonal: Vec<f64>,
    entries: Vec<f64>,
    /// L, in the order of `column`.
    multipliers: Vec<f64>,
}

impl Elimination {
    /// Plans for a matrix with these `entries` in one triangle. The `held` unknowns stay.
    pub(crate) fn new(
        size: usize,
        entries: impl Iterator<Item = (usize, usize, f64)>,
        held: Vec<usize>,
    ) -> Self {
        let mut graph = Graph {
            neighbours: vec![Vec::new(); size],
            degrees: vec![0; size],
            is_gone: vec![false; size],
            slots: HashMap::with_capacity_and_hasher(
                2 * entries.size_hint().0,
                FixedState::default(),
            ),
        };
        let (mut diagonal, mut values) = (vec![0.0; size], Vec::new());
        for (a, b, value) in entries {
            if a == b {
                diagonal[a] += value;
            } else {
                let slot = graph.slot(a as u32, b as u32) as usize;
                values.resize(graph.slots.len(), 0.0);
                values[slot] += value;
            }
        }
        let mut plan = Self {
            pivots: Vec::new(),
            column: Vec::new(),
            updated: Vec::new(),
            given: [diagonal, values],
            kept: held,
            left: Vec::new(),
            added: Vec::new(),
            diagonal: Vec::new(),
            entries: Vec::new(),
            multipliers: Vec::new(),
        };
        let mut is_held = vec![false; size];
        plan.kept.iter().for_each(|&node| is_held[node] = true);
        plan.choose_pivots(&mut graph, &is_held);
        plan.kept
            .extend((0..size).filter(|&node| !is_held[node] && !graph.is_gone[node]));
        plan.given[1].resize(graph.slots.len(), 0.0);

        let mut places = vec![u32::MAX; size];
        for (place, &node) in (0..).zip(&plan.kept) {
            places[node] = place;
            for &other in graph.neighbours[node]
                .iter()
                .filter(|&&other| places[other as usize] < place)
            {
                let key = (other.min(node as u32), other.max(node as u32));
                plan.left
                    .push([places[other as usize], place, graph.slots[&key]]);
            }
        }
        plan
    }

    /// In stages of pivots that are not each other's neighbours, least growth first.
    fn choose_pivots(&mut self, graph: &mut Graph, is_held: &[bool]) {
        let mut open = Vec::from_iter((0..is_held.len()).filter(|&node| !is_held[node]));
        let mut has_changed = vec![false; is_held.len()];
        while !open.is_empty() {
            open.iter().for_each(|&node| has_changed[node] = false);
            let mut stage = Vec::from_iter(
                open.drain(..)
                    .filter_map(|node| Some((graph.growth(node)?, node))),
            );
            stage.sort_unstable();
            for (_, node) in stage {
                if has_changed[node] {
                    continue;
                }
                let around = std::mem::take(&mut graph.neighbours[node]);
                for (k, &other) in around.iter().enumerate() {
                    self.column.push((other, graph.slot(node as u32, other)));
                    self.updated
                        .extend(around[..k].iter().map(|&before| graph.slot(before, other)));
                    let other = other as usize;
                    graph.degrees[other] -= 1;
                    if !is_held[other] && !std::mem::replace(&mut has_changed[other], true) {
                        open.push(other);
                    }
                }
                graph.is_gone[node] = true;
                self.pivots.push((node as u32, self.column.len() as u32));
            }
        }
    }

    /// The places in `kept` of the entries that are left off the diagonal.
    pub(crate) fn pattern(&self) -> impl Iterator<Item = [usize; 2]> {
        self.left.iter().map(|&[a, b, _]| [a as usize, b as usize])
    }

    /// What is left: its diagonal, and then its entries in the order of the pattern.
    pub(crate) fn complement(&self) -> impl Iterator<Item = f64> {
        let entries = self
            .left
            .iter()
            .map(|&[.., slot]| self.entries[slot as usize]);
        self.kept
            .iter()
            .map(|&node| self.diagonal[node])
            .chain(entries)
    }

    /// Eliminates with this diagonal `added`, unless that was the last one. Its signs tell the two
    /// halves of the system apart.
    pub(crate) fn factor(&mut self, added: &[f64]) {
        if self.added == added {
            return;
        }
        self.added = added.to_vec();
        self.diagonal = Vec::from_iter(
            self.given[0]
                .iter()
                .zip(added)
                .map(|(own, more)| own + more),
        );
        self.entries.clone_from(&self.given[1]);
        self.multipliers.clear();
        // But for rounding, no pivot is nearer to 0 than what was added to it.

        let guard = |pivot: &mut f64, least: f64| {
            if *pivot / least < 1.0 {
                *pivot = least
            }
        };
        let (mut start, mut updated, mut column) = (0, self.updated.iter(), Vec::new());
        for &(node, end) in &self.pivots {
            guard(&mut self.diagonal[node as usize], added[node as usize]);
            let inverse = 1.0 / self.diagonal[node as usize];
            column.clear();
            for &(other, slot) in &self.column[start..end as usize] {
                let entry = self.entries[slot as usize];
                let multiplier = entry * inverse;
                self.diagonal[other as usize] -= multiplier * entry;
                for (before, &slot) in column.iter().zip(&mut updated) {
                    self.entries[slot as usize] -= multiplier * before;
                }
                self.multipliers.push(multiplier);
                column.push(entry);
            }
            start = end as usize;
        }
        (self.kept.iter()).for_each(|&node| guard(&mut self.diagonal[node], added[node]));
    }

    /// Each pivot, with its neighbours and their multipliers.
    fn columns(
        &self,
    ) -> impl DoubleEndedIterator<Item = (usize, impl Iterator<Item = (usize, f64)>)> {
        (0..self.pivots.len()).map(|k| {
            let (node, end) = self.pivots[k];
            let range = k
                .checked_sub(1)
                .map_or(0, |before| self.pivots[before].1 as usize)
                ..end as usize;
            let others = self.column[range.clone()]
                .iter()
                .map(|&(other, _)| other as usize);
            (
                node as usize,
                others.zip(self.multipliers[range].iter().copied()),
            )
        })
    }

    /// L⁻¹·rhs. At the kept unknowns, that is the complement's right side.
    pub(crate) fn forward(&self, rhs: &[f64]) -> Vec<f64> {
        let mut x = rhs.to_vec();
        for (node, column) in self.columns() {
            let own = x[node];
            column.for_each(|(other, multiplier)| x[other] -= multiplier * own);
        }
        x
    }

    /// The solution that has these values at the kept unknowns.
    pub(crate) fn complete(&self, rhs: &[f64], kept: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut x = self.forward(rhs);
        (self.kept.iter().zip(kept)).for_each(|(&node, value)| x[node] = value);
        for (node, column) in self.columns().rev() {
            let known: f64 = column
                .map(|(other, multiplier)| multiplier * x[other])
                .sum();
            x[node] = x[node] / self.diagonal[node] - known;
        }
        x
    }
}
