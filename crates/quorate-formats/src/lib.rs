//! Readers of the files that users give to Quorate.

mod binary;
#[cfg(test)]
mod damage;
pub mod edges;
mod error;
pub mod matpower;
pub mod model;
pub mod schedule;
pub mod table;
mod text;

pub use error::{FileError, Place};
pub use text::read_text;
