//! How a master tells each worker its position on a graph.

use quorate_net::Fault;
use quorate_net::topology::{Graph, MASTER, Placement, Position};

use crate::grpc::Member;
use crate::grpc::packets::{Start, start};

/// What the master sends to `node`. Only the root needs the whole graph.
pub(crate) fn write(graph: &Graph, members: &[Member], node: usize, position: &Position) -> Start {
    let neighbours = graph.neighbours(node).iter().map(|&other| &members[other]);
    let addresses = neighbours
        .clone()
        .map(|other| other.address.clone())
        .collect();
    match position.parent.filter(|_| members[node].takes_branch) {
        Some(parent) => Start {
            addresses,
            branch: Some(start::Branch {
                neighbours: neighbours.map(|other| other.name.clone()).collect(),
                parent: parent as u32,
                children: position.children.iter().map(|&port| port as u32).collect(),
                nodes: graph.nodes() as u32,
            }),
            ..Start::default()
        },
        None => Start {
            addresses,
            names: members.iter().map(|member| member.name.clone()).collect(),
            edges: (graph.edges().flat_map(|(u, v)| [u as u32, v as u32])).collect(),
            branch: None,
        },
    }
}

/// The position of the worker `name`.
pub(crate) fn read(start: &Start, name: &str) -> Result<Position, Fault> {
    let position = match &start.branch {
        Some(branch) => on_branch(branch, name)?,
        None => in_whole_graph(start, name)?,
    };
    if start.addresses.len() != position.neighbours.len() {
        return Err(Fault::protocol("a neighbour has no address"));
    }
    Ok(position)
}

fn on_branch(branch: &start::Branch, name: &str) -> Result<Position, Fault> {
    let (ports, parent) = (branch.neighbours.len(), branch.parent as usize);
    let children = Vec::from_iter(branch.children.iter().map(|&port| port as usize));
    let mut distinct = Vec::from_iter(branch.neighbours.iter().map(String::as_str));
    distinct.extend([name, MASTER]);
    distinct.sort_unstable();
    let is_valid = distinct.is_sorted_by(|a, b| a < b)
        && children.is_sorted_by(|a, b| a < b)
        && children.iter().all(|&port| port < ports && port != parent)
        && parent < ports;
    let position = Position {
        name: name.into(),
        peers: [&branch.neighbours[..], &[MASTER.into()]].concat(),
        parent: Some(parent),
        children,
        neighbours: (0..ports).collect(),
        observer: Some(ports),
        spares_observer: true,
        graph_nodes: branch.nodes as usize,
        ..Position::default()
    };
    (is_valid.then_some(position))
        .ok_or_else(|| Fault::protocol("a place in the tree is not valid"))
}

fn in_whole_graph(start: &Start, name: &str) -> Result<Position, Fault> {
    let node = start.names.iter().position(|other| other == name);
    let node = node.ok_or_else(|| Fault::protocol("the graph lacks this worker"))?;
    let edges = start.edges.as_chunks().0.iter();
    let edges = edges.map(|&[u, v]| (u as usize, v as usize));
    let graph = Graph::new(&start.names, edges).map_err(Fault::new)?;
    let mut positions = Placement::new(&start.names, Some(&graph)).positions;
    // A master that sends no branches takes the result from whichever worker is last.
    Ok(Position {
        spares_observer: false,
        ..positions.swap_remove(node)
    })
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;

    fn starts(nodes: usize, takes_branch: bool) -> Vec<(Start, Position)> {
        let names = Vec::from_iter((0..nodes).map(|node| format!("w{node:03}")));
        let members = Vec::from_iter(names.iter().map(|name| Member {
            name: name.clone(),
            address: format!("{name}:1"),
            takes_branch,
        }));
        let graph = Graph::family("grid", nodes).unwrap();
        let positions = Placement::new(&names, Some(&graph)).positions.into_iter();
        let start = |(node, position)| (write(&graph, &members, node, &position), position);
        positions.take(nodes).enumerate().map(start).collect()
    }

    #[test]
    fn both_forms_give_the_position_and_a_branch_does_not_grow_with_the_graph() {
        for takes_branch in [false, true] {
            for (start, mut position) in starts(30, takes_branch) {
                position.spares_observer &= takes_branch;
                let found = read(&start, &position.name).unwrap();
                assert_eq!(format!("{found:?}"), format!("{position:?}"));
            }
        }
        let [small, large] = [30, 100].map(|nodes| starts(nodes, true)[0].0.encoded_len());
        assert_eq!(small, large);
    }

    #[test]
    fn a_branch_that_makes_no_sense_is_refused() {
        let spoilers: [fn(&mut start::Branch); 4] = [
            |branch| branch.parent = 9,
            |branch| branch.children = vec![9],
            |branch| branch.children = vec![branch.parent],
            |branch| branch.neighbours[0] = MASTER.into(),
        ];
        for spoil in spoilers {
            let (mut start, position) = starts(9, true).swap_remove(0);
            spoil(start.branch.as_mut().unwrap());
            assert!(read(&start, &position.name).is_err());
        }
    }
}
