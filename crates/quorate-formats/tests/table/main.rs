//! Tests of the table reader, through its public interface.

mod binary;
mod columns;
mod faults;
mod forms;
mod libsvm;
mod parts;
mod properties;
mod snapshot;
mod support;
