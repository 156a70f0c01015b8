//! Readers of the files that users give to Quorate.

#[cfg(test)]
mod damage;
mod error;
pub mod matpower;
pub mod model;
pub mod schedule;
pub mod table;
mod text;

pub use error::{FileError, Place};
