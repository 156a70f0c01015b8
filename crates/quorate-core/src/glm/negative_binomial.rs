//! Counts with the variance μ + αμ², where α = 1/θ is estimated too. The last coordinate is √α's.
//!
//! A row's loss is y·log(1 + αμ) + μ·L(αμ) − yη − G(y, α), where L(u) = log(1 + u)/u and
//! G = Σ log(1 + jα) over j < y. In this form it is smooth down to α = 0, the Poisson model.

use std::ops::{Add, Mul};

use statrs::function::gamma::ln_gamma;

use super::gram::gram;
use super::loss::{Derivatives, Loss, Poisson};
use super::spread::{Expansion, Likelihood};
use super::{Evidence, Glm, Model, Spread, Weighted};
use crate::linalg::Symmetric;

/// G's first terms are added one by one. Stirling's series then gives the rest to 1e-14.
const DIRECT_TERMS: u32 = 16;
const STIRLING: [f64; 4] = [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0];
/// Below this L's derivatives cancel, and its power series is used.
const SERIES_BELOW: f64 = 0.05;

/// A value with its first two derivatives in the last coordinate.
#[derive(Clone, Copy, Default)]
struct Jet([f64; 3]);

impl Jet {
    /// f of this, given f and its derivatives at the value.
    fn through(self, [f, slope, curvature]: [f64; 3]) -> Self {
        let [_, first, second] = self.0;
        Self([f, slope * first, curvature * first * first + slope * second])
    }

    fn ln_1p(self) -> Self {
        let inverse = 1.0 / (1.0 + self.0[0]);
        self.through([self.0[0].ln_1p(), inverse, -inverse * inverse])
    }

    /// α/(1 + yα), which is 1/(θ + y).
    fn shifted(self, y: f64) -> Self {
        let inverse = 1.0 / (1.0 + y * self.0[0]);
        self.through([
            self.0[0] * inverse,
            inverse.powi(2),
            -2.0 * y * inverse.powi(3),
        ])
    }

    /// L.
    fn log_ratio(self) -> Self {
        let u = self.0[0];
        if u < SERIES_BELOW {
            let horner = |[f, slope, curvature]: [f64; 3], k: i32| {
                [
                    f * u + (-1.0_f64).powi(k) / f64::from(k + 1),
                    slope * u + f,
                    curvature * u + 2.0 * slope,
                ]
            };
            return self.through((0..14).rev().fold([0.0; 3], horner));
        }
        let (f, inverse) = (u.ln_1p() / u, 1.0 / (1.0 + u));
        let slope = (inverse - f) / u;
        self.through([f, slope, -(inverse * inverse + 2.0 * slope) / u])
    }
}

impl Add for Jet {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(std::array::from_fn(|k| self.0[k] + other.0[k]))
    }
}

impl Mul<f64> for Jet {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self(self.0.map(|x| factor * x))
    }
}

/// G, which is log Γ(y + θ) − log Γ(θ) − y·log θ for any y ≥ 0.
fn rising(y: f64, alpha: Jet) -> Jet {
    let term = |j: f64| (alpha * j).ln_1p() + (alpha * (y + j)).ln_1p() * -1.0;
    let direct = (0..DIRECT_TERMS)
        .map(|j| term(j.into()))
        .fold(Jet::default(), Jet::add);
    let (skipped, rest) = (f64::from(DIRECT_TERMS), alpha.shifted(DIRECT_TERMS.into()));
    let remainder = |z: Jet| {
        let power = |(k, factor): (i32, f64)| {
            let (n, x) = (f64::from(k), z.0[0]);
            z.through([
                x.powi(k),
                n * x.powi(k - 1),
                n * (n - 1.0) * x.powi((k - 2).max(0)),
            ]) * factor
        };
        (1..)
            .step_by(2)
            .zip(STIRLING)
            .map(power)
            .fold(Jet::default(), Jet::add)
    };
    let stirling =
        (rest * y).log_ratio() * y + (rest * y).ln_1p() * (y - 0.5) + Jet([-y, 0.0, 0.0]);
    direct
        + (alpha * skipped).ln_1p() * y
        + stirling
        + remainder(rest.shifted(y))
        + remainder(rest) * -1.0
}

/// The loss without G, for a known α.
struct KnownDispersion(f64);

impl KnownDispersion {
    fn mean(eta: f64) -> f64 {
        eta.min(200.0).exp()
    }

    fn value(y: f64, eta: f64, alpha: Jet) -> Jet {
        let (mean, linear) = (Self::mean(eta), Jet([-y * eta.min(200.0), 0.0, 0.0]));
        (alpha * mean).ln_1p() * y + (alpha * mean).log_ratio() * mean + linear
    }

    /// ∂loss/∂η and ∂²loss/∂η².
    fn slopes(&self, y: f64, mean: f64) -> [f64; 2] {
        let damping = 1.0 / (1.0 + self.0 * mean);
        [
            (mean - y) * damping,
            mean * damping * (1.0 + self.0 * y) * damping,
        ]
    }
}

impl Loss for KnownDispersion {
    fn at(&self, y: f64, eta: f64) -> Derivatives {
        let [slope, curvature] = self.slopes(y, Self::mean(eta));
        Derivatives {
            value: Self::value(y, eta, Jet([self.0, 0.0, 0.0])).0[0],
            slope,
            curvature,
        }
    }

    fn link(&self, mean: f64) -> f64 {
        Poisson.link(mean)
    }

    fn information(&self, _: f64, eta: f64) -> f64 {
        1.0 / (self.0 + Self::mean(-eta))
    }

    fn least(&self, y: f64) -> f64 {
        if y > 0.0 {
            self.at(y, y.ln()).value
        } else {
            0.0
        }
    }
}

/// A site's rows under the negative binomial likelihood.
pub struct NegativeBinomial {
    data: Weighted,
    spread: Spread,
    /// Each distinct target, and the weight of its rows.
    counts: Vec<(f64, f64)>,
}

impl NegativeBinomial {
    /// `spread` is √α.
    pub fn new(data: Weighted, spread: Spread) -> Self {
        let mut rows = Vec::from_iter(
            data.counted()
                .map(|row| (data.rows.targets[row], data.weight(row))),
        );
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let total = |tied: &[(f64, f64)]| (tied[0].0, tied.iter().map(|row| row.1).sum());
        Self {
            counts: rows.chunk_by(|a, b| a.0 == b.0).map(total).collect(),
            data,
            spread,
        }
    }

    /// The coefficients, and α.
    fn split<'x>(&self, x: &'x [f64]) -> (&'x [f64], Jet) {
        let (coefficients, s) = (&x[..x.len() - 1], x[x.len() - 1]);
        let (root, rate) = (self.spread.at(s), self.spread.slope(s));
        (
            coefficients,
            Jet([
                root * root,
                2.0 * root * rate,
                2.0 * (rate * rate + root * root),
            ]),
        )
    }

    fn total(&self, eta: &[f64], alpha: Jet) -> Jet {
        let data = &self.data;
        let rows = data.counted().map(|row| {
            KnownDispersion::value(data.rows.targets[row], eta[row], alpha) * data.weight(row)
        });
        let counts = self
            .counts
            .iter()
            .map(|&(y, weight)| rising(y, alpha) * -weight);
        rows.chain(counts).fold(Jet::default(), Jet::add)
    }
}

impl Likelihood for NegativeBinomial {
    fn data(&self) -> &Weighted {
        &self.data
    }

    fn spreads(&self) -> usize {
        1
    }

    fn value(&self, x: &[f64]) -> f64 {
        let (coefficients, alpha) = self.split(x);
        self.total(&self.data.predictors(coefficients), alpha).0[0]
    }

    fn expand(&self, x: &[f64]) -> Expansion {
        let ((coefficients, alpha), data) = (self.split(x), &self.data);
        let (eta, design, width) = (
            data.predictors(coefficients),
            data.design(),
            coefficients.len(),
        );
        let [mut slopes, mut curvatures, mut twists] = [(); 3].map(|()| vec![0.0; eta.len()]);
        for row in data.counted() {
            let mean = KnownDispersion::mean(eta[row]);
            let derivatives = KnownDispersion(alpha.0[0]).slopes(data.rows.targets[row], mean);
            [slopes[row], curvatures[row]] = derivatives.map(|x| data.weight(row) * x);
            twists[row] = -slopes[row] * alpha.0[1] * mean / (1.0 + alpha.0[0] * mean);
        }
        let Jet([value, slope, curvature]) = self.total(&eta, alpha);
        let [gradient, last_row] = [(slopes, slope), (twists, curvature)].map(|(per_row, last)| {
            let mut sums = vec![0.0; width];
            design.add_transposed(0..per_row.len(), &per_row, &mut sums);
            [sums, vec![last]].concat()
        });
        let squares = gram(design, &mut curvatures, &Vec::from_iter(0..width));
        let hessian = Symmetric::from_fn(x.len(), |i, j| {
            if i < width {
                squares.row(i)[j]
            } else {
                last_row[j]
            }
        });
        Expansion {
            value,
            gradient,
            hessian,
        }
    }

    fn constant(&self) -> f64 {
        self.counts
            .iter()
            .map(|&(y, weight)| -weight * ln_gamma(y + 1.0))
            .sum()
    }

    /// θ counts as known, so its row of each matrix is zero.
    fn evidence(&self, x: &[f64], sandwich: bool) -> Option<Evidence> {
        let (coefficients, alpha) = self.split(x);
        let known = Glm::new(self.data.clone(), Box::new(KnownDispersion(alpha.0[0])))
            .evidence(coefficients, sandwich)?;
        let padded = |matrix: Symmetric| {
            Symmetric::from_fn(x.len(), |i, j| {
                if i < matrix.size() {
                    matrix.row(i)[j]
                } else {
                    0.0
                }
            })
        };
        Some(Evidence {
            information: padded(known.information),
            scores: known.scores.map(padded),
            ..known
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rising_sum_and_its_derivatives_match_the_terms_at_any_dispersion() {
        for alpha in [0.0, 1e-12, 1e-4, 0.03, 1.0, 500.0] {
            for y in [0, 1, 2, 17, 3000] {
                let alpha = Jet([alpha, 1.0, 0.0]);
                let want = (0..y)
                    .map(|j| (alpha * j.into()).ln_1p())
                    .fold(Jet::default(), Jet::add);
                for (got, want) in rising(y.into(), alpha).0.into_iter().zip(want.0) {
                    assert!(
                        (got - want).abs() <= 1e-10 * (1.0 + want.abs()),
                        "{y}: {got}, {want}"
                    );
                }
            }
        }
    }
}
