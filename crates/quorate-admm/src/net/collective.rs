//! The coordinator's view of the network. Rounds are counted and limited here and nowhere else.

use std::collections::{BTreeMap, VecDeque};

use super::conductor::Conductor;
use super::node::Node;
use crate::topology::{Graph, Tree};
use crate::wire::{Ask, Body, Call, Progress, Tally, Task, Usage};
use crate::{Fault, Halt};

/// Sums over all workers, whether through a master or along a graph's spanning tree.
pub struct Collective<'a> {
    pub(super) node: Node<'a>,
    pub(super) on_progress: &'a mut dyn FnMut(Progress),
    pub(super) rounds: u64,
    pub(super) limit: u64,
    pub(super) rounds_per_sum: u64,
    pub(super) conductor: Conductor,
    /// Set-up that goes out with the next sum.
    pub(super) deferred: Vec<Ask>,
    /// Calls to single workers that are not answered yet, by worker.
    pub(super) posted: BTreeMap<usize, Vec<Ask>>,
    /// Their answers, until they are asked for.
    pub(super) arrived: VecDeque<(usize, Vec<Tally>)>,
}

impl<'a> Collective<'a> {
    pub(super) fn new(node: Node<'a>, on_progress: &'a mut dyn FnMut(Progress)) -> Self {
        let depth = node
            .mailbox
            .seat
            .graph
            .as_ref()
            .map(|graph| Tree::spanning(graph).depth);
        Self {
            rounds: node.mailbox.seat.rounds_spent,
            node,
            on_progress,
            limit: u64::MAX,
            conductor: Conductor::default(),
            rounds_per_sum: depth.map_or(1, |depth| (2 * depth as u64).max(1)),
            deferred: Vec::new(),
            posted: BTreeMap::new(),
            arrived: VecDeque::new(),
        }
    }

    /// The number of workers.
    pub fn workers(&self) -> usize {
        self.graph()
            .map_or(self.node.mailbox.seat.children.len(), Graph::nodes)
    }

    /// The graph of a decentralized run.
    pub fn graph(&self) -> Option<&Graph> {
        self.node.mailbox.seat.graph.as_ref()
    }

    /// Asks every worker, in one round, and combines their tallies.
    pub async fn sum(&mut self, ask: Ask) -> Result<Tally, Halt> {
        let [tally] = self.sum_each([ask]).await?;
        Ok(tally)
    }

    /// Like [`Collective::sum`], for several tasks in the same round.
    pub async fn sum_each<const N: usize>(&mut self, asks: [Ask; N]) -> Result<[Tally; N], Halt> {
        let mut tallies = self.sum_list(asks.into()).await?.into_iter();
        Ok(std::array::from_fn(|_| tallies.next().unwrap_or_default()))
    }

    pub(super) async fn sum_list(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        self.count_rounds(self.rounds_per_sum)?;
        let deferred = self.deferred.len();
        let asks = self.deferred.drain(..).chain(asks).collect();
        Ok(self.journalled_sum(asks).await?.split_off(deferred))
    }

    /// Whether single workers' numbers are hidden, so that nothing may be asked that shows them.
    pub fn is_masked(&self) -> bool {
        self.node.masks.is_some()
    }

    /// Sends a task that has no answer ahead of the next sum, at no cost in rounds.
    pub fn defer(&mut self, task: Task) {
        self.defer_ask(Ask::summing(0, task));
    }

    /// Like [`Collective::defer`], for a task whose answer is not needed.
    pub fn defer_ask(&mut self, ask: Ask) {
        self.deferred.push(ask);
    }

    /// Spends a round on deferred tasks, if there are any. Posted calls do not carry them.
    pub async fn flush(&mut self) -> Result<(), Halt> {
        if !self.deferred.is_empty() {
            self.sum_each([]).await?;
        }
        Ok(())
    }

    /// Asks one worker of a hub, without waiting. It must have no other such call open.
    pub fn post(&mut self, worker: usize, asks: Vec<Ask>) {
        self.journalled_post(worker, asks);
    }

    pub(super) fn send_alone(&mut self, worker: usize, asks: Vec<Ask>) {
        let call = Call { asks: asks.clone() };
        self.node.mailbox.send(worker, Body::Call(call));
        self.posted.insert(worker, asks);
    }

    /// Waits until some posted call is answered, and gives all the answers that are there.
    pub async fn any(&mut self) -> Result<Vec<(usize, Vec<Tally>)>, Halt> {
        if self.is_masked() {
            return Err(Fault::new(
                "this method asks single workers, which --secure-sum cannot hide.",
            )
            .into());
        }
        self.journalled_arrivals().await
    }

    pub(super) async fn next_arrivals(&mut self) -> Result<Vec<(usize, Vec<Tally>)>, Halt> {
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

    pub(super) async fn file_answer(&mut self, worker: usize) -> Result<(), Halt> {
        let asks = self.posted.remove(&worker).unwrap_or_default();
        let tallies = self.node.reply_from(worker, &asks).await?;
        self.arrived.push_back((worker, tallies));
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
        (self.limit, self.conductor.is_set_up) = (limit, true);
    }

    /// The rounds so far.
    pub fn rounds(&self) -> u64 {
        self.rounds
    }

    /// The rounds before the limit.
    pub fn rounds_left(&self) -> u64 {
        self.limit.saturating_sub(self.rounds)
    }

    /// What one sum costs: a round through a master, or the hops down a tree and back.
    pub fn rounds_per_sum(&self) -> u64 {
        self.rounds_per_sum
    }

    /// The frame bytes that have crossed all links, as of the last sum.
    pub fn bytes(&self) -> u64 {
        self.node
            .bytes()
            .saturating_add(self.conductor.bytes_before)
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
        let progress = Progress {
            round: self.rounds,
            objective,
            error,
            bytes: self.bytes(),
            seconds: self.seconds(),
        };
        (self.on_progress)(progress);
        if let Some(port) = self.node.mailbox.seat.observer {
            self.node.mailbox.send(port, Body::Progress(progress));
        }
    }
}
