//! The centred and scaled coordinates θ that methods work in, and the way back to the file's units.

use quorate_admm::Fault;
use quorate_admm::smooth::Definition;
use quorate_admm::wire::FitPrepare;
use quorate_core::{Separable, Term};

use super::Fit;
use super::moments::Moments;
use super::schema::{Origin, Schema};

pub(super) struct Coordinates {
    /// What the workers are told.
    pub(super) preparation: FitPrepare,
    /// Features left out because they do not vary.
    pub(super) constant: Vec<usize>,
    /// 1 if θ starts with an intercept, and otherwise 0.
    offset: usize,
    target_mean: f64,
    /// The pooled standard deviation of each feature in θ.
    spreads: Vec<f64>,
    all_features: usize,
}

impl Coordinates {
    pub(super) fn choose(fit: &Fit, schema: &Schema, sums: &[f64]) -> Result<Self, Fault> {
        let columns: Vec<Moments> = sums
            .as_chunks()
            .0
            .iter()
            .map(|sums| Moments::pool(sums, schema.rows))
            .collect();
        let (target, moments) = (columns[0], &columns[1..]);
        let intercept = !fit.no_intercept;

        let informs =
            |&k: &usize| moments[k].spread > 0.0 || (!intercept && moments[k].mean != 0.0);
        let (kept, constant): (Vec<usize>, Vec<usize>) = (0..moments.len()).partition(informs);
        let (dense, sparse): (Vec<usize>, Vec<usize>) =
            kept.iter()
                .partition(|&&k| match schema.features[k].origin {
                    Origin::Number => true,
                    Origin::Level => false,
                    Origin::Libsvm => moments[k].density > 0.5,
                });
        if kept.is_empty() && !intercept {
            return Err(Fault::new(
                "there is nothing to fit: no usable feature, and --no-intercept.",
            ));
        }

        let centre: Vec<f64> = dense
            .iter()
            .map(|&k| if intercept { moments[k].mean } else { 0.0 })
            .collect();
        let order = || dense.iter().chain(&sparse);
        let root_mean_square = |(slot, &k): (usize, &usize)| {
            moments[k]
                .spread
                .hypot(moments[k].mean - centre.get(slot).unwrap_or(&0.0))
        };
        let shifts_with_target = intercept && fit.loss.build().is_quadratic();
        Ok(Self {
            constant,
            offset: usize::from(intercept),
            target_mean: target.mean,
            spreads: order().map(|&k| moments[k].spread).collect(),
            all_features: moments.len(),
            preparation: FitPrepare {
                pooled_rows: schema.rows,
                features: order().map(|&k| k as u32).collect(),
                dense: dense.len() as u32,
                scale: order().enumerate().map(root_mean_square).collect(),
                centre,
                target_centre: if shifts_with_target { target.mean } else { 0.0 },
            },
        })
    }

    /// The problem in θ, starting from the fit with an intercept alone.
    pub(super) fn definition(&self, fit: &Fit, tolerance: f64) -> Definition {
        let FitPrepare {
            scale,
            pooled_rows,
            target_centre,
            ..
        } = &self.preparation;
        let penalty = |(spread, scale): (&f64, &f64)| {
            let weight = if fit.standardize { *spread } else { 1.0 } / scale;
            let [l1, l2] = [fit.l1 * weight, fit.l2 * weight * weight].map(|x| x.min(1e150));
            Term {
                l1,
                l2,
                ..Term::FREE
            }
        };
        let mut terms = vec![Term::FREE; self.offset];
        terms.extend(self.spreads.iter().zip(scale).map(penalty));
        let loss = fit.loss.build();
        let mut start = vec![0.0; terms.len()];
        start[..self.offset].fill(loss.link(self.target_mean - target_centre));
        let unpenalized = fit.l1 == 0.0 && fit.l2 == 0.0;
        Definition {
            regularizer: Separable { terms },
            start,
            tolerance,
            quadratic: loss.is_quadratic(),
            unbounded_below: loss
                .separation_bound()
                .filter(|_| unpenalized)
                .map(|bound| bound / pooled_rows),
        }
    }

    /// The feature that a coordinate of θ belongs to. `None` for the intercept.
    pub(super) fn feature(&self, coordinate: usize) -> Option<usize> {
        Some(self.preparation.features[coordinate.checked_sub(self.offset)?] as usize)
    }

    /// The intercept and every feature's coefficient, in the file's units.
    pub(super) fn in_file_units(&self, theta: &[f64]) -> (f64, Vec<f64>) {
        let FitPrepare {
            features,
            centre,
            scale,
            target_centre,
            ..
        } = &self.preparation;
        let (intercept, slopes) = theta.split_at(self.offset);
        let mut intercept = intercept.first().unwrap_or(&0.0) + target_centre;
        let mut coefficients = vec![0.0; self.all_features];
        for (slot, &feature) in features.iter().enumerate() {
            let coefficient = slopes[slot] / scale[slot];
            coefficients[feature as usize] = coefficient;
            intercept -= coefficient * centre.get(slot).unwrap_or(&0.0);
        }
        (intercept, coefficients)
    }
}
