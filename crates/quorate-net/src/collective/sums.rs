//! All that a solver which only adds things up needs of the network.

use async_trait::async_trait;

use crate::Halt;
use crate::query::Queries;
use crate::wire::{Ask, Tally};

/// A [`Collective`](super::Collective), or one lane of its rounds.
#[async_trait(?Send)]
pub trait Sums {
    /// Asks every worker, in one round, and gives one checked and combined tally per ask.
    async fn sum_asks(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt>;
}

/// Stands between a method and the workers, for a function whose every evaluation needs sums first.
#[async_trait(?Send)]
pub trait Relay {
    /// Like [`Sums::sum_asks`], in as many of `net`'s rounds as it needs.
    async fn sum_asks(&mut self, net: &mut dyn Sums, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt>;
}

impl dyn Sums + '_ {
    /// Asks every worker, in one round, and combines their replies.
    pub async fn sum<Q: Queries>(&mut self, queries: Q) -> Result<Q::Replies, Halt> {
        let mut asks = Vec::new();
        let blank = queries.write(&mut asks);
        Ok(Q::read(blank, &mut self.sum_asks(asks).await?.into_iter()))
    }
}
