//! Links carry frames between two nodes, in order. They know nothing of rounds.

pub mod sessions;
pub mod sim;
pub mod threads;

use async_trait::async_trait;
use bytes::Bytes;

/// What arrived on one port.
pub struct Delivery {
    /// The port.
    pub port: usize,
    /// A frame, or why no more will come.
    pub frame: Result<Bytes, String>,
}

/// A node's connections. Each has a port number, from 0.
#[async_trait(?Send)]
pub trait Link {
    /// Queues a frame. A broken connection shows up in [`Link::receive`].
    fn send(&mut self, port: usize, frame: Bytes);

    /// Waits for the next delivery on any port.
    async fn receive(&mut self) -> Delivery;

    /// The next delivery, if one is there already.
    fn try_receive(&mut self) -> Option<Delivery>;

    /// Called before a local computation. Queued frames must not wait for it to end, and the
    /// simulator charges its time here.
    async fn before_work(&mut self) {}

    /// Seconds since the run began, by this link's clock.
    fn seconds(&self) -> f64;
}

/// For each node and each of its ports: the node at the other end, and that node's port.
fn far_ends(peers: &[Vec<usize>]) -> Vec<Vec<(usize, usize)>> {
    let mut ports = std::collections::HashMap::new();
    for (node, peers) in peers.iter().enumerate() {
        ports.extend(
            peers
                .iter()
                .enumerate()
                .map(|(port, &peer)| ((node, peer), port)),
        );
    }
    let ends = |(node, peers): (usize, &Vec<usize>)| {
        peers
            .iter()
            .map(|&peer| (peer, ports[&(peer, node)]))
            .collect()
    };
    peers.iter().enumerate().map(ends).collect()
}

const CLOSED: &str = "the connection closed";
