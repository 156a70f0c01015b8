//! What a job wants of the columns.

use quorate_formats::table::{Limit, Request};

use super::Derivation;
use crate::dataset::Data;

/// Describes a design. Every column that has no role here, and is not dropped, is a feature.
#[derive(Clone, Default)]
pub(crate) struct Columns {
    pub(crate) data: Data,
    /// `None` if the rows are read for their features alone.
    pub(crate) target: Option<Target>,
    pub(crate) weight: Option<String>,
    pub(crate) offset: Option<String>,
    pub(crate) exposure: Option<String>,
    pub(crate) time: Option<String>,
    /// Whether the matrix starts with a column of ones.
    pub(crate) intercept: bool,
    /// Whether dense features are shifted by their pooled means.
    pub(crate) centred: bool,
    /// Whether an offset scales the target's mean, so that the moments of e to it are wanted.
    pub(crate) log_link: bool,
    /// Whether the answer lists `intercept` among the features, so that none may have that name.
    pub(crate) names_intercept: bool,
    /// Set if the variables are computed from the columns. The roles above then add to its formula.
    pub(crate) derivation: Option<Derivation>,
    /// Into how many folds each site deals its rows.
    pub(crate) folds: Option<u32>,
}

/// The column to predict.
#[derive(Clone)]
pub(crate) struct Target {
    /// A LIBSVM file needs no name for it.
    pub(crate) column: Option<String>,
    pub(crate) kind: TargetKind,
    /// The label that counts as 1.
    pub(crate) positive: Option<String>,
    /// The option that chose `kind`, for the message about a value that does not fit.
    pub(crate) option: String,
    /// Whether it is shifted by its pooled mean.
    pub(crate) centred: bool,
}

/// What the target column holds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TargetKind {
    Number,
    NotNegative,
    Positive,
    TwoLabels,
    /// Two labels, or only the one for an event.
    Event,
    Classes,
}

impl TargetKind {
    pub(crate) fn has_labels(self) -> bool {
        matches!(self, Self::TwoLabels | Self::Event | Self::Classes)
    }
}

impl Columns {
    /// With no target, a LIBSVM file's labels are still read, as numbers.
    pub(super) fn target_kind(&self) -> TargetKind {
        self.target
            .as_ref()
            .map_or(TargetKind::Number, |target| target.kind)
    }

    pub(crate) fn has_filter(&self) -> bool {
        self.derivation
            .as_ref()
            .is_some_and(|own| own.filter.is_some())
    }

    pub(super) fn pools_times(&self) -> bool {
        self.derivation.as_ref().is_some_and(|own| own.pools_times)
    }

    fn target_column(&self) -> Option<&String> {
        self.target.as_ref()?.column.as_ref()
    }

    pub(super) fn positive(&self) -> Option<&str> {
        self.target.as_ref()?.positive.as_deref()
    }

    /// The options that give a column a part other than a feature's.
    pub(crate) fn roles(&self) -> [(&'static str, Option<&String>); 5] {
        [
            ("--target", self.target_column()),
            ("--weight", self.weight.as_ref()),
            ("--offset", self.offset.as_ref()),
            ("--exposure", self.exposure.as_ref()),
            ("--time", self.time.as_ref()),
        ]
    }

    /// How the reader should treat each column.
    pub(crate) fn request(&self) -> Request {
        if let Some(derivation) = &self.derivation {
            return derivation.request(self);
        }
        let (kind, target) = (self.target_kind(), self.target_column().cloned());
        let limit = |allows_zero, option: &str| Limit {
            allows_zero,
            option: option.into(),
        };
        let bounded = matches!(kind, TargetKind::NotNegative | TargetKind::Positive);
        let label_limit = (self.target.as_ref().filter(|_| bounded))
            .map(|target| limit(kind == TargetKind::NotNegative, &target.option));
        let limits = [
            target.clone().zip(label_limit.clone()),
            self.weight.clone().zip(Some(limit(true, "--weight"))),
            self.exposure.clone().zip(Some(limit(false, "--exposure"))),
            self.time.clone().zip(Some(limit(true, "--time"))),
        ];
        let numeric = self
            .roles()
            .into_iter()
            .skip(usize::from(kind.has_labels()));
        Request {
            columns: self.data.columns.clone(),
            drop: self.data.drop.clone(),
            categorical: self.data.categorical.clone(),
            missing: self.data.missing.clone(),
            numeric: numeric.filter_map(|(_, name)| name.cloned()).collect(),
            labels: Vec::from_iter(target.filter(|_| kind.has_labels())),
            limits: limits.into_iter().flatten().collect(),
            label_limit,
            ..Request::default()
        }
    }
}
