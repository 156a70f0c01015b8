//! Several solves whose sums travel in the same rounds.

use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use async_trait::async_trait;
use futures::future::LocalBoxFuture;

use super::{Collective, Sums};
use crate::Halt;
use crate::wire::{Ask, Tally};

/// One solve's view of the shared rounds.
#[derive(Clone)]
pub struct Lane(Rc<RefCell<Post>>);

struct Post {
    /// The round that the solve has reached.
    round: u64,
    asks: Vec<Ask>,
    answer: Option<Result<Vec<Tally>, Halt>>,
}

impl Lane {
    /// A lane that joins in once the run has taken this many rounds.
    pub fn from_round(round: u64) -> Self {
        Self(Rc::new(RefCell::new(Post {
            round,
            asks: Vec::new(),
            answer: None,
        })))
    }

    /// The round of its last answer.
    pub fn round(&self) -> u64 {
        self.0.borrow().round
    }
}

#[async_trait(?Send)]
impl Sums for Lane {
    async fn sum_asks(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        self.0.borrow_mut().asks = asks;
        poll_fn(|_| {
            self.0
                .borrow_mut()
                .answer
                .take()
                .map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

/// A solve that waits for nothing but its lane.
pub struct Runner<'a> {
    /// Where its sums go.
    pub lane: Lane,
    /// Sent ahead of the solve's own asks, to tell the workers whose they are.
    pub preface: Ask,
    /// The solve. At the round limit, its sum fails.
    pub work: LocalBoxFuture<'a, Result<(), Halt>>,
}

impl Collective<'_> {
    /// Runs all solves to their ends, and calls `between` before each round.
    ///
    /// Rounds are counted as the solves count them. So solves that have waited for each other, to
    /// be saved together, end on the round on which they would have ended anyway.
    pub async fn in_lockstep(
        &mut self,
        mut runners: Vec<Runner<'_>>,
        mut between: impl FnMut(&mut Self),
    ) -> Result<(), Halt> {
        while let Some(round) = runners.iter().map(|runner| runner.lane.round()).min() {
            self.rounds = round;
            let mut context = Context::from_waker(Waker::noop());
            let (mut unfinished, mut waiting, mut asks) = (Vec::new(), Vec::new(), Vec::new());
            for mut runner in runners {
                if runner.lane.round() == round {
                    if let Poll::Ready(ending) = runner.work.as_mut().poll(&mut context) {
                        ending?;
                        continue;
                    }
                    let own = std::mem::take(&mut runner.lane.0.borrow_mut().asks);
                    waiting.push((runner.lane.clone(), own.len()));
                    asks.push(runner.preface.clone());
                    asks.extend(own);
                }
                unfinished.push(runner);
            }
            runners = unfinished;
            between(self);
            if waiting.is_empty() {
                continue;
            }
            let mut tallies = match self.sum_asks(asks).await {
                Err(Halt::RoundLimit) => None,
                tallies => Some(tallies?.into_iter()),
            };
            for (lane, count) in waiting {
                let own = tallies
                    .as_mut()
                    .map(|tallies| tallies.skip(1).take(count).collect());
                let mut post = lane.0.borrow_mut();
                (post.round, post.answer) = (self.rounds, Some(own.ok_or(Halt::RoundLimit)));
            }
        }
        Ok(())
    }

    /// Sets the count of rounds to where such solves have left it.
    pub fn rejoin_at(&mut self, round: u64) {
        self.rounds = round;
    }
}
