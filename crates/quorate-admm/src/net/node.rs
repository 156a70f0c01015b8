//! One node's life: answer calls, or coordinate, or watch; then tell everyone how it ended.

use std::panic::AssertUnwindSafe;

use async_trait::async_trait;
use futures::FutureExt;

use super::mailbox::{Mailbox, encode};
use super::{Collective, Neighbourhood};
use crate::link::Link;
use crate::topology::Seat;
use crate::wire::{Ask, Body, Call, Progress, Reply, Tally, Task};
use crate::{Fault, Halt};

/// The part of a node that holds data.
#[async_trait(?Send)]
pub trait Responder {
    /// Does one task.
    async fn answer(
        &mut self,
        task: &Task,
        around: &mut Neighbourhood<'_, '_>,
    ) -> Result<Tally, Halt>;

    /// Takes a step that nobody asked for, if an asynchronous method has one due. True if it did.
    async fn wake(&mut self, around: &mut Neighbourhood<'_, '_>) -> Result<bool, Halt>;
}

/// What the root of the tree does.
#[async_trait(?Send)]
pub trait Coordinator {
    /// Runs the job, and gives the result that every node receives.
    async fn coordinate(&self, net: &mut Collective<'_>) -> Result<String, Halt>;
}

/// Plays the part that `seat` gives this node, until the run ends with a result or a fault.
/// `on_progress` hears from the coordinator, if this node is it or watches it.
pub async fn run_node(
    link: &mut dyn Link,
    seat: Seat,
    responder: Option<&mut dyn Responder>,
    coordinator: &dyn Coordinator,
    on_progress: &mut dyn FnMut(Progress),
) -> Result<String, Fault> {
    let watches = responder.is_none() && seat.children.is_empty();
    let node = Node {
        bytes_below: vec![0; seat.peers.len()],
        mailbox: Mailbox::new(link, seat),
        responder: responder.map(|responder| responder as _),
        wakings: 0,
    };
    let mut net = Collective::new(node, on_progress);
    let play = async {
        match net.node.mailbox.seat.parent {
            Some(parent) => net.node.serve(parent).await,
            None if watches => net.node.watch(net.on_progress).await,
            None => coordinator.coordinate(&mut net).await,
        }
    };
    let ending = match AssertUnwindSafe(play).catch_unwind().await {
        Ok(Ok(result) | Err(Halt::Finished(result))) => Ok(result),
        Ok(Err(Halt::Fault(fault))) => Err(fault),
        Ok(Err(Halt::RoundLimit)) | Err(_) => Err(net.node.own(Fault::new(
            "an internal error stopped the run. Please report it.",
        ))),
    };
    net.node.mailbox.announce(&ending);
    ending
}

pub(super) struct Node<'a> {
    pub(super) mailbox: Mailbox<'a>,
    responder: Option<&'a mut dyn Responder>,
    /// What each child last said that it and all below it had received.
    bytes_below: Vec<u64>,
    /// How many unasked steps this node has taken.
    pub(super) wakings: u64,
}

impl Node<'_> {
    async fn serve(&mut self, parent: usize) -> Result<String, Halt> {
        loop {
            let Body::Call(call) = self.next_from(parent).await? else {
                return Err(self
                    .mailbox
                    .blame(parent, Fault::protocol("a reply came for a call")));
            };
            self.forward(&call);
            let tallies = self.gather(&call).await?;
            let bytes = self.bytes();
            self.mailbox
                .send(parent, Body::Reply(Reply { tallies, bytes }));
        }
    }

    /// Hears every worker out, so that the root's last progress is not lost.
    async fn watch(&mut self, on_progress: &mut dyn FnMut(Progress)) -> Result<String, Halt> {
        let mut finished = vec![false; self.mailbox.seat.peers.len()];
        loop {
            let heard = self.mailbox.progress.replace(Vec::new());
            heard.into_iter().flatten().for_each(&mut *on_progress);
            let delivery = self.mailbox.link.receive().await;
            let port = delivery.port;
            match self.mailbox.file(delivery) {
                _ if finished[port] => {}
                Err(Halt::Finished(result)) => {
                    finished[port] = true;
                    if !finished.contains(&false) {
                        return Ok(result);
                    }
                }
                filed => filed?,
            }
        }
    }

    /// Sends a call to this node's children.
    pub(super) fn forward(&mut self, call: &Call) {
        if !self.mailbox.seat.children.is_empty() {
            let frame = encode(Body::Call(call.clone()));
            for &child in &self.mailbox.seat.children {
                self.mailbox.link.send(child, frame.clone());
            }
        }
    }

    /// Adds this node's answer and its children's, in that order.
    pub(super) async fn gather(&mut self, call: &Call) -> Result<Vec<Tally>, Halt> {
        let mut total = self.answer(&call.asks).await?;
        for index in 0..self.mailbox.seat.children.len() {
            let tallies = self
                .reply_from(self.mailbox.seat.children[index], &call.asks)
                .await?;
            match &mut total {
                Some(total) => total
                    .iter_mut()
                    .zip(tallies)
                    .for_each(|(sum, more)| sum.merge(more)),
                None => total = Some(tallies),
            }
        }
        Ok(total.unwrap_or_default())
    }

    async fn answer(&mut self, asks: &[Ask]) -> Result<Option<Vec<Tally>>, Halt> {
        let Some(responder) = &mut self.responder else {
            return Ok(None);
        };
        let mut around = Neighbourhood(&mut self.mailbox);
        around.before_work().await;
        let work = async {
            let mut tallies = Vec::new();
            for ask in asks {
                let task = ask
                    .task
                    .as_ref()
                    .ok_or_else(|| Fault::protocol("a task is unknown"))?;
                let tally = responder.answer(task, &mut around).await?;
                ask.check(&tally)?;
                tallies.push(tally);
            }
            Ok(Some(tallies))
        };
        work.await.map_err(|halt| self.own_halt(halt))
    }

    /// The child's next reply, checked against what it was asked.
    pub(super) async fn reply_from(
        &mut self,
        child: usize,
        asks: &[Ask],
    ) -> Result<Vec<Tally>, Halt> {
        match self.next_from(child).await? {
            Body::Reply(Reply { tallies, bytes }) if tallies.len() == asks.len() => {
                let checked = asks
                    .iter()
                    .zip(&tallies)
                    .try_for_each(|(ask, tally)| ask.check(tally));
                checked.map_err(|fault| self.mailbox.blame(child, fault))?;
                self.bytes_below[child] = bytes;
                Ok(tallies)
            }
            _ => Err(self
                .mailbox
                .blame(child, Fault::protocol("a reply does not fit its call"))),
        }
    }

    async fn next_from(&mut self, port: usize) -> Result<Body, Halt> {
        loop {
            if let Some(body) = self.mailbox.control[port].pop_front() {
                return Ok(body);
            }
            self.idle().await?;
        }
    }

    /// Takes an asynchronous step if one is due, and otherwise waits for a frame.
    pub(super) async fn idle(&mut self) -> Result<(), Halt> {
        let woke = match &mut self.responder {
            Some(responder) => responder.wake(&mut Neighbourhood(&mut self.mailbox)).await,
            None => Ok(false),
        };
        if woke.map_err(|halt| self.own_halt(halt))? {
            self.wakings += 1;
        } else {
            self.mailbox.wait().await?;
        }
        self.mailbox.collect()
    }

    /// The bytes that this node and all below it have received.
    pub(super) fn bytes(&self) -> u64 {
        let below = self.bytes_below.iter().copied();
        below.fold(self.mailbox.bytes_received, u64::saturating_add)
    }

    fn own(&self, fault: Fault) -> Fault {
        match self.responder {
            Some(_) => fault.at(&self.mailbox.seat.name),
            None => fault,
        }
    }

    fn own_halt(&self, halt: Halt) -> Halt {
        match halt {
            Halt::Fault(fault) => Halt::Fault(self.own(fault)),
            other => other,
        }
    }
}
