//! A connected, undirected graph on the workers.

use quorate_core::Separable;
use quorate_core::linalg::dot;
use quorate_core::solvers::TruncatedStep;

use super::natural_order;

/// Three levels of this many hold over 30,000 nodes, and no node has more streams than a small hub.
const FAN_OUT: usize = 32;
/// Inverse iteration solves to this accuracy. A penalty needs σ to a few digits only.
const SOLVE_ACCURACY: f64 = 1e-6;

/// Nodes are numbered from 0, in the order of the workers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Graph {
    /// Ascending, with no repeats.
    neighbours: Vec<Vec<usize>>,
}

/// What a method's penalty depends on.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Spectrum {
    /// σ, the smallest positive eigenvalue of the Laplacian.
    pub connectivity: f64,
    /// d, the largest degree.
    pub degree: f64,
}

impl Graph {
    /// The names that [`Graph::family`] knows.
    pub const FAMILIES: [&str; 6] = ["ring", "path", "grid", "star", "complete", "tree"];

    /// A graph on `names`. Repeated edges count once, and loops not at all.
    pub fn new(
        names: &[impl AsRef<str>],
        edges: impl IntoIterator<Item = (usize, usize)>,
    ) -> Result<Self, String> {
        let mut neighbours = vec![Vec::new(); names.len()];
        for (u, v) in edges.into_iter().filter(|(u, v)| u != v) {
            if u.max(v) >= names.len() {
                return Err("an edge names a node that the graph does not have".into());
            }
            neighbours[u].push(v);
            neighbours[v].push(u);
        }
        for list in &mut neighbours {
            list.sort_unstable();
            list.dedup();
        }
        let graph = Self { neighbours };
        graph.check_connected(names)?;
        Ok(graph)
    }

    /// A graph from pairs of ids, with the sorted ids.
    pub fn from_ids(edges: &[(String, String)]) -> Result<(Self, Vec<&str>), String> {
        let mut ids: Vec<&str> = edges.iter().flat_map(|(u, v)| [&**u, &**v]).collect();
        ids.sort_by(|a, b| natural_order(a, b));
        ids.dedup();
        let node = |id: &str| ids.partition_point(|other| natural_order(other, id).is_lt());
        let graph = Self::new(&ids, edges.iter().map(|(u, v)| (node(u), node(v))))?;
        Ok((graph, ids))
    }

    /// One of [`Graph::FAMILIES`]. A grid is as square as it can be; a star's centre is node 0.
    /// A tree fills level by level from node 0, and `tree:K` gives each node K children.
    pub fn family(name: &str, nodes: usize) -> Option<Self> {
        let (name, fan_out) = match name.strip_prefix("tree:") {
            Some(count) => ("tree", count.parse().ok().filter(|&count| count > 0)?),
            None => (name, FAN_OUT),
        };
        let width = (nodes as f64).sqrt().ceil() as usize;
        let earlier = |v: usize| match name {
            "ring" => Some(vec![v - 1, if v + 1 == nodes { 0 } else { v }]),
            "path" => Some(vec![v - 1]),
            "grid" => Some(vec![
                v - (v % width).min(1),
                v.checked_sub(width).unwrap_or(v),
            ]),
            "star" => Some(vec![0]),
            "tree" => Some(vec![(v - 1) / fan_out]),
            "complete" => Some(Vec::from_iter(0..v)),
            _ => None,
        };
        let edges = (1..nodes).flat_map(|v| earlier(v).into_iter().flatten().map(move |u| (u, v)));
        let graph = Self::new(&vec![""; nodes], edges).ok();
        graph.filter(|_| Self::FAMILIES.contains(&name))
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.neighbours.len()
    }

    /// A node's neighbours, ascending.
    pub fn neighbours(&self, node: usize) -> &[usize] {
        &self.neighbours[node]
    }

    /// Each edge once.
    pub fn edges(&self) -> impl Iterator<Item = (usize, usize)> {
        let pairs = (0..self.nodes()).flat_map(|u| self.neighbours[u].iter().map(move |&v| (u, v)));
        pairs.filter(|(u, v)| u < v)
    }

    /// The nodes that `start` reaches, nearest first, as (node, parent, distance).
    pub(crate) fn breadth_first(&self, start: usize) -> Vec<(usize, usize, usize)> {
        let mut seen = vec![false; self.nodes()];
        seen[start] = true;
        let mut reached = vec![(start, start, 0)];
        let mut next = 0;
        while let Some(&(node, _, distance)) =
            reached.get(next).filter(|_| reached.len() < seen.len())
        {
            for &neighbour in &self.neighbours[node] {
                if !std::mem::replace(&mut seen[neighbour], true) {
                    reached.push((neighbour, node, distance + 1));
                }
            }
            next += 1;
        }
        reached
    }

    /// The distance from `node` to the node farthest from it.
    pub(crate) fn eccentricity(&self, node: usize) -> usize {
        self.breadth_first(node).last().map_or(0, |last| last.2)
    }

    fn check_connected(&self, names: &[impl AsRef<str>]) -> Result<(), String> {
        let (mut placed, mut pieces) = (vec![false; self.nodes()], Vec::new());
        while let Some(start) = placed
            .iter()
            .position(|placed| !placed)
            .filter(|_| pieces.len() < 6)
        {
            let mut piece: Vec<usize> = self
                .breadth_first(start)
                .iter()
                .map(|step| step.0)
                .collect();
            piece.iter().for_each(|&node| placed[node] = true);
            piece.sort_unstable();
            let shown: Vec<&str> = piece
                .iter()
                .take(8)
                .map(|&node| names[node].as_ref())
                .collect();
            let more = if piece.len() > 8 { ", ..." } else { "" };
            pieces.push(format!("{{{}{more}}}", shown.join(", ")));
        }
        if pieces.len() == 1 {
            return Ok(());
        }
        let count = if placed.contains(&false) {
            "more than "
        } else {
            ""
        };
        Err(format!(
            "the graph is in {count}{} pieces: {}. Add edges that join them.",
            pieces.len(),
            pieces.join(" and ")
        ))
    }

    /// σ by inverse iteration, so that the cost stays near linear in the edges.
    pub fn spectrum(&self) -> Spectrum {
        let degrees: Vec<f64> = self
            .neighbours
            .iter()
            .map(|list| list.len() as f64)
            .collect();
        let laplacian = |x: &[f64]| -> Vec<f64> {
            let row = |u: usize| self.neighbours[u].iter().map(|&v| x[u] - x[v]).sum();
            (0..self.nodes()).map(row).collect()
        };
        let (origin, free) = (vec![0.0; self.nodes()], Separable::free(self.nodes()));
        let mut v: Vec<f64> = (0..self.nodes())
            .map(|k| k as f64 + (k as f64).sin())
            .collect();
        for _ in 0..20 {
            let (mean, length) = (v.iter().sum::<f64>() / v.len() as f64, dot(&v, &v).sqrt());
            v.iter_mut().for_each(|v| *v = (*v - mean) / length);
            let mut inverse = TruncatedStep::new(&origin, &v, &degrees, &free);
            for _ in 0..2 * self.nodes() {
                let Some(probe) = inverse.probe(SOLVE_ACCURACY) else {
                    break;
                };
                inverse.absorb(laplacian(probe));
            }
            v = inverse.finish().target;
        }
        let mean = v.iter().sum::<f64>() / v.len() as f64;
        v.iter_mut().for_each(|v| *v -= mean);
        Spectrum {
            connectivity: dot(&v, &laplacian(&v)) / dot(&v, &v),
            degree: degrees.iter().copied().fold(0.0, f64::max),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::PI;

    #[test]
    fn families_have_their_known_edges_and_connectivity() {
        let cases = [
            ("ring", 12, 12, 2.0 - 2.0 * (PI / 6.0).cos()),
            ("ring", 2, 1, 2.0),
            ("path", 40, 39, 2.0 - 2.0 * (PI / 40.0).cos()),
            ("grid", 16, 24, 2.0 - 2.0 * (PI / 4.0).cos()),
            ("tree", 33, 32, 1.0),
            ("tree:2", 7, 6, 2.0 - 3_f64.sqrt()),
            ("star", 7, 6, 1.0),
            ("complete", 6, 15, 6.0),
        ];
        for (name, nodes, edges, connectivity) in cases {
            let graph = Graph::family(name, nodes).unwrap();
            assert_eq!(graph.edges().count(), edges, "{name}");
            let ratio = graph.spectrum().connectivity / connectivity;
            assert!((ratio - 1.0).abs() < 1e-3, "{name}: {ratio}");
        }
    }
}
