//! Penalties that are concave in |x|, so that large entries are not shrunk.

use super::is_weight;
use crate::prox::Proximal;
use crate::{Separable, Term};

/// Σ P(|xₖ|), for the l0, MCP or SCAD penalty P. It is not convex.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Concave {
    /// P′ is `slope` up to `bend_at`, falls in a line to 0 at `flat_at`, and stays there.
    slope: f64,
    bend_at: f64,
    flat_at: f64,
    /// The price of not being zero.
    jump: f64,
}

impl Concave {
    /// weight times the number of entries that are not zero.
    pub fn l0(weight: f64) -> Self {
        Self {
            slope: 0.0,
            bend_at: 0.0,
            flat_at: 0.0,
            jump: weight,
        }
    }

    /// The minimax concave penalty (Zhang 2010): P′(t) = (weight − t/γ)₊, with γ > 0.
    pub fn mcp(weight: f64, gamma: f64) -> Self {
        Self {
            slope: weight,
            bend_at: 0.0,
            flat_at: gamma * weight,
            jump: 0.0,
        }
    }

    /// SCAD (Fan and Li 2001): P′(t) = min(weight, (a·weight − t)₊/(a − 1)), with a > 1.
    pub fn scad(weight: f64, a: f64) -> Self {
        Self {
            bend_at: weight,
            ..Self::mcp(weight, a)
        }
    }

    /// −P″ between the two ends of the bend.
    fn bend(&self) -> f64 {
        self.slope / (self.flat_at - self.bend_at).max(f64::MIN_POSITIVE)
    }

    fn value(&self, t: f64) -> f64 {
        let bent = t.clamp(self.bend_at, self.flat_at) - self.bend_at;
        let jump = if t == 0.0 { 0.0 } else { self.jump };
        jump + self.slope * t.min(self.flat_at) - self.bend() * bent * bent / 2.0
    }

    fn derivative(&self, t: f64) -> f64 {
        match t {
            _ if t >= self.flat_at => 0.0,
            _ if t <= self.bend_at => self.slope,
            _ => self.bend() * (self.flat_at - t),
        }
    }

    /// The best of the minima of the three pieces, and 0.
    fn threshold(&self, weight: f64, x: f64) -> f64 {
        let (size, bend) = (x.abs(), self.bend());
        let straight = (size - self.slope / weight).clamp(0.0, self.bend_at);
        let bent = match weight > bend {
            true => ((weight * size - bend * self.flat_at) / (weight - bend))
                .clamp(self.bend_at, self.flat_at),
            false => self.bend_at,
        };
        let cost = |t: &f64| self.value(*t) + weight * (t - size) * (t - size) / 2.0;
        let best = [0.0, straight, bent, size.max(self.flat_at)]
            .into_iter()
            .min_by(|a, b| cost(a).total_cmp(&cost(b)));
        if x.is_nan() {
            x
        } else {
            best.unwrap_or(0.0).copysign(x) + 0.0
        }
    }
}

impl Proximal for Concave {
    fn prox(&mut self, weight: f64, point: &mut [f64]) -> f64 {
        point
            .iter_mut()
            .for_each(|x| *x = self.threshold(weight, *x));
        point.iter().map(|x| self.value(x.abs())).sum()
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn accepts(&self, _: usize) -> bool {
        [self.slope, self.jump, self.flat_at]
            .into_iter()
            .all(is_weight)
            && (self.slope == 0.0 || self.bend_at < self.flat_at)
    }
}

/// A model's regularizer: ridge terms and coordinates held at zero, plus Σ P(scaleₖ·|xₖ|).
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Folded {
    /// The convex part. It has an l1 term only where P is absent.
    pub convex: Separable,
    /// P.
    pub concave: Concave,
    /// Per coordinate. 0 leaves P out.
    pub scales: Vec<f64>,
}

impl Folded {
    /// A regularizer with no concave part.
    pub fn plain(convex: Separable) -> Self {
        Self {
            scales: vec![0.0; convex.terms.len()],
            concave: Concave::l0(0.0),
            convex,
        }
    }

    /// Whether P has a jump at 0, so that every support has a stationary point.
    pub fn counts(&self) -> bool {
        self.concave.jump > 0.0
    }

    /// The regularizer at x.
    pub fn value(&self, x: &[f64]) -> f64 {
        let concave = x
            .iter()
            .zip(&self.scales)
            .map(|(x, scale)| self.concave.value(scale * x.abs()));
        self.convex.value(x) + concave.sum::<f64>()
    }

    /// argmin of coordinate k's regularizer + weight·x²/2 − pull·x.
    pub fn coordinate_prox(&self, k: usize, weight: f64, pull: f64) -> f64 {
        let (term, scale) = (self.convex.terms[k], self.scales[k]);
        let free = term.prox(weight, pull);
        match scale > 0.0 {
            true => {
                self.concave
                    .threshold((weight + term.l2) / (scale * scale), scale * free)
                    / scale
            }
            false => free,
        }
    }

    /// A convex function that touches the regularizer at x from above, but for a constant.
    pub fn tangent(&self, x: &[f64]) -> Separable {
        self.with_l1(|k, scale| match self.counts() && x[k] == 0.0 {
            true => f64::INFINITY,
            false => scale * self.concave.derivative(scale * x[k].abs()),
        })
    }

    /// The lasso that a lone coordinate enters just when it would pay its jump, if the loss has
    /// these curvatures.
    pub fn relaxation(&self, curvatures: &[f64]) -> Separable {
        self.with_l1(|k, _| {
            (2.0 * self.concave.jump * (curvatures[k] + self.convex.terms[k].l2)).sqrt()
        })
    }

    fn with_l1(&self, l1: impl Fn(usize, f64) -> f64) -> Separable {
        let term = |(k, (&term, &scale)): (usize, (&Term, &f64))| match scale > 0.0
            && term != Term::ZERO
        {
            true if l1(k, scale).is_infinite() => Term::ZERO,
            true => Term {
                l1: l1(k, scale),
                ..term
            },
            false => term,
        };
        let terms = self.convex.terms.iter().zip(&self.scales).enumerate();
        Separable {
            terms: terms.map(term).collect(),
        }
    }
}

impl Proximal for Folded {
    fn prox(&mut self, weight: f64, point: &mut [f64]) -> f64 {
        (point.iter_mut().enumerate())
            .for_each(|(k, x)| *x = self.coordinate_prox(k, weight, weight * *x));
        self.value(point)
    }

    fn is_convex(&self) -> bool {
        self.scales.iter().all(|&scale| scale == 0.0)
    }
}
