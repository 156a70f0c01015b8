//! Questions for formulas, for survival across sites, and for `describe`.

use quorate_core::glm::Cox;

use super::fit::ColumnSums;
use super::{Disclosure, Facts, Maxima, Query, zeros, zeros_if};
use crate::layout;
use crate::wire::{
    AgreeEventTimes, Calibrate, Census, CountUpTo, ListEventTimes, ShareRisks, SumRisks, Tabulate,
};

/// The answer to [`Census`].
#[derive(Clone, Default)]
pub struct Counts {
    /// The groups of a random intercept, or the clusters.
    pub groups: f64,
    /// Those groups in which the target varies, or is a proportion. Clusters are not counted.
    pub varied: f64,
    /// It is the same for two jobs if they use the same rows.
    pub checksum: f64,
    /// The rows at each declared level.
    pub declared: Vec<f64>,
}
layout!(Counts: groups, varied, checksum, declared);

impl Query for Census {
    type Reply = Counts;
    /// The number of declared levels.
    type Shape = usize;
    const DISCLOSURE: Disclosure = Disclosure::Moments;

    fn blank(&self, declared: usize) -> Counts {
        Counts {
            declared: zeros(declared),
            ..Counts::default()
        }
    }
}

impl CountUpTo {
    /// The cuts of one search.
    pub const CUTS: usize = 256;
}

impl Query for CountUpTo {
    type Reply = Vec<f64>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Counts;

    fn blank(&self, (): ()) -> Vec<f64> {
        zeros(self.searches.len() * Self::CUTS)
    }
}

/// The answer to [`ListEventTimes`].
pub struct EventTimes {
    /// Each stratum, with its times unless sums are masked.
    pub strata: Facts,
    /// If they are: the latest time.
    pub latest: Maxima,
}
layout!(EventTimes: strata, latest);

impl Query for ListEventTimes {
    type Reply = EventTimes;
    /// Whether sums are masked.
    type Shape = bool;
    const DISCLOSURE: Disclosure = Disclosure::EventTimes;

    fn blank(&self, is_masked: bool) -> EventTimes {
        EventTimes {
            strata: Facts::default(),
            latest: Maxima(zeros_if(is_masked, 1)),
        }
    }
}

impl Query for AgreeEventTimes {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;
    const IS_SET_UP: bool = true;

    fn blank(&self, (): ()) {}
}

impl Query for SumRisks {
    type Reply = Vec<f64>;
    /// The number of event times.
    type Shape = usize;
    const DISCLOSURE: Disclosure = Disclosure::EventTimes;

    fn blank(&self, times: usize) -> Vec<f64> {
        zeros(times * (Cox::SCALARS + usize::from(self.with_means) * 2 * self.point.len()))
    }
}

impl Query for ShareRisks {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;

    fn blank(&self, (): ()) {}
}

impl Calibrate {
    /// The number of bins.
    pub const BINS: usize = 1024;

    /// The bin of a linear predictor.
    pub fn bin(&self, eta: f64) -> usize {
        let z = (eta - self.centre) / self.scale;
        (((1.0 + z / (1.0 + z.abs())) * (Self::BINS / 2) as f64) as usize).min(Self::BINS - 1)
    }
}

impl Query for Calibrate {
    /// For each bin: the weight, the weighted targets and the weighted predictions.
    type Reply = Box<[[f64; 3]]>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Counts;

    fn blank(&self, (): ()) -> Self::Reply {
        vec![[0.0; 3]; Self::BINS].into()
    }
}

/// One column within one group of rows.
#[derive(Clone)]
pub struct ColumnCounts {
    /// Cells with no value.
    pub missing: f64,
    /// Cells that a site's floor keeps out of the rest.
    pub withheld: f64,
    /// For numbers.
    pub sums: Option<ColumnSums>,
    /// For levels.
    pub levels: Vec<f64>,
}
layout!(ColumnCounts: missing, withheld, sums, levels);

/// One group's part of the answer to [`Tabulate`].
#[derive(Clone)]
pub struct GroupCounts {
    /// Its rows.
    pub rows: f64,
    /// Each column.
    pub columns: Box<[ColumnCounts]>,
}
layout!(GroupCounts: rows, columns);

impl Query for Tabulate {
    type Reply = Box<[GroupCounts]>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Counts;

    fn blank(&self, (): ()) -> Self::Reply {
        let columns = self.columns.iter().map(|column| ColumnCounts {
            missing: 0.0,
            withheld: 0.0,
            sums: (!column.is_text).then(ColumnSums::default),
            levels: zeros(column.levels.len()),
        });
        vec![
            GroupCounts {
                rows: 0.0,
                columns: columns.collect()
            };
            self.groups.len() + 1
        ]
        .into()
    }
}
