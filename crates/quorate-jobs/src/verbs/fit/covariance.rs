//! The covariance of the coefficients in the file's units, and Wald's test of each term.

use quorate_core::linalg::{Symmetric, dot};

use super::Study;
use crate::design::Recipe;
use crate::design::features::term_name;
use crate::report::Named;
use crate::report::results::Test;

/// A result holds the covariance of at most so many coefficients.
const MOST_WRITTEN: usize = 500;

/// A coefficient cᵀθ. With the information H, and M between two of its inverses, its variance is cᵀH⁻¹MH⁻¹c.
pub(super) struct Estimate {
    pub(super) name: String,
    pub(super) value: f64,
    /// The place of its term.
    term: Option<usize>,
    /// H⁻¹c and MH⁻¹c. `None` if it has no finite estimate.
    factors: Option<[Vec<f64>; 2]>,
}

impl Estimate {
    pub(super) fn covariance(&self, other: &Self) -> f64 {
        self.factors
            .as_ref()
            .zip(other.factors.as_ref())
            .map_or(f64::NAN, |(own, other)| dot(&own[0], &other[1]))
    }
}

/// How the coordinates `free` of θ vary.
pub(super) struct Sampling<'a> {
    pub(super) free: &'a [usize],
    pub(super) inverse: Symmetric,
    /// M is this, or else H, times `scale`.
    pub(super) scores: Option<Symmetric>,
    pub(super) scale: f64,
}

impl Sampling<'_> {
    /// Those coefficients that were not left out.
    pub(super) fn estimates(
        &self,
        study: &Study,
        theta: &[f64],
        no_estimate: &[String],
    ) -> Vec<Estimate> {
        let estimate = |(name, recipe): (String, Recipe)| {
            let mut contrast = vec![0.0; self.free.len()];
            for &(k, factor) in &recipe.factors {
                self.free
                    .binary_search(&k)
                    .into_iter()
                    .for_each(|slot| contrast[slot] = factor);
            }
            contrast.iter().any(|&factor| factor != 0.0).then_some(())?;
            let solved = self.inverse.apply(&contrast);
            let mut weighted = self
                .scores
                .as_ref()
                .map_or(contrast, |scores| scores.apply(&solved));
            weighted.iter_mut().for_each(|x| *x *= self.scale);
            let feature = study.design.coordinates.feature(recipe.factors[0].0);
            Some(Estimate {
                value: recipe.value(theta),
                term: feature.and_then(|k| study.design.schema.features[k].term),
                factors: (!no_estimate.contains(&name)).then_some([solved, weighted]),
                name,
            })
        };
        study.terms().filter_map(estimate).collect()
    }
}

pub(super) fn matrix(estimates: &[Estimate]) -> Option<Named<Named>> {
    (estimates.len() <= MOST_WRITTEN).then(|| {
        let all = Symmetric::from_fn(estimates.len(), |i, j| {
            estimates[i].covariance(&estimates[j])
        });
        let names = || estimates.iter().map(|estimate| estimate.name.clone());
        names()
            .enumerate()
            .map(|(i, name)| (name, names().zip(all.row(i).iter().copied()).collect()))
            .collect()
    })
}

/// `rank` bounds that of the covariance. `judge` gives the test of a statistic with so many degrees of freedom.
pub(super) fn tests(
    study: &Study,
    estimates: &[Estimate],
    rank: usize,
    judge: impl Fn(f64, usize) -> Test,
) -> Option<Named<Test>> {
    let layout = &study.design.schema.layout;
    let terms = layout.all_terms();
    let mut members = vec![Vec::new(); terms.len()];
    estimates
        .iter()
        .filter_map(|estimate| Some((estimate.term?, estimate)))
        .for_each(|(term, estimate)| members[term].push(estimate));
    let tested = terms
        .iter()
        .zip(members)
        .filter(|(_, members)| !members.is_empty());
    let test = |members: &[&Estimate]| {
        judge(
            wald(members)
                .filter(|_| members.len() <= rank)
                .unwrap_or(f64::NAN),
            members.len(),
        )
    };
    (!terms.is_empty()).then(|| {
        tested
            .map(|(term, members)| (term_name(layout, term), test(&members)))
            .collect()
    })
}

/// βᵀV⁻¹β, found in units of the standard errors.
fn wald(members: &[&Estimate]) -> Option<f64> {
    let errors = Vec::from_iter(members.iter().map(|own| own.covariance(own).sqrt()));
    errors.iter().all(|&error| error > 0.0).then_some(())?;
    let correlation = Symmetric::from_fn(members.len(), |i, j| {
        members[i].covariance(members[j]) / (errors[i] * errors[j])
    });
    let scores = Vec::from_iter(
        members
            .iter()
            .zip(&errors)
            .map(|(own, error)| own.value / error),
    );
    Some(dot(&scores, &correlation.inverse()?.apply(&scores)))
}
