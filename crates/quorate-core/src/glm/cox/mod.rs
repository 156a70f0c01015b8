//! The negative log partial likelihood of one stratum (Cox 1972), with Efron's (1977) ties.
//!
//! With r = w·e^η, let S₀ = Σr over the rows at risk at a time, and D₀ = Σr over its d events.
//! That time adds w̄·log(S₀ − (k/d)·D₀) for k = 0, …, d − 1, where w̄ is the events' mean weight.
//! S and D are the same sums of r·x.

mod inference;

use std::ops::Range;

use super::gram::gram;
use super::{Model, Weighted};
use crate::linalg::{Symmetric, axpy, largest_eigenvalue};
use crate::{Curved, Function, Smooth};

/// A variance below this share of the mean square is what cancelling leaves of rounding.
const CANCELLATION: f64 = 1e-11;

/// A site's rows under Cox's loss. A target of 1 is an event, and 0 is censored.
pub struct Cox {
    data: Weighted,
    /// The rows that count, latest first.
    order: Vec<usize>,
    times: Vec<Time>,
    /// Where the entries below, and the sums in `times`, were found.
    at: Vec<f64>,
    risks: Vec<f64>,
    /// Each row's risk times the hazard that it has lived through.
    expected: Vec<f64>,
}

/// The rows with one time.
#[derive(Default)]
struct Time {
    /// Places in `order`. The events come first.
    rows: Range<usize>,
    events: usize,
    event_weight: f64,
    /// Σₖ w̄·fʲ/den for j = 0, 1, where f = k/d and den is the argument of the log.
    first: [f64; 2],
    /// Σₖ w̄·fʲ/den² for j = 0, 1, 2.
    second: [f64; 3],
}

impl Cox {
    /// The rows must have times.
    pub fn new(data: Weighted) -> Self {
        let (when, is_event) = (&data.rows.times, |row: usize| data.rows.targets[row] > 0.0);
        let mut order = Vec::from_iter(data.counted());
        order.sort_by(|&a, &b| {
            (when[b] + 0.0)
                .total_cmp(&(when[a] + 0.0))
                .then(is_event(b).cmp(&is_event(a)))
        });
        let mut end = 0;
        let time = |tied: &[usize]| {
            let events = tied.partition_point(|&row| is_event(row));
            end += tied.len();
            Time {
                rows: end - tied.len()..end,
                events,
                event_weight: tied[..events].iter().map(|&row| data.weight(row)).sum(),
                ..Time::default()
            }
        };
        Self {
            times: order
                .chunk_by(|&a, &b| when[a] == when[b])
                .map(time)
                .collect(),
            order,
            at: Vec::new(),
            risks: vec![0.0; data.count()],
            expected: vec![0.0; data.count()],
            data,
        }
    }

    /// Finds the sums at x, and gives the summed loss.
    fn scan(&mut self, x: &[f64]) -> f64 {
        let (data, eta) = (&self.data, self.data.predictors(x));
        let top = self
            .order
            .iter()
            .map(|&row| eta[row])
            .fold(f64::MIN, f64::max);
        let (mut at_risk, mut loss) = (0.0, 0.0);
        for time in &mut self.times {
            let mut dying = 0.0;
            for (place, &row) in self.order[time.rows.clone()].iter().enumerate() {
                // The floor keeps 1/den² finite at a wild trial point, and only raises its loss.
                self.risks[row] = data.weight(row) * (eta[row] - top).max(-250.0).exp();
                at_risk += self.risks[row];
                if place < time.events {
                    dying += self.risks[row];
                    loss -= data.weight(row) * (eta[row] - top);
                }
            }
            (time.first, time.second) = Default::default();
            let mean_weight = time.event_weight / time.events as f64;
            for k in 0..time.events {
                let f = k as f64 / time.events as f64;
                let den = at_risk - f * dying;
                loss += mean_weight * den.ln();
                axpy(mean_weight / den, &[1.0, f], &mut time.first);
                axpy(
                    mean_weight / (den * den),
                    &[1.0, f, f * f],
                    &mut time.second,
                );
            }
        }
        self.expected = self.accumulate(self.times.iter().map(|time| time.first));
        x.clone_into(&mut self.at);
        loss
    }

    fn scan_if_moved(&mut self, x: &[f64]) {
        if self.at != x {
            self.scan(x);
        }
    }

    /// Each row's risk times the sum of `steps[0]` up to its time, less `steps[1]` at its own event.
    fn accumulate(&self, steps: impl DoubleEndedIterator<Item = [f64; 2]>) -> Vec<f64> {
        let (mut total, mut out) = (0.0, vec![0.0; self.data.count()]);
        for (time, [step, relief]) in self.times.iter().rev().zip(steps.rev()) {
            total += step;
            for (place, &row) in self.order[time.rows.clone()].iter().enumerate() {
                out[row] =
                    self.risks[row] * (total - if place < time.events { relief } else { 0.0 });
            }
        }
        out
    }

    /// ∂loss/∂η of a row.
    fn slope(&self, row: usize) -> f64 {
        self.expected[row] - self.data.weight(row) * self.data.rows.targets[row]
    }

    /// Shows `visit` each time that has events, with its S and D, latest first.
    fn for_each_event_time(&self, mut visit: impl FnMut(&Time, &[f64], &[f64])) {
        let design = self.data.design();
        let (mut at_risk, mut dying) = (vec![0.0; design.width()], vec![0.0; design.width()]);
        for time in &self.times {
            for (place, &row) in self.order[time.rows.clone()].iter().enumerate() {
                design.add_transposed(row..row + 1, &[self.risks[row]], &mut at_risk);
                if place < time.events {
                    design.add_transposed(row..row + 1, &[self.risks[row]], &mut dying);
                }
            }
            if time.events > 0 {
                visit(time, &at_risk, &dying);
                dying.fill(0.0);
            }
        }
    }

    /// The Hessian is Xᵀ·diag(expected)·X − Σ c·vvᵀ. Shows `visit` each c, and v on `columns`.
    fn for_each_mean(&self, columns: &[usize], mut visit: impl FnMut(f64, &[f64])) {
        self.for_each_event_time(|time, at_risk, dying| {
            let [p, q, r] = time.second;
            visit(
                p,
                &Vec::from_iter(columns.iter().map(|&k| at_risk[k] - q / p * dying[k])),
            );
            if time.events > 1 {
                visit(
                    r - q / p * q,
                    &Vec::from_iter(columns.iter().map(|&k| dying[k])),
                );
            }
        });
    }

    fn transposed(&self, per_row: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.dimension()];
        self.data
            .design()
            .add_transposed(0..per_row.len(), per_row, &mut out);
        out.iter().map(|sum| self.data.unit * sum).collect()
    }
}

/// Adds factor·vvᵀ to the lower triangle of a row-major square.
fn add_outer(factor: f64, v: &[f64], lower: &mut [f64]) {
    for (i, entry) in v.iter().enumerate() {
        axpy(factor * entry, &v[..=i], &mut lower[i * v.len()..][..=i]);
    }
}

/// Whether a column varies within risk sets. If not, its curvature is only rounding.
fn varies(squares: f64, means: f64) -> bool {
    squares - means > CANCELLATION * squares
}

impl Function for Cox {
    fn dimension(&self) -> usize {
        self.data.design().width()
    }

    fn share(&self) -> f64 {
        self.data.share()
    }

    fn smooth(&mut self) -> Option<&mut dyn Smooth> {
        Some(self)
    }

    fn curved(&mut self) -> Option<&mut dyn Curved> {
        Some(self)
    }
}

impl Smooth for Cox {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let value = self.value(x);
        let slopes = Vec::from_iter((0..self.data.count()).map(|row| self.slope(row)));
        gradient.copy_from_slice(&self.transposed(&slopes));
        value
    }

    fn lipschitz(&mut self) -> f64 {
        let origin = vec![0.0; self.dimension()];
        super::HEADROOM * largest_eigenvalue(origin.len(), |v| self.hessian_product(&origin, v))
    }
}

impl Curved for Cox {
    fn hessian(&mut self, x: &[f64], columns: &[usize]) -> Symmetric {
        self.scan_if_moved(x);
        let (size, squares) = (
            columns.len(),
            gram(self.data.design(), &mut self.expected, columns),
        );
        let mut means = vec![0.0; size * size];
        self.for_each_mean(columns, |factor, v| add_outer(factor, v, &mut means));
        let counts = |i: usize| varies(squares.row(i)[i], means[i * size + i]);
        Symmetric::from_fn(size, |i, j| match counts(i) && counts(j) {
            true => self.data.unit * (squares.row(i)[j] - means[i * size + j]),
            false => 0.0,
        })
    }

    fn hessian_diagonal(&mut self, x: &[f64]) -> Vec<f64> {
        self.scan_if_moved(x);
        let (mut squares, mut means) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        self.data
            .design()
            .add_squares(0..self.data.count(), &self.expected, &mut squares);
        self.for_each_mean(&Vec::from_iter(0..x.len()), |factor, v| {
            means
                .iter_mut()
                .zip(v)
                .for_each(|(mean, v)| *mean += factor * v * v);
        });
        let entry = |(&a, &b): (&f64, &f64)| f64::from(varies(a, b)) * self.data.unit * (a - b);
        squares.iter().zip(&means).map(entry).collect()
    }

    fn hessian_product(&mut self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.scan_if_moved(x);
        let mut image = vec![0.0; self.data.count()];
        self.data.design().multiply(0..image.len(), v, &mut image);
        let mut at_risk = 0.0;
        let step = |time: &Time| {
            let terms = self.order[time.rows.clone()]
                .iter()
                .map(|&row| self.risks[row] * image[row]);
            at_risk += terms.clone().sum::<f64>();
            let (dying, [p, q, r]) = (terms.take(time.events).sum::<f64>(), time.second);
            [p * at_risk - q * dying, q * at_risk - r * dying]
        };
        let means = self.accumulate(Vec::from_iter(self.times.iter().map(step)).into_iter());
        let bent = (0..image.len()).map(|row| self.expected[row] * image[row] - means[row]);
        self.transposed(&Vec::from_iter(bent))
    }

    fn is_quadratic(&self) -> bool {
        false
    }
}
