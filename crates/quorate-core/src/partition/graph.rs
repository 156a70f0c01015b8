//! A graph with weighted nodes, and smaller graphs that stand for it.

pub(super) struct Graph {
    /// An edge that is listed twice counts twice.
    pub neighbours: Vec<Vec<usize>>,
    /// Per node: how many of the first graph's nodes it stands for.
    pub weights: Vec<usize>,
    pub piece: Vec<usize>,
    piece_sizes: Vec<usize>,
}

impl Graph {
    pub fn new(weights: Vec<usize>, edges: &[(usize, usize)]) -> Self {
        let nodes = weights.len();
        let mut neighbours = vec![Vec::new(); nodes];
        for &(a, b) in edges.iter().filter(|(a, b)| a != b) {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        let mut graph = Self {
            neighbours,
            weights,
            piece: vec![0; nodes],
            piece_sizes: Vec::new(),
        };
        let mut distance = vec![usize::MAX; nodes];
        for node in 0..nodes {
            if distance[node] == usize::MAX {
                let members = graph.shorten(node, &mut distance);
                members
                    .iter()
                    .for_each(|&member| graph.piece[member] = graph.piece_sizes.len());
                graph
                    .piece_sizes
                    .push(members.iter().map(|&member| graph.weights[member]).sum());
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
    pub fn seeds(&self, first: usize, count: usize) -> Vec<usize> {
        let mut distance = vec![usize::MAX; self.piece.len()];
        let mut seeds = vec![first];
        while seeds.len() < count {
            self.shorten(seeds[seeds.len() - 1], &mut distance);
            let remoteness = |&node: &usize| (distance[node], self.piece_sizes[self.piece[node]]);
            seeds.extend((0..distance.len()).max_by_key(remoteness));
        }
        seeds
    }

    /// Merges nodes, the lightest first, each with the neighbour that it is most tied to for their
    /// weight, up to a weight of `most`. Gives the smaller graph, and each node's place in it.
    pub fn coarsen(&self, most: usize) -> (Self, Vec<usize>) {
        let mut order: Vec<usize> = (0..self.weights.len()).collect();
        order.sort_by_key(|&node| (self.weights[node], self.neighbours[node].len()));
        let mut merged: Vec<Option<usize>> = vec![None; order.len()];
        let mut weights = Vec::new();
        for node in order {
            if merged[node].is_some() {
                continue;
            }
            let joint = |other: usize| {
                self.weights[node]
                    + merged[other].map_or(self.weights[other], |group| weights[group])
            };
            let mut neighbours = self.neighbours[node].clone();
            neighbours.sort_unstable();
            let ties = neighbours
                .chunk_by(|a, b| a == b)
                .filter(|run| joint(run[0]) <= most);
            let closeness = |run: &[usize]| run.len() as f64 / joint(run[0]) as f64;
            let partner = ties
                .max_by(|a, b| closeness(a).total_cmp(&closeness(b)))
                .map_or(node, |run| run[0]);
            let weight = if partner == node {
                self.weights[node]
            } else {
                joint(partner)
            };
            let group = *merged[partner].get_or_insert(weights.len());
            weights.resize(weights.len().max(group + 1), 0);
            (merged[node], weights[group]) = (Some(group), weight);
        }
        let places: Vec<usize> = merged.into_iter().flatten().collect();
        let ends = self
            .neighbours
            .iter()
            .enumerate()
            .flat_map(|(a, list)| list.iter().map(move |&b| (a, b)));
        let edges: Vec<_> = ends
            .filter(|(a, b)| a < b)
            .map(|(a, b)| (places[a], places[b]))
            .collect();
        (Self::new(weights, &edges), places)
    }
}
