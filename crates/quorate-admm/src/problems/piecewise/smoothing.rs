//! When, and with which gap, ADMM measures the Hessian of the loss as a barrier smooths it.
//!
//! That Hessian weighs a row by about 1/(|its residual| + the gap). As the gap closes, the metric
//! grows stiff across the kinks on which the optimum lies, and stays soft along them. In a metric
//! that weighs all rows alike, the iterates can circle such a corner for thousands of rounds.

/// The least number of sums between two measurements. Each costs the acceleration its memory.
const INTERVAL: u64 = 10;
/// The least and the greatest factor by which the gap changes from one to the next.
const CHANGE: [f64; 2] = [0.3, 2.0];
/// The duality gap overstates the slopes' imbalance, so that counts with this weight.
const IMBALANCE_WEIGHT: f64 = 0.1;
/// The least gap, as a share of the residuals' scale. A stiffer metric magnifies the local solves' errors.
const LEAST_GAP: f64 = 1e-3;
/// It is given up once the duality gap has not halved in so many measurements.
const PATIENCE: u32 = 8;

#[derive(Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Smoothing {
    /// The gap of the metric in use, if that is a smoothed one.
    gap: Option<f64>,
    /// How many sums the run had taken at the last measurement, or when ADMM began.
    measured: Option<u64>,
    /// The gap that suits the point last judged.
    wanted: f64,
    /// That gap when it last halved, and the measurements since.
    record: Option<f64>,
    misses: u32,
    is_given_up: bool,
}

/// What to measure for the metric.
pub(super) enum Due {
    Smoothed { gap: f64 },
    Gram,
}

impl Smoothing {
    pub(super) fn is_in_use(&self) -> bool {
        self.gap.is_some()
    }

    /// Takes the two parts of a duality gap.
    pub(super) fn observe(&mut self, [disagreement, imbalance]: [f64; 2]) {
        self.wanted = disagreement + IMBALANCE_WEIGHT * imbalance;
        if self.is_in_use() && self.record.is_none_or(|record| self.wanted < record / 2.0) {
            (self.record, self.misses) = (Some(self.wanted), 0);
        }
    }

    /// What is due after so many `sums`. The intervals grow, so that a slow run gets long stretches
    /// in one metric.
    pub(super) fn next(&mut self, sums: u64, scale: f64) -> Option<Due> {
        let last = *self.measured.get_or_insert(sums);
        if self.is_given_up || sums < last + INTERVAL.max(last / 10) {
            return None;
        }
        if self.misses == PATIENCE {
            (self.gap, self.is_given_up) = (None, true);
            return Some(Due::Gram);
        }
        let before = self.gap.unwrap_or(scale);
        let [least, most] = CHANGE.map(|factor| (factor * before).clamp(LEAST_GAP * scale, scale));
        let gap = self.wanted.min(most).max(least);
        (self.gap, self.measured, self.misses) = (Some(gap), Some(sums), self.misses + 1);
        Some(Due::Smoothed { gap })
    }
}
