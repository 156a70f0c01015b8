//! Functions with an easy proximal operator. None allocates after its first call.

mod concave;
mod counting;
mod matrices;
mod norms;
mod polar;
mod sets;
#[cfg(test)]
mod tests;

pub use concave::{Concave, Folded};
pub use counting::TopK;
pub use matrices::{Nuclear, Orthonormal};
pub use norms::{ElasticNet, GroupL2};
pub use sets::{Affine, Ball, Bounds, Simplex};

fn is_weight(weight: f64) -> bool {
    (0.0..f64::INFINITY).contains(&weight)
}

/// Moves x towards 0 by `cut`. `max` would turn NaN into 0 and hide a diverged run.
#[inline(always)]
pub(crate) fn shrink(x: f64, cut: f64) -> f64 {
    let above = if x < -cut { -cut } else { x };
    x - if above > cut { cut } else { above }
}
