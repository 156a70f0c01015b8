//! Workers that know only their neighbours learn the whole graph, by flooding its edges.

use std::collections::{BTreeMap, VecDeque};

use prost::Message;

use super::mailbox::send_to_all;
use crate::Fault;
use crate::link::{Delivery, Link};
use crate::topology::{Graph, Position, Tree, natural_order};
use crate::wire::atlas::Entry;
use crate::wire::{Atlas, Body, Frame};

/// A bound on what a faulty neighbour can make this node store.
const MOST_NODES: usize = 10_000;

/// What [`discover`] found.
pub struct Discovered {
    /// This node's position. Every node derives the same tree.
    pub position: Position,
    /// Frames of the run itself that arrived early.
    pub early: VecDeque<Delivery>,
}

/// Finds the position of `name`, whose ports lead to `neighbours`, in worker order.
pub async fn discover(
    link: &mut dyn Link,
    name: &str,
    neighbours: &[String],
) -> Result<Discovered, Fault> {
    let mut known = BTreeMap::from([(name.to_owned(), neighbours.to_vec())]);
    let mut news = vec![Entry {
        name: name.to_owned(),
        neighbours: neighbours.to_vec(),
    }];
    let mut queues: Vec<VecDeque<Delivery>> = neighbours.iter().map(|_| VecDeque::new()).collect();
    let mut whole: Option<(Graph, Vec<String>, usize)> = None;
    let mut exchanges = 0;
    loop {
        if whole.is_none()
            && known
                .values()
                .flatten()
                .all(|name| known.contains_key(name))
        {
            whole = Some(assemble(&known)?);
        }
        // A node learns of the farthest one after at most the diameter, so all stop together.
        if let Some((graph, names, _)) = whole.as_ref().filter(|whole| exchanges >= whole.2) {
            let node = names.partition_point(|other| natural_order(other, name).is_lt());
            let position = Position {
                rounds_spent: exchanges as u64,
                ..Tree::spanning(graph).position(graph, names, node)
            };
            let early = queues.into_iter().flatten().collect();
            return Ok(Discovered { position, early });
        }
        if known.len().max(exchanges) > MOST_NODES {
            return Err(Fault::new(format!(
                "a graph with no master has at most {MOST_NODES} nodes"
            )));
        }
        let entries = std::mem::take(&mut news);
        send_to_all(link, neighbours.len(), Body::Atlas(Atlas { entries }));
        for (port, neighbour) in neighbours.iter().enumerate() {
            let heard = next_atlas(link, &mut queues, port).await;
            for entry in heard.map_err(|fault| fault.at(neighbour))?.entries {
                match known.insert(entry.name.clone(), entry.neighbours.clone()) {
                    None => news.push(entry),
                    Some(before) if before == entry.neighbours => {}
                    Some(_) => return Err(shared_name(&entry.name)),
                }
            }
        }
        exchanges += 1;
    }
}

fn shared_name(name: &str) -> Fault {
    Fault::new(format!(
        "two workers are named {name}. Give each its own --name."
    ))
}

async fn next_atlas(
    link: &mut dyn Link,
    queues: &mut [VecDeque<Delivery>],
    port: usize,
) -> Result<Atlas, Fault> {
    loop {
        if let Some(delivery) = queues[port].pop_front() {
            let frame = Frame::decode(delivery.frame.map_err(Fault::new)?);
            return match frame.ok().and_then(|frame| frame.body) {
                Some(Body::Atlas(atlas)) => Ok(atlas),
                Some(Body::Failure(failure)) => Err(failure.into()),
                _ => Err(Fault::protocol("a frame came in place of the graph")),
            };
        }
        let delivery = link.receive().await;
        queues[delivery.port].push_back(delivery);
    }
}

/// The graph, its nodes' names and its diameter.
fn assemble(known: &BTreeMap<String, Vec<String>>) -> Result<(Graph, Vec<String>, usize), Fault> {
    let mut edges = Vec::new();
    for (name, neighbours) in known {
        if let Some(stranger) = neighbours
            .iter()
            .find(|other| !known[*other].contains(name))
        {
            return Err(shared_name(stranger));
        }
        edges.push((name.clone(), name.clone()));
        edges.extend(neighbours.iter().map(|other| (name.clone(), other.clone())));
    }
    let (graph, names) = Graph::from_ids(&edges).map_err(Fault::new)?;
    let diameter = (0..graph.nodes())
        .map(|node| graph.eccentricity(node))
        .max();
    let names = names.into_iter().map(String::from).collect();
    Ok((graph, names, diameter.unwrap_or(0)))
}
