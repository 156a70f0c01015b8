use super::{Kink, KinkedLoss};

/// max(0, 1 − η) for y = 1, and max(0, 1 + η) for y = 0.
pub struct Hinge;

impl KinkedLoss for Hinge {
    fn kink(&self, y: f64) -> Kink {
        Kink {
            at: 2.0 * y - 1.0,
            below: -y,
            above: 1.0 - y,
            softness: 0.0,
        }
    }
}
