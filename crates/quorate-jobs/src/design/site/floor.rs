//! `--min-rows`: a site's own floor on the rows behind anything that it sends.
//!
//! A sum over a level, a label, a 0/1 term or a cell of an interaction must rest on none of the rows
//! that carry weight, or on enough. That holds in each fold too.

use std::collections::HashMap;
use std::hash::Hash;

use quorate_formats::table::Sparse;
use quorate_net::Fault;
use quorate_net::wire::fit_measure::Column;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::frame::{Frame, Local};
use crate::dataset::Source;
use crate::design::Columns;
use crate::formula::Levels;

/// A row with less than this share of the largest weight hides nothing.
const NEGLIGIBLE_WEIGHT: f64 = 1e-9;

/// Each row's fold. Sites shuffle differently and start at different folds, so that the
/// remainders of small sites do not pile up in the first.
pub(crate) fn deal(rows: usize, folds: u32, seed: u64, site: &str) -> Vec<u32> {
    let seed = site.bytes().fold(seed, |seed, byte| {
        seed.wrapping_mul(257).wrapping_add(byte.into())
    });
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut order = Vec::from_iter(0..folds);
    order.shuffle(&mut rng);
    let mut dealt = Vec::from_iter(order.into_iter().cycle().take(rows));
    dealt.shuffle(&mut rng);
    dealt
}

struct Floor<'a> {
    source: &'a Source,
    /// The rows that carry weight.
    rows: Vec<usize>,
    /// Each row's fold, if there are folds.
    folds: Vec<u32>,
}

impl<'a> Floor<'a> {
    /// Refuses a job, or a fold, with too few rows.
    fn new(
        wanted: &Columns,
        source: &'a Source,
        count: usize,
        weights: &[f64],
    ) -> Result<Self, Fault> {
        let least = NEGLIGIBLE_WEIGHT * weights.iter().copied().fold(0.0, f64::max);
        let rows = Vec::from_iter(
            (0..count).filter(|&row| weights.get(row).is_none_or(|&weight| weight > least)),
        );
        source.require_rows(rows.len(), "the job")?;
        let folds = wanted.folds.map_or(Vec::new(), |folds| {
            deal(count, folds, source.seed, &source.name)
        });
        let floor = Self {
            source,
            rows,
            folds,
        };
        floor
            .rarest(floor.rows.iter().map(|&row| (row, 0)))
            .map_or(Ok(()), |(count, _)| {
                source.require_rows(count, "a fold of --cv")
            })?;
        Ok(floor)
    }

    /// Of the cells that these rows are in, the one with the fewest in a fold, and their number.
    fn rarest<K: Copy + Hash + Ord>(
        &self,
        cells: impl Iterator<Item = (usize, K)>,
    ) -> Option<(usize, K)> {
        let mut counts = HashMap::new();
        cells.for_each(|(row, cell)| *counts.entry((self.folds.get(row), cell)).or_default() += 1);
        counts
            .into_iter()
            .map(|((_, cell), count)| (count, cell))
            .min()
    }

    fn check(&self, cells: &Levels, what: &str, advice: &str) -> Result<(), Fault> {
        let Some((count, cell)) = self.rarest(self.rows.iter().map(|&row| (row, cells.codes[row])))
        else {
            return Ok(());
        };
        let within = if self.folds.is_empty() {
            ""
        } else {
            ", within a fold of --cv,"
        };
        self.source
            .require_rows(count, &format!("{what}{within}"))
            .map_err(|fault| {
                let (message, level) = (
                    format!("{} {advice}", fault.message),
                    &cells.levels[cell as usize],
                );
                Fault {
                    private: Some(format!(
                        "{message} The rarest is {level:?}, in {count} of the rows."
                    )),
                    ..Fault::refusal("min-rows", message)
                }
            })
    }

    /// The rows that have a column's usual number, and the others. `None` if no number is usual.
    fn split(&self, count: usize, number: impl Fn(usize) -> f64) -> Option<Levels> {
        // If few rows in all lack a number, most of these have it.
        let mut first = Vec::from_iter(
            self.rows
                .iter()
                .take(60 + 4 * self.source.min_rows)
                .map(|&row| number(row) + 0.0),
        );
        first.sort_by(f64::total_cmp);
        let usual = first
            .chunk_by(|a, b| a == b)
            .find(|tied| 2 * tied.len() >= first.len())?[0];
        let codes = (0..count)
            .map(|row| u32::from(number(row) != usual))
            .collect();
        Some(Levels {
            levels: vec![usual.to_string(), format!("other than {usual}")],
            codes,
        })
    }

    fn cells(&self, frame: &Frame, local: Local) -> (String, Option<Levels>) {
        let table = &frame.table;
        match local {
            Local::Levels(k) => {
                let column = &table.level_columns[k];
                (
                    column.name.clone(),
                    Some(Levels {
                        levels: column.levels.clone(),
                        codes: column.codes.clone(),
                    }),
                )
            }
            Local::Number(k) => (
                table.number_columns[k].name.clone(),
                self.split(table.rows, |row| {
                    table.numbers[row * table.number_columns.len() + k]
                }),
            ),
        }
    }
}

pub(super) fn enforce_on_table(
    wanted: &Columns,
    source: &Source,
    frame: &Frame,
) -> Result<(), Fault> {
    if source.min_rows == 0 || (frame.table.rows == 0 && wanted.has_filter()) {
        return Ok(());
    }
    let (table, extras) = (&frame.table, &frame.extras);
    let floor = Floor::new(wanted, source, table.rows, &extras.weights)?;
    let locals = (0..table.level_columns.len())
        .map(Local::Levels)
        .chain((0..table.number_columns.len()).map(Local::Number));
    let is_used = |local: &Local| {
        frame.target == Some(*local) || frame.variables.values().any(|other| other == local)
    };
    for (local, (name, cells)) in locals.map(|local| (local, floor.cells(frame, local))) {
        let advice = match wanted.derivation {
            Some(_) => "Merge rare values, or leave it out.".into(),
            None => format!("Merge rare values, or use --drop {name:?}."),
        };
        cells.filter(|_| is_used(&local)).map_or(Ok(()), |cells| {
            floor.check(&cells, &format!("a value of the column {name}"), &advice)
        })?;
    }
    for keys in &frame.interactions {
        let (names, cells): (Vec<_>, Vec<_>) = keys
            .iter()
            .filter_map(|key| frame.variables.get(key))
            .map(|&local| floor.cells(frame, local))
            .unzip();
        let cells = cells
            .into_iter()
            .flatten()
            .reduce(|all, next| all.crossed(&next));
        cells.map_or(Ok(()), |cells| {
            floor.check(
                &cells,
                &format!("a cell of {}", names.join(":")),
                "Merge rare values, or leave it out.",
            )
        })?;
    }
    let offsets = extras
        .offsets
        .first()
        .and_then(|_| floor.split(table.rows, |row| extras.offsets[row]));
    offsets.map_or(Ok(()), |cells| {
        floor.check(&cells, "a value of the offset", "Leave it out.")
    })?;
    if wanted
        .derivation
        .as_ref()
        .is_some_and(|own| own.pools_times)
        && !extras.follow_up.strata.is_empty()
    {
        let strata = Levels {
            levels: extras.strata_names.clone(),
            codes: extras.follow_up.strata.clone(),
        };
        floor.check(&strata, "a stratum or a curve", "Merge rare values.")?;
    }
    Ok(())
}

/// A natural spline can be zero but below its third knot, but above its third last, or but between
/// two knots that are four apart.
pub(super) fn enforce_on_spline(
    wanted: &Columns,
    source: &Source,
    spline: &Column,
    values: &[f64],
    weights: &[f64],
) -> Result<(), Fault> {
    let floor = Floor::new(wanted, source, values.len(), weights)?;
    let ends = [
        &[f64::NEG_INFINITY; 2][..],
        &spline.knots,
        &[f64::INFINITY; 2],
    ]
    .concat();
    for span in ends.windows(5) {
        let inside = floor
            .rows
            .iter()
            .filter(|&&row| span[0] < values[row] && values[row] < span[4]);
        let what = format!(
            "a piece of {}, unless its knots are fewer or nearer the middle,",
            spline.name
        );
        floor
            .rarest(inside.map(|&row| (row, 0)))
            .map_or(Ok(()), |(count, _)| source.require_rows(count, &what))?;
    }
    Ok(())
}

pub(super) fn enforce_on_libsvm(
    wanted: &Columns,
    source: &Source,
    rows: &Sparse,
) -> Result<(), Fault> {
    if source.min_rows == 0 {
        return Ok(());
    }
    let floor = Floor::new(wanted, source, rows.labels.len(), &rows.weights)?;
    let labelled = floor
        .rows
        .iter()
        .filter(|_| wanted.target_kind().has_labels());
    let labels = floor.rarest(labelled.map(|&row| (row, (rows.labels[row] + 0.0).to_bits())));
    labels.map_or(Ok(()), |(count, _)| source.require_rows(count, "a label"))?;
    let entries = floor.rows.iter().flat_map(|&row| {
        rows.indices[rows.starts[row]..rows.starts[row + 1]]
            .iter()
            .map(move |&index| (row, index))
    });
    floor
        .rarest(entries)
        .map_or(Ok(()), |(count, _)| source.require_rows(count, "a feature"))
}
