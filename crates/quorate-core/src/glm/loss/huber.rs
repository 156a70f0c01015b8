use super::{Derivatives, Kink, KinkedLoss, Loss};

/// A row beyond δ has no curvature. It gets this much of δ/|r|, which bounds the loss from
/// above, so that the Hessian keeps its rank when few rows lie within δ.
pub(super) const TRACE: f64 = 1e-7;

/// r²/2 for |r| ≤ δ, and δ·(|r| − δ/2) beyond, where r = y − η.
pub struct Huber {
    /// δ, above 0.
    pub delta: f64,
}

impl Loss for Huber {
    #[inline(always)]
    fn at(&self, y: f64, eta: f64) -> Derivatives {
        let residual = eta - y;
        let slope = residual.clamp(-self.delta, self.delta);
        Derivatives {
            value: slope * (residual - slope / 2.0),
            slope,
            curvature: match slope == residual {
                true => 1.0,
                false => TRACE * slope / residual,
            },
        }
    }

    fn link(&self, mean: f64) -> f64 {
        mean
    }

    fn curvature_bound(&self) -> f64 {
        1.0
    }
}

/// With a small δ the loss is all but a kink, and plain Newton steps crawl.
impl KinkedLoss for Huber {
    fn kink(&self, y: f64) -> Kink {
        Kink {
            at: y,
            below: -self.delta,
            above: self.delta,
            softness: 1.0,
        }
    }
}
