//! The parts of a result that describe the run, whatever its verb.
#![allow(missing_docs)]

use quorate_net::link::sim::Damage;
use serde::{Deserialize, Serialize};

/// How many updates old the contributions to an asynchronous method were.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Delays {
    pub max: u64,
    pub mean: f64,
}

/// The graph of a run with no hub.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GraphShape {
    pub edges: usize,
    pub tree_depth: usize,
    #[serde(default)]
    pub root_bytes: u64,
    /// Pairs of positions in `usage`, unless the workers are too many.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub links: Option<Vec<(usize, usize)>>,
}

/// One worker's time on tasks, and its traffic in bytes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkerUsage {
    pub name: String,
    pub seconds: Option<f64>,
    pub sent: u64,
    pub received: u64,
}

/// The faults that the simulator injected.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FaultCounts {
    pub drops: u64,
    pub stalls: u64,
    pub partitions: u64,
    pub crashes: u64,
    pub reconnections: u64,
}

impl From<Damage> for FaultCounts {
    fn from(damage: Damage) -> Self {
        Self {
            drops: damage.drops,
            stalls: damage.stalls,
            partitions: damage.partitions,
            crashes: damage.crashes,
            reconnections: damage.reconnections,
        }
    }
}
