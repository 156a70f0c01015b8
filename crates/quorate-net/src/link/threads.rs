//! Links between threads of one process.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Instant;

use async_trait::async_trait;
use bytes::Bytes;

use super::{CLOSED, Delivery, Link, far_ends};

/// One node's channels. Receiving blocks, so each node needs a thread of its own.
pub struct ThreadLink {
    inbox: Receiver<Delivery>,
    ports: Vec<(Sender<Delivery>, usize)>,
    started: Instant,
}

/// Joins each node to the nodes that `peers` lists for it, in port order.
pub fn connect(peers: &[Vec<usize>]) -> Vec<ThreadLink> {
    let (senders, inboxes): (Vec<_>, Vec<_>) = peers.iter().map(|_| channel()).unzip();
    let link = |(inbox, ends): (_, Vec<(usize, usize)>)| ThreadLink {
        inbox,
        ports: Vec::from_iter(
            ends.iter()
                .map(|&(peer, port)| (Sender::clone(&senders[peer]), port)),
        ),
        started: Instant::now(),
    };
    inboxes.into_iter().zip(far_ends(peers)).map(link).collect()
}

impl ThreadLink {
    fn deliver(&self, port: usize, frame: Result<Bytes, String>) {
        let (peer, port) = &self.ports[port];
        // A peer that has gone has already said so.
        let _ = peer.send(Delivery { port: *port, frame });
    }
}

#[async_trait(?Send)]
impl Link for ThreadLink {
    fn send(&mut self, port: usize, frame: Bytes) {
        self.deliver(port, Ok(frame));
    }

    async fn receive(&mut self) -> Delivery {
        self.inbox.recv().unwrap_or_else(|_| Delivery {
            port: 0,
            frame: Err(CLOSED.into()),
        })
    }

    fn try_receive(&mut self) -> Option<Delivery> {
        self.inbox.try_recv().ok()
    }

    fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }
}

impl Drop for ThreadLink {
    fn drop(&mut self) {
        (0..self.ports.len()).for_each(|port| self.deliver(port, Err(CLOSED.into())));
    }
}
