//! The coordinator's view of the network. Rounds are counted and limited here and nowhere else.

use std::collections::{BTreeMap, VecDeque};

use async_trait::async_trait;

use super::journal::Journal;
use super::node::{Node, unpacked};
use super::{Relay, Sparsity, Sums};
use crate::query::Queries;
use crate::topology::{Graph, Tree};
use crate::wire::{Arrival, Ask, Body, Progress, Tally, Usage};
use crate::{Fault, Halt};

/// Sums over all workers, whether through a master or along a graph's spanning tree.
pub struct Collective<'a> {
    pub(super) node: Node<'a>,
    pub(super) on_progress: &'a mut dyn FnMut(Progress),
    pub(super) rounds: u64,
    pub(super) limit: u64,
    /// When, in the link's seconds, the rounds are to end.
    deadline: f64,
    /// When the last point was judged, and how long that step took.
    last_step: Option<[f64; 2]>,
    pub(super) rounds_per_sum: u64,
    pub(super) journal: Journal<'a>,
    /// Whether the method has started, so that a huge sum only marks a bad step.
    pub(super) is_iterating: bool,
    /// Tasks for the nodes themselves, which go ahead of the next call.
    pub(super) preface: Vec<Ask>,
    /// Set-up that goes out with the next sum.
    pub(super) deferred: Vec<Ask>,
    /// Calls to single workers that are not answered yet, by worker.
    pub(super) posted: BTreeMap<usize, Vec<Ask>>,
    /// Their answers, until they are asked for.
    pub(super) arrived: VecDeque<Arrival>,
    relay: Option<Box<dyn Relay>>,
}

impl<'a> Collective<'a> {
    pub(super) fn new(node: Node<'a>, on_progress: &'a mut dyn FnMut(Progress)) -> Self {
        let depth = node
            .mailbox
            .position
            .graph
            .as_ref()
            .map(|graph| Tree::spanning(graph).depth);
        Self {
            rounds: node.mailbox.position.rounds_spent,
            node,
            on_progress,
            limit: u64::MAX,
            deadline: f64::INFINITY,
            last_step: None,
            journal: Journal::default(),
            is_iterating: false,
            preface: Vec::new(),
            rounds_per_sum: depth.map_or(1, |depth| (2 * depth as u64).max(1)),
            deferred: Vec::new(),
            posted: BTreeMap::new(),
            arrived: VecDeque::new(),
            relay: None,
        }
    }

    /// The number of workers.
    pub fn workers(&self) -> usize {
        self.graph()
            .map_or(self.node.mailbox.position.children.len(), Graph::nodes)
    }

    /// The graph of a decentralized run.
    pub fn graph(&self) -> Option<&Graph> {
        self.node.mailbox.position.graph.as_ref()
    }

    /// Asks every worker, in one round, and combines their replies.
    pub async fn sum<Q: Queries>(&mut self, queries: Q) -> Result<Q::Replies, Halt> {
        (self as &mut dyn Sums).sum(queries).await
    }

    /// Like [`Collective::sum`], for a query that is no part of a solve, and is not replayed.
    pub async fn uncounted_sum<Q: Queries>(&mut self, queries: Q) -> Result<Q::Replies, Halt> {
        let mut asks = Vec::new();
        let blank = queries.write(&mut asks);
        Ok(Q::read(blank, &mut self.live_sum(asks).await?.into_iter()))
    }

    pub(super) async fn live_sum(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        let lengths: Vec<usize> = asks.iter().map(|ask| ask.sums as usize).collect();
        let mut tallies = self.trip(asks).await?;
        if self.is_masked() {
            self.unmask(&lengths, &mut tallies).await?;
        }
        Ok(tallies)
    }

    /// One trip through the tree. The tallies may still be masked.
    pub(super) async fn trip(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        let ahead = self.preface.len();
        let mut asks = Vec::from_iter(self.preface.drain(..).chain(asks));
        self.node.forward(&mut asks)?;
        self.await_posted().await?;
        Ok(self.node.gather(&asks).await?.split_off(ahead))
    }

    pub(super) async fn await_posted(&mut self) -> Result<(), Halt> {
        while let Some(&worker) = self.posted.keys().next() {
            self.file_answer(worker).await?;
        }
        Ok(())
    }

    /// Whether single workers' numbers are hidden, so that nothing may be asked that shows them.
    pub fn is_masked(&self) -> bool {
        self.node.gate.masks.is_some()
    }

    /// The revision of the tasks that all workers know, as of the last sum.
    pub fn revision(&self) -> u32 {
        self.node.revision()
    }

    /// From now on, leaves out of the frames what does not concern a node.
    pub fn leave_out(&mut self, sparsity: Sparsity) {
        self.node.routes.sparsity = sparsity;
    }

    /// From now on, sums go through `relay`.
    pub fn relay_through(&mut self, relay: Box<dyn Relay>) {
        self.relay = Some(relay);
    }

    /// Sends queries whose replies are not needed ahead of the next sum, at no cost in rounds.
    pub fn defer(&mut self, queries: impl Queries) {
        queries.write(&mut self.deferred);
    }

    /// Spends a round on deferred tasks, if there are any. Posted calls do not carry them.
    pub async fn flush(&mut self) -> Result<(), Halt> {
        if !self.deferred.is_empty() {
            self.sum_asks(Vec::new()).await?;
        }
        Ok(())
    }

    /// Asks one worker of a hub, without waiting. It must have no other such call open.
    pub fn post(&mut self, worker: usize, asks: Vec<Ask>) -> Result<(), Fault> {
        self.journalled_post(worker, asks)
    }

    /// Waits for the posted calls of an earlier solve, and drops their answers.
    pub async fn discard_posted(&mut self) -> Result<(), Halt> {
        self.await_posted().await.map(|()| self.arrived.clear())
    }

    pub(super) fn send_alone(&mut self, worker: usize, mut asks: Vec<Ask>) -> Result<(), Fault> {
        self.node.send_call(&mut asks, &[worker])?;
        self.posted.insert(worker, asks);
        Ok(())
    }

    /// Waits until some posted call is answered, and gives all the answers that are there.
    pub async fn any(&mut self) -> Result<Vec<Arrival>, Halt> {
        if self.is_masked() {
            return Err(Fault::new(
                "this method asks single workers, which --secure-sum cannot hide.",
            )
            .into());
        }
        self.journalled_arrivals().await
    }

    pub(super) async fn next_arrivals(&mut self) -> Result<Vec<Arrival>, Halt> {
        loop {
            self.node.mailbox.collect()?;
            let queues = &self.node.mailbox.control;
            let posted = self.posted.keys().copied();
            for worker in Vec::from_iter(posted.filter(|&worker| !queues[worker].is_empty())) {
                self.file_answer(worker).await?;
            }
            if !self.arrived.is_empty() {
                return Ok(self.arrived.drain(..).collect());
            }
            self.node.mailbox.wait().await?;
        }
    }

    async fn file_answer(&mut self, worker: usize) -> Result<(), Halt> {
        let asks = self.posted.remove(&worker).unwrap_or_default();
        let tallies = self.node.reply_from(worker, &asks).await?;
        self.arrived.push_back(Arrival {
            worker: worker as u32,
            tallies: unpacked(&asks, tallies),
        });
        Ok(())
    }

    /// Lets an asynchronous graph run on until this node has taken `steps` more steps.
    pub async fn linger(&mut self, steps: u64) -> Result<(), Halt> {
        let end = self.node.wakings + steps;
        while self.node.wakings < end && !self.is_replaying() {
            self.node.idle().await?;
        }
        Ok(())
    }

    /// Counts rounds that are not sums: exchanges with neighbours, and asynchronous updates.
    pub fn count_rounds(&mut self, rounds: u64) -> Result<(), Halt> {
        if rounds > self.rounds_left() {
            return Err(Halt::RoundLimit);
        }
        self.rounds += rounds;
        Ok(())
    }

    /// Refuses rounds past `limit`, counted from the start of the run.
    pub fn limit_rounds(&mut self, limit: u64) {
        (self.limit, self.is_iterating) = (limit, true);
    }

    /// Has the round limit also come at these [`seconds`](Collective::seconds), once there is a point.
    pub fn limit_seconds(&mut self, deadline: f64) {
        self.deadline = deadline;
    }

    /// Whether it is past the deadline, or another step like the last would end there.
    pub fn is_late(&self) -> bool {
        let is_late = |[at, took]: [f64; 2]| (at + took).max(self.seconds()) >= self.deadline;
        self.deadline.is_finite() && self.last_step.is_some_and(is_late)
    }

    /// The rounds so far.
    pub fn rounds(&self) -> u64 {
        self.rounds
    }

    /// The rounds before the limit. Those that a log replays have been spent, so it cannot cut them off.
    pub fn rounds_left(&self) -> u64 {
        if self.is_replaying() {
            u64::MAX
        } else if self.limit < u64::MAX && self.is_late() {
            0
        } else {
            self.limit.saturating_sub(self.rounds)
        }
    }

    /// What one sum costs: a round through a master, or the hops down a tree and back.
    pub fn rounds_per_sum(&self) -> u64 {
        self.rounds_per_sum
    }

    /// The frame bytes that have crossed all links, as of the last sum.
    pub fn bytes(&self) -> u64 {
        self.node.bytes().saturating_add(self.journal.bytes_before)
    }

    /// The frame bytes that this node itself has sent and received, in this attempt.
    pub fn own_bytes(&self) -> u64 {
        self.node.mailbox.bytes_sent + self.node.mailbox.bytes_received
    }

    /// What each worker had spent at the last sum.
    pub fn usage(&self) -> Vec<Usage> {
        self.node.usage()
    }

    /// Seconds since the run began. In the simulator they are virtual.
    pub fn seconds(&self) -> f64 {
        self.node.mailbox.link.seconds()
    }

    /// Publishes one line of the trace.
    pub fn report(&mut self, objective: f64, error: f64) {
        let now = self.seconds();
        self.last_step = Some([now, self.last_step.map_or(0.0, |[before, _]| now - before)]);
        let progress = Progress {
            round: self.rounds,
            objective,
            error,
            bytes: self.bytes(),
            seconds: self.journal.seconds_before + self.seconds(),
        };
        self.note_progress(progress);
        self.publish(progress);
    }

    pub(super) fn publish(&mut self, progress: Progress) {
        (self.on_progress)(progress);
        if let Some(port) = self.node.mailbox.position.observer {
            self.node.mailbox.send(port, Body::Progress(progress));
        }
    }
}

#[async_trait(?Send)]
impl Sums for Collective<'_> {
    async fn sum_asks(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        if let Some(mut relay) = self.relay.take() {
            let tallies = relay.sum_asks(self, asks).await;
            self.relay = Some(relay);
            return tallies;
        }
        self.count_rounds(self.rounds_per_sum)?;
        let deferred = self.deferred.len();
        let asks = self.deferred.drain(..).chain(asks).collect();
        Ok(self.journalled_sum(asks).await?.split_off(deferred))
    }
}
