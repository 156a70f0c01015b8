//! Several solves whose sums travel in the same rounds.

use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use async_trait::async_trait;
use futures::future::LocalBoxFuture;

use super::Collective;
use crate::Halt;
use crate::wire::{Ask, Tally};

/// All that a solver which only adds things up needs of the network.
#[async_trait(?Send)]
pub trait Sums {
    /// Asks every worker, in one round, and gives one combined tally per ask.
    async fn sum_all(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt>;

    /// Like [`Sums::sum_all`], for one ask.
    async fn sum(&mut self, ask: Ask) -> Result<Tally, Halt> {
        Ok(self.sum_all(vec![ask]).await?.pop().unwrap_or_default())
    }
}

#[async_trait(?Send)]
impl Sums for Collective<'_> {
    async fn sum_all(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        self.sum_list(asks).await
    }
}

/// One solve's view of the shared rounds.
#[derive(Clone, Default)]
pub(crate) struct Lane(Rc<RefCell<Post>>);

#[derive(Default)]
struct Post {
    asks: Vec<Ask>,
    answer: Option<Result<Vec<Tally>, Halt>>,
}

#[async_trait(?Send)]
impl Sums for Lane {
    async fn sum_all(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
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
pub(crate) struct Runner<'a> {
    pub(crate) lane: Lane,
    /// Sent ahead of the solve's own asks, to tell the workers whose they are.
    pub(crate) preface: Ask,
    pub(crate) work: LocalBoxFuture<'a, Result<(), Halt>>,
}

/// Runs all solves to their ends, and calls `between` before each round.
pub(crate) async fn in_lockstep(
    net: &mut Collective<'_>,
    mut runners: Vec<Runner<'_>>,
    mut between: impl FnMut(&mut Collective<'_>),
) -> Result<(), Halt> {
    loop {
        let (mut waiting, mut asks) = (Vec::new(), Vec::new());
        for mut runner in runners {
            match runner
                .work
                .as_mut()
                .poll(&mut Context::from_waker(Waker::noop()))
            {
                Poll::Ready(ending) => ending?,
                Poll::Pending => {
                    let own = std::mem::take(&mut runner.lane.0.borrow_mut().asks);
                    asks.push(runner.preface.clone());
                    waiting.push((runner, own.len()));
                    asks.extend(own);
                }
            }
        }
        between(net);
        if waiting.is_empty() {
            return Ok(());
        }
        let mut tallies = net.sum_list(asks).await?.into_iter();
        runners = Vec::new();
        for (runner, count) in waiting {
            let own = tallies.by_ref().skip(1).take(count).collect();
            runner.lane.0.borrow_mut().answer = Some(Ok(own));
            runners.push(runner);
        }
    }
}
