//! Guesses from a vector's past which of its entries tend to 0, and which run along a ray.
//!
//! No verdict trusts a guess: the point or the ray that it gives is checked afterwards. Each entry
//! is compared only with its own past, so no choice of units changes a guess.

use serde::{Deserialize, Serialize};

/// An entry may be vanishing once it is within this many tolerances of 0, as a share of its peak.
const NEAR: f64 = 10.0;
/// It must also still be moving: to 0 within this many more steps like its last.
const STEPS_TO_ZERO: f64 = 1e3;
/// One below this share of its peak may be stuck at rounding. It may also be right, so it is
/// rounded only at every other point.
const STUCK: f64 = 1e-10;
/// An entry that has moved by less than this share of its peak is no part of a ray.
const AT_REST: f64 = 1e-7;
/// One that runs at an even pace has moved by 1/n of its peak at the n-th look. At every other
/// look, an entry must keep up this share of that pace, which tells a ray long before the rest
/// have settled.
const PACE: f64 = 0.1;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Entry {
    peak: f64,
    last: f64,
    /// Its value at the last look for a ray.
    looked: f64,
    looks: u32,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Trail(Vec<Entry>);

impl Trail {
    pub(super) fn fit(&mut self, length: usize) {
        self.0.resize(length, Entry::default());
    }

    /// The size up to which entry k counts as 0, where it is x at the point with this serial.
    pub(super) fn cut(&self, k: usize, x: f64, tolerance: f64, serial: u64) -> f64 {
        let Entry { peak, last, .. } = self.0[k];
        let stuck = if serial % 2 == 1 { STUCK * peak } else { 0.0 };
        (NEAR * tolerance * peak)
            .min(STEPS_TO_ZERO * (x - last).abs())
            .max(stuck)
    }

    /// An earlier answer has no past. Its zeros get the peak of its largest entry, so that they can be found again.
    pub(super) fn resume_at(&mut self, x: &[f64]) {
        let largest = x.iter().fold(0.0, |most, x| x.abs().max(most));
        self.fit(x.len());
        for (entry, _) in self
            .0
            .iter_mut()
            .zip(x)
            .filter(|(_, x)| x.abs() <= STUCK * largest)
        {
            entry.peak = entry.peak.max(largest);
        }
    }

    pub(super) fn note(&mut self, x: &[f64]) {
        for (entry, &x) in self.0.iter_mut().zip(x) {
            (entry.peak, entry.last) = (entry.peak.max(x.abs()), x);
        }
    }

    /// Writes the move since the last look, without the entries that are at rest.
    pub(super) fn ray(&self, x: &[f64], ray: &mut [f64]) {
        for ((entry, x), ray) in self.0.iter().zip(x).zip(ray) {
            let moved = x - entry.looked;
            let least = if entry.looks % 2 == 1 {
                PACE / f64::from(entry.looks)
            } else {
                AT_REST
            };
            // Far out, the point itself is a ray to more digits than its last move.
            let along = if entry.looks % 4 == 3 { *x } else { moved };
            *ray = if moved.abs() > least * entry.peak {
                along
            } else {
                0.0
            };
        }
    }

    pub(super) fn look(&mut self, x: &[f64]) {
        for (entry, &x) in self.0.iter_mut().zip(x) {
            (entry.looked, entry.looks) = (x, entry.looks.saturating_add(1));
        }
    }
}
