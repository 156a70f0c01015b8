//! The centred and scaled coordinates θ that methods work in, and the way back to the file's units.

use quorate_admm::Fault;
use quorate_admm::smooth::Definition;
use quorate_admm::wire::{FitPrepare, MOST_FACTORED};
use quorate_core::prox::Folded;
use quorate_core::{Separable, Term};

use super::Fit;
use super::family::{Engine, Link, LossName};
use super::moments::{Measured, Moments};
use super::schema::{Origin, Schema};

pub(super) struct Coordinates {
    /// What the workers are told.
    pub(super) preparation: FitPrepare,
    /// Features left out because they do not vary.
    pub(super) constant: Vec<usize>,
    /// How many times θ holds the coordinates below: once, or once for each class.
    pub(super) blocks: usize,
    /// 1 if a block starts with an intercept, and otherwise 0.
    offset: usize,
    /// The intercept that is best without features, or near it.
    first_intercept: f64,
    /// A loss below this proves that the classes are separated.
    separation: Option<f64>,
    /// The pooled standard deviation of each feature in θ.
    spreads: Vec<f64>,
}

/// A coefficient in the file's units: constant + Σ factor·θₖ.
pub(super) struct Recipe {
    constant: f64,
    pub(super) factors: Vec<(usize, f64)>,
}

impl Recipe {
    pub(super) fn value(&self, theta: &[f64]) -> f64 {
        self.factors
            .iter()
            .fold(self.constant, |sum, &(k, factor)| sum + factor * theta[k])
    }
}

impl Coordinates {
    pub(super) fn choose(
        fit: &Fit,
        schema: &Schema,
        sums: &[f64],
        by_newton: bool,
    ) -> Result<Self, Fault> {
        let Measured {
            weight,
            target,
            offset,
            leniency,
            features: moments,
        } = Measured::pool(sums)?;
        let (family, intercept) = (fit.family(), fit.has_intercept());
        // A shift of all η leaves Cox's loss as it is.
        let centred = intercept || family.link == Link::Hazard;

        let informs = |&k: &usize| moments[k].spread > 0.0 || (!centred && moments[k].mean != 0.0);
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
                "there is nothing to fit: no usable feature, and no intercept.",
            ));
        }

        let centre = Vec::from_iter(
            dense
                .iter()
                .map(|&k| if centred { moments[k].mean } else { 0.0 }),
        );
        let order = || dense.iter().chain(&sparse);
        let root_mean_square = |(slot, &k): (usize, &usize)| {
            moments[k]
                .spread
                .hypot(moments[k].mean - centre.get(slot).unwrap_or(&0.0))
        };
        let shifts_with_target = intercept && family.link == Link::Identity;
        let target_centre = if shifts_with_target { target.mean } else { 0.0 };
        // The least that one misclassified row can cost. 1/w ≤ Σ1/w bounds the least weight.
        let least_weight = if fit.weight.is_some() || fit.has_offset() {
            1.0 / (weight * leniency.mean)
        } else {
            1.0
        };
        let one_mistake = match family.link {
            Link::Logit | Link::Softmax => Some(std::f64::consts::LN_2),
            Link::Sign if fit.has_offset() => None,
            Link::Sign if fit.loss == LossName::Sigmoid => Some(0.5),
            Link::Sign => Some(1.0),
            _ => None,
        };
        Ok(Self {
            constant,
            blocks: if family.link == Link::Softmax {
                schema.labels.len()
            } else {
                1
            },
            offset: usize::from(intercept),
            first_intercept: if intercept {
                first_intercept(fit, target.mean - target_centre, offset)?
            } else {
                0.0
            },
            separation: one_mistake.map(|cost| 0.99 * cost * least_weight / weight),
            spreads: order().map(|&k| moments[k].spread).collect(),
            preparation: FitPrepare {
                pooled_weight: weight,
                features: order().map(|&k| k as u32).collect(),
                dense: dense.len() as u32,
                scale: order().enumerate().map(root_mean_square).collect(),
                centre,
                target_centre,
                sharp: by_newton
                    && fit.is_convex()
                    && kept.len() < MOST_FACTORED
                    && fit.loss.sharpened(fit.constants, target.spread).is_some(),
            },
        })
    }

    fn width(&self) -> usize {
        self.offset + self.spreads.len()
    }

    /// The length of θ.
    pub(super) fn dimension(&self) -> usize {
        self.blocks * self.width()
    }

    /// The problem in θ for this `l1`, starting from the fit with an intercept alone.
    pub(super) fn definition(&self, fit: &Fit, l1: f64, tolerance: f64) -> Definition {
        let penalty = |(spread, scale): (&f64, &f64)| {
            let weight = if fit.standardize { *spread } else { 1.0 } / scale;
            let [l1, l2] = [l1 * weight, fit.l2 * weight * weight].map(|x| x.min(1e150));
            Term {
                l1,
                l2,
                ..Term::FREE
            }
        };
        let mut block = vec![Term::FREE; self.offset];
        block.extend(
            self.spreads
                .iter()
                .zip(&self.preparation.scale)
                .map(penalty),
        );
        let mut terms = block.repeat(self.blocks);
        if self.blocks > 1 {
            // Adding one vector to all classes changes no loss, so the first class is the
            // reference wherever no penalty settles the matter.
            let unsettled = terms[..block.len()]
                .iter_mut()
                .filter(|term| **term == Term::FREE);
            unsettled.for_each(|term| *term = Term::ZERO);
        }
        let mut start = vec![0.0; terms.len()];
        start[..self.offset].fill(self.first_intercept);
        Definition {
            regularizer: Separable { terms },
            start,
            tolerance,
            quadratic: matches!(fit.family().engine, Engine::Smooth(loss) if loss.is_quadratic()),
            unbounded_below: self.separation.filter(|_| l1 == 0.0 && fit.l2 == 0.0),
        }
    }

    /// The whole regularizer in θ, whatever the penalty's shape.
    pub(super) fn folded(&self, fit: &Fit) -> Folded {
        let regularizer = |l1| self.definition(fit, l1, 0.0).regularizer;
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

    /// The feature that a coordinate of θ belongs to. `None` for an intercept.
    pub(super) fn feature(&self, coordinate: usize) -> Option<usize> {
        let slot = (coordinate % self.width()).checked_sub(self.offset)?;
        Some(self.preparation.features[slot] as usize)
    }

    /// A block's intercept, if there is one.
    pub(super) fn intercept(&self, block: usize) -> Option<Recipe> {
        let (
            FitPrepare {
                centre,
                scale,
                target_centre,
                ..
            },
            first,
        ) = (&self.preparation, block * self.width());
        let shifts = (first + 1..).zip(
            centre
                .iter()
                .zip(scale)
                .map(|(centre, scale)| -centre / scale),
        );
        (self.offset > 0).then(|| Recipe {
            constant: *target_centre,
            factors: [(first, 1.0)].into_iter().chain(shifts).collect(),
        })
    }

    /// A block's coefficient for each of the agreed features, of which there are `count`.
    pub(super) fn slopes(&self, block: usize, count: usize) -> Vec<Recipe> {
        let mut recipes = Vec::from_iter((0..count).map(|_| Recipe {
            constant: 0.0,
            factors: Vec::new(),
        }));
        let slots = self
            .preparation
            .features
            .iter()
            .zip(&self.preparation.scale);
        for (k, (&feature, scale)) in (block * self.width() + self.offset..).zip(slots) {
            recipes[feature as usize].factors.push((k, 1.0 / scale));
        }
        recipes
    }
}

fn first_intercept(fit: &Fit, target_mean: f64, offset: Moments) -> Result<f64, Fault> {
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
