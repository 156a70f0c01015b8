//! The schedule of faults that a seed stands for.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use super::Conditions;

pub(super) enum Mishap {
    /// One connection breaks, with all that is in flight.
    Drop { node: usize, port: usize },
    /// Nothing leaves a node for a while.
    Stall { node: usize, seconds: f64 },
    /// The nodes that are marked cannot reach the others for a while.
    Partition { side: Vec<bool>, seconds: f64 },
    /// A process is killed, and a new one starts after a while.
    Crash { node: usize, seconds: f64 },
}

/// The faults that struck before the run ended, and what they cost.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Damage {
    /// Single connections that broke.
    pub drops: u64,
    /// Times that a node's messages were held up.
    pub stalls: u64,
    /// Times that the network split in two.
    pub partitions: u64,
    /// Processes that were killed.
    pub crashes: u64,
    /// Connections that were opened again.
    pub reconnections: u64,
}

/// Each mishap with its time. `ports` counts each node's ports.
pub(super) fn schedule(conditions: &Conditions, ports: &[usize]) -> Vec<(f64, Mishap)> {
    let mut rng = ChaCha8Rng::seed_from_u64(conditions.seed);
    rng.set_stream(u64::MAX);
    let draw = |_| {
        let node = rng.random_range(0..ports.len());
        let seconds = conditions.outage * rng.random::<f64>();
        let mishap = match rng.random_range(0..5) {
            0 | 1 => Mishap::Drop {
                node,
                port: rng.random_range(0..ports[node]),
            },
            2 => Mishap::Stall { node, seconds },
            3 => Mishap::Partition {
                side: ports.iter().map(|_| rng.random()).collect(),
                seconds,
            },
            _ => Mishap::Crash { node, seconds },
        };
        (conditions.fault_span * rng.random::<f64>(), mishap)
    };
    (0..conditions.faults).map(draw).collect()
}
