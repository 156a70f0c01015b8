//! Cuts a graph into connected areas of similar size with few edges between them.
//!
//! Areas grow from seeds that lie far apart. Then nodes move across borders, the best move first,
//! and the best state on the way is kept (Fiduccia and Mattheyses 1982). This is tried from
//! several first seeds. Nothing is random, so every worker finds the same areas.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

const NO_AREA: usize = usize::MAX;
const ATTEMPTS: usize = 8;
/// A pass ends after this many moves without a new best.
const PATIENCE: usize = 60;
/// The search for a way round a node gives up after this many nodes.
const DETOUR: usize = 400;

/// Each node's area, from 0 to `areas` − 1, for 1 ≤ `areas` ≤ `nodes`.
///
/// Every area is connected, unless the graph has more pieces than there are areas. Then whole
/// pieces share an area.
pub fn partition(nodes: usize, edges: &[(usize, usize)], areas: usize) -> Vec<usize> {
    let graph = Graph::new(nodes, edges);
    let attempt = |k: usize| {
        let mut cut = Cut::grow(&graph, &graph.seeds(k * nodes / ATTEMPTS, areas));
        while cut.improve() {}
        cut
    };
    let best = (0..ATTEMPTS)
        .map(attempt)
        .min_by(|a, b| a.cost().total_cmp(&b.cost()));
    best.map_or_else(Vec::new, |cut| cut.area)
}

/// Each node's connected piece. Pieces are numbered in the order of their first nodes.
pub fn pieces(nodes: usize, edges: &[(usize, usize)]) -> Vec<usize> {
    Graph::new(nodes, edges).piece
}

struct Graph {
    neighbours: Vec<Vec<usize>>,
    piece: Vec<usize>,
    piece_sizes: Vec<usize>,
}

impl Graph {
    fn new(nodes: usize, edges: &[(usize, usize)]) -> Self {
        let mut neighbours = vec![Vec::new(); nodes];
        for &(a, b) in edges.iter().filter(|(a, b)| a != b) {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        let mut graph = Self {
            neighbours,
            piece: vec![NO_AREA; nodes],
            piece_sizes: Vec::new(),
        };
        let mut distance = vec![usize::MAX; nodes];
        for node in 0..nodes {
            if distance[node] == usize::MAX {
                let members = graph.shorten(node, &mut distance);
                members
                    .iter()
                    .for_each(|&member| graph.piece[member] = graph.piece_sizes.len());
                graph.piece_sizes.push(members.len());
            }
        }
        graph
    }

    /// Lowers `distance` to the distance from `source`, and returns the nodes that changed.
    fn shorten(&self, source: usize, distance: &mut [usize]) -> Vec<usize> {
        distance[source] = 0;
        let (mut reached, mut next) = (vec![source], 0);
        while let Some(&node) = reached.get(next) {
            next += 1;
            for &other in &self.neighbours[node] {
                if distance[other] > distance[node] + 1 {
                    distance[other] = distance[node] + 1;
                    reached.push(other);
                }
            }
        }
        reached
    }

    /// `first`, and then each time the node farthest from all before it. Pieces without a seed
    /// come first, the largest ahead.
    fn seeds(&self, first: usize, count: usize) -> Vec<usize> {
        let mut distance = vec![usize::MAX; self.piece.len()];
        let mut seeds = vec![first];
        while seeds.len() < count {
            self.shorten(seeds[seeds.len() - 1], &mut distance);
            let remoteness = |&node: &usize| (distance[node], self.piece_sizes[self.piece[node]]);
            seeds.extend((0..distance.len()).max_by_key(remoteness));
        }
        seeds
    }
}

struct Cut<'a> {
    graph: &'a Graph,
    area: Vec<usize>,
    sizes: Vec<usize>,
    /// Per node: the last search that visited it.
    visits: Vec<usize>,
    searches: usize,
}

impl<'a> Cut<'a> {
    /// The smallest area that can still grow takes its nearest free node.
    fn grow(graph: &'a Graph, seeds: &[usize]) -> Self {
        let mut area = vec![NO_AREA; graph.piece.len()];
        let mut sizes = vec![0; seeds.len()];
        let mut fronts: Vec<VecDeque<usize>> = seeds.iter().map(|&seed| [seed].into()).collect();
        let mut unclaimed = 0..area.len();
        loop {
            let growing = (0..seeds.len()).filter(|&a| !fronts[a].is_empty());
            if let Some(smallest) = growing.min_by_key(|&a| sizes[a]) {
                if let Some(node) = fronts[smallest].pop_front().filter(|&n| area[n] == NO_AREA) {
                    area[node] = smallest;
                    sizes[smallest] += 1;
                    fronts[smallest].extend(&graph.neighbours[node]);
                }
            } else if let Some(node) = unclaimed.find(|&node| area[node] == NO_AREA) {
                let smallest = (0..seeds.len()).min_by_key(|&a| sizes[a]).unwrap_or(0);
                fronts[smallest].push_back(node);
            } else {
                return Self {
                    graph,
                    visits: vec![0; area.len()],
                    searches: 0,
                    area,
                    sizes,
                };
            }
        }
    }

    /// An area of twice or half the mean size counts as about four edges between areas.
    fn size_cost(&self, size: usize) -> f64 {
        let ratio = (size * self.sizes.len()) as f64 / self.area.len() as f64;
        8.0 * (ratio + 1.0 / ratio - 2.0)
    }

    fn cost(&self) -> f64 {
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
        let from = self.area[node];
        let resize = |area: usize, new| self.size_cost(self.sizes[area]) - self.size_cost(new);
        let gain = |to: usize| {
            self.links(node, |area| area == to) as f64
                - self.links(node, |area| area == from) as f64
                + resize(from, self.sizes[from] - 1)
                + resize(to, self.sizes[to] + 1)
        };
        let targets = self.graph.neighbours[node]
            .iter()
            .map(|&other| self.area[other]);
        let moves = targets.filter(|&to| to != from && self.sizes[from] > 1);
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
        self.sizes[self.area[node]] -= 1;
        self.sizes[to] += 1;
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
                if total > best + 1e-9 {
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

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn a_ring_of_cliques_is_cut_between_the_cliques() {
        let clique =
            |c: usize| (0..6).flat_map(move |i| (0..i).map(move |j| (6 * c + i, 6 * c + j)));
        let bridges = (0..4).map(|c| (6 * c, (6 * c + 9) % 24));
        let edges: Vec<_> = (0..4).flat_map(clique).chain(bridges).collect();
        let area = partition(24, &edges, 4);
        assert_eq!(
            edges.iter().filter(|&&(a, b)| area[a] != area[b]).count(),
            4
        );
    }

    proptest! {
        #[test]
        fn areas_are_connected_and_none_is_empty(
            (nodes, edges, areas) in (1..40_usize).prop_flat_map(|n| {
                (Just(n), prop::collection::vec((0..n, 0..n), 0..3 * n), 1..=n)
            })
        ) {
            let area = partition(nodes, &edges, areas);
            prop_assert!((0..areas).all(|a| area.contains(&a)));
            let count = |edges: &[(usize, usize)]| pieces(nodes, edges).into_iter().max().unwrap() + 1;
            let inner: Vec<_> = edges.iter().copied().filter(|&(a, b)| area[a] == area[b]).collect();
            prop_assert_eq!(count(&inner), areas.max(count(&edges)));
        }
    }
}
