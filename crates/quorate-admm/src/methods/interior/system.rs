//! The coordinator's Newton system: the sum of dense complements, or sparse ones joined.

use quorate_core::subproblem::BlockPattern;
use quorate_core::subproblem::program::{JoinedSystem, PortSystem};
use quorate_net::Fault;
use quorate_net::query::Parcels;
use quorate_net::query::interior::{Addressed, PortSums, Prediction};
use quorate_net::wire::{Parcel, check_vector};

#[derive(Default)]
pub(super) enum System {
    #[default]
    Unknown,
    Summed(Box<PortSystem>),
    Joined(Box<JoinedSystem>),
}

/// A block's pattern and coordinates, if they fit each other, its numbers, and the `dimension`.
fn read_pattern(parcel: &Parcel, dimension: usize) -> Option<(Vec<usize>, BlockPattern)> {
    let pattern = parcel.pattern.as_ref()?;
    let (size, count) = (pattern.size as usize, pattern.rows.len());
    let coordinates = Vec::from_iter(pattern.coordinates.iter().map(|&k| k as usize));
    let entries = Vec::from_iter(
        pattern
            .rows
            .iter()
            .zip(&pattern.columns)
            .map(|(&a, &b)| [a as usize, b as usize]),
    );
    let fits = parcel.values.len() == 2 * size + count
        && pattern.columns.len() == count
        && coordinates.len() <= size
        && coordinates.iter().all(|&k| k < dimension)
        && entries.iter().all(|&[a, b]| a != b && a.max(b) < size);
    fits.then_some((coordinates, BlockPattern { size, entries }))
}

/// Each parcel's numbers in two parts, whose lengths follow from those of its block.
fn halves<'a>(
    system: &JoinedSystem,
    Parcels(parcels): &'a Parcels,
    lengths: fn([usize; 2]) -> [usize; 2],
) -> Result<Vec<[&'a [f64]; 2]>, Fault> {
    check_count(parcels, system.lengths().count())?;
    let split = |(parcel, [first, second]): (&'a Parcel, [usize; 2])| {
        check_vector(&parcel.values, first + second).map_err(|fault| fault.at(&parcel.worker))?;
        Ok(parcel.values.split_at(first).into())
    };
    parcels
        .iter()
        .zip(system.lengths().map(lengths))
        .map(split)
        .collect()
}

fn check_count(parcels: &[Parcel], workers: usize) -> Result<(), Fault> {
    let fault = || Fault::protocol("the blocks are not one for each worker");
    (parcels.len() == workers).then_some(()).ok_or_else(fault)
}

impl System {
    /// The system with the patterns of these blocks. It stays unknown if it is too large.
    pub(super) fn joining(
        Parcels(blocks): &Parcels,
        dimension: usize,
        workers: usize,
    ) -> Result<Self, Fault> {
        check_count(blocks, workers)?;
        let read = |block: &Parcel| {
            read_pattern(block, dimension)
                .ok_or_else(|| Fault::protocol("its sparse block is not valid").at(&block.worker))
        };
        let patterns: Vec<_> = blocks.iter().map(read).collect::<Result<_, _>>()?;
        Ok(JoinedSystem::new(dimension, &patterns)
            .map_or(Self::Unknown, |system| Self::Joined(Box::new(system))))
    }

    /// Takes the matrix at a new point, and gives the right side of a step straight at the optimum.
    pub(super) fn update(&mut self, sums: PortSums) -> Result<Vec<f64>, Fault> {
        let Self::Joined(system) = self else {
            *self = Self::Summed(Box::new(PortSystem::new(sums.rhs.len(), &sums.matrix)));
            return Ok(sums.rhs);
        };
        let blocks = halves(system, &sums.blocks, |[size, matrix]| [matrix, size])?;
        system.fill(blocks.iter().map(|block| block[0]));
        Ok(system.join(blocks.iter().map(|block| block[1])))
    }

    /// The correcting right side, and the centring one.
    pub(super) fn sides(&self, predicted: Prediction) -> Result<[Vec<f64>; 2], Fault> {
        let Self::Joined(system) = self else {
            return Ok([predicted.correcting_rhs, predicted.centring_rhs]);
        };
        let sides = halves(system, &predicted.sides, |[size, _]| [size; 2])?;
        Ok([0, 1].map(|k| system.join(sides.iter().map(|both| both[k]))))
    }

    /// The step, whose first entries are the coupled quantities'. `None` if the numbers have broken down.
    pub(super) fn solve(&mut self, rhs: &[f64]) -> Option<Vec<f64>> {
        let step = match self {
            Self::Unknown => None,
            Self::Summed(system) => Some(system.solve(rhs)),
            Self::Joined(system) => system.solve(rhs),
        };
        step.filter(|step| step.iter().all(|x| x.abs() < 1e100))
    }

    /// The query that gives each worker its part of `step`.
    pub(super) fn address<Q>(
        &self,
        step: &[f64],
        query: impl FnOnce(Vec<f64>) -> Q,
    ) -> Addressed<Q> {
        let Self::Joined(system) = self else {
            return Addressed(query(step.to_vec()), None);
        };
        let parcels = system.split(step).map(|values| Parcel {
            values,
            ..Parcel::default()
        });
        Addressed(query(Vec::new()), Some(parcels.collect()))
    }
}

#[cfg(test)]
mod tests {
    use quorate_net::wire::Pattern;

    use super::*;

    #[test]
    fn a_malformed_block_is_refused_under_its_workers_name() {
        let pattern = Pattern {
            coordinates: vec![0],
            size: 2,
            rows: vec![0],
            columns: vec![1],
        };
        let join = |change: fn(&mut Pattern)| {
            let mut block = Parcel {
                worker: "north".into(),
                values: vec![1.0; 5],
                pattern: Some(pattern.clone()),
            };
            block.pattern.iter_mut().for_each(change);
            System::joining(&Parcels(vec![block]), 1, 1).map(drop)
        };
        assert!(join(|_| {}).is_ok());
        let changes: [fn(&mut Pattern); 6] = [
            |block| block.coordinates[0] = 1,
            |block| block.coordinates = vec![0; 3],
            |block| block.size = u32::MAX,
            |block| block.columns[0] = 2,
            |block| block.columns[0] = 0,
            |block| block.columns.clear(),
        ];
        for change in changes {
            assert_eq!(join(change).unwrap_err().worker.as_deref(), Some("north"));
        }
        assert!(System::joining(&Parcels::default(), 1, 1).is_err());
    }
}
