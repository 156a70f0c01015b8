//! When an asynchronous hub may go on, and how stale what it used was.

use serde::{Deserialize, Serialize};

/// How many updates old the contributions in use were.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Delays {
    /// The greatest age. It is always below `--max-delay`.
    pub max: u64,
    /// The mean age, over all workers and updates.
    pub mean: f64,
}

impl Delays {
    /// Notes every worker's age in the update with this number, which counts from 1.
    pub(super) fn note(&mut self, update: u64, ages: impl ExactSizeIterator<Item = u64>) {
        let (workers, mut total) = (ages.len(), 0);
        for age in ages {
            self.max = self.max.max(age);
            total += age;
        }
        self.mean += (total as f64 / workers as f64 - self.mean) / update as f64;
    }
}

/// Whether K workers have arrived, by default half, and no absent one would become T updates old.
pub(super) fn is_quorate(
    (min_arrivals, max_delay): (Option<usize>, u64),
    workers: usize,
    mut absent_ages: impl Iterator<Item = u64> + Clone,
) -> bool {
    let needed = min_arrivals.unwrap_or(workers.div_ceil(2)).min(workers);
    workers - absent_ages.clone().count() >= needed && absent_ages.all(|age| age + 1 < max_delay)
}
