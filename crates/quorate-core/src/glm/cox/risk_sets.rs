//! Which rows are at risk at each event time.

use std::ops::Range;

/// When each row was observed.
#[derive(Clone, Default)]
pub struct FollowUp {
    /// The time of each row's event, or of its censoring.
    pub exits: Vec<f64>,
    /// A row is at risk only after this time. Empty if all are at risk from the start.
    pub entries: Vec<f64>,
    /// Each row's stratum, numbered from 0. Empty if there is one.
    pub strata: Vec<u32>,
}

impl FollowUp {
    fn stratum(&self, row: usize) -> usize {
        self.strata.get(row).map_or(0, |&stratum| stratum as usize)
    }

    /// For each stratum, the distinct times of these `events`, latest first.
    pub fn event_times(&self, events: impl Iterator<Item = usize>) -> Vec<Vec<f64>> {
        let strata = self
            .strata
            .iter()
            .max()
            .map_or(1, |&last| last as usize + 1);
        let mut all = vec![Vec::new(); strata];
        // Adding zero turns −0 into 0.
        events.for_each(|row| all[self.stratum(row)].push(self.exits[row] + 0.0));
        for times in &mut all {
            times.sort_unstable_by(|a, b| b.total_cmp(a));
            times.dedup();
        }
        all
    }
}

/// The event times are numbered stratum by stratum, latest first.
pub struct RiskSets {
    /// For each row, the times at which it is at risk. Its own event is the first.
    spans: Vec<Range<usize>>,
    is_event: Vec<bool>,
    /// The rows that are ever at risk, by the start of their spans.
    joining: Vec<usize>,
    /// Those whose spans end before their strata do, by that end.
    leaving: Vec<usize>,
    /// For each time, whether it is its stratum's first.
    is_first: Vec<bool>,
}

/// What happens on the way through the times.
pub(super) enum Change {
    NewStratum,
    Leaves(usize),
    Joins(usize),
    /// The rows at risk at this time have all joined.
    Reached(usize),
}

impl RiskSets {
    /// `times` must hold those of these rows' events. `status` tells whether a row is an event, if it counts.
    pub fn new(
        follow_up: &FollowUp,
        times: &[Vec<f64>],
        status: impl Fn(usize) -> Option<bool>,
    ) -> Self {
        let (mut is_first, mut firsts) = (Vec::new(), Vec::new());
        for own in times {
            firsts.push(is_first.len());
            is_first.extend((0..own.len()).map(|k| k == 0));
        }
        let span = |row: usize| {
            let stratum = Some(follow_up.stratum(row)).filter(|_| status(row).is_some())?;
            let own = times.get(stratum)?;
            let place = |at: f64| firsts[stratum] + own.partition_point(|&time| time > at);
            Some(
                place(follow_up.exits[row])
                    ..place(*follow_up.entries.get(row).unwrap_or(&f64::NEG_INFINITY)),
            )
        };
        let rows = 0..follow_up.exits.len();
        let spans = Vec::from_iter(rows.clone().map(|row| span(row).unwrap_or(0..0)));
        let is_event = Vec::from_iter(
            rows.clone()
                .map(|row| status(row) == Some(true) && !spans[row].is_empty()),
        );
        let mut joining = Vec::from_iter(rows.filter(|&row| !spans[row].is_empty()));
        let leaves = |row: &usize| is_first.get(spans[*row].end) == Some(&false);
        let mut leaving = Vec::from_iter(joining.iter().copied().filter(leaves));
        joining.sort_by_cached_key(|&row| spans[row].start);
        leaving.sort_by_cached_key(|&row| spans[row].end);
        Self {
            spans,
            is_event,
            joining,
            leaving,
            is_first,
        }
    }

    /// The number of event times.
    pub fn times(&self) -> usize {
        self.is_first.len()
    }

    /// The time of a row's event, if it has one.
    pub(super) fn event_of(&self, row: usize) -> Option<usize> {
        self.is_event[row].then_some(self.spans[row].start)
    }

    pub(super) fn walk(&self, mut see: impl FnMut(Change)) {
        let (mut joining, mut leaving) = (
            self.joining.iter().peekable(),
            self.leaving.iter().peekable(),
        );
        for (time, &is_first) in self.is_first.iter().enumerate() {
            if is_first {
                see(Change::NewStratum);
            }
            while let Some(&row) = leaving.next_if(|&&row| self.spans[row].end == time) {
                see(Change::Leaves(row));
            }
            while let Some(&row) = joining.next_if(|&&row| self.spans[row].start == time) {
                see(Change::Joins(row));
            }
            see(Change::Reached(time));
        }
    }

    /// Shows `visit` each time, with a sum over its rows at risk and one over its events. `add` adds
    /// a multiple of a row's vector, which has this `width`.
    pub fn sweep(
        &self,
        width: usize,
        add: impl Fn(usize, f64, &mut [f64]),
        mut visit: impl FnMut(usize, &[f64], &[f64]),
    ) {
        let (mut at_risk, mut dying, mut present) = (vec![0.0; width], vec![0.0; width], 0_usize);
        self.walk(|change| match change {
            Change::Leaves(row) if present > 1 => {
                present -= 1;
                add(row, -1.0, &mut at_risk);
            }
            // With no row left, no rounding is left either.
            Change::NewStratum | Change::Leaves(_) => {
                present = 0;
                at_risk.fill(0.0);
            }
            Change::Joins(row) => {
                present += 1;
                add(row, 1.0, &mut at_risk);
                if self.is_event[row] {
                    add(row, 1.0, &mut dying);
                }
            }
            Change::Reached(time) => {
                visit(time, &at_risk, &dying);
                dying.fill(0.0);
            }
        });
    }

    /// Turns `width` numbers for each time into sums over that time and the earlier ones of its stratum.
    pub(super) fn cumulate(&self, width: usize, steps: &mut [f64]) {
        for time in (1..self.times()).rev().filter(|&time| !self.is_first[time]) {
            for k in time * width..(time + 1) * width {
                steps[k - width] += steps[k];
            }
        }
    }

    /// The times whose cumulated numbers, with these signs, add up to the sum over a row's span.
    pub(super) fn ends(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = &self.spans[row];
        let leaves = self.is_first.get(span.end) == Some(&false);
        let count = if span.is_empty() {
            0
        } else {
            1 + usize::from(leaves)
        };
        [(span.start, 1.0), (span.end, -1.0)]
            .into_iter()
            .take(count)
    }
}
