//! Checkpoints, for any method, verb and shape.
//!
//! A coordinator is deterministic, so its checkpoint is a log of the sums that it has received, and
//! resuming replays them with no network. A worker saves the state of the consensus and graph
//! loops, and logs the other tasks that change it, such as the set-up.
//!
//! Checkpoint k is the file `state-k` and the logs up to `log-k`.

mod envelope;
mod keeper;
mod memory;

use serde::{Deserialize, Serialize};

use crate::Fault;
pub(crate) use envelope::{decode, encode, unreadable};
pub(super) use keeper::Keeper;
pub use memory::MemoryStore;

/// Where one node keeps its files.
pub trait Store {
    /// A hash of the job and of this node's data. Files with another one are never used or replaced.
    fn owner(&self) -> [u8; 32];

    /// The place, for messages.
    fn place(&self) -> String;

    /// The names of the files.
    fn names(&self) -> Vec<String>;

    /// A file's content, if it can be read.
    fn read(&self, name: &str) -> Option<Vec<u8>>;

    /// Creates or replaces a file, durably, and either whole or not at all.
    fn write(&self, name: &str, content: &[u8]) -> Result<(), Fault>;

    /// Deletes a file, if it can.
    fn remove(&self, name: &str);

    /// The seconds between checkpoints, in a run that is `age` seconds old.
    fn interval(&self, age: f64) -> f64;

    /// Whether this node has been told to stop.
    fn is_leaving(&self) -> bool {
        false
    }

    /// Ends the process, now that it has saved.
    fn leave(&self) {}
}

/// State that a checkpoint can hold.
pub trait Saved {
    /// The state as bytes.
    fn save(&self) -> Vec<u8>;

    /// Replaces the state. `None` if the bytes do not fit.
    fn load(&mut self, bytes: &[u8]) -> Option<()>;
}

impl<T: Serialize + serde::de::DeserializeOwned> Saved for T {
    fn save(&self) -> Vec<u8> {
        encode(self)
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        decode(bytes).map(|state| *self = state)
    }
}

/// One entry of a log. Messages are kept in their protobuf encoding.
#[derive(Serialize, Deserialize)]
pub(super) enum Record {
    /// A task that the worker does again.
    Task(Vec<u8>),
    /// What the coordinator received.
    Answer(Answer),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Answer {
    /// A hash of all that had been asked by then, which shows that a replay is on the same course.
    pub(super) trail: [u8; 16],
    pub(super) rounds: u64,
    /// A sum's tallies, or those of some single workers.
    pub(super) replies: Replies,
}

pub(super) type Replies = Vec<(usize, Vec<u8>)>;

/// What the coordinator needs besides its log.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Unread {
    /// Single workers' answers that the method had not taken yet.
    pub(super) replies: Replies,
    /// How many calls to single workers had gone out since the last logged answer.
    pub(super) posts: usize,
    pub(super) bytes: u64,
}
