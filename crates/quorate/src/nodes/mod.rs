//! The ways to place a job's nodes: processes over gRPC, threads, or the simulator.

mod checkpoints;
mod holding;
mod host;
pub(crate) mod in_process;
mod introduction;
pub(crate) mod launcher;
pub(crate) mod master;
pub(crate) mod worker;

pub use host::Host;
use quorate_admm::wire::Progress;

/// Hears each line of the trace.
pub(crate) type OnProgress<'a> = &'a mut dyn FnMut(Progress);

/// Sizes the pool that parses and computes. This thread joins it, so a pool of one starts no other.
pub(crate) fn use_threads(threads: usize) -> Result<(), quorate_admm::Fault> {
    let built = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .use_current_thread()
        .build_global();
    built.map_err(|error| {
        quorate_admm::Fault::new(format!("cannot start {threads} threads: {error}"))
    })
}
