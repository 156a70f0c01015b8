//! Where workers hold parts of a point, the coordinator numbers the points that it judges, and
//! each worker keeps its parts of two: the latest, and the best.

use serde::{Deserialize, Serialize};

/// What a worker does with the point that is being judged.
#[derive(Clone, Copy)]
pub(crate) struct Filing {
    pub(crate) serial: u64,
    /// The one earlier point to keep.
    pub(crate) keep: u64,
    /// Whether to measure the moves since the last mark.
    pub(crate) mark: bool,
}

/// The coordinator's count. Marks come ever more rarely, so that the penalty settles.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Serials {
    judged: u64,
    /// The count when the method began, and how long after that the next mark comes.
    began: u64,
    next_mark: u64,
}

impl Serials {
    /// Begins a method, whose `first_mark`-th point marks.
    pub(super) fn begin(&mut self, first_mark: u64) {
        (self.began, self.next_mark) = (self.judged, first_mark);
    }

    /// The filing of the next point.
    pub(super) fn next(&self, keep: u64) -> Filing {
        let serial = self.judged + 1;
        Filing {
            serial,
            keep,
            mark: serial - self.began >= self.next_mark,
        }
    }

    /// Counts that point as judged.
    pub(super) fn advance(&mut self) -> Filing {
        let filing = self.next(0);
        self.judged = filing.serial;
        if filing.mark {
            self.next_mark = (3 * self.next_mark).div_ceil(2);
        }
        filing
    }
}

/// A worker's two points, each with its serial. Serials count from 1.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct SavedPoints([(u64, Vec<f64>); 2]);

impl SavedPoints {
    /// Both are `start`, so that saving allocates nothing.
    pub(super) fn new(start: &[f64]) -> Self {
        Self([(0, start.to_vec()), (0, start.to_vec())])
    }

    /// Where the point of `filing` goes.
    pub(super) fn slot(&mut self, filing: Filing) -> &mut Vec<f64> {
        let (serial, point) = &mut self.0[usize::from(self.0[0].0 == filing.keep)];
        *serial = filing.serial;
        point
    }

    pub(super) fn has_any(&self) -> bool {
        self.0.iter().any(|(serial, _)| *serial > 0)
    }

    pub(super) fn get(&self, serial: u64) -> Option<&[f64]> {
        let saved = self.0.iter().find(|saved| saved.0 == serial && serial > 0);
        saved.map(|(_, point)| &point[..])
    }
}
