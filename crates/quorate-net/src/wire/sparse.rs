//! Vectors without the entries that do not concern a node: zeros in its tallies, and in its calls
//! the coupled quantities that nobody at or below it takes part in.

use std::ops::Range;

use quorate_core::linalg::axpy;

use super::{Parcel, Support, Tally, Task};
use crate::Fault;

/// Fewer zeros than this are not worth a run of their own.
const SHORTEST_GAP: usize = 2;
/// Entries are left out only if at most this share of them remains.
const WORTH_IT: f64 = 0.75;
/// No vector has more numbers than this for each coupled quantity.
const MOST_PER_QUANTITY: usize = 8;
/// The most coupled quantities.
pub const MOST_COUPLED: usize = 10_000_000;

/// The runs of the ascending `places`. Gaps shorter than `least_gap` are bridged.
fn runs(places: impl Iterator<Item = usize>, least_gap: usize) -> Vec<u32> {
    let (mut runs, mut end) = (Vec::new(), 0);
    for place in places {
        match runs.last_mut() {
            Some(taken) if place - end < least_gap => *taken += (place + 1 - end) as u32,
            _ => runs.extend([(place - end) as u32, 1]),
        }
        end = place + 1;
    }
    runs
}

fn ranges(runs: &[u32]) -> impl Iterator<Item = Range<usize>> {
    runs.as_chunks::<2>()
        .0
        .iter()
        .scan(0, |end, &[skipped, taken]| {
            let start = *end + skipped as usize;
            *end = start + taken as usize;
            Some(start..*end)
        })
}

fn count(runs: &[u32]) -> usize {
    ranges(runs).map(|range| range.len()).sum()
}

fn fits(runs: &[u32], length: usize) -> bool {
    runs.len().is_multiple_of(2) && ranges(runs).all(|range| range.end <= length)
}

fn gather(runs: &[u32], stride: usize, whole: &[f64]) -> Vec<f64> {
    let mut part = Vec::with_capacity(stride * count(runs));
    ranges(runs).for_each(|range| part.extend(&whole[stride * range.start..stride * range.end]));
    part
}

fn add(runs: &[u32], stride: usize, mut part: &[f64], whole: &mut [f64]) {
    for range in ranges(runs) {
        let own;
        (own, part) = part.split_at(stride * range.len());
        axpy(
            1.0,
            own,
            &mut whole[stride * range.start..stride * range.end],
        );
    }
}

impl Tally {
    /// Leaves out the zeros, if there are many.
    pub(crate) fn pack(&mut self) {
        let places = (0..self.sums.len()).filter(|&k| self.sums[k] != 0.0 || k == 0);
        let runs = runs(places, SHORTEST_GAP);
        if ((count(&runs) + runs.len()) as f64) < WORTH_IT * self.sums.len() as f64 {
            (self.sums, self.runs) = (gather(&runs, 1, &self.sums), runs);
        }
    }

    /// How many sums it must hold, of `length` in all. `None` if its runs do not fit.
    pub(super) fn packed_length(&self, length: usize) -> Option<usize> {
        match self.runs.is_empty() {
            true => Some(length),
            false => fits(&self.runs, length).then(|| count(&self.runs)),
        }
    }

    /// Adds the sums of a checked tally to whole ones.
    pub(super) fn add_to(&self, whole: &mut [f64]) {
        match self.runs.is_empty() {
            true => axpy(1.0, &self.sums, whole),
            false => add(&self.runs, 1, &self.sums, whole),
        }
    }

    /// Puts the zeros of a checked tally back.
    pub(crate) fn unpack(&mut self, length: usize) {
        if !self.runs.is_empty() {
            let mut whole = vec![0.0; length];
            self.add_to(&mut whole);
            (self.sums, self.runs) = (whole, Vec::new());
        }
    }
}

impl Support {
    /// These `coordinates` of `dimension` in all.
    pub fn new(dimension: usize, coordinates: impl IntoIterator<Item = usize>) -> Self {
        let mut coordinates = Vec::from_iter(coordinates);
        coordinates.sort_unstable();
        coordinates.dedup();
        Self {
            dimension: dimension as u32,
            runs: runs(coordinates.into_iter(), 1),
        }
    }

    pub(crate) fn is_valid(&self) -> bool {
        self.dimension as usize <= MOST_COUPLED && fits(&self.runs, self.dimension as usize)
    }

    /// The union of `all`, if they agree on the dimension.
    pub(crate) fn union(all: &[&Self]) -> Option<Self> {
        let dimension = all.first()?.dimension;
        let coordinates = all.iter().flat_map(|one| ranges(&one.runs).flatten());
        (all.iter().all(|one| one.dimension == dimension))
            .then(|| Self::new(dimension as usize, coordinates))
    }

    /// Whether calls get much shorter by it.
    pub(crate) fn is_narrow(&self) -> bool {
        (1.0..WORTH_IT * f64::from(self.dimension)).contains(&(count(&self.runs) as f64))
    }

    /// The entries of `whole` that it holds.
    pub(crate) fn narrow(&self, whole: &[f64]) -> Result<Vec<f64>, Fault> {
        let stride = stride(whole.len(), self.dimension as usize)?;
        Ok(gather(&self.runs, stride, whole))
    }

    /// The whole vector, with 0 outside.
    pub(crate) fn widen(&self, part: &[f64]) -> Result<Vec<f64>, Fault> {
        let stride = stride(part.len(), count(&self.runs))?;
        let mut whole = vec![0.0; stride * self.dimension as usize];
        add(&self.runs, stride, part, &mut whole);
        Ok(whole)
    }
}

fn stride(length: usize, quantities: usize) -> Result<usize, Fault> {
    let stride = length.checked_div(quantities);
    let stride =
        stride.filter(|stride| stride * quantities == length && *stride <= MOST_PER_QUANTITY);
    stride.ok_or_else(|| Fault::protocol("a vector does not fit the coupled quantities"))
}

impl Task {
    /// Its vectors that are empty, or have equally many numbers for each coupled quantity.
    pub(crate) fn coupled_vectors(&mut self) -> Vec<&mut Vec<f64>> {
        match self {
            Self::Equilibrate(task) => vec![&mut task.totals],
            Self::Apportion(task) => vec![&mut task.totals],
            Self::AuditShare(task) => {
                let proof = task.proof.as_mut().map(|proof| &mut proof.point);
                proof.into_iter().chain([&mut task.point]).collect()
            }
            Self::BoundShare(task) => vec![&mut task.prices, &mut task.reach],
            Self::SplitStep(task) => vec![&mut task.point, &mut task.metric],
            Self::InteriorStep(task) => vec![&mut task.step],
            Self::Recentre(task) => vec![&mut task.point],
            Self::ProjectStep(task) => vec![&mut task.point],
            Self::MoveBlock(task) => vec![&mut task.price, &mut task.scales],
            Self::WeighRows(task) => vec![&mut task.penalties],
            Self::AuditBlock(task) => {
                let ray = task.proof.as_mut().map(|proof| &mut proof.ray);
                ray.into_iter().chain([&mut task.point]).collect()
            }
            Self::ConsensusStep(task) => {
                let tuning = task.tuning.as_mut().map(|tuning| &mut tuning.pooled);
                tuning.into_iter().chain([&mut task.z]).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Its parcels, if it and its reply can have any.
    pub(crate) fn parcels(&mut self) -> Option<&mut Vec<Parcel>> {
        let Self::SparseStep(task) = self else {
            return None;
        };
        Some(&mut task.parcels)
    }
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn what_is_left_out_comes_back_as_zeros(entries in proptest::collection::btree_map(0..200_usize, 1.0..2.0, 1..60)) {
        let whole = Vec::from_iter((0..200).map(|k| entries.get(&k).copied().unwrap_or(0.0)));
        let mut tally = Tally { sums: whole.clone(), ..Tally::default() };
        tally.pack();
        proptest::prop_assert_eq!(tally.packed_length(200), Some(tally.sums.len()));
        proptest::prop_assert!(entries.len() > 30 || tally.sums.len() <= 2 * entries.len() + 1);
        tally.unpack(200);
        proptest::prop_assert_eq!(&tally.sums, &whole);

        let support = Support::new(100, entries.keys().map(|k| k / 2));
        let part = support.narrow(&whole).unwrap();
        proptest::prop_assert!(part.len() <= 2 * entries.len());
        proptest::prop_assert_eq!(support.widen(&part).unwrap(), whole);
        proptest::prop_assert!(support.widen(&part[1..]).is_err() || part.len() == 2);
    }
}
