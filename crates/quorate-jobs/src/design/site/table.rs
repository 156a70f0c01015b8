//! A site's table: its columns are matched to the other sites' by name.

use std::collections::{HashMap, HashSet};

use quorate_core::glm::SparseRows;
use quorate_formats::table::{LevelColumn, Table, level_key, name_key};
use quorate_formats::{Place, capacity};
use quorate_net::Fault;
use quorate_net::query::fit::Description;
use quorate_net::wire::fit_measure::{Column, Factor, Term};
use quorate_net::wire::{Fact, FitMeasure, check_vector};

use super::frame::{Frame, Local};
use super::{Extras, RawRows, Slots, class_of};
use crate::dataset::Source;
use crate::design::Columns;
use crate::design::facts::Statement;
use crate::design::features::{Entries, Matched};
use crate::design::moments::Accumulator;
use crate::formula::MOST_KNOTS;

/// How many cells are rearranged at once.
const BATCH: usize = 1 << 13;

pub(super) struct TableRows {
    frame: Frame,
    file: String,
    /// Whether the target's numbers are proportions of the label 1.
    has_proportions: bool,
    entries: Entries,
}

/// Which of the columns that options name this site has.
pub(crate) fn named_columns(wanted: &Columns, table: &Table) -> Vec<Fact> {
    let header: Vec<String> = table.header.iter().map(|name| name_key(name)).collect();
    let present = wanted
        .data
        .drop
        .iter()
        .chain(&wanted.data.categorical)
        .filter(|name| header.contains(&name_key(name)));
    present
        .map(|column| Statement::Has { column }.write())
        .collect()
}

fn fault_at(place: &Place, what: &str) -> Fault {
    Fault {
        private: Some(format!("{place}: {what}")),
        ..Fault::new(format!("{}: {what}", place.redacted()))
    }
}

/// Whether so many different values single rows out.
pub(crate) fn looks_like_ids(distinct: usize, rows: usize) -> bool {
    (distinct > 20 && 2 * distinct > rows) || (distinct >= 8 && distinct == rows)
}

/// Levels are sent to the coordinator, so a column whose values single rows out must not be.
fn refuse_ids(column: &LevelColumn, has_formula: bool) -> Result<(), Fault> {
    let (distinct, rows) = (column.levels.len(), column.codes.len());
    if looks_like_ids(distinct, rows) {
        let name = &column.first.name;
        let other = if has_formula {
            ", or declare its levels, as in factor(x, c('a', 'b'))"
        } else {
            ""
        };
        let what = format!(
            "the column has {distinct} different values in {rows} rows, like an id or a name, so they stay at this site. \
             Leave it out with --drop {name:?}{other}."
        );
        return Err(fault_at(&column.first, &what));
    }
    Ok(())
}

impl TableRows {
    pub(super) fn new(wanted: &Columns, source: &Source, frame: Frame) -> Result<Self, Fault> {
        let is_sent = |column: &&LevelColumn| {
            let key = name_key(&column.name);
            frame.variables.contains_key(&key) && !frame.declared.contains(&key)
        };
        frame
            .table
            .level_columns
            .iter()
            .filter(is_sent)
            .try_for_each(|column| refuse_ids(column, wanted.derivation.is_some()))?;
        let has_proportions =
            wanted.target_kind().has_labels() && matches!(frame.target, Some(Local::Number(_)));
        Ok(Self {
            frame,
            file: source.file_name(),
            has_proportions,
            entries: Entries::default(),
        })
    }

    fn match_column(
        &self,
        Column {
            name,
            levels,
            is_text,
            knots,
        }: &Column,
    ) -> Result<Matched, Fault> {
        check_vector(knots, knots.len())?;
        match (self.frame.variables.get(&name_key(name)), is_text) {
            (Some(&Local::Number(k)), false) if knots.len() <= MOST_KNOTS => Ok(Matched::Number(k)),
            (Some(&Local::Levels(k)), true) => {
                let places: HashMap<String, usize> = levels
                    .iter()
                    .map(|level| level_key(level))
                    .zip(0..)
                    .collect();
                let own = Vec::from_iter(
                    self.frame.table.level_columns[k]
                        .levels
                        .iter()
                        .map(|level| places.get(&level_key(level)).copied()),
                );
                // A declared level is left out if no row with a weight has it.
                match own.contains(&None) && !self.frame.declared.contains(&name_key(name)) {
                    true => Err(Fault::protocol("the agreed levels lack one of this site's")),
                    false => Ok(Matched::Levels(k, own)),
                }
            }
            (Some(&Local::Levels(k)), false) => {
                let what = format!(
                    "the column holds text here, but numbers at another site. \
                         Correct it, or read it as levels everywhere with --categorical {name:?}."
                );
                Err(fault_at(&self.frame.table.level_columns[k].first, &what))
            }
            (Some(Local::Number(_)), _) => Err(Fault::protocol(
                "a number column was agreed as something else",
            )),
            (None, _) => Err(Fault::new(format!(
                "{} has no column {name}, which another site has. Add it, or leave it out everywhere with --drop {name:?}.",
                self.file
            ))),
        }
    }

    /// The floor was checked on the job's own terms, so no others may be built.
    fn match_terms(&self, layout: &FitMeasure) -> Result<Entries, Fault> {
        let matched = layout
            .columns
            .iter()
            .map(|column| self.match_column(column))
            .collect::<Result<Vec<_>, _>>()?;
        let known = HashSet::<&Vec<String>>::from_iter(&self.frame.interactions);
        let is_own = |term: &Term| {
            let key = |factor: &Factor| {
                layout
                    .columns
                    .get(factor.column as usize)
                    .map(|column| name_key(&column.name))
            };
            term.factors
                .iter()
                .map(key)
                .collect::<Option<Vec<_>>>()
                .is_some_and(|mut keys| {
                    keys.sort();
                    keys.len() == 1 || known.contains(&keys)
                })
        };
        if !layout.terms.iter().all(is_own) {
            return Err(Fault::protocol("the agreed terms are not the job's"));
        }
        let is_dense = |term: &&Term| {
            term.factors
                .iter()
                .all(|factor| !layout.columns[factor.column as usize].is_text)
        };
        let width: usize = layout
            .all_terms()
            .iter()
            .map(|term| {
                if is_dense(&term) {
                    layout.width(term)
                } else {
                    2
                }
            })
            .sum();
        capacity::require(self.frame.table.rows.saturating_mul(width)).map_err(|shortage| {
            Fault::new(format!("this model's terms need {shortage}. Use fewer."))
        })?;
        Ok(Entries::new(layout, &self.frame.table, &matched))
    }

    fn targets(&self, layout: &FitMeasure) -> Result<Vec<f64>, Fault> {
        Ok(match self.frame.target {
            None => vec![0.0; self.frame.table.rows],
            Some(Local::Number(k)) if self.has_proportions && class_of(layout, "1")? == 0.0 => {
                self.frame.numbers(k).map(|y| 1.0 - y).collect()
            }
            Some(Local::Number(k)) => self.frame.numbers(k).collect(),
            Some(Local::Levels(k)) => {
                let LevelColumn { levels, codes, .. } = &self.frame.table.level_columns[k];
                let classes = levels.iter().map(|label| class_of(layout, label));
                let classes = classes.collect::<Result<Vec<_>, _>>()?;
                codes.iter().map(|&code| classes[code as usize]).collect()
            }
        })
    }
}

impl RawRows for TableRows {
    fn describe(&self, site: &str, description: &mut Description) -> Vec<String> {
        description.facts.0.push(Statement::Table { site }.write());
        for column in &self.frame.table.header {
            match self.frame.variables.get(&name_key(column)) {
                Some(Local::Number(_)) => description
                    .facts
                    .0
                    .push(Statement::Number { column }.write()),
                // The empty level only says that the column has levels.
                Some(Local::Levels(_)) if self.frame.declared.contains(&name_key(column)) => {
                    description
                        .facts
                        .0
                        .push(Statement::Level { column, level: "" }.write())
                }
                Some(&Local::Levels(k)) => {
                    let levels = self.frame.table.level_columns[k].levels.iter();
                    description
                        .facts
                        .0
                        .extend(levels.map(|level| Statement::Level { column, level }.write()));
                }
                None => {}
            }
        }
        match self.frame.target {
            _ if self.has_proportions => vec!["0".into(), "1".into()],
            None | Some(Local::Number(_)) => Vec::new(),
            Some(Local::Levels(k)) => self.frame.table.level_columns[k].levels.clone(),
        }
    }

    fn measure(
        &mut self,
        layout: &FitMeasure,
        extras: &Extras,
    ) -> Result<(Vec<f64>, Vec<Accumulator>), Fault> {
        self.entries = self.match_terms(layout)?;
        let mut columns = vec![Accumulator::default(); layout.features()];
        let table = &self.frame.table;
        let plain = Accumulator::of_columns(&table.numbers, table.number_columns.len(), |row| {
            extras.weight(row)
        });
        (self.entries.plain.iter()).for_each(|&(k, feature)| columns[feature] = plain[k]);
        for row in 0..self.frame.table.rows {
            self.entries
                .for_each(&self.frame.table.level_columns, row, |feature, x| {
                    columns[feature].add(x, extras.weight(row))
                });
        }
        Ok((self.targets(layout)?, columns))
    }

    /// Rewrites the numbers in place, so that the rows are never held twice.
    fn arrange(mut self: Box<Self>, slots: &Slots) -> (Vec<f64>, SparseRows) {
        let (rows, old, new) = (
            self.frame.table.rows,
            self.frame.table.number_columns.len(),
            slots.blank_row.len(),
        );
        let mut dense = std::mem::take(&mut self.frame.table.numbers);
        dense.reserve_exact(rows * new.saturating_sub(old));
        dense.resize(rows * new.max(old), 0.0);
        let runs = slots.runs(&self.entries.plain);
        // Rows that grow move last first. Within a batch they go forwards, which memory fetches ahead.
        let height = (BATCH / new.max(1)).max(1);
        let (mut arranged, batches) = (slots.blank_row.repeat(height), rows.div_ceil(height));
        for step in 0..batches {
            let first = height * if new > old { batches - 1 - step } else { step };
            let count = height.min(rows - first);
            for k in 0..count {
                let (numbers, row) = (
                    &dense[(first + k) * old..][..old],
                    &mut arranged[k * new..][..new],
                );
                runs.iter()
                    .for_each(|run| slots.place_run(run, numbers, row));
            }
            dense[first * new..][..count * new].copy_from_slice(&arranged[..count * new]);
        }
        dense.truncate(rows * new);

        let mut sparse = SparseRows::empty(0);
        sparse.starts.reserve_exact(rows);
        sparse
            .columns
            .reserve_exact(rows * self.entries.most_per_row());
        sparse
            .values
            .reserve_exact(rows * self.entries.most_per_row());
        for row in 0..rows {
            let dense_row = &mut dense[row * new..][..new];
            self.entries
                .for_each(&self.frame.table.level_columns, row, |feature, x| {
                    if let Some((column, value)) = slots.place(feature, x, dense_row) {
                        sparse.columns.push(column);
                        sparse.values.push(value);
                    }
                });
            sparse.starts.push(sparse.values.len());
        }
        (dense, sparse)
    }

    fn numbers_of(&self, column: &str) -> Option<Vec<f64>> {
        let Local::Number(k) = *self.frame.variables.get(&name_key(column))? else {
            return None;
        };
        Some(self.frame.numbers(k).collect())
    }
}
