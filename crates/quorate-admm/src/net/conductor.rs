//! What the coordinator does around a method's rounds, unseen by it: it has keys exchanged, logs
//! each answer, calls for checkpoints, and on resuming replays the log in place of the network.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};

use prost::Message;

use super::checkpoint::{Answer, Record, Replies, Unread, unreadable};
use super::{Collective, Coordinator};
use crate::wire::{Ask, Call, Mark, Recall, Reply, Tally, Task};
use crate::{Fault, Halt};

type Arrivals = Vec<(usize, Vec<Tally>)>;

#[derive(Default)]
pub(super) struct Conductor {
    /// Tasks for the nodes themselves, which go ahead of the next call.
    preface: Vec<Ask>,
    /// All that the method has asked so far.
    trail: blake3::Hasher,
    replay: Option<Replay>,
    /// The log at which a replay left its recorded course.
    strayed_at: Option<u64>,
    saved_at: f64,
    /// Calls to single workers since the last logged answer.
    posts: usize,
    /// The bytes of the attempts before this one.
    pub(super) bytes_before: u64,
    /// Whether the method has started.
    pub(super) is_set_up: bool,
}

struct Replay {
    mark: Mark,
    /// The log that `answers` come from.
    number: u64,
    answers: VecDeque<Answer>,
    /// Calls to single workers since the last answer. The log may end before they were sent.
    withheld: Vec<(usize, Vec<Ask>)>,
}

fn write(arrivals: impl IntoIterator<Item = (usize, Vec<Tally>)>) -> Replies {
    let encode = |tallies| {
        Reply {
            tallies,
            ..Reply::default()
        }
        .encode_to_vec()
    };
    arrivals
        .into_iter()
        .map(|(worker, tallies)| (worker, encode(tallies)))
        .collect()
}

fn read(replies: Replies) -> Result<Arrivals, Fault> {
    let decode =
        |(worker, reply): (usize, Vec<u8>)| Some((worker, Reply::decode(&*reply).ok()?.tallies));
    replies
        .into_iter()
        .map(decode)
        .collect::<Option<_>>()
        .ok_or_else(unreadable)
}

impl Collective<'_> {
    /// Runs the job, from the newest checkpoint that all nodes hold if there is one.
    pub(super) async fn conduct(&mut self, coordinator: &dyn Coordinator) -> Result<String, Halt> {
        if self.is_masked() {
            let keys = self.collect_keys().await?;
            self.conductor.preface.push(Ask::summing(0, keys));
        }
        let (mut marks, rounds) = (self.common_marks().await?, self.rounds);
        loop {
            self.conductor.replay = marks.first().map(|&mark| Replay {
                mark,
                number: 0,
                answers: VecDeque::new(),
                withheld: Vec::new(),
            });
            let ending = coordinator.coordinate(self).await;
            let Some(number) = self.conductor.strayed_at else {
                return ending;
            };
            // Another round limit, release or processor. No worker has been touched yet.
            tracing::warn!(
                "this run takes other steps than checkpoint {number} recorded, so it goes back to before that."
            );
            marks.retain(|mark| mark.number < number);
            (self.rounds, self.limit, self.conductor) = (rounds, u64::MAX, Conductor::default());
            self.deferred.clear();
        }
    }

    /// Newest first.
    async fn common_marks(&mut self) -> Result<Vec<Mark>, Halt> {
        let marks = self
            .node
            .keeper
            .as_ref()
            .map_or(Vec::new(), |keeper| keeper.marks(&self.node.mailbox.seat));
        if marks.is_empty() {
            return Ok(marks);
        }
        let recall = Task::Recall(Recall {
            marks: marks.clone(),
        });
        let holders = self
            .live_sum(vec![Ask::summing(marks.len(), recall)])
            .await?
            .remove(0)
            .sums;
        let held = marks
            .into_iter()
            .zip(holders)
            .filter(|(_, holders)| *holders == self.workers() as f64);
        let common: Vec<Mark> = held.map(|(mark, _)| mark).collect();
        if common.is_empty() {
            tracing::warn!(
                "no checkpoint is held by all nodes, so the run starts from round one. Each needs its own --checkpoint."
            );
        }
        Ok(common)
    }

    /// One trip through the tree. The tallies may still be masked.
    pub(super) async fn trip(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        let ahead = self.conductor.preface.len();
        let call = Call {
            asks: self.conductor.preface.drain(..).chain(asks).collect(),
        };
        self.node.forward(&call);
        self.await_posted().await?;
        Ok(self.node.gather(&call).await?.split_off(ahead))
    }

    async fn await_posted(&mut self) -> Result<(), Halt> {
        while let Some(&worker) = self.posted.keys().next() {
            self.file_answer(worker).await?;
        }
        Ok(())
    }

    async fn live_sum(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        let lengths: Vec<usize> = asks.iter().map(|ask| ask.sums as usize).collect();
        let mut tallies = self.trip(asks).await?;
        if self.is_masked() {
            self.unmask(&lengths, &mut tallies).await?;
        }
        Ok(tallies)
    }

    pub(super) async fn journalled_sum(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        self.extend_trail(&asks);
        if let Some(mut recorded) = self.recorded().await? {
            return Ok(recorded.pop().unwrap_or_default().1);
        }
        if self.is_due() {
            self.call_for_checkpoint().await?;
        }
        let tallies = self.live_sum(asks).await?;
        self.note(|| write([(0, tallies.clone())]));
        Ok(tallies)
    }

    pub(super) async fn journalled_arrivals(&mut self) -> Result<Arrivals, Halt> {
        if let Some(recorded) = self.recorded().await? {
            return Ok(recorded);
        }
        if self.is_due() {
            self.checkpoint().await?;
        }
        let arrivals = self.next_arrivals().await?;
        self.note(|| write(arrivals.clone()));
        Ok(arrivals)
    }

    /// Has every node that keeps checkpoints save one now. This is not counted as a round.
    pub async fn checkpoint(&mut self) -> Result<(), Halt> {
        if self.node.keeper.is_some() && !self.is_replaying() {
            self.call_for_checkpoint().await?;
            self.trip(Vec::new()).await?;
        }
        Ok(())
    }

    fn is_due(&self) -> bool {
        let now = self.seconds();
        self.node.keeper.as_ref().is_some_and(|keeper| {
            now - self.conductor.saved_at >= keeper.store.interval(now)
                || keeper.is_full()
                || self.node.wants_to_save()
        })
    }

    /// Every node saves as the next call reaches it, before doing that call's work.
    async fn call_for_checkpoint(&mut self) -> Result<(), Halt> {
        self.await_posted().await?;
        let unread = Unread {
            replies: write(self.arrived.clone()),
            posts: self.conductor.posts,
            bytes: self.bytes(),
        };
        self.conductor.saved_at = self.seconds();
        if let Some(keeper) = &mut self.node.keeper {
            keeper.unread = unread;
            let number = keeper.last.number + 1;
            let mark = Mark {
                number,
                token: RandomState::new().hash_one(number),
            };
            self.conductor
                .preface
                .push(Ask::summing(0, Task::Save(mark)));
        }
        Ok(())
    }

    pub(super) fn is_replaying(&self) -> bool {
        self.conductor.replay.is_some()
    }

    pub(super) fn journalled_post(&mut self, worker: usize, asks: Vec<Ask>) {
        self.extend_trail(&asks);
        self.conductor.posts += 1;
        match &mut self.conductor.replay {
            Some(replay) => replay.withheld.push((worker, asks)),
            None => self.send_alone(worker, asks),
        }
    }

    fn extend_trail(&mut self, asks: &[Ask]) {
        for ask in asks.iter().filter(|_| self.node.keeper.is_some()) {
            self.conductor.trail.update(&ask.encode_to_vec());
        }
    }

    fn trail(&self) -> [u8; 16] {
        let hash = self.conductor.trail.finalize();
        std::array::from_fn(|i| hash.as_bytes()[i])
    }

    fn note(&mut self, replies: impl FnOnce() -> Replies) {
        self.conductor.posts = 0;
        let answer = self.node.keeper.is_some().then(|| Answer {
            trail: self.trail(),
            rounds: self.rounds,
            replies: replies(),
        });
        if let (Some(keeper), Some(answer)) = (&mut self.node.keeper, answer) {
            keeper.note_answer(answer);
        }
    }

    /// The next answer in the log. At the log's end the workers are restored, and there is none.
    async fn recorded(&mut self) -> Result<Option<Arrivals>, Halt> {
        let (Some(replay), Some(keeper)) = (&mut self.conductor.replay, &mut self.node.keeper)
        else {
            return Ok(None);
        };
        while replay.answers.is_empty() && replay.number < replay.mark.number {
            replay.number += 1;
            for record in keeper.records(replay.number)? {
                if let Record::Answer(answer) = record {
                    replay.answers.push_back(answer);
                }
            }
        }
        let (mark, number) = (replay.mark, replay.number);
        let withheld = std::mem::take(&mut replay.withheld);
        let Some(answer) = replay.answers.pop_front() else {
            let unread = keeper.unread_at(mark)?;
            (keeper.last, self.conductor.replay) = (mark, None);
            (self.arrived, self.conductor.bytes_before) =
                (read(unread.replies)?.into(), unread.bytes);
            tracing::warn!(
                "resuming from checkpoint {number}, at round {}",
                self.rounds
            );
            self.trip(vec![Ask::summing(0, Task::Restore(mark))])
                .await?;
            self.conductor.saved_at = self.seconds();
            for (worker, asks) in withheld.into_iter().skip(unread.posts) {
                self.send_alone(worker, asks);
            }
            return Ok(None);
        };
        if answer.trail != self.trail() {
            self.conductor.strayed_at = Some(number);
            return Err(Fault::new("the replay has left its course").into());
        }
        (self.rounds, self.conductor.posts) = (answer.rounds, 0);
        Ok(Some(read(answer.replies)?))
    }
}
