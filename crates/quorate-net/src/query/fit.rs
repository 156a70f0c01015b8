//! The set-up of `fit` and `pca`, and questions about a fitted model.

use std::borrow::Cow;

use quorate_core::linalg::Symmetric;

use super::{Disclosure, Facts, Indices, Query, zeros, zeros_if};
use crate::layout;
use crate::wire::fit_measure::{Column, Factor, Term};
use crate::wire::{
    FitDescribe, FitFold, FitInfer, FitLikelihood, FitMeasure, FitPrepare, FitReview, FitScore,
};

/// The answer to [`FitDescribe`].
#[derive(Clone, Default)]
pub struct Description {
    /// The rows that are used.
    pub rows: f64,
    /// The rows that are dropped for a missing cell.
    pub dropped: f64,
    /// Columns, levels, labels and warnings.
    pub facts: Facts,
    /// The LIBSVM features in use.
    pub indices: Indices,
}
layout!(Description: rows, dropped, facts, indices);

impl Query for FitDescribe {
    type Reply = Description;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Schema;
    const IS_SET_UP: bool = true;

    fn blank(&self, (): ()) -> Description {
        Description::default()
    }
}

/// One column's weighted sums. Each is cut into three limbs, which add exactly.
#[derive(Clone, Copy, Default)]
pub struct ColumnSums {
    /// The weight of the entries that are not zero.
    pub weight: f64,
    /// Σwx.
    pub sum: [f64; 3],
    /// Σwx².
    pub squares: [f64; 3],
}
layout!(ColumnSums: weight, sum, squares);

/// The answer to [`FitMeasure`].
#[derive(Default)]
pub struct Measurements {
    /// A column of ones.
    pub ones: ColumnSums,
    /// The target.
    pub target: ColumnSums,
    /// The offset, or e to it for a log link.
    pub offset: ColumnSums,
    /// How little a misclassified row can cost.
    pub leniency: ColumnSums,
    /// Every feature.
    pub features: Box<[ColumnSums]>,
}
layout!(Measurements: ones, target, offset, leniency, features);

impl Column {
    /// How many features it gives as a factor of a term.
    pub fn width(&self, all_levels: bool) -> usize {
        match self.is_text {
            true => self.levels.len().saturating_sub(usize::from(!all_levels)),
            false => self.knots.len().saturating_sub(1).max(1),
        }
    }
}

impl FitMeasure {
    /// The terms, whether or not they are spelled out.
    pub fn all_terms(&self) -> Cow<'_, [Term]> {
        let alone = |column| Term {
            factors: vec![Factor {
                column,
                all_levels: false,
            }],
        };
        match self.terms.is_empty() {
            true => (0..self.columns.len() as u32).map(alone).collect(),
            false => Cow::Borrowed(&self.terms),
        }
    }

    /// How many features a term gives. One that names no column gives none.
    pub fn width(&self, term: &Term) -> usize {
        let width = |factor: &Factor| {
            self.columns
                .get(factor.column as usize)
                .map_or(0, |column| column.width(factor.all_levels))
        };
        term.factors
            .iter()
            .map(width)
            .fold(1, usize::saturating_mul)
    }

    /// How many features the agreed columns give.
    pub fn features(&self) -> usize {
        let alone = self.columns.iter().filter(|_| self.terms.is_empty());
        let terms = self.terms.iter().map(|term| self.width(term));
        (alone.map(|column| column.width(false)).chain(terms))
            .fold(self.indices.len(), usize::saturating_add)
    }
}

impl Query for FitMeasure {
    type Reply = Measurements;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Moments;
    const IS_SET_UP: bool = true;

    fn blank(&self, (): ()) -> Measurements {
        Measurements {
            features: vec![ColumnSums::default(); self.features()].into(),
            ..Measurements::default()
        }
    }
}

impl Query for FitPrepare {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;
    const IS_SET_UP: bool = true;

    fn blank(&self, (): ()) {}
}

impl Query for FitFold {
    type Reply = f64;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Moments;

    fn blank(&self, (): ()) -> f64 {
        0.0
    }
}

impl Query for FitScore {
    type Reply = Vec<f64>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Vec<f64> {
        zeros(self.points.len())
    }
}

/// The answer to [`FitInfer`]. Nothing in it is divided by the pooled weight.
pub struct Information {
    /// The rows with a weight above 0.
    pub rows: f64,
    /// Twice the loss in excess of a perfect fit's.
    pub deviance: f64,
    /// Pearson's χ².
    pub pearson: f64,
    /// The information matrix, packed.
    pub information: Vec<f64>,
    /// For a sandwich: the outer products of the rows' gradients, packed.
    pub scores: Vec<f64>,
}
layout!(Information: rows, deviance, pearson, information, scores);

impl Query for FitInfer {
    type Reply = Information;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> Information {
        let packed = Symmetric::packed_length(self.point.len());
        Information {
            rows: 0.0,
            deviance: 0.0,
            pearson: 0.0,
            information: zeros(packed),
            scores: zeros_if(self.sandwich, packed),
        }
    }
}

impl Query for FitLikelihood {
    type Reply = f64;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Derivatives;

    fn blank(&self, (): ()) -> f64 {
        0.0
    }
}

impl Query for FitReview {
    type Reply = Facts;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::SiteFit;

    fn blank(&self, (): ()) -> Facts {
        Facts::default()
    }
}

/// One site's statement in the answer to [`FitReview`].
pub struct SiteFit {
    /// The site.
    pub name: String,
    /// Its rows.
    pub rows: u64,
    /// Its mean loss.
    pub loss: Option<f64>,
    /// The area under its ROC curve.
    pub auc: Option<f64>,
}

impl SiteFit {
    /// The statement.
    pub fn write(self) -> Facts {
        let [loss, auc] =
            [self.loss, self.auc].map(|x| x.map_or(String::new(), |x| format!("{x:e}")));
        let mut facts = Facts::default();
        facts.state(["fit".into(), self.name, self.rows.to_string(), loss, auc]);
        facts
    }

    /// Every site's statement. `None` if one is malformed.
    pub fn read(facts: &Facts) -> Option<Vec<Self>> {
        let site = |words: &[String]| {
            let [name, rows, loss, auc] = words else {
                return None;
            };
            Some(Self {
                name: name.clone(),
                rows: rows.parse().ok()?,
                loss: loss.parse().ok(),
                auc: auc.parse().ok(),
            })
        };
        facts.of_kind("fit").map(site).collect()
    }
}
