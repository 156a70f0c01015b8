//! Queries that travel in one round: one, a pair, or a list.

use super::{Aggregate, Query};
use crate::wire::{Ask, Tally};

/// What can be sent in one round.
pub trait Queries {
    /// Their replies.
    type Replies;

    /// Adds the messages to `asks`. Gives the replies, still blank.
    fn write(self, asks: &mut Vec<Ask>) -> Self::Replies;

    /// Fills the replies from tallies that have been checked against those messages.
    fn read(blank: Self::Replies, tallies: &mut dyn Iterator<Item = Tally>) -> Self::Replies;
}

/// A query and the lengths of its reply.
pub struct Request<Q: Query> {
    pub(super) query: Q,
    pub(super) blank: Q::Reply,
}

/// A request whose reply comes back together with its query.
pub struct WithQuery<Q: Query>(Request<Q>);

impl<Q: Query> Request<Q> {
    /// Has the reply come back together with its query.
    pub fn with_query(self) -> WithQuery<Q> {
        WithQuery(self)
    }

    /// The message, and the reply that is to be filled.
    pub fn into_ask(mut self) -> (Ask, Q::Reply) {
        let (sums, maxima) = self.blank.lengths();
        let ask = Ask {
            sums: sums as u64,
            maxima: maxima as u64,
            task: Some(self.query.into()),
        };
        (ask, self.blank)
    }
}

impl<Q: Query> Queries for Request<Q> {
    type Replies = Q::Reply;

    fn write(self, asks: &mut Vec<Ask>) -> Q::Reply {
        let (ask, blank) = self.into_ask();
        asks.push(ask);
        blank
    }

    fn read(blank: Q::Reply, tallies: &mut dyn Iterator<Item = Tally>) -> Q::Reply {
        blank.filled(tallies.next().expect("there is a tally for each ask"))
    }
}

impl<Q: Query<Shape = ()>> Queries for Q {
    type Replies = Q::Reply;

    fn write(self, asks: &mut Vec<Ask>) -> Q::Reply {
        self.shaped(()).write(asks)
    }

    fn read(blank: Q::Reply, tallies: &mut dyn Iterator<Item = Tally>) -> Q::Reply {
        Request::<Q>::read(blank, tallies)
    }
}

impl<Q: Query + Clone> Queries for WithQuery<Q> {
    type Replies = (Q, Q::Reply);

    fn write(self, asks: &mut Vec<Ask>) -> Self::Replies {
        (self.0.query.clone(), self.0.write(asks))
    }

    fn read(
        (query, blank): Self::Replies,
        tallies: &mut dyn Iterator<Item = Tally>,
    ) -> Self::Replies {
        (query, Request::<Q>::read(blank, tallies))
    }
}

impl<A: Queries, B: Queries> Queries for (A, B) {
    type Replies = (A::Replies, B::Replies);

    fn write(self, asks: &mut Vec<Ask>) -> Self::Replies {
        (self.0.write(asks), self.1.write(asks))
    }

    fn read(blank: Self::Replies, tallies: &mut dyn Iterator<Item = Tally>) -> Self::Replies {
        (A::read(blank.0, tallies), B::read(blank.1, tallies))
    }
}

impl<A: Queries> Queries for Vec<A> {
    type Replies = Vec<A::Replies>;

    fn write(self, asks: &mut Vec<Ask>) -> Self::Replies {
        self.into_iter().map(|query| query.write(asks)).collect()
    }

    fn read(blank: Self::Replies, tallies: &mut dyn Iterator<Item = Tally>) -> Self::Replies {
        blank
            .into_iter()
            .map(|blank| A::read(blank, tallies))
            .collect()
    }
}
