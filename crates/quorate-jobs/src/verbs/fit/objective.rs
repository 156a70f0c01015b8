//! A fit as a problem in the design's coordinates θ: its penalty, its start, and its lower bound.

use quorate_admm::problems::Definition;
use quorate_core::prox::Folded;
use quorate_core::{Separable, Term};
use quorate_net::Fault;

use super::family::{Engine, Link, LossName};
use super::{Fit, Study};
use crate::design::Agreement;

/// A penalty's weight in θ is cut to this, so that its square is finite.
const LARGEST_PENALTY: f64 = 1e150;
/// Keeps a loss that rounding has put just below one mistake's cost from proving separation.
const SEPARATION_MARGIN: f64 = 0.99;

impl Study<'_> {
    /// The problem in θ for this `l1`, starting from the fit with an intercept alone.
    pub(super) fn definition(&self, l1: f64, tolerance: f64) -> Definition {
        let (fit, coordinates) = (self.fit, &self.design.coordinates);
        let penalty = |(spread, scale): (&f64, &f64)| {
            let weight = if fit.standardize { *spread } else { 1.0 } / scale;
            let [l1, l2] = [l1 * weight, fit.l2 * weight * weight].map(|x| x.min(LARGEST_PENALTY));
            Term {
                l1,
                l2,
                ..Term::FREE
            }
        };
        let mut block = vec![Term::FREE; coordinates.offset];
        block.extend(
            coordinates
                .spreads
                .iter()
                .zip(&coordinates.preparation.scale)
                .map(penalty),
        );
        let mut terms = block.repeat(coordinates.blocks);
        if coordinates.blocks > 1 {
            // Adding one vector to all classes changes no loss, so the first class is the
            // reference wherever no penalty settles the matter.
            let unsettled = terms[..block.len()]
                .iter_mut()
                .filter(|term| **term == Term::FREE);
            unsettled.for_each(|term| *term = Term::ZERO);
        }
        let mut start = vec![0.0; terms.len()];
        start[..coordinates.offset].fill(self.first_intercept);
        start.extend(&self.first_spreads);
        terms.resize(start.len(), Term::FREE);
        let has_spreads = !self.first_spreads.is_empty();
        Definition {
            regularizer: Separable { terms },
            start,
            tolerance,
            quadratic: !has_spreads
                && matches!(fit.family().engine, Engine::Smooth(loss) if loss.is_quadratic()),
            unbounded_below: self
                .separation()
                .filter(|_| l1 == 0.0 && fit.l2 == 0.0 && !has_spreads),
        }
    }

    /// The whole regularizer in θ, whatever the penalty's shape.
    pub(super) fn folded(&self) -> Folded {
        let fit = self.fit;
        let regularizer = |l1| self.definition(l1, 0.0).regularizer;
        let Some(concave) = fit.penalty.concave(fit.l1) else {
            return Folded::plain(regularizer(fit.l1));
        };
        let mut convex = regularizer(1.0);
        let scales = convex
            .terms
            .iter_mut()
            .map(|term| std::mem::take(&mut term.l1));
        Folded {
            scales: scales.collect(),
            concave,
            convex,
        }
    }

    /// A loss below this proves that the classes are separated.
    fn separation(&self) -> Option<f64> {
        let (fit, moments) = (self.fit, &self.design.moments);
        // The least that one misclassified row can cost. 1/w ≤ Σ1/w bounds the least weight.
        let least_weight = if fit.weight.is_some() || fit.has_offset() {
            1.0 / (moments.weight * moments.leniency.mean)
        } else {
            1.0
        };
        let one_mistake = match fit.family().link {
            Link::Logit | Link::Softmax => Some(std::f64::consts::LN_2),
            // An event whose η is not the largest at risk costs ln 2 or more.
            Link::Hazard if fit.weight.is_none() && !fit.has_offset() => {
                Some(std::f64::consts::LN_2)
            }
            Link::Sign if fit.has_offset() => None,
            Link::Sign if fit.loss == LossName::Sigmoid => Some(0.5),
            Link::Sign => Some(1.0),
            _ => None,
        };
        one_mistake.map(|cost| SEPARATION_MARGIN * cost * least_weight / moments.weight)
    }
}

/// The intercept that is best without features, or near it.
pub(super) fn first_intercept(fit: &Fit, design: &Agreement) -> Result<f64, Fault> {
    if !fit.has_intercept() {
        return Ok(0.0);
    }
    let offset = design.moments.offset;
    let target_mean = design.moments.target.mean - design.coordinates.preparation.target_centre;
    let family = fit.family();
    let shift = match family.link {
        Link::Log if fit.has_offset() => offset.mean.ln(),
        _ => offset.mean,
    };
    let intercept = match family.engine {
        Engine::Smooth(loss) => loss.link(target_mean) - shift,
        _ => -shift,
    };
    let hopeless = || {
        Fault::new(
            "the target has the same extreme value in every row that has a weight, so no finite intercept fits it. Check --target.",
        )
    };
    Some(intercept)
        .filter(|x| x.is_finite())
        .ok_or_else(hopeless)
}
