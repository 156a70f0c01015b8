//! Each node's place in a run.

use super::Graph;

/// How the master is named to a worker. No worker may have this name.
pub const MASTER: &str = "";

/// One node's peers and their roles. Roles are given as port numbers.
#[derive(Clone, Debug, Default)]
pub struct Position {
    /// This node's name.
    pub name: String,
    /// The name at the other end of each port.
    pub peers: Vec<String>,
    /// Where calls come from. The coordinator has no parent.
    pub parent: Option<usize>,
    /// Where calls go on to, in worker order.
    pub children: Vec<usize>,
    /// The graph neighbours, in worker order.
    pub neighbours: Vec<usize>,
    /// A master that only watches.
    pub observer: Option<usize>,
    /// Whether the observer has the result from the root, and needs only word that this node ended.
    pub spares_observer: bool,
    /// How many nodes the graph has. 0 with a hub.
    pub graph_nodes: usize,
    /// The whole graph, known to its root alone.
    pub graph: Option<Graph>,
    /// The rounds that it took to find this position.
    pub rounds_spent: u64,
}

/// A shallow spanning tree, along which a graph's nodes form sums.
pub struct Tree {
    /// The node that coordinates.
    pub root: usize,
    /// The most hops from the root to a node.
    pub depth: usize,
    parents: Vec<usize>,
}

impl Tree {
    /// The same graph always gives the same tree.
    pub fn spanning(graph: &Graph) -> Self {
        let candidates = (0..graph.nodes()).step_by(graph.nodes().div_ceil(256));
        let root = candidates
            .min_by_key(|&node| graph.eccentricity(node))
            .unwrap_or(0);
        let mut parents = vec![root; graph.nodes()];
        for (node, parent, _) in graph.breadth_first(root) {
            parents[node] = parent;
        }
        let depth = graph.eccentricity(root);
        Self {
            root,
            depth,
            parents,
        }
    }

    /// The position of `node`, with one port per neighbour.
    pub fn position(&self, graph: &Graph, names: &[String], node: usize) -> Position {
        let peers = graph.neighbours(node);
        Position {
            name: names[node].clone(),
            peers: peers.iter().map(|&peer| names[peer].clone()).collect(),
            parent: peers.iter().position(|&peer| peer == self.parents[node]),
            children: (0..peers.len())
                .filter(|&port| self.parents[peers[port]] == node)
                .collect(),
            neighbours: (0..peers.len()).collect(),
            graph_nodes: graph.nodes(),
            graph: (node == self.root).then(|| graph.clone()),
            ..Position::default()
        }
    }
}

/// Every node of a run that has a master: the workers in order, and then the master.
pub struct Placement {
    /// Each node's position.
    pub positions: Vec<Position>,
    /// The node at the other end of each port of each node.
    pub peers: Vec<Vec<usize>>,
}

impl Placement {
    /// With a graph its root coordinates, and the master only watches. A worker's last port leads
    /// to the master either way.
    pub fn new(names: &[String], graph: Option<&Graph>) -> Self {
        let tree = graph.map(|graph| (graph, Tree::spanning(graph)));
        let (mut positions, mut peers) = (Vec::new(), Vec::new());
        for (node, name) in names.iter().enumerate() {
            let mut ends = graph.map_or(Vec::new(), |graph| graph.neighbours(node).to_vec());
            let mut position = match &tree {
                Some((graph, tree)) => Position {
                    observer: Some(ends.len()),
                    spares_observer: node != tree.root,
                    ..tree.position(graph, names, node)
                },
                None => Position {
                    name: name.clone(),
                    parent: Some(0),
                    ..Position::default()
                },
            };
            position.peers.push(MASTER.into());
            ends.push(names.len());
            positions.push(position);
            peers.push(ends);
        }
        peers.push((0..names.len()).collect());
        positions.push(Position {
            name: MASTER.into(),
            peers: names.to_vec(),
            children: (0..names.len()).filter(|_| graph.is_none()).collect(),
            ..Position::default()
        });
        Self { positions, peers }
    }
}
