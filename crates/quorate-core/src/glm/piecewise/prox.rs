//! The prox of a kinked loss: by the interior-point method, or for many columns by coordinate
//! ascent on the rows' slopes (Shalev-Shwartz and Zhang 2014).

use super::{PiecewiseGlm, Row};
use crate::linalg::difference;
use crate::piecewise::PiecewiseLinear;
use crate::solvers::{Barrier, NARROW};
use crate::{FunctionError, Metric, Prox, Separable};

/// The barrier ends at this share of its first gap. Any closer, and rounding in x would spoil
/// the slopes of the rows at their kinks.
const CLOSED: f64 = 1e-9;
/// Sweeps end when one gains this share of the first. The next prox goes on from there.
const SETTLED: f64 = 1e-4;

impl Prox for PiecewiseGlm {
    fn set_metric(
        &mut self,
        metric: &Metric,
        extra: Option<&Separable>,
    ) -> Result<(), FunctionError> {
        let extra = extra
            .cloned()
            .unwrap_or_else(|| Separable::free(self.data.design().width()));
        self.penalty = Some((metric.clone(), extra));
        Ok(())
    }

    fn prox(&mut self, pull: &[f64], x: &mut [f64]) -> Result<(), FunctionError> {
        let untuned = || FunctionError("a prox came before its metric".into());
        let (metric, extra) = self.penalty.take().ok_or_else(untuned)?;
        match &metric {
            Metric::Diagonal(weights) if x.len() > NARROW => self.ascend(weights, &extra, pull, x),
            _ => self.follow_barrier(&metric, &extra, pull, x)?,
        }
        self.penalty = Some((metric, extra));
        Ok(())
    }
}

impl PiecewiseGlm {
    fn follow_barrier(
        &mut self,
        metric: &Metric,
        extra: &Separable,
        pull: &[f64],
        x: &mut [f64],
    ) -> Result<(), FunctionError> {
        let mean_loss = self.bound(x).value / self.data.share().max(1e-100);
        let mut barrier = Barrier::new(x.to_vec(), mean_loss, self.data.share());
        for _ in 0..80 {
            let system = self.linearize(&barrier.linearize());
            let predictor = barrier.predict(system, extra, Some((metric, pull)))?;
            let corrector = barrier.correct(&self.predict(&predictor))?;
            barrier.advance(&self.correct(&corrector));
            if barrier.has_closed(CLOSED) {
                break;
            }
        }
        self.linearize(&barrier.linearize());
        x.copy_from_slice(barrier.target());
        Ok(())
    }

    /// x is the prox of `extra` at pull − Σ w·a·(row), and each a in turn takes its best value.
    fn ascend(&mut self, metric: &[f64], extra: &Separable, pull: &[f64], x: &mut [f64]) {
        let mut net_pull = difference(pull, &self.bound(x).slope);
        let place = |k: usize, pull: f64| extra.terms[k].prox(metric[k], pull);
        (0..x.len()).for_each(|k| x[k] = place(k, net_pull[k]));
        let (data, design) = (&self.data, self.data.design());
        let mut order = Vec::from_iter(data.counted());
        let mut first_gain = None;
        for sweep in 1..=50_u64 {
            // A fixed order can be very slow, so each sweep scrambles it.
            order.sort_unstable_by_key(|&row| {
                (row as u64 + sweep)
                    .pow(2)
                    .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            });
            let mut gain = 0.0;
            for &row in &order {
                let (kink, weight) = (
                    self.loss.kink(data.rows.targets[row]),
                    data.unit * data.weight(row),
                );
                let (mut eta, old) = ([0.0], self.rows[row].slope(kink));
                data.predict(row..row + 1, x, &mut eta);
                let r = eta[0] - kink.at - kink.softness * old;
                if old == if r > 0.0 { kink.above } else { kink.below } {
                    continue;
                }
                let give = design
                    .row(row)
                    .map(|(k, v)| v * v / (metric[k] + extra.terms[k].l2));
                let new = (old + r / (kink.softness + weight * give.sum::<f64>()).max(1e-100))
                    .clamp(kink.below, kink.above);
                self.rows[row] = Row::with_slope(kink, new);
                gain += weight * (new - old) * r;
                for (k, v) in design.row(row) {
                    net_pull[k] -= weight * (new - old) * v;
                    x[k] = place(k, net_pull[k]);
                }
            }
            if gain <= SETTLED * *first_gain.get_or_insert(gain) {
                break;
            }
        }
    }
}
