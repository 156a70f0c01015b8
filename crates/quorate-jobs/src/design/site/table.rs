//! A site's table: its columns are matched to the other sites' by name.

use std::collections::HashMap;

use quorate_core::glm::SparseRows;
use quorate_formats::Place;
use quorate_formats::table::{LevelColumn, Table, level_key, name_key};
use quorate_net::Fault;
use quorate_net::query::fit::Description;
use quorate_net::wire::fit_measure::Column;
use quorate_net::wire::{Fact, FitMeasure};

use super::{Extras, RawRows, Slots, class_of};
use crate::dataset::Source;
use crate::design::Columns;
use crate::design::facts::Statement;
use crate::design::moments::Accumulator;
use crate::report::listed;

pub(super) struct TableRows {
    table: Table,
    file: String,
    target: Option<Local>,
    /// The other columns by [`name_key`].
    columns: HashMap<String, Local>,
    /// Each number column in use, and its feature.
    numbers: Vec<(usize, usize)>,
    /// Each text column in the agreed order, and the feature of each of its levels.
    levels: Vec<(usize, Vec<Option<usize>>)>,
}

/// An index into the table's number columns or its level columns.
#[derive(Clone, Copy)]
enum Local {
    Number(usize),
    Levels(usize),
}

/// Which of the columns that options name this site has.
pub(super) fn named_columns(wanted: &Columns, table: &Table) -> Vec<Fact> {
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

/// The fault for a column that an option names, or for no target at all.
fn absent(table: &Table, file: &str, wanted: Option<(&str, &str)>) -> Fault {
    let what = match wanted {
        None => format!("{file} is a table, so name the column to predict with --target."),
        Some((option, name))
            if table
                .header
                .iter()
                .any(|other| name_key(other) == name_key(name)) =>
        {
            format!(
                "the {} {name} is also in --drop or --split-by. Take it out there.",
                &option[2..]
            )
        }
        Some((option, name)) => format!("{file} has no column {name}, which {option} names."),
    };
    // A file that lacks its header has a row of data in that place.
    Fault {
        private: Some(format!(
            "{what} Its columns are: {}.",
            listed(&table.header)
        )),
        ..Fault::new(what)
    }
}

/// Levels are sent to the coordinator, so a column whose values single rows out must not be.
fn refuse_ids(column: &LevelColumn) -> Result<(), Fault> {
    let (distinct, rows) = (column.levels.len(), column.codes.len());
    if (distinct > 20 && 2 * distinct > rows) || (distinct >= 8 && distinct == rows) {
        let name = &column.name;
        let what = format!(
            "the column has {distinct} different values in {rows} rows, like an id or a name, so they stay at this site. \
             Leave it out with --drop {name:?}."
        );
        return Err(fault_at(&column.first, &what));
    }
    Ok(())
}

impl TableRows {
    pub(super) fn new(
        wanted: &Columns,
        source: &Source,
        table: Table,
        extras: &mut Extras,
    ) -> Result<Self, Fault> {
        let file = source
            .path
            .file_name()
            .unwrap_or_default()
            .display()
            .to_string();
        let numbers = table
            .number_columns
            .iter()
            .enumerate()
            .map(|(k, c)| (name_key(&c.name), Local::Number(k)));
        let levels = table
            .level_columns
            .iter()
            .enumerate()
            .map(|(k, c)| (name_key(&c.name), Local::Levels(k)));
        let mut columns: HashMap<String, Local> = numbers.chain(levels).collect();

        let [target, weight, offset, exposure, time] = wanted.roles().map(|(option, name)| {
            let find = |name: &String| {
                columns
                    .get(&name_key(name))
                    .copied()
                    .ok_or_else(|| absent(&table, &file, Some((option, name))))
            };
            name.map(find).transpose()
        });
        let target = match target? {
            None if wanted.target.is_some() => return Err(absent(&table, &file, None)),
            target => target,
        };
        let numbers = |column: Option<Local>| match column {
            Some(Local::Number(k)) => table
                .numbers
                .chunks_exact(table.number_columns.len())
                .map(|row| row[k])
                .collect(),
            _ => Vec::new(),
        };
        *extras = Extras {
            weights: numbers(weight?),
            offsets: numbers(offset?),
            times: numbers(time?),
        };
        if let exposure @ Some(_) = exposure? {
            extras.offsets.resize(table.rows, 0.0);
            extras
                .offsets
                .iter_mut()
                .zip(numbers(exposure))
                .for_each(|(offset, x)| *offset += x.ln());
        }
        for name in wanted.roles().into_iter().filter_map(|(_, name)| name) {
            columns.remove(&name_key(name));
        }
        let features = table
            .level_columns
            .iter()
            .filter(|column| columns.contains_key(&name_key(&column.name)));
        features.into_iter().try_for_each(refuse_ids)?;
        Ok(Self {
            table,
            file,
            target,
            columns,
            numbers: Vec::new(),
            levels: Vec::new(),
        })
    }

    fn number_rows(&self) -> impl Iterator<Item = &[f64]> {
        self.table
            .numbers
            .chunks_exact(self.table.number_columns.len().max(1))
    }

    /// Fills `numbers` and `levels`, and gives the number of features.
    fn match_columns(&mut self, agreed: &[Column]) -> Result<usize, Fault> {
        let mut feature = 0;
        (self.numbers, self.levels) = (Vec::new(), Vec::new());
        for Column {
            name,
            levels,
            is_text,
        } in agreed
        {
            match (self.columns.get(&name_key(name)), is_text) {
                (Some(&Local::Number(k)), false) => {
                    self.numbers.push((k, feature));
                    feature += 1;
                }
                (Some(&Local::Levels(k)), true) => {
                    let places: HashMap<String, usize> = levels
                        .iter()
                        .map(|level| level_key(level))
                        .zip(0..)
                        .collect();
                    let positions = self.table.level_columns[k]
                        .levels
                        .iter()
                        .map(|level| places.get(&level_key(level)).ok_or(()));
                    let features = positions
                        .map(|position| position.map(|&p| p.checked_sub(1).map(|p| feature + p)));
                    let features = features.collect::<Result<_, _>>();
                    self.levels.push((
                        k,
                        features.map_err(|_| {
                            Fault::protocol("the agreed levels lack one of this site's")
                        })?,
                    ));
                    feature += levels.len() - 1;
                }
                (Some(&Local::Levels(k)), false) => {
                    let what = format!(
                        "the column holds text here, but numbers at another site. \
                         Correct it, or read it as levels everywhere with --categorical {name:?}."
                    );
                    return Err(fault_at(&self.table.level_columns[k].first, &what));
                }
                (Some(Local::Number(_)), true) => {
                    return Err(Fault::protocol("a number column was agreed as text"));
                }
                (None, _) => {
                    return Err(Fault::new(format!(
                        "{} has no column {name}, which another site has. Add it, or leave it out everywhere with --drop {name:?}.",
                        self.file
                    )));
                }
            }
        }
        Ok(feature)
    }

    fn targets(&self, layout: &FitMeasure) -> Result<Vec<f64>, Fault> {
        Ok(match self.target {
            None => vec![0.0; self.table.rows],
            Some(Local::Number(k)) => self.number_rows().map(|row| row[k]).collect(),
            Some(Local::Levels(k)) => {
                let LevelColumn { levels, codes, .. } = &self.table.level_columns[k];
                let classes = levels.iter().map(|label| class_of(layout, label));
                let classes = classes.collect::<Result<Vec<_>, _>>()?;
                codes.iter().map(|&code| classes[code as usize]).collect()
            }
        })
    }

    /// The indicator features that are 1 in `row`, ascending.
    fn indicators(&self, row: usize) -> impl Iterator<Item = usize> {
        self.levels.iter().filter_map(move |(k, features)| {
            features[self.table.level_columns[*k].codes[row] as usize]
        })
    }
}

impl RawRows for TableRows {
    fn describe(&self, site: &str, description: &mut Description) -> Vec<String> {
        description.facts.0.push(Statement::Table { site }.write());
        for column in &self.table.header {
            match self.columns.get(&name_key(column)) {
                Some(Local::Number(_)) => description
                    .facts
                    .0
                    .push(Statement::Number { column }.write()),
                Some(&Local::Levels(k)) => {
                    let levels = self.table.level_columns[k].levels.iter();
                    description
                        .facts
                        .0
                        .extend(levels.map(|level| Statement::Level { column, level }.write()));
                }
                None => {}
            }
        }
        match self.target {
            None | Some(Local::Number(_)) => Vec::new(),
            Some(Local::Levels(k)) => self.table.level_columns[k].levels.clone(),
        }
    }

    fn measure(
        &mut self,
        layout: &FitMeasure,
        extras: &Extras,
    ) -> Result<(Vec<f64>, Vec<Accumulator>), Fault> {
        let mut columns = vec![Accumulator::default(); self.match_columns(&layout.columns)?];
        for (index, row) in self.number_rows().enumerate() {
            let weight = extras.weight(index);
            self.numbers
                .iter()
                .for_each(|&(k, feature)| columns[feature].add(row[k], weight));
        }
        for row in 0..self.table.rows {
            self.indicators(row)
                .for_each(|feature| columns[feature].add(1.0, extras.weight(row)));
        }
        Ok((self.targets(layout)?, columns))
    }

    /// Rewrites the numbers in place, so that the rows are never held twice.
    fn arrange(mut self: Box<Self>, slots: &Slots) -> (Vec<f64>, SparseRows) {
        let (rows, old, new) = (
            self.table.rows,
            self.table.number_columns.len(),
            slots.blank_row.len(),
        );
        let mut dense = std::mem::take(&mut self.table.numbers);
        dense.reserve_exact(rows * new.saturating_sub(old));
        dense.resize(rows * new.max(old), 0.0);
        let (mut arranged, runs) = (slots.blank_row.clone(), slots.runs(&self.numbers));
        for step in 0..rows {
            let row = if new > old { rows - 1 - step } else { step };
            let numbers = &dense[row * old..][..old];
            for run in &runs {
                slots.place_run(run, numbers, &mut arranged);
            }
            dense[row * new..][..new].copy_from_slice(&arranged);
        }
        dense.truncate(rows * new);

        let mut sparse = SparseRows::empty(0);
        sparse.starts.reserve_exact(rows);
        sparse.columns.reserve_exact(rows * self.levels.len());
        sparse.values.reserve_exact(rows * self.levels.len());
        for row in 0..rows {
            let dense_row = &mut dense[row * new..][..new];
            for (column, value) in self
                .indicators(row)
                .filter_map(|feature| slots.place(feature, 1.0, dense_row))
            {
                sparse.columns.push(column);
                sparse.values.push(value);
            }
            sparse.starts.push(sparse.values.len());
        }
        (dense, sparse)
    }
}
