//! Calibration and the pooled AUC, from sums in narrow bins of the linear predictor.

use quorate_core::glm::{Weighted, area_under_curve};
use quorate_core::linalg::axpy;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::wire::Calibrate;

use super::Fit;
use super::family::{Engine, Link, LossName};
use crate::design::{Agreement, quantiles};
use crate::report::results::Calibration;

/// A site puts at least so many neighbouring rows into a bin together, so that no bin shows one row.
const LEAST_TOGETHER: usize = 5;
const GROUPS: f64 = 10.0;

impl Fit {
    /// Whether there is a formula, and it predicts the target's mean.
    pub(super) fn calibrates(&self) -> bool {
        let family = self.family();
        self.specification.formula.is_some()
            && matches!(family.engine, Engine::Smooth(_))
            && family.link != Link::Sign
            && self.loss != LossName::Huber
    }
}

/// A site's answer. `coefficients` is the query's point, less any spreads.
pub(super) fn bins(
    link: Link,
    rows: &Weighted,
    coefficients: &[f64],
    query: &Calibrate,
    floor: usize,
) -> Box<[[f64; 3]]> {
    let (mut bins, ranked) = (vec![[0.0; 3]; Calibrate::BINS], rows.ranked(coefficients));
    for group in quantiles::groups(&ranked, floor.max(LEAST_TOGETHER), |row| row[0]) {
        let centre = group.iter().map(|row| row[0]).sum::<f64>() / group.len() as f64;
        for &[eta, weight, y] in group {
            axpy(
                weight,
                &[1.0, y, link.mean(eta).min(1e100)],
                &mut bins[query.bin(centre)],
            );
        }
    }
    bins.into()
}

pub(super) async fn pool(
    net: &mut Collective<'_>,
    fit: &Fit,
    design: &Agreement,
    theta: &[f64],
) -> Result<Calibration, Halt> {
    let (family, target, shift) = (
        fit.family(),
        design.moments.target,
        design.coordinates.preparation.target_centre,
    );
    let centre = match family.engine {
        Engine::Smooth(loss) => loss.link(target.mean - shift),
        _ => 0.0,
    };
    let scale = if family.link == Link::Identity && target.spread > 0.0 {
        target.spread
    } else {
        1.0
    };
    let bins = net
        .sum(Calibrate {
            point: theta.to_vec(),
            centre: if centre.is_finite() { centre } else { 0.0 },
            scale,
        })
        .await?;
    let (mut groups, mut before) = (vec![[0.0; 3]; GROUPS as usize], 0.0);
    for bin in &bins {
        let share = (before + bin[0] / 2.0) / design.moments.weight;
        axpy(
            1.0,
            bin,
            &mut groups[(GROUPS * share).min(GROUPS - 1.0) as usize],
        );
        before += bin[0];
    }
    let classes = bins.iter().map(|&[weight, ones, _]| [weight - ones, ones]);
    let means = |[weight, observed, predicted]: [f64; 3]| {
        [predicted, observed].map(|sum| shift + sum / weight)
    };
    Ok(Calibration {
        auc: area_under_curve(classes).filter(|_| family.link == Link::Logit),
        groups: groups
            .into_iter()
            .filter(|group| group[0] > 0.0)
            .map(means)
            .collect(),
    })
}
