//! The rows of a table that a job uses, and its variables' values in them.

use std::collections::BTreeSet;

use quorate_formats::Place;
use quorate_formats::table::{LevelColumn, NumberColumn, Table, name_key};
use quorate_net::Fault;

use crate::formula::{Expression, Scope, Values, Variable, is_same_level};

pub(crate) struct Selection<'a> {
    pub(crate) scope: Scope<'a>,
    /// The rows that the filter does not rule out.
    candidates: Vec<usize>,
    is_dropped: Vec<bool>,
    /// What those that are dropped lack, and how many do.
    lacking: Vec<(String, usize)>,
}

impl<'a> Selection<'a> {
    /// A row for which the filter has no value counts as dropped.
    pub(crate) fn new(scope: Scope<'a>, filter: Option<&Expression>) -> Result<Self, Fault> {
        let rows = scope.table.rows;
        let passes = filter.map(|filter| scope.numbers(filter)).transpose()?;
        let candidates =
            (0..rows).filter(|&row| passes.as_ref().is_none_or(|passes| passes[row] != 0.0));
        let mut selection = Self {
            scope,
            candidates: candidates.collect(),
            is_dropped: vec![false; rows],
            lacking: Vec::new(),
        };
        if let Some(passes) = passes {
            if passes
                .iter()
                .any(|&x| !(x == 0.0 || x == 1.0 || x.is_nan()))
            {
                return Err(Fault::new(
                    "--where gives numbers, and not a condition. Compare them, as in age >= 65.",
                ));
            }
            selection.drop_if("--where", |row| passes[row].is_nan());
        }
        Ok(selection)
    }

    /// Drops the rows that `lack` something of this name.
    pub(crate) fn drop_if(&mut self, name: &str, lack: impl Fn(usize) -> bool) {
        let count = self
            .candidates
            .iter()
            .filter(|&&row| lack(row))
            .map(|&row| self.is_dropped[row] = true)
            .count();
        if count > 0 && self.lacking.iter().all(|(other, _)| other != name) {
            self.lacking.push((name.into(), count));
        }
    }

    /// Evaluates a variable that every row must have.
    pub(crate) fn require(&mut self, variable: &Variable) -> Result<Values, Fault> {
        let values = variable.evaluate(&self.scope)?;
        self.drop_if(&variable.name, |row| values.is_missing(row));
        Ok(values)
    }

    pub(crate) fn rows(&self) -> Vec<usize> {
        self.candidates
            .iter()
            .copied()
            .filter(|&row| !self.is_dropped[row])
            .collect()
    }

    pub(crate) fn dropped(&self) -> usize {
        self.is_dropped
            .iter()
            .filter(|&&is_dropped| is_dropped)
            .count()
    }

    pub(crate) fn lacking(&self) -> &[(String, usize)] {
        &self.lacking
    }

    /// Refuses the first of `rows` whose number is not `valid`. Only the site sees which it is.
    pub(crate) fn check(
        &self,
        variable: &Variable,
        numbers: &[f64],
        rows: &[usize],
        valid: impl Fn(f64) -> bool,
        what: &str,
    ) -> Result<(), Fault> {
        let Some(&row) = rows.iter().find(|&&row| !valid(numbers[row])) else {
            return Ok(());
        };
        let cell = |name: &str| {
            Some(format!(
                "{name} is {}",
                self.scope
                    .column(name)
                    .ok()?
                    .select(&[row])
                    .into_levels()
                    .levels[0]
            ))
        };
        let cells = Vec::from_iter(
            BTreeSet::from_iter(variable.source.columns())
                .into_iter()
                .filter_map(cell),
        )
        .join(" and ");
        let message = format!(
            "in {}, {} {what}. Correct it, or leave such rows out with --where.",
            self.scope.file, variable.name
        );
        Err(Fault {
            private: Some(format!(
                "{message} The first is this worker's row {}, where {cells}.",
                row + 1
            )),
            ..Fault::new(message)
        })
    }

    /// The values in `rows`, none of which may be infinite.
    pub(crate) fn finite(
        &self,
        variable: &Variable,
        values: &Values,
        rows: &[usize],
    ) -> Result<Values, Fault> {
        if let Values::Numbers(numbers) = values {
            self.check(
                variable,
                numbers,
                rows,
                |x| !x.is_infinite(),
                "is infinite or undefined in some row",
            )?;
        }
        Ok(values.select(rows))
    }

    /// Those of the texts that `expressions` look for in a column which at least `floor` rows have.
    pub(crate) fn found_texts<'e>(
        &self,
        expressions: impl Iterator<Item = &'e Expression>,
        floor: usize,
    ) -> Vec<(String, String)> {
        let is_found = |&(column, text): &(&str, &str)| {
            self.scope
                .column(column)
                .map(Values::into_levels)
                .is_ok_and(|found| {
                    let is_it =
                        Vec::from_iter(found.levels.iter().map(|level| is_same_level(level, text)));
                    found
                        .codes
                        .iter()
                        .filter(|&&code| is_it[code as usize])
                        .count()
                        >= floor.max(1)
                })
        };
        let sought = expressions.flat_map(Expression::sought_texts);
        sought
            .filter(is_found)
            .map(|(column, text)| (column.into(), text.into()))
            .collect()
    }

    /// A table of `rows` rows, with one column for each variable.
    pub(crate) fn table(&self, rows: usize, columns: Vec<(Variable, Values)>) -> Table {
        let old = self.scope.table;
        let places = old
            .number_columns
            .iter()
            .map(|column| &column.first)
            .chain(old.level_columns.iter().map(|column| &column.first));
        let places = std::collections::HashMap::<_, _>::from_iter(
            places.map(|place| (name_key(&place.name), place)),
        );
        let width = columns
            .iter()
            .filter(|(_, values)| matches!(values, Values::Numbers(_)))
            .count();
        let mut table = Table {
            rows,
            dropped: old.dropped + self.dropped(),
            lacking: [&old.lacking[..], &self.lacking].concat(),
            header: Vec::new(),
            // The spare room lets a model add its intercept's column in place.
            numbers: Vec::with_capacity(rows * (width + 1)),
            number_columns: Vec::new(),
            level_columns: Vec::new(),
            notes: old.notes.clone(),
        };
        let mut numbers = Vec::new();
        for (variable, values) in columns {
            let first = variable
                .source
                .columns()
                .find_map(|name| places.get(&name_key(name)).map(|&place| place.clone()));
            let first = first.unwrap_or_else(|| Place {
                file: self.scope.file.clone().into(),
                line: 1,
                column: 1,
                name: variable.name.clone(),
            });
            let name = variable.name;
            table.header.push(name.clone());
            match values {
                Values::Numbers(own) => {
                    numbers.push(own);
                    table.number_columns.push(NumberColumn { name, first });
                }
                Values::Levels(own) => table.level_columns.push(LevelColumn {
                    name,
                    first,
                    levels: own.levels,
                    codes: own.codes,
                }),
            }
        }
        (0..rows).for_each(|row| {
            table
                .numbers
                .extend(numbers.iter().map(|column| column[row]))
        });
        table
    }
}
