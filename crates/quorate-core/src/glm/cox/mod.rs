//! The negative log partial likelihood (Cox 1972), with Efron's (1977) ties.
//!
//! With r = w·e^η, let S₀ = Σr over the rows at risk at a time, and D₀ = Σr over its d events. That
//! time adds w̄·log(S₀ − (k/d)·D₀) for k = 0, …, d − 1, where w̄ is the events' mean weight. S and D
//! are the same sums of r·x.
//!
//! With one baseline for all sites, these sums are pooled before each evaluation (Lu et al. 2015). A
//! site then takes as much of a time's term as it has of that time's events.

mod inference;
mod risk_sets;

use super::gram::gram;
use super::{Model, Weighted};
use crate::linalg::{Symmetric, add_outer, axpy, largest_eigenvalue};
use crate::{Curved, Function, Smooth};
pub use risk_sets::{FollowUp, RiskSets};

/// A variance below this share of the mean square is what cancelling leaves of rounding.
const CANCELLATION: f64 = 1e-11;
/// Keeps 1/den² finite at a wild trial point.
const LARGEST_LOG_RISK: f64 = 250.0;

/// A site's rows under Cox's loss. A target of 1 is an event, and 0 is censored.
pub struct Cox {
    data: Weighted,
    sets: RiskSets,
    /// For each time, the number of this site's events and their weight.
    own_events: Vec<[f64; 2]>,
    /// With a common baseline: all sites' [`Cox::risk_sums`] at the next point.
    pooled: Option<Vec<f64>>,
    /// Where the entries below were found.
    at: Vec<f64>,
    times: Vec<Time>,
    risks: Vec<f64>,
    /// Each row's risk times the hazard that it has lived through.
    expected: Vec<f64>,
}

/// What an event time adds.
#[derive(Default)]
struct Time {
    events: usize,
    event_weight: f64,
    /// This site's part of that weight.
    share: f64,
    /// Σₖ w̄·log(den), where den = S₀ − f·D₀ and f = k/d.
    loss: f64,
    /// Σₖ w̄·fʲ/den for j = 0, 1.
    first: [f64; 2],
    /// Σₖ w̄·fʲ/den² for j = 0, 1, 2.
    second: [f64; 3],
}

impl Time {
    /// `sums` start as in [`Cox::risk_sums`].
    fn new(sums: &[f64], own_weight: f64) -> Self {
        let (events, event_weight, dying) = (sums[0].round(), sums[1], sums[3]);
        let (at_risk, mean_weight) = (sums[2].max(dying), event_weight / events);
        let mut time = Self {
            events: events as usize,
            event_weight,
            ..Self::default()
        };
        time.share = if own_weight > 0.0 {
            own_weight / event_weight
        } else {
            0.0
        };
        for k in 0..time.events {
            let f = k as f64 / events;
            let den = (at_risk - f * dying).max(1e-140);
            time.loss += mean_weight * den.ln();
            axpy(mean_weight / den, &[1.0, f], &mut time.first);
            axpy(
                mean_weight / (den * den),
                &[1.0, f, f * f],
                &mut time.second,
            );
        }
        time
    }
}

impl Cox {
    /// How many of [`Cox::risk_sums`] are single numbers.
    pub const SCALARS: usize = 4;

    /// The rows must have times. The baseline hazards are this site's own, unless all sites' event
    /// times are `agreed`: for each stratum, latest first.
    pub fn new(data: Weighted, agreed: Option<&[Vec<f64>]>) -> Self {
        let status = |row: usize| (data.weight(row) > 0.0).then_some(data.rows.targets[row] > 0.0);
        let follow_up = &data.rows.follow_up;
        let events = || data.counted().filter(|&row| status(row) == Some(true));
        let sets = match agreed {
            Some(times) => RiskSets::new(follow_up, times, status),
            None => RiskSets::new(follow_up, &follow_up.event_times(events()), status),
        };
        let mut own_events = vec![[0.0; 2]; sets.times()];
        for (row, time) in data
            .counted()
            .filter_map(|row| Some((row, sets.event_of(row)?)))
        {
            axpy(1.0, &[1.0, data.weight(row)], &mut own_events[time]);
        }
        let [at, risks, expected] = Default::default();
        Self {
            data,
            sets,
            own_events,
            pooled: agreed.map(|_| Vec::new()),
            at,
            times: Vec::new(),
            risks,
            expected,
        }
    }

    /// The number of event times.
    pub fn event_times(&self) -> usize {
        self.sets.times()
    }

    /// For each event time: this site's events, their weight, S₀ and D₀, and `with_means` S and D.
    pub fn risk_sums(&mut self, x: &[f64], with_means: bool) -> Vec<f64> {
        self.find_risks(x);
        self.at.clear();
        self.own_sums(with_means)
    }

    /// Takes all sites' [`Cox::risk_sums`] for the next point. `None` if they do not fit.
    pub fn pool(&mut self, sums: &[f64]) -> Option<()> {
        let strides = [Self::SCALARS, Self::SCALARS + 2 * self.dimension()];
        let stride = strides
            .into_iter()
            .find(|stride| stride * self.sets.times() == sums.len())?;
        let events: f64 = sums.iter().step_by(stride).map(|count| count.abs()).sum();
        (events <= f64::from(u32::MAX)).then_some(())?;
        sums.clone_into(self.pooled.as_mut()?);
        self.at.clear();
        Some(())
    }

    /// Gives Σ w·η over the events, on the scale of the risks.
    fn find_risks(&mut self, x: &[f64]) -> f64 {
        let (data, mut eta) = (&self.data, self.data.predictors(x));
        // A shift changes no loss, but pooled sums need the same one at every site.
        let top = self
            .pooled
            .is_none()
            .then(|| data.counted().map(|row| eta[row]).fold(f64::MIN, f64::max));
        eta.iter_mut()
            .for_each(|eta| *eta = (*eta - top.unwrap_or(0.0)).min(LARGEST_LOG_RISK));
        let risk = |(row, eta): (usize, &f64)| data.weight(row) * eta.max(-LARGEST_LOG_RISK).exp();
        self.risks = eta.iter().enumerate().map(risk).collect();
        let events = data
            .counted()
            .filter(|&row| self.sets.event_of(row).is_some());
        events.map(|row| data.weight(row) * eta[row]).sum()
    }

    fn own_sums(&self, with_means: bool) -> Vec<f64> {
        let stride = Self::SCALARS + usize::from(with_means) * 2 * self.dimension();
        let mut sums = vec![0.0; stride * self.sets.times()];
        self.sets.sweep(
            1,
            |row, sign, sum| sum[0] += sign * self.risks[row],
            |time, at_risk, dying| {
                let [events, weight] = self.own_events[time];
                sums[time * stride..][..Self::SCALARS]
                    .copy_from_slice(&[events, weight, at_risk[0], dying[0]]);
            },
        );
        if with_means {
            self.sweep_own_means(|time, at_risk, dying| {
                sums[time * stride..][Self::SCALARS..stride]
                    .copy_from_slice(&[at_risk, dying].concat());
            });
        }
        sums
    }

    fn sweep_own_means(&self, visit: impl FnMut(usize, &[f64], &[f64])) {
        let design = self.data.design();
        let add = |row, sign: f64, sums: &mut [f64]| {
            let risk = sign * self.risks[row];
            design.row(row).for_each(|(k, x)| sums[k] += risk * x);
        };
        self.sets.sweep(design.width(), add, visit);
    }

    /// Cuts sums into one piece for each time.
    fn by_time<'a>(&self, sums: &'a [f64]) -> impl Iterator<Item = &'a [f64]> + use<'a> {
        sums.chunks((sums.len() / self.sets.times().max(1)).max(1))
    }

    /// Finds the sums at x, and gives the summed loss.
    fn scan(&mut self, x: &[f64]) -> f64 {
        let (of_events, own) = (self.find_risks(x), self.own_sums(false));
        let sums = self
            .pooled
            .as_ref()
            .filter(|sums| !sums.is_empty())
            .unwrap_or(&own);
        let each = self.by_time(sums).zip(&self.own_events);
        self.times = each.map(|(sums, own)| Time::new(sums, own[1])).collect();
        self.expected = self.accumulate(&Vec::from_iter(self.times.iter().map(|time| time.first)));
        x.clone_into(&mut self.at);
        self.times
            .iter()
            .map(|time| time.share * time.loss)
            .sum::<f64>()
            - of_events
    }

    fn scan_if_moved(&mut self, x: &[f64]) {
        if self.at != x {
            self.scan(x);
        }
    }

    /// Each row's risk times the sum of `steps[0]` over its span, less `steps[1]` at its own event.
    fn accumulate(&self, steps: &[[f64; 2]]) -> Vec<f64> {
        let mut totals = Vec::from_iter(steps.iter().map(|step| step[0]));
        self.sets.cumulate(1, &mut totals);
        let of_row = |(row, risk): (usize, &f64)| {
            let lived: f64 = self
                .sets
                .ends(row)
                .map(|(time, sign)| sign * totals[time])
                .sum();
            risk * (lived - self.sets.event_of(row).map_or(0.0, |time| steps[time][1]))
        };
        self.risks.iter().enumerate().map(of_row).collect()
    }

    /// ∂loss/∂η of a row.
    fn slope(&self, row: usize) -> f64 {
        self.expected[row]
            - self
                .sets
                .event_of(row)
                .map_or(0.0, |_| self.data.weight(row))
    }

    /// Shows `visit` each time with its S and D.
    fn sweep_means(&self, mut visit: impl FnMut(usize, &[f64], &[f64])) {
        let Some(pooled) = &self.pooled else {
            return self.sweep_own_means(visit);
        };
        for (time, sums) in self.by_time(pooled).enumerate() {
            if let Some((at_risk, dying)) = sums[Self::SCALARS..].split_at_checked(self.dimension())
            {
                visit(time, at_risk, dying);
            }
        }
    }

    /// The Hessian is Xᵀ·diag(expected)·X − Σ c·vvᵀ. Shows `visit` each c, and v on `columns`.
    fn for_each_mean(&self, columns: &[usize], mut visit: impl FnMut(f64, &[f64])) {
        let mut v = Vec::new();
        self.sweep_means(|time, at_risk, dying| {
            let Time {
                events,
                share,
                second: [p, q, r],
                ..
            } = self.times[time];
            if share > 0.0 {
                v.splice(.., columns.iter().map(|&k| at_risk[k] - q / p * dying[k]));
                visit(share * p, &v);
            }
            if share > 0.0 && events > 1 {
                v.splice(.., columns.iter().map(|&k| dying[k]));
                visit(share * (r - q / p * q), &v);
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
        // One site's share of a common baseline's curvature may have any sign.
        let counts =
            |i: usize| self.pooled.is_some() || varies(squares.row(i)[i], means[i * size + i]);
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
        let mut steps = Vec::new();
        self.sets.sweep(
            1,
            |row, sign, sum| sum[0] += sign * self.risks[row] * image[row],
            |time, at_risk, dying| {
                let [p, q, r] = self.times[time].second;
                steps.push([p * at_risk[0] - q * dying[0], q * at_risk[0] - r * dying[0]]);
            },
        );
        let means = self.accumulate(&steps);
        let bent = (0..image.len()).map(|row| self.expected[row] * image[row] - means[row]);
        self.transposed(&Vec::from_iter(bent))
    }

    fn is_quadratic(&self) -> bool {
        false
    }
}
