//! Areas of one graph. They grow from seeds, and then nodes move across borders, the best move
//! first, keeping the best state on the way (Fiduccia and Mattheyses 1982).

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::graph::Graph;

const NO_AREA: usize = usize::MAX;
/// A pass ends after this many moves without a new best.
const PATIENCE: usize = 40;
/// The search for a way round a node gives up after this many nodes.
const DETOUR: usize = 400;
/// A smaller gain is rounding, and would let a pass go in circles.
const LEAST_GAIN: f64 = 1e-9;

pub(super) struct Cut<'a> {
    graph: &'a Graph,
    pub area: Vec<usize>,
    sizes: Vec<usize>,
    mean_size: f64,
    /// Per node: the last search that visited it.
    visits: Vec<usize>,
    searches: usize,
}

impl<'a> Cut<'a> {
    /// The areas `area`, after as many passes as lower the cost.
    pub fn improved(graph: &'a Graph, area: Vec<usize>, areas: usize) -> Self {
        let mut sizes = vec![0; areas];
        area.iter()
            .zip(&graph.weights)
            .for_each(|(&area, weight)| sizes[area] += weight);
        let mean_size = sizes.iter().sum::<usize>() as f64 / areas as f64;
        let mut cut = Self {
            graph,
            visits: vec![0; area.len()],
            searches: 0,
            area,
            sizes,
            mean_size,
        };
        while cut.improve() {}
        cut
    }

    /// The smallest area that can still grow takes its nearest free node.
    pub fn grow(graph: &'a Graph, seeds: &[usize]) -> Self {
        let mut area = vec![NO_AREA; graph.piece.len()];
        let mut sizes = vec![0; seeds.len()];
        let mut fronts: Vec<VecDeque<usize>> = seeds.iter().map(|&seed| [seed].into()).collect();
        let mut unclaimed = 0..area.len();
        loop {
            let growing = (0..seeds.len()).filter(|&a| !fronts[a].is_empty());
            if let Some(smallest) = growing.min_by_key(|&a| sizes[a]) {
                if let Some(node) = fronts[smallest].pop_front().filter(|&n| area[n] == NO_AREA) {
                    area[node] = smallest;
                    sizes[smallest] += graph.weights[node];
                    fronts[smallest].extend(&graph.neighbours[node]);
                }
            } else if let Some(node) = unclaimed.find(|&node| area[node] == NO_AREA) {
                let smallest = (0..seeds.len()).min_by_key(|&a| sizes[a]).unwrap_or(0);
                fronts[smallest].push_back(node);
            } else {
                return Self::improved(graph, area, seeds.len());
            }
        }
    }

    /// An area of twice or half the mean size counts as about four edges between areas.
    fn size_cost(&self, size: usize) -> f64 {
        let ratio = size as f64 / self.mean_size;
        8.0 * (ratio + 1.0 / ratio - 2.0)
    }

    pub fn cost(&self) -> f64 {
        let ties = |node: usize| self.links(node, |area| area != self.area[node]);
        let ties: usize = (0..self.area.len()).map(ties).sum();
        ties as f64 / 2.0
            + self
                .sizes
                .iter()
                .map(|&size| self.size_cost(size))
                .sum::<f64>()
    }

    fn links(&self, node: usize, counts: impl Fn(usize) -> bool) -> usize {
        self.graph.neighbours[node]
            .iter()
            .filter(|&&other| counts(self.area[other]))
            .count()
    }

    /// The most that moving `node` to a neighbouring area lowers the cost, and that area.
    fn best_move(&self, node: usize) -> Option<(f64, usize)> {
        let (from, weight) = (self.area[node], self.graph.weights[node]);
        let resize = |area: usize, new| self.size_cost(self.sizes[area]) - self.size_cost(new);
        let gain = |to: usize| {
            self.links(node, |area| area == to) as f64
                - self.links(node, |area| area == from) as f64
                + resize(from, self.sizes[from] - weight)
                + resize(to, self.sizes[to] + weight)
        };
        let targets = self.graph.neighbours[node]
            .iter()
            .map(|&other| self.area[other]);
        let moves = targets.filter(|&to| to != from && self.sizes[from] > weight);
        moves
            .map(|to| (gain(to), to))
            .max_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Whether the neighbours of `node` in its area are found to be connected without it.
    fn can_leave(&mut self, node: usize) -> bool {
        let own = self.area[node];
        let mut sought = self.graph.neighbours[node].clone();
        sought.retain(|&other| self.area[other] == own);
        self.searches += 1;
        self.visits[node] = self.searches;
        let mut queue: VecDeque<usize> = sought.first().copied().into_iter().collect();
        for _ in 0..DETOUR {
            let Some(here) = queue.pop_front() else { break };
            sought.retain(|&other| other != here);
            if sought.is_empty() {
                break;
            }
            for &other in &self.graph.neighbours[here] {
                if self.area[other] == own && self.visits[other] != self.searches {
                    self.visits[other] = self.searches;
                    queue.push_back(other);
                }
            }
        }
        sought.is_empty()
    }

    fn assign(&mut self, node: usize, to: usize) {
        self.sizes[self.area[node]] -= self.graph.weights[node];
        self.sizes[to] += self.graph.weights[node];
        self.area[node] = to;
    }

    /// One pass, in which no node moves twice. Returns whether the cost fell.
    fn improve(&mut self) -> bool {
        let key = |gain: f64| (gain * 64.0) as i64;
        let entry = |cut: &Self, node| cut.best_move(node).map(|m| (key(m.0), Reverse(node)));
        let mut queue: BinaryHeap<_> = (0..self.area.len())
            .filter_map(|n| entry(self, n))
            .collect();
        let mut has_moved = vec![false; self.area.len()];
        let mut since_best: Vec<(usize, usize)> = Vec::new();
        let (mut total, mut best) = (0.0, 0.0);
        while let Some((queued, Reverse(node))) = queue.pop() {
            let Some((gain, to)) = self.best_move(node).filter(|_| !has_moved[node]) else {
                continue;
            };
            if key(gain) < queued {
                queue.push((key(gain), Reverse(node)));
            } else if self.can_leave(node) {
                since_best.push((node, self.area[node]));
                self.assign(node, to);
                has_moved[node] = true;
                total += gain;
                if total > best + LEAST_GAIN {
                    best = total;
                    since_best.clear();
                } else if since_best.len() > PATIENCE {
                    break;
                }
                queue.extend(
                    self.graph.neighbours[node]
                        .iter()
                        .filter_map(|&n| entry(self, n)),
                );
            }
        }
        for (node, from) in since_best.into_iter().rev() {
            self.assign(node, from);
        }
        best > 0.0
    }
}
