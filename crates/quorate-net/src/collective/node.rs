//! One node's life: answer calls, or coordinate, or watch; then tell everyone how it ended.

use std::panic::AssertUnwindSafe;

use async_trait::async_trait;
use futures::FutureExt;

use super::gate::Gate;
use super::mailbox::{Mailbox, encode};
use super::routing::Routes;
use super::rules::NoRules;
use super::{Collective, Neighbourhood, SiteRules};
use crate::checkpoint::{Checkpointer, Store};
use crate::link::Link;
use crate::masking::{Masks, check_masked};
use crate::query::Disclosure;
use crate::topology::Position;
use crate::wire::{Ask, Body, Progress, REVISION, Reply, Support, Tally, Task, Usage};
use crate::{Fault, Halt};

/// On a larger graph, passing each worker's usage up the tree would outweigh the sums.
pub const MOST_ITEMIZED: usize = 200;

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

    /// Refuses a kind of disclosure that this worker does not allow.
    fn consents(&self, disclosure: Disclosure) -> Result<(), Fault>;

    /// The coupled quantities in which it takes part, once the set-up has fixed them.
    fn support(&self) -> Option<Support> {
        None
    }

    /// The state that tasks have left since the set-up.
    fn snapshot(&self) -> Vec<u8>;

    /// Takes up a snapshot, after the set-up has been done again.
    async fn restore(
        &mut self,
        snapshot: &[u8],
        around: &mut Neighbourhood<'_, '_>,
    ) -> Result<(), Halt>;
}

/// What the root of the tree does.
#[async_trait(?Send)]
pub trait Coordinator {
    /// Runs the job, and gives the result that every node receives.
    async fn coordinate(&self, net: &mut Collective<'_>) -> Result<String, Halt>;

    /// Whether workers mask their sums. Every node asks its own copy of the job.
    fn masks_sums(&self) -> bool {
        false
    }
}

/// Plays the part that `position` gives this node, until the run ends with a result or a fault.
/// `on_progress` hears from the coordinator, if this node is it or watches it.
pub async fn run_node(
    link: &mut dyn Link,
    position: Position,
    store: Option<&dyn Store>,
    responder: Option<&mut dyn Responder>,
    coordinator: &dyn Coordinator,
    on_progress: &mut dyn FnMut(Progress),
) -> Result<String, Fault> {
    run_site(
        link,
        position,
        store,
        responder,
        &NoRules,
        coordinator,
        on_progress,
    )
    .await
}

/// Like [`run_node`], for a site that has `rules` of its own.
pub async fn run_site(
    link: &mut dyn Link,
    position: Position,
    store: Option<&dyn Store>,
    responder: Option<&mut dyn Responder>,
    rules: &dyn SiteRules,
    coordinator: &dyn Coordinator,
    on_progress: &mut dyn FnMut(Progress),
) -> Result<String, Fault> {
    let watches = responder.is_none() && position.children.is_empty();
    let node = Node {
        bytes_below: vec![0; position.peers.len()],
        revision_below: vec![0; position.peers.len()],
        usage_below: vec![Vec::new(); position.peers.len()],
        busy_seconds: 0.0,
        routes: Routes::new(position.peers.len()),
        mailbox: Mailbox::new(link, position),
        responder: responder.map(|responder| responder as _),
        wakings: 0,
        gate: Gate {
            masks: coordinator.masks_sums().then(Masks::default),
            rules,
        },
        checkpointer: store.filter(|_| !watches).map(Checkpointer::new),
        is_asked_to_save: false,
    };
    let mut net = Collective::new(node, on_progress);
    let play = async {
        if let Some(checkpointer) = &net.node.checkpointer {
            checkpointer
                .check_owner(&net.node.mailbox.position)
                .map_err(|fault| net.node.own(fault))?;
        }
        match net.node.mailbox.position.parent {
            Some(parent) => net.node.serve(parent).await,
            None if watches => net.node.watch(net.on_progress).await,
            None => net.run_job(coordinator).await,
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
    pub(super) responder: Option<&'a mut dyn Responder>,
    /// What each child last said that it and all below it had received.
    bytes_below: Vec<u64>,
    revision_below: Vec<u32>,
    usage_below: Vec<Vec<Usage>>,
    pub(super) routes: Routes,
    /// The time spent on tasks.
    pub(super) busy_seconds: f64,
    /// How many unasked steps this node has taken.
    pub(super) wakings: u64,
    pub(super) gate: Gate<'a>,
    pub(super) checkpointer: Option<Checkpointer<'a>>,
    /// Whether a node below is about to leave.
    pub(super) is_asked_to_save: bool,
}

impl Node<'_> {
    async fn serve(&mut self, parent: usize) -> Result<String, Halt> {
        loop {
            let Body::Call(mut call) = self.next_from(parent).await? else {
                return Err(self
                    .mailbox
                    .blame(parent, Fault::protocol("a reply came for a call")));
            };
            let passed = self
                .routes
                .receive(&mut call)
                .and_then(|()| self.forward(&mut call.asks));
            passed.map_err(|fault| self.mailbox.blame(parent, fault))?;
            let mut tallies = self.gather(&call.asks).await?;
            if call.packs {
                tallies.iter_mut().for_each(Tally::pack);
            }
            let (own, children) = (
                || self.responder.as_ref()?.support(),
                &self.mailbox.position.children,
            );
            let support = call
                .wants_support
                .then(|| self.routes.support(own, children))
                .flatten();
            let (bytes, is_leaving) = (self.bytes(), self.wants_to_save());
            self.mailbox.send(
                parent,
                Body::Reply(Reply {
                    tallies,
                    bytes,
                    is_leaving,
                    support,
                    revision: self.revision(),
                    usage: self.usage(),
                }),
            );
        }
    }

    /// Hears every worker out, so that the root's last progress is not lost.
    async fn watch(&mut self, on_progress: &mut dyn FnMut(Progress)) -> Result<String, Halt> {
        let mut awaited = self.mailbox.position.peers.len();
        let (mut finished, mut whole) = (vec![false; awaited], String::new());
        loop {
            let heard = self.mailbox.progress.replace(Vec::new());
            heard.into_iter().flatten().for_each(&mut *on_progress);
            let delivery = self.mailbox.link.receive().await;
            let port = delivery.port;
            match self.mailbox.file(delivery) {
                _ if finished[port] => {}
                Err(Halt::Finished(result)) => {
                    (finished[port], awaited) = (true, awaited - 1);
                    if !result.is_empty() {
                        whole = result;
                    }
                    if awaited == 0 {
                        return Ok(whole);
                    }
                }
                filed => filed?,
            }
        }
    }

    /// Sends the asks to this node's children, and leaves its own part of them.
    pub(super) fn forward(&mut self, asks: &mut [Ask]) -> Result<(), Fault> {
        let children = self.mailbox.position.children.clone();
        self.send_call(asks, &children)
    }

    pub(super) fn send_call(&mut self, asks: &mut [Ask], children: &[usize]) -> Result<(), Fault> {
        let own = usize::from(self.responder.is_some());
        self.routes.deal(asks, own, children, |ports, call| {
            let frame = encode(Body::Call(call));
            for &port in ports {
                self.mailbox.link.send(port, frame.clone());
                self.mailbox.bytes_sent += frame.len() as u64;
            }
        })
    }

    /// Adds this node's answer and its children's, in that order.
    pub(super) async fn gather(&mut self, asks: &[Ask]) -> Result<Vec<Tally>, Halt> {
        let mut total = self.answer(asks).await?;
        for index in 0..self.mailbox.position.children.len() {
            let tallies = self
                .reply_from(self.mailbox.position.children[index], asks)
                .await?;
            match &mut total {
                Some(total) => total
                    .iter_mut()
                    .zip(tallies)
                    .for_each(|(sum, more)| sum.merge(more)),
                None => total = Some(unpacked(asks, tallies)),
            }
        }
        if !self.mailbox.position.children.is_empty() {
            total.iter_mut().flatten().for_each(Tally::drop_repeats);
        }
        if asks
            .iter()
            .any(|ask| matches!(ask.task, Some(Task::Save(_))))
        {
            self.is_asked_to_save = false;
            if self.is_leaving() {
                self.checkpointer.iter().for_each(|own| own.store.leave());
            }
        }
        Ok(total.unwrap_or_default())
    }

    /// Whether this node or one below it is about to leave.
    pub(super) fn wants_to_save(&self) -> bool {
        self.is_asked_to_save || self.is_leaving()
    }

    fn is_leaving(&self) -> bool {
        self.checkpointer
            .as_ref()
            .is_some_and(|own| own.store.is_leaving())
    }

    /// The child's next reply, checked against what it was asked. It may be packed.
    pub(super) async fn reply_from(
        &mut self,
        child: usize,
        asks: &[Ask],
    ) -> Result<Vec<Tally>, Halt> {
        match self.next_from(child).await? {
            Body::Reply(Reply {
                tallies,
                bytes,
                is_leaving,
                support,
                revision,
                usage,
            }) if tallies.len() == asks.len() => {
                let check = |(ask, tally): (&Ask, &Tally)| match self.gate.masks {
                    Some(_) => check_masked(ask, tally),
                    None => ask.check(tally),
                };
                let checked = asks.iter().zip(&tallies).try_for_each(check);
                let checked = checked.and_then(|()| self.routes.note(child, support, &tallies));
                checked.map_err(|fault| self.mailbox.blame(child, fault))?;
                self.bytes_below[child] = bytes;
                self.revision_below[child] = revision;
                self.usage_below[child] = usage.into_iter().take(MOST_ITEMIZED).collect();
                self.is_asked_to_save |= is_leaving;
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

    /// The least revision of this node and all below it. One that has not answered yet counts as 0.
    pub(super) fn revision(&self) -> u32 {
        let children = self.mailbox.position.children.iter();
        children.fold(REVISION, |least, &child| {
            least.min(self.revision_below[child])
        })
    }

    /// What this worker and all below it have spent.
    pub(super) fn usage(&self) -> Vec<Usage> {
        let Mailbox {
            position,
            bytes_sent,
            bytes_received,
            ..
        } = &self.mailbox;
        // Under masks, the time that a site takes would give its size away.
        if self.gate.masks.is_some() || position.graph_nodes > MOST_ITEMIZED {
            return Vec::new();
        }
        let own = self.responder.is_some().then(|| Usage {
            name: position.name.clone(),
            seconds: Some(self.busy_seconds),
            sent: *bytes_sent,
            received: *bytes_received,
        });
        own.into_iter().chain(self.usage_below.concat()).collect()
    }

    fn own(&self, fault: Fault) -> Fault {
        match self.responder {
            Some(_) => fault.at(&self.mailbox.position.name),
            None => fault,
        }
    }

    pub(super) fn own_halt(&self, halt: Halt) -> Halt {
        match halt {
            Halt::Fault(fault) => Halt::Fault(self.own(fault)),
            other => other,
        }
    }
}

pub(super) fn unpacked(asks: &[Ask], mut tallies: Vec<Tally>) -> Vec<Tally> {
    (tallies.iter_mut().zip(asks)).for_each(|(tally, ask)| tally.unpack(ask.sums as usize));
    tallies
}
