//! A store for simulated nodes.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::Store;
use crate::Fault;

/// Files in memory. Keep it across a node's crashes, as a disk would be.
pub struct MemoryStore {
    /// The files by name.
    pub files: RefCell<BTreeMap<String, Vec<u8>>>,
    interval: f64,
}

impl MemoryStore {
    /// An empty store that asks for a checkpoint every `interval` seconds.
    pub fn new(interval: f64) -> Self {
        Self {
            files: RefCell::default(),
            interval,
        }
    }
}

impl Store for MemoryStore {
    fn owner(&self) -> [u8; 32] {
        [0; 32]
    }

    fn place(&self) -> String {
        "memory".into()
    }

    fn names(&self) -> Vec<String> {
        self.files.borrow().keys().cloned().collect()
    }

    fn read(&self, name: &str) -> Option<Vec<u8>> {
        self.files.borrow().get(name).cloned()
    }

    fn write(&self, name: &str, content: &[u8]) -> Result<(), Fault> {
        self.files.borrow_mut().insert(name.into(), content.into());
        Ok(())
    }

    fn remove(&self, name: &str) {
        self.files.borrow_mut().remove(name);
    }

    fn interval(&self, _: f64) -> f64 {
        self.interval
    }
}
