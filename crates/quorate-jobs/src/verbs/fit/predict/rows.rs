//! The linear predictor η of each row of a file.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::convert::identity;
use std::path::Path;

use quorate_core::linalg::axpy;
use quorate_formats::table::{Sparse, Table, level_key, name_key};
use quorate_net::Fault;
use quorate_net::wire::fit_measure::Column;

use super::Predictor;
use crate::design::Selection;
use crate::design::features::{self, Entries, Matched};
use crate::formula::{Expression, Levels, Scope, Values};
use crate::report::listed;

/// Below this, different whole numbers never parse to one `f64`.
const EXACT_INTEGERS: f64 = 1e15;

impl Predictor {
    /// An index that the fit never saw has no coefficient, like one that it set to zero.
    pub(super) fn of_libsvm(&self, rows: &Sparse) -> Vec<f64> {
        let (mut all, mut known) = (self.intercepts(rows.labels.len()), HashMap::new());
        for (eta, span) in all.chunks_mut(self.blocks()).zip(rows.starts.windows(2)) {
            for entry in span[0]..span[1] {
                let coefficients = known
                    .entry(rows.indices[entry])
                    .or_insert_with_key(|index| self.coefficients(&index.to_string()));
                axpy(rows.values[entry], coefficients, eta);
            }
        }
        all
    }

    /// Each row's η, which is NaN where there is no prediction.
    pub(super) fn of_table(&mut self, file: &Path, table: Table) -> Result<Vec<f64>, Fault> {
        let header = HashSet::<String>::from_iter(table.header.iter().map(|name| name_key(name)));
        if let Some(name) = self
            .request(&[])
            .named
            .iter()
            .find(|name| !header.contains(&name_key(name)))
        {
            return Err(Fault::new(format!(
                "{} has no column {name}, which the model needs. Its columns are: {}.",
                file.display(),
                listed(&table.header)
            )));
        }
        let (layout, blocks, mut all) =
            (self.layout()?, self.blocks(), self.intercepts(table.rows));
        let scope = Scope::new(
            &table,
            file.display().to_string(),
            None,
            self.model.split_by.as_deref(),
        );
        let mut gaps = Gaps {
            by_row: vec![None; table.rows],
            unseen: Vec::new(),
        };
        let exposure = self
            .model
            .exposure
            .iter()
            .map(|name| (Expression::column(name), f64::ln as fn(f64) -> f64));
        for (offset, transform) in self
            .offsets()
            .map(|offset| (offset, identity as _))
            .chain(exposure)
        {
            let offsets = Vec::from_iter(scope.numbers(&offset)?.into_iter().map(transform));
            gaps.note_numbers(&offsets);
            all.chunks_mut(blocks)
                .zip(offsets)
                .for_each(|(eta, x)| eta.iter_mut().for_each(|eta| *eta += x));
        }
        let (mut columns, mut matched) = (Vec::new(), Vec::new());
        let numbers = layout
            .columns
            .iter()
            .filter(|column| !column.is_text)
            .count();
        for (k, (variable, agreed)) in self.variables().zip(&layout.columns).enumerate() {
            let values = variable.evaluate(&scope)?;
            let values = if agreed.is_text {
                let found = values.into_levels();
                matched.push(Matched::Levels(
                    k - numbers,
                    gaps.place_levels(agreed, &found),
                ));
                Values::Levels(found)
            } else {
                let found = values.into_numbers().ok_or_else(|| {
                    Fault::new(format!(
                        "{} holds text in {}, but the model needs numbers.",
                        variable.name, scope.file
                    ))
                })?;
                gaps.note_numbers(&found);
                matched.push(Matched::Number(k));
                Values::Numbers(found)
            };
            columns.push((variable, values));
        }
        let derived = Selection::new(scope, None)?.table(table.rows, columns);
        let entries = Entries::new(&layout, &derived, &matched);
        let coefficients = Vec::from_iter(
            features::list(&layout)
                .iter()
                .map(|feature| self.coefficients(&feature.name)),
        );
        for (row, eta) in all.chunks_mut(blocks).enumerate() {
            let mut add = |feature: usize, x: f64| axpy(x, &coefficients[feature], eta);
            entries
                .plain
                .iter()
                .for_each(|&(k, feature)| add(feature, derived.numbers[row * numbers + k]));
            entries.for_each(&derived.level_columns, row, add);
            if gaps.by_row[row].is_some() {
                eta[0] = f64::NAN;
            }
        }
        self.warnings.extend(gaps.warnings().chain(table.notes));
        Ok(all)
    }
}

/// Why a row has no prediction. A later reason outranks an earlier one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Gap {
    Infinite,
    Missing,
    Unseen,
}

struct Gaps {
    by_row: Vec<Option<Gap>>,
    unseen: Vec<String>,
}

impl Gaps {
    fn note(&mut self, gaps: impl Iterator<Item = Option<Gap>>) {
        self.by_row
            .iter_mut()
            .zip(gaps)
            .for_each(|(known, gap)| *known = gap.max(*known));
    }

    fn note_numbers(&mut self, numbers: &[f64]) {
        self.note(numbers.iter().map(|x| {
            (!x.is_finite()).then_some(if x.is_nan() {
                Gap::Missing
            } else {
                Gap::Infinite
            })
        }));
    }

    /// Each of the levels `found`, among those of the fit.
    fn place_levels(&mut self, agreed: &Column, found: &Levels) -> Vec<Option<usize>> {
        let places = Vec::from_iter(
            found
                .levels
                .iter()
                .map(|level| matching(&agreed.levels, level)),
        );
        let gap = |k: usize| {
            places[k]
                .is_none()
                .then_some(if found.levels[k].is_empty() {
                    Gap::Missing
                } else {
                    Gap::Unseen
                })
        };
        self.note(found.codes.iter().map(|&code| gap(code as usize)));
        let unseen = BTreeSet::from_iter(
            found
                .codes
                .iter()
                .map(|&code| code as usize)
                .filter(|&k| gap(k) == Some(Gap::Unseen)),
        );
        self.unseen.extend(
            unseen
                .into_iter()
                .map(|k| format!("{}={}", agreed.name, found.levels[k])),
        );
        places
    }

    fn warnings(self) -> impl Iterator<Item = String> {
        let reasons = [
            (Gap::Missing, "a missing value".into()),
            (
                Gap::Unseen,
                format!("a level that the fit never saw: {}", listed(&self.unseen)),
            ),
            (Gap::Infinite, "a term that is infinite or undefined".into()),
        ];
        reasons.into_iter().filter_map(move |(gap, why)| {
            let count = self.by_row.iter().filter(|&&own| own == Some(gap)).count();
            (count > 0).then(|| {
                format!(
                    "{count} of {} rows have no prediction, because of {why}.",
                    self.by_row.len()
                )
            })
        })
    }
}

/// The place of the model's level for a cell. The reader respells numbers, which a text column kept as written.
fn matching(levels: &[String], cell: &String) -> Option<usize> {
    levels
        .binary_search(cell)
        .ok()
        .or_else(|| {
            levels
                .iter()
                .position(|level| level_key(level) == level_key(cell))
        })
        .or_else(|| {
            let number = cell
                .parse::<f64>()
                .ok()
                .filter(|number| number.abs() < EXACT_INTEGERS)?;
            // A data frame's truth values are numbers.
            let value = |level: &String| match &*level_key(level) {
                "FALSE" => Some(0.0),
                "TRUE" => Some(1.0),
                _ => level.parse().ok(),
            };
            levels.iter().position(|level| value(level) == Some(number))
        })
}
