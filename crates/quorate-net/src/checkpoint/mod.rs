//! Checkpoints, for any method, verb and shape.
//!
//! Checkpoint k is the file `log-k`, which has the set-up, and the file `state-k`, which has the
//! state between two steps of the method. Neither grows with the rounds. The coordinator keeps the
//! trace beside them. `proto/checkpoint.proto` has their messages.

mod checkpointer;
mod envelope;
mod format1;
mod memory;
mod trace;

use crate::Fault;
pub(crate) use checkpointer::{Checkpointer, CoordinatorPart, Log, LoggedAnswer};
pub use envelope::unreadable;
pub use memory::MemoryStore;
pub(crate) use trace::Trace;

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

    /// Puts `more` after the first `kept` bytes of a file, durably. Those bytes are never at risk.
    fn extend(&self, name: &str, kept: u64, more: &[u8]) -> Result<(), Fault> {
        let mut content = self.read(name).unwrap_or_default();
        content.resize(kept as usize, 0);
        content.extend(more);
        self.write(name, &content)
    }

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
