use super::{Kink, KinkedLoss};

/// max(q·r, (q − 1)·r), where r = y − η.
pub struct Quantile {
    /// q, between 0 and 1.
    pub level: f64,
}

impl KinkedLoss for Quantile {
    fn kink(&self, y: f64) -> Kink {
        Kink {
            at: y,
            below: -self.level,
            above: 1.0 - self.level,
            softness: 0.0,
        }
    }
}
