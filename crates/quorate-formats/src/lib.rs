//! Readers of the files that users give to Quorate.

mod error;
pub mod table;
mod text;

pub use error::{FileError, Place};
