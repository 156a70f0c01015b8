//! The coordinates that follow the coefficients, in a model with a random intercept or of `negbin`.

use quorate_core::glm::Spread;
use quorate_net::Fault;

use super::Fit;
use super::answer::Findings;
use super::family::LossName;
use crate::design::Agreement;
use crate::report::Named;

/// A spread below this share of the least that the rows can detect has gone to 0.
const VANISHED: f64 = 1e-4;

impl Fit {
    pub(super) fn spread_count(&self) -> usize {
        match (self.random_intercept(), self.loss) {
            (Some(_), LossName::Squared) => 2,
            (Some(_), _) | (_, LossName::Negbin) => 1,
            _ => 0,
        }
    }
}

/// Sets the spread's unit in `design`, and gives the coordinates to start from.
pub(super) fn start(fit: &Fit, design: &mut Agreement) -> Result<Vec<f64>, Fault> {
    let (target, groups) = (design.moments.target, design.census.groups);
    let per_group = design.moments.weight / groups;
    if let Some(name) = fit
        .random_intercept()
        .or(fit.specification.cluster.as_deref())
        .filter(|_| groups < 2.0)
    {
        return Err(Fault::new(format!(
            "{name} has only one group, but two or more are needed. Leave it out."
        )));
    }
    let (unit, first, residual) = match (fit.random_intercept(), fit.loss) {
        (None, LossName::Negbin) => (target.mean.max(1.0).sqrt().recip(), 0.7, None),
        (None, _) => return Ok(Vec::new()),
        (Some(name), LossName::Squared | LossName::Logistic) if design.census.varied < 1.0 => {
            return Err(Fault::new(format!(
                "the target does not vary within any group of {name}, so the groups' intercepts would explain all of it. Leave them out, and use one row for each group."
            )));
        }
        (Some(_), LossName::Squared) => {
            let residual = target.spread * (design.moments.weight / design.schema.rows).sqrt();
            (
                residual / per_group.sqrt(),
                0.5 * target.spread,
                Some((0.9 * residual).ln()),
            )
        }
        (Some(_), _) => (per_group.max(1.0).sqrt().recip(), 0.5, None),
    };
    design.coordinates.preparation.spread_unit = unit;
    Ok([Spread { unit }.coordinate(first)]
        .into_iter()
        .chain(residual)
        .collect())
}

/// Adds the spread at `theta` to the result.
pub(super) fn report(fit: &Fit, design: &Agreement, theta: &[f64], findings: &mut Findings) {
    let Some(&s) = theta.get(design.coordinates.dimension()) else {
        return;
    };
    let spread = Spread {
        unit: design.coordinates.preparation.spread_unit,
    }
    .at(s)
    .abs();
    let has_vanished = s.abs() < VANISHED;
    match fit.random_intercept() {
Some(name) => {
findings.result.random_effects = Some(Named::from_iter([(name.into(), if has_vanished { 0.0 } else { spread })]));
findings.warnings.extend(has_vanished.then(|| format!("the groups of {name} differ no more than chance would have them, so their standard deviation is 0.")));
}
None if has_vanished => findings.warnings.push("the counts vary no more than a Poisson model expects, so theta is infinite, and this is that model.".into()),
None => findings.result.model.theta = Some(spread.powi(-2)),
}
}
