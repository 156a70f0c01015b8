//! What a simulation is given, and the times that follow from it.

use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The simulated network and machines. Times are in seconds.
#[derive(Clone, Debug)]
pub struct Conditions {
    /// Decides jitter, losses and which workers are slow.
    pub seed: u64,
    /// One-way delay of every frame.
    pub latency: f64,
    /// Each frame takes up to this much longer, uniformly.
    pub jitter: f64,
    /// Bytes per second that a node can send, over all its links together.
    pub bandwidth: f64,
    /// The chance that a frame is lost. It is sent again after two round trips, as often as needed.
    pub loss: f64,
    /// The time of one local computation.
    pub work: f64,
    /// How many workers are slow at any time.
    pub slow: usize,
    /// How many times longer their computations take.
    pub slowdown: f64,
    /// How often the slow workers are drawn again. `None` keeps them.
    pub reshuffle: Option<f64>,
    /// How many drops, stalls, partitions and crashes strike.
    pub faults: usize,
    /// They strike before this time.
    pub fault_span: f64,
    /// A stall, a partition or a crash lasts up to this long.
    pub outage: f64,
    /// How long a node waits for a lost peer.
    pub patience: f64,
}

impl Default for Conditions {
    fn default() -> Self {
        Self {
            seed: 0,
            latency: 0.01,
            jitter: 0.0,
            bandwidth: 125e6,
            loss: 0.0,
            work: 0.01,
            slow: 0,
            slowdown: 10.0,
            reshuffle: None,
            faults: 0,
            fault_span: 1.0,
            outage: 1.0,
            patience: 600.0,
        }
    }
}

impl Conditions {
    pub(super) fn travel_time(&self, rng: &mut ChaCha8Rng) -> f64 {
        let mut time = self.latency + self.jitter * rng.random::<f64>();
        while rng.random::<f64>() < self.loss {
            time += 4.0 * (self.latency + self.jitter);
        }
        time
    }

    pub(super) fn work_time(&self, node: usize, workers: usize, now: f64) -> f64 {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let period = self.reshuffle.map_or(0, |every| (now / every) as u64);
        rng.set_stream(period.wrapping_add(1));
        let slow = sample(&mut rng, workers, self.slow.min(workers));
        let is_slow = slow.iter().any(|worker| worker == node);
        self.work * if is_slow { self.slowdown } else { 1.0 }
    }
}
