//! Readers of the files that users give to Quorate.

mod binary;
pub mod capacity;
#[cfg(test)]
mod damage;
pub mod edges;
mod error;
mod file;
pub mod matpower;
pub mod model;
pub mod schedule;
mod snapshot;
pub mod table;
mod text;

pub use error::{FileError, Place};
pub use snapshot::Snapshot;
pub use text::read_text;
