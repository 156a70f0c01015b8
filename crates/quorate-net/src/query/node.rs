//! Queries about a node rather than its function: keys and checkpoints.

use super::{Disclosure, Facts, Query, zeros};
use crate::wire::{Mark, NarrowMaxima, OfferKey, Recall, ShareKeys, Task};

/// What to do with a checkpoint.
pub enum Checkpoint {
    /// Write it.
    Save(Mark),
    /// Go back to it, set-up included.
    Restore(Mark),
    /// Go back to it, after a set-up that was done afresh.
    Reload(Mark),
}

impl From<Checkpoint> for Task {
    fn from(query: Checkpoint) -> Self {
        match query {
            Checkpoint::Save(mark) => Self::Save(mark),
            Checkpoint::Restore(mark) => Self::Restore(mark),
            Checkpoint::Reload(mark) => Self::Reload(mark),
        }
    }
}

impl Query for Checkpoint {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;

    fn blank(&self, (): ()) {}
}

impl Query for Recall {
    type Reply = Vec<f64>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Housekeeping;

    fn blank(&self, (): ()) -> Vec<f64> {
        zeros(self.marks.len())
    }
}

impl Query for OfferKey {
    type Reply = Facts;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Housekeeping;

    fn blank(&self, (): ()) -> Facts {
        Facts::default()
    }
}

impl Query for ShareKeys {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;

    fn blank(&self, (): ()) {}
}

/// How many words a [`NarrowMaxima`] has per slot: one for each value of a byte but 0.
pub const BYTE_VALUES: usize = 255;

/// It finds maxima that an earlier query asked for, so it tells nothing of its own.
impl Query for NarrowMaxima {
    type Reply = Vec<f64>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Housekeeping;

    fn blank(&self, (): ()) -> Vec<f64> {
        zeros(self.slots.len() * BYTE_VALUES)
    }
}
