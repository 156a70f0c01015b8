//! The trace so far, kept beside the checkpoints so that it stays whole across a resume.

use prost::Message;

use super::Store;
use crate::Fault;
use crate::wire::{Progress, SavedCoordinator};

const FILE: &str = "trace";

/// The file is a sequence of length-delimited [`Progress`] messages, and is only ever extended.
#[derive(Default)]
pub(crate) struct Trace {
    /// The bytes that are in the file, and their hash.
    stored: u64,
    hasher: blake3::Hasher,
    unsaved: Vec<u8>,
}

impl Trace {
    pub(crate) fn push(&mut self, line: Progress) {
        self.unsaved.extend(line.encode_length_delimited_to_vec());
    }

    /// Adds the new lines to the file, and notes in `saved` how far it then reaches.
    pub(crate) fn save(
        &mut self,
        store: &dyn Store,
        saved: &mut SavedCoordinator,
    ) -> Result<(), Fault> {
        let lines = std::mem::take(&mut self.unsaved);
        if !lines.is_empty() {
            store.extend(FILE, self.stored, &lines)?;
        }
        self.stored += lines.len() as u64;
        saved.trace_length = self.stored;
        saved.trace_hash = self.hasher.update(&lines).finalize().as_bytes().to_vec();
        Ok(())
    }

    /// The trace as it was at a checkpoint, and its lines. `None` if the file is damaged.
    pub(crate) fn load(
        store: &dyn Store,
        saved: &SavedCoordinator,
    ) -> Option<(Self, Vec<Progress>)> {
        let file = store.read(FILE).unwrap_or_default();
        let mut rest = file.get(..usize::try_from(saved.trace_length).ok()?)?;
        let mut trace = Self {
            stored: saved.trace_length,
            ..Self::default()
        };
        if trace.hasher.update(rest).finalize() != saved.trace_hash[..] {
            return None;
        }
        let mut lines = Vec::new();
        while !rest.is_empty() {
            lines.push(Progress::decode_length_delimited(&mut rest).ok()?);
        }
        Some((trace, lines))
    }
}
