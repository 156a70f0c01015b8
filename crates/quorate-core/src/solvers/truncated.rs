//! A Newton step from Hessian-vector products alone, for problems too wide to factor.
//!
//! Preconditioned conjugate gradients on the coordinates that are free to move (Byrd, Chin,
//! Nocedal and Oztoprak 2016). The caller supplies each product, so they may cross a network.

use super::Step;
use crate::Separable;
use crate::linalg::{ConjugateGradients, axpy, difference, dot};
use crate::separable::Piece;

/// A curvature counts as at least this share of rᵀPr.
const LEAST_CURVATURE: f64 = 1e-12;
/// A step is not shortened to less than this share.
const SHORTEST: f64 = 1e-12;

/// Conjugate gradients in progress: call [`Self::probe`] and [`Self::absorb`] in turn.
pub struct TruncatedStep<'a> {
    x: &'a [f64],
    gradient: &'a [f64],
    regularizer: &'a Separable,
    pieces: Vec<Option<Piece>>,
    /// The inverse diagonal, and zero on coordinates that stay put.
    preconditioner: Vec<f64>,
    step: Vec<f64>,
    residual: Vec<f64>,
    search: ConjugateGradients<Vec<f64>>,
    /// rᵀPr at the start.
    first_energy: f64,
    decrease: f64,
    /// Earlier residuals with their energies, and how many there is room for.
    kept: Vec<(Vec<f64>, f64)>,
    room: usize,
}

impl<'a> TruncatedStep<'a> {
    /// Starts at `x`, where the smooth part has `gradient` and a Hessian with `diagonal`.
    pub fn new(
        x: &'a [f64],
        gradient: &'a [f64],
        diagonal: &[f64],
        regularizer: &'a Separable,
    ) -> Self {
        let (mut residual, mut preconditioner) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        let mut pieces = Vec::with_capacity(x.len());
        for (k, term) in regularizer.terms.iter().enumerate() {
            let piece = term.piece_downhill(x[k], gradient[k]);
            if let Some(piece) = piece {
                residual[k] = -gradient[k] - piece.slope;
                preconditioner[k] = 1.0 / (diagonal[k] + term.l2).max(1e-100);
            }
            pieces.push(piece);
        }
        let weighted = residual.iter().zip(&preconditioner);
        let probe: Vec<f64> = weighted.map(|(r, p)| r * p).collect();
        let (energy, mut search) = (
            dot(&residual, &probe),
            ConjugateGradients::new(vec![0.0; x.len()]),
        );
        search.turn(&probe, energy);
        Self {
            x,
            gradient,
            regularizer,
            pieces,
            preconditioner,
            step: vec![0.0; x.len()],
            residual,
            search,
            first_energy: energy,
            decrease: 0.0,
            kept: Vec::new(),
            room: 0,
        }
    }

    /// Holds each residual orthogonal to the first `room`, which rounding would soon undo.
    pub fn keeping(self, room: usize) -> Self {
        Self { room, ..self }
    }

    /// Minus the model's gradient after the step so far.
    pub fn residual(&self) -> &[f64] {
        &self.residual
    }

    fn preconditioned(&self) -> Vec<f64> {
        let weighted = self.residual.iter().zip(&self.preconditioner);
        weighted.map(|(r, p)| r * p).collect()
    }

    /// The vector to multiply next, or `None` once the residual has fallen by `accuracy`.
    pub fn probe(&self, accuracy: f64) -> Option<&[f64]> {
        (self.search.energy() > accuracy * accuracy * self.first_energy)
            .then(|| self.search.direction())
    }

    /// Takes the smooth part's Hessian times the last probe.
    pub fn absorb(&mut self, mut product: Vec<f64>) {
        let (probe, energy) = (self.search.direction(), self.search.energy());
        for (k, term) in self.regularizer.terms.iter().enumerate() {
            product[k] += term.l2 * probe[k];
        }
        if self.kept.len() < self.room {
            self.kept.push((self.residual.clone(), energy));
        }
        // Along a flat direction the step is long but finite, and a kink or line search cuts it.
        let curvature = dot(probe, &product).max(LEAST_CURVATURE * energy);
        let length = self
            .search
            .advance(curvature, &product, &mut self.step, &mut self.residual);
        self.decrease += length * energy / 2.0;

        let mut next = self.preconditioned();
        if !self.kept.is_empty() {
            for (earlier, energy) in &self.kept {
                axpy(-dot(&next, earlier) / energy, earlier, &mut self.residual);
            }
            next = self.preconditioned();
        }
        self.search.turn(&next, dot(&self.residual, &next));
    }

    /// How far the model has fallen so far. It only grows.
    pub fn decrease(&self) -> f64 {
        self.decrease
    }

    /// The step, held at the kinks that it would cross and shortened until it still descends.
    pub fn finish(self) -> Step {
        let mut length = 1.0;
        loop {
            let moves = self.x.iter().zip(&self.step).zip(&self.pieces);
            let target: Vec<f64> = moves
                .map(|((&x, step), piece)| {
                    piece.map_or(x, |p| (x + length * step).clamp(p.lower, p.upper))
                })
                .collect();
            let slope = dot(self.gradient, &difference(&target, self.x))
                + self.regularizer.change(self.x, &target);
            if slope <= -0.1 * length * self.decrease || length < SHORTEST {
                let decrease = self.decrease;
                return Step { target, decrease };
            }
            length /= 2.0;
        }
    }
}
