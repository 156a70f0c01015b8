//! A normal random intercept for each group of rows, integrated out.
//!
//! A group adds −log ∫ exp(−V(u)) du/√(2π), where V(u) = λ·Σ w·loss(y, η + σu) + n·t + u²/2. For the
//! squared loss e^t is the residuals' standard deviation and λ = e^(−2t); otherwise t = 0. The
//! coordinates are the coefficients, then σ's, then any t.
//!
//! The trapezoid rule, centred on V's minimum and scaled by its curvature, converges geometrically
//! (Trefethen and Weideman 2014). The gradient is E[∇V], and the Hessian E[∇²V] − Var[∇V] (Louis 1982).

use super::gram::gram;
use super::loss::Loss;
use super::spread::{Expansion, Likelihood};
use super::{Evidence, Spread, Weighted};
use crate::linalg::{Symmetric, add_outer, axpy, difference};

/// The nodes lie this many of u's standard deviations apart, which errs by e^−35 on a normal curve,
const SPACING: f64 = 0.75;
/// and at most this far in η, as the losses are analytic only near the real line.
const WIDEST_SHIFT: f64 = 0.35;
/// The nodes end where the integrand has fallen by e to this,
const TAIL: f64 = 32.0;
/// or, at a wild trial point, after so many on one side.
const MOST_NODES: usize = 2000;
/// The minimum is needed only to this many standard deviations.
const MODE_ACCURACY: f64 = 0.05;
const MOST_MODE_STEPS: usize = 100;

/// A site's rows, in groups that each have an intercept of their own.
pub struct RandomIntercept {
    data: Weighted,
    loss: Box<dyn Loss>,
    spread: Spread,
    groups: Vec<Vec<usize>>,
}

/// One group at one point.
struct Group<'a> {
    loss: &'a dyn Loss,
    sigma: f64,
    precision: f64,
    eta: Vec<f64>,
    targets: Vec<f64>,
    weights: Vec<f64>,
    /// Each row's weighted derivatives at the latest u.
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
}

/// A node of the rule, whose derivatives are in its group.
struct Node {
    u: f64,
    /// λ·Σ w·loss.
    loss: f64,
    /// The integrand, relative to that at the centre.
    mass: f64,
}

impl Group<'_> {
    /// λ·Σ w·loss at `u`.
    fn move_to(&mut self, u: f64) -> f64 {
        let shifted = self.eta.iter().map(|eta| eta + self.sigma * u);
        self.slopes.splice(.., shifted);
        self.precision
            * self.loss.rows(
                &self.targets,
                Some(&self.weights),
                &mut self.slopes,
                &mut self.curvatures,
            )
    }

    /// V's minimum, and the standard deviation of u that its curvature gives.
    fn mode(&mut self) -> (f64, f64) {
        let (mut u, mut deviation, mut bracket) = (0.0, 1.0, [f64::NEG_INFINITY, f64::INFINITY]);
        let longest = if self.loss.is_quadratic() {
            f64::INFINITY
        } else {
            2.0 / self.sigma.abs()
        };
        for _ in 0..MOST_MODE_STEPS {
            self.move_to(u);
            let slope = self.precision * self.sigma * self.slopes.iter().sum::<f64>() + u;
            let curvature =
                self.precision * self.sigma.powi(2) * self.curvatures.iter().sum::<f64>() + 1.0;
            deviation = curvature.sqrt().recip();
            bracket[usize::from(slope > 0.0)] = u;
            let step = (-slope / curvature).clamp(-longest, longest);
            if step.abs() <= MODE_ACCURACY * deviation {
                return (u + step, deviation);
            }
            let is_inside = bracket[0] < u + step && u + step < bracket[1];
            u = if is_inside {
                u + step
            } else {
                bracket[0].midpoint(bracket[1])
            };
        }
        (u, deviation)
    }

    /// −log of the integral, but for n·t. Shows `visit` each node.
    fn integrate(&mut self, mut visit: impl FnMut(&Self, Node)) -> f64 {
        let (centre, deviation) = self.mode();
        let widest = if self.loss.is_quadratic() {
            f64::INFINITY
        } else {
            WIDEST_SHIFT / self.sigma.abs()
        };
        let spacing = (SPACING * deviation)
            .min(widest)
            .max(10.0 * deviation / MOST_NODES as f64);
        let (mut least, mut total) = (None, 0.0);
        for (first, side) in [(0, 1.0), (1, -1.0)] {
            for k in first..MOST_NODES {
                let u = centre + side * spacing * k as f64;
                let loss = self.move_to(u);
                let height = loss + u * u / 2.0;
                let rise = height - *least.get_or_insert(height);
                if rise.is_nan() || rise.abs() > TAIL {
                    break;
                }
                let mass = (-rise).exp();
                total += mass;
                visit(self, Node { u, loss, mass });
            }
        }
        least.unwrap_or(0.0) - (spacing * total / std::f64::consts::TAU.sqrt()).ln()
    }
}

impl RandomIntercept {
    /// The rows must have groups.
    pub fn new(data: Weighted, loss: Box<dyn Loss>, spread: Spread) -> Self {
        Self {
            groups: data.by_group(),
            data,
            loss,
            spread,
        }
    }

    /// σ's coordinate, and t.
    fn spreads_in(&self, x: &[f64]) -> (f64, f64) {
        let own = &x[self.data.design().width()..];
        (own[0], own.get(1).map_or(0.0, |t| t.clamp(-150.0, 150.0)))
    }

    /// Each group's rows, and the group at `x`.
    fn each_at(&self, x: &[f64]) -> impl Iterator<Item = (&[usize], Group<'_>)> {
        let (data, (s, t)) = (&self.data, self.spreads_in(x));
        let eta = data.predictors(&x[..data.design().width()]);
        self.groups.iter().map(move |rows| {
            let of_rows =
                |value: &dyn Fn(usize) -> f64| Vec::from_iter(rows.iter().map(|&row| value(row)));
            let group = Group {
                loss: &*self.loss,
                sigma: self.spread.at(s),
                precision: (-2.0 * t).exp(),
                eta: of_rows(&|row| eta[row]),
                targets: of_rows(&|row| data.rows.targets[row]),
                weights: of_rows(&|row| data.weight(row)),
                slopes: Vec::new(),
                curvatures: vec![0.0; rows.len()],
            };
            (&rows[..], group)
        })
    }
}

impl Likelihood for RandomIntercept {
    fn data(&self) -> &Weighted {
        &self.data
    }

    fn spreads(&self) -> usize {
        1 + usize::from(self.loss.is_quadratic())
    }

    fn value(&self, x: &[f64]) -> f64 {
        let (_, t) = self.spreads_in(x);
        let each = self
            .each_at(x)
            .map(|(rows, mut group)| group.integrate(|_, _| {}) + rows.len() as f64 * t);
        each.sum()
    }

    fn expand(&self, x: &[f64]) -> Expansion {
        let (design, size, (s, t)) = (self.data.design(), x.len(), self.spreads_in(x));
        let (width, sigma, rate) = (design.width(), self.spread.at(s), self.spread.slope(s));
        let (mut value, mut gradient, mut variance) =
            (0.0, vec![0.0; size], vec![0.0; size * size]);
        // E[λ·curvature] and E[λ·curvature·u·σ′] of each row, and E[∂²V] in s and in t.
        let (mut bends, mut twists) = (vec![0.0; design.rows()], vec![0.0; design.rows()]);
        let mut second = [0.0; 2];
        for (rows, mut group) in self.each_at(x) {
            let (mut nodes, mut own_second) = (Vec::new(), [0.0; 2]);
            value += rows.len() as f64 * t
                + group.integrate(|group, Node { u, loss, mass }| {
                    let (lambda, mut slopes) = (group.precision, vec![0.0; width + 2]);
                    for ((&row, slope), curvature) in
                        rows.iter().zip(&group.slopes).zip(&group.curvatures)
                    {
                        design
                            .row(row)
                            .for_each(|(k, x)| slopes[k] += lambda * slope * x);
                        bends[row] += mass * lambda * curvature;
                        twists[row] += mass * lambda * curvature * u * rate;
                    }
                    let [slope, curvature] = [&group.slopes, &group.curvatures]
                        .map(|all| lambda * all.iter().sum::<f64>());
                    slopes[width..]
                        .copy_from_slice(&[slope * u * rate, rows.len() as f64 - 2.0 * loss]);
                    slopes.truncate(size);
                    axpy(
                        mass,
                        &[
                            curvature * (u * rate).powi(2) + slope * u * sigma,
                            4.0 * loss,
                        ],
                        &mut own_second,
                    );
                    nodes.push((mass, slopes));
                });
            let (total, mut mean) = (
                nodes.iter().map(|node| node.0).sum::<f64>(),
                vec![0.0; size],
            );
            nodes
                .iter()
                .for_each(|(mass, slopes)| axpy(mass / total, slopes, &mut mean));
            nodes.iter().for_each(|(mass, slopes)| {
                add_outer(mass / total, &difference(slopes, &mean), &mut variance)
            });
            axpy(1.0, &mean, &mut gradient);
            axpy(1.0 / total, &own_second, &mut second);
            for &row in rows {
                (bends[row], twists[row]) = (bends[row] / total, twists[row] / total);
            }
        }
        let (squares, mut crossed) = (
            gram(design, &mut bends, &Vec::from_iter(0..width)),
            vec![0.0; width],
        );
        design.add_transposed(0..twists.len(), &twists, &mut crossed);
        let expected = |i: usize, j: usize| match i.checked_sub(width) {
            None => squares.row(i)[j],
            Some(own) if i == j => second[own],
            Some(0) => crossed[j],
            Some(_) => -2.0 * gradient[j],
        };
        let hessian = Symmetric::from_fn(size, |i, j| expected(i, j) - variance[i * size + j]);
        Expansion {
            value,
            gradient,
            hessian,
        }
    }

    fn constant(&self) -> f64 {
        let of_row = |row| {
            self.loss
                .normalizer(self.data.rows.targets[row], self.data.weight(row))
        };
        self.data.counted().filter_map(of_row).sum()
    }

    fn evidence(&self, x: &[f64], sandwich: bool) -> Option<Evidence> {
        let Expansion { value, hessian, .. } = self.expand(x);
        (!sandwich).then(|| Evidence {
            deviance: 2.0 * (value - self.constant()),
            pearson: 0.0,
            information: hessian,
            scores: None,
        })
    }
}
