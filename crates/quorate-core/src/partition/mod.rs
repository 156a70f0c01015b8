//! Cuts a graph into connected areas of similar size with few edges between them.
//!
//! Neighbours are merged until the graph is small; that graph is cut from several starts; and the
//! best cut is refined at each size on the way back (Karypis and Kumar 1998). Nothing is random,
//! so every worker finds the same areas.

mod cut;
mod graph;

use cut::Cut;
use graph::Graph;

const ATTEMPTS: usize = 12;
/// Merging leaves at least this many nodes for each area.
const NODES_PER_AREA: usize = 6;

/// Each node's area, from 0 to `areas` − 1, for 1 ≤ `areas` ≤ `nodes`.
///
/// Every area is connected, unless the graph has more pieces than there are areas. Then whole
/// pieces share an area.
pub fn partition(nodes: usize, edges: &[(usize, usize)], areas: usize) -> Vec<usize> {
    split(
        &Graph::new(vec![1; nodes], edges),
        areas,
        nodes / (NODES_PER_AREA * areas),
    )
}

/// Each node's connected piece. Pieces are numbered in the order of their first nodes.
pub fn pieces(nodes: usize, edges: &[(usize, usize)]) -> Vec<usize> {
    Graph::new(vec![1; nodes], edges).piece
}

fn split(graph: &Graph, areas: usize, heaviest: usize) -> Vec<usize> {
    let (nodes, (smaller, places)) = (graph.weights.len(), graph.coarsen(heaviest));
    if 10 * smaller.weights.len() < 9 * nodes {
        let coarse = split(&smaller, areas, heaviest);
        return Cut::improved(
            graph,
            places.iter().map(|&place| coarse[place]).collect(),
            areas,
        )
        .area;
    }
    let attempts =
        (0..ATTEMPTS).map(|k| Cut::grow(graph, &graph.seeds(k * nodes / ATTEMPTS, areas)));
    attempts
        .min_by(|a, b| a.cost().total_cmp(&b.cost()))
        .map_or_else(Vec::new, |cut| cut.area)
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
            (nodes, edges, areas) in (1..120_usize).prop_flat_map(|n| {
                (Just(n), prop::collection::vec((0..n, 0..n), 0..3 * n), 1..=n.min(9))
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
