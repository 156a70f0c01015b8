//! A worker's data, as it is before any job shapes it.

mod allowed;
mod data;
mod source;

pub(crate) use data::Data;
pub(crate) use source::file_fault;
pub use source::{Consent, Held, Scenarios, Source};
