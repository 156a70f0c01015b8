//! What a user asks for: a job, its options, and the list of verbs.

mod job;
mod options;
mod outcome;
mod outputs;
mod standing;
mod verb;

pub use job::Job;
pub use options::Options;
pub use verb::AnyVerb;
