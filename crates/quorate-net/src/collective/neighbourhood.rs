//! A worker's exchanges with its graph neighbours, which are numbered from 0.

use super::mailbox::Mailbox;
use crate::topology::natural_order;
use crate::wire::{Body, Gossip};
use crate::{Fault, Halt};

/// What a worker can do on the network while it answers a call.
pub struct Neighbourhood<'m, 'a>(pub(super) &'m mut Mailbox<'a>);

impl Neighbourhood<'_, '_> {
    /// This worker's name.
    pub fn name(&self) -> &str {
        &self.0.position.name
    }

    /// How many neighbours there are.
    pub fn degree(&self) -> usize {
        self.0.position.neighbours.len()
    }

    /// Whether this node comes before the neighbour in worker order.
    pub fn precedes(&self, neighbour: usize) -> bool {
        let position = &self.0.position;
        natural_order(&position.name, &position.peers[self.port(neighbour)]).is_lt()
    }

    /// Sends to one neighbour.
    pub fn send(&mut self, neighbour: usize, gossip: Gossip) {
        self.0.send(self.port(neighbour), Body::Gossip(gossip));
    }

    /// The neighbour's next message, if it has arrived.
    pub fn try_receive(&mut self, neighbour: usize) -> Option<Gossip> {
        let port = self.port(neighbour);
        self.0.gossip[port].pop_front()
    }

    /// Waits for the neighbour's next message.
    pub async fn receive(&mut self, neighbour: usize) -> Result<Gossip, Halt> {
        loop {
            if let Some(gossip) = self.try_receive(neighbour) {
                return Ok(gossip);
            }
            self.0.wait().await?;
        }
    }

    /// See [`crate::link::Link::before_work`].
    pub async fn before_work(&mut self) {
        self.0.link.before_work().await;
    }

    /// Lays a fault at a neighbour.
    pub fn blame(&self, neighbour: usize, fault: Fault) -> Halt {
        self.0.blame(self.port(neighbour), fault)
    }

    fn port(&self, neighbour: usize) -> usize {
        self.0.position.neighbours[neighbour]
    }
}
