//! Conjugate gradients (Hestenes and Stiefel 1952), for Ax = b with the residual r and the
//! preconditioner P:
//!
//! ```text
//! d = Pr + (rᵀPr / the last rᵀPr)·d;  α = rᵀPr / dᵀAd;  x += αd;  r −= αAd
//! ```
//!
//! The caller supplies each product, so it may cross a network, and decides when to stop.

use super::axpy;

/// The search direction d, in storage of the caller's choice.
pub(crate) struct ConjugateGradients<V> {
    direction: V,
    /// rᵀPr.
    energy: f64,
}

impl<V: AsRef<[f64]> + AsMut<[f64]>> ConjugateGradients<V> {
    pub(crate) fn new(mut direction: V) -> Self {
        direction.as_mut().fill(0.0);
        Self {
            direction,
            energy: f64::INFINITY,
        }
    }

    pub(crate) fn direction(&self) -> &[f64] {
        self.direction.as_ref()
    }

    pub(crate) fn energy(&self) -> f64 {
        self.energy
    }

    /// Takes Pr and rᵀPr, and finds the next direction.
    pub(crate) fn turn(&mut self, preconditioned: &[f64], energy: f64) {
        let keep = energy / std::mem::replace(&mut self.energy, energy);
        (self.direction.as_mut().iter_mut().zip(preconditioned))
            .for_each(|(d, z)| *d = z + keep * *d);
    }

    /// Takes dᵀAd and Ad, moves x and r, and gives α.
    pub(crate) fn advance(
        &self,
        curvature: f64,
        image: &[f64],
        x: &mut [f64],
        residual: &mut [f64],
    ) -> f64 {
        let length = self.energy / curvature;
        axpy(length, self.direction(), x);
        axpy(-length, image, residual);
        length
    }
}
