//! What masters and workers both need, whatever carries their frames.

mod checkpoints;
mod host;
pub(crate) mod introduction;
mod job_name;

pub(crate) use checkpoints::Checkpoints;
pub use host::Host;
pub(crate) use job_name::JobName;
use quorate_net::wire::Progress;

/// Hears each line of the trace.
pub(crate) type OnProgress<'a> = &'a mut dyn FnMut(Progress);

/// Sizes the pool that parses and computes. This thread joins it, so a pool of one starts no other.
pub(crate) fn use_threads(threads: usize) -> Result<(), quorate_net::Fault> {
    let built = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .use_current_thread()
        .build_global();
    built.map_err(|error| {
        quorate_net::Fault::new(format!("cannot start {threads} threads: {error}"))
    })
}
