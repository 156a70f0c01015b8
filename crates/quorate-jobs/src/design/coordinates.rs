//! The centred and scaled coordinates θ that methods work in, and the way back to the file's units.

use quorate_net::Fault;
use quorate_net::wire::FitPrepare;

use super::features::Origin;
use super::moments::Measured;
use super::schema::Schema;
use super::{Columns, TargetKind};

/// A LIBSVM feature with a greater share of non-zeros is stored densely, and can then be centred.
const DENSE_SHARE: f64 = 0.5;

pub(crate) struct Coordinates {
    /// What the workers are told.
    pub(crate) preparation: FitPrepare,
    /// Features left out because they do not vary.
    pub(crate) constant: Vec<usize>,
    /// How many times θ holds the coordinates below: once, or once for each class.
    pub(crate) blocks: usize,
    /// 1 if a block starts with an intercept, and otherwise 0.
    pub(crate) offset: usize,
    /// The pooled standard deviation of each feature in θ.
    pub(crate) spreads: Vec<f64>,
}

/// A coefficient in the file's units: constant + Σ factor·θₖ.
pub(crate) struct Recipe {
    constant: f64,
    pub(crate) factors: Vec<(usize, f64)>,
}

impl Recipe {
    pub(crate) fn value(&self, theta: &[f64]) -> f64 {
        self.factors
            .iter()
            .fold(self.constant, |sum, &(k, factor)| sum + factor * theta[k])
    }
}

impl Coordinates {
    pub(super) fn choose(
        columns: &Columns,
        schema: &Schema,
        measured: &Measured,
    ) -> Result<Self, Fault> {
        let (moments, intercept, centred) =
            (&measured.features, columns.intercept, columns.centred);
        let informs = |&k: &usize| moments[k].spread > 0.0 || (!centred && moments[k].mean != 0.0);
        let (kept, constant): (Vec<usize>, Vec<usize>) = (0..moments.len()).partition(informs);
        let (dense, sparse): (Vec<usize>, Vec<usize>) =
            kept.iter()
                .partition(|&&k| match schema.features[k].origin {
                    Origin::Number => true,
                    Origin::Level => false,
                    Origin::Libsvm => moments[k].density > DENSE_SHARE,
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
        let target = columns.target.as_ref();
        // A design with no target centres a LIBSVM file's labels too, though nothing reads them.
        let centres_target = target.is_none_or(|target| target.centred);
        Ok(Self {
            constant,
            blocks: if columns.target_kind() == TargetKind::Classes {
                schema.labels.len()
            } else {
                1
            },
            offset: usize::from(intercept),
            spreads: order().map(|&k| moments[k].spread).collect(),
            preparation: FitPrepare {
                pooled_weight: measured.weight,
                features: order().map(|&k| k as u32).collect(),
                dense: dense.len() as u32,
                scale: order().enumerate().map(root_mean_square).collect(),
                centre,
                target_centre: if centres_target {
                    measured.target.mean
                } else {
                    0.0
                },
                sharp: false,
                spread_unit: 0.0,
                offset_centre: if columns.pools_times() {
                    measured.offset.mean
                } else {
                    0.0
                },
            },
        })
    }

    fn width(&self) -> usize {
        self.offset + self.spreads.len()
    }

    /// The length of θ.
    pub(crate) fn dimension(&self) -> usize {
        self.blocks * self.width()
    }

    /// The feature that a coordinate of θ belongs to. `None` for an intercept or a spread.
    pub(crate) fn feature(&self, coordinate: usize) -> Option<usize> {
        let slot = (coordinate % self.width())
            .checked_sub(self.offset)
            .filter(|_| coordinate < self.dimension())?;
        Some(self.preparation.features[slot] as usize)
    }

    /// A block's intercept, if there is one.
    pub(crate) fn intercept(&self, block: usize) -> Option<Recipe> {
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
    pub(crate) fn slopes(&self, block: usize, count: usize) -> Vec<Recipe> {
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
