//! The linear predictor η of each row of a file.

use std::collections::HashMap;
use std::path::Path;

use quorate_core::linalg::axpy;
use quorate_formats::table::{Sparse, Table, level_key, name_key};
use quorate_net::Fault;

use super::Predictor;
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
        let numbers: HashMap<_, _> = table
            .number_columns
            .iter()
            .zip(0..)
            .map(|(column, k)| (name_key(&column.name), k))
            .collect();
        let lacking = |name: &str| {
            Fault::new(format!(
                "{} has no column {name}, which the model needs. Its columns are: {}.",
                file.display(),
                listed(&table.header)
            ))
        };
        let (model, blocks, mut all) = (&self.model, self.blocks(), self.intercepts(table.rows));
        let mut add = |name: &String, coefficients: &[f64], transform: fn(f64) -> f64| {
            let column: usize = *numbers.get(&name_key(name)).ok_or_else(|| lacking(name))?;
            let cells = table
                .numbers
                .iter()
                .skip(column)
                .step_by(table.number_columns.len());
            all.chunks_mut(blocks)
                .zip(cells)
                .for_each(|(eta, &x)| axpy(transform(x), coefficients, eta));
            Ok::<(), Fault>(())
        };
        model
            .columns
            .iter()
            .flatten()
            .try_for_each(|name| add(name, &self.coefficients(name), |x| x))?;
        model
            .offset
            .iter()
            .try_for_each(|name| add(name, &vec![1.0; blocks], |x| x))?;
        model
            .exposure
            .iter()
            .try_for_each(|name| add(name, &vec![1.0; blocks], f64::ln))?;

        let (mut is_unseen, mut unseen) = (vec![false; table.rows], Vec::new());
        for (name, levels) in &model.levels {
            let column = table
                .level_columns
                .iter()
                .find(|column| name_key(&column.name) == name_key(name));
            let column = column.ok_or_else(|| lacking(name))?;
            let effect = |level: &String| match matching(levels, level) {
                Some(known) => Some(self.coefficients(&format!("{name}={known}"))),
                None if level.is_empty() => Some(vec![f64::NAN; blocks]),
                None => {
                    unseen.push(format!("{name}={level}"));
                    None
                }
            };
            let effects = Vec::from_iter(column.levels.iter().map(effect));
            for ((eta, &code), is_unseen) in all
                .chunks_mut(blocks)
                .zip(&column.codes)
                .zip(&mut is_unseen)
            {
                match &effects[code as usize] {
                    Some(effect) => axpy(1.0, effect, eta),
                    None => (eta[0], *is_unseen) = (f64::NAN, true),
                }
            }
        }
        let strange = is_unseen.iter().filter(|&&is_unseen| is_unseen).count();
        let incomplete = all
            .iter()
            .step_by(blocks)
            .filter(|eta| eta.is_nan())
            .count()
            - strange;
        let count = |count: usize, why: String| {
            (count > 0).then(|| {
                format!(
                    "{count} of {} rows have no prediction, because of {why}.",
                    table.rows
                )
            })
        };
        self.warnings
            .extend(count(incomplete, "a missing value".into()));
        self.warnings.extend(count(
            strange,
            format!("a level that the fit never saw: {}", listed(unseen)),
        ));
        self.warnings.extend(table.notes);
        Ok(all)
    }
}

/// The model's level for a cell. The reader respells numbers, which a text column kept as written.
fn matching<'a>(levels: &'a [String], cell: &String) -> Option<&'a String> {
    levels
        .binary_search(cell)
        .ok()
        .map(|k| &levels[k])
        .or_else(|| {
            levels
                .iter()
                .find(|level| level_key(level) == level_key(cell))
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
            levels.iter().find(|level| value(level) == Some(number))
        })
}
