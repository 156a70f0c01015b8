//! A worker's side of Table 1.
//!
//! All that it sends is a sum of one figure for each group and column, so no cell that it withholds
//! can be found as a difference.

use std::collections::{BTreeSet, HashMap};

use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_formats::table::{Rows, Table, level_key, name_key};
use quorate_net::Fault;
use quorate_net::query::fit::Description;
use quorate_net::query::study::{ColumnCounts, GroupCounts};
use quorate_net::query::{Aggregate, Query};
use quorate_net::wire::fit_measure::Column;
use quorate_net::wire::{CountUpTo, Tabulate, Tally, Task};

use super::suppression::{Shown, show_levels, show_numbers};
use crate::dataset::Source;
use crate::design::{
    Columns, Derivation, Remark, Selection, Statement, looks_like_ids, named_columns, remarks,
};
use crate::formula::{Levels, Scope, Values};

/// Quartiles from fewer joined groups than this are rough.
const ROUGH_BELOW: usize = 8;

struct Variable {
    /// `None` if it has no value.
    is_text: Option<bool>,
    by_group: Vec<Shown>,
}

#[derive(Default)]
struct TableSite {
    file: String,
    description: Description,
    /// Each group's level and its rows. With no `--by`, there is one.
    groups: Vec<(String, Vec<usize>)>,
    /// By [`name_key`].
    variables: HashMap<String, Variable>,
    /// Each group's place among all sites', once those are agreed.
    places: Vec<Option<usize>>,
}

pub(super) fn open(
    wanted: &Columns,
    derivation: &Derivation,
    source: &Source,
) -> Result<Box<dyn Site>, Fault> {
    let mut site = TableSite {
        file: source.file_name(),
        ..TableSite::default()
    };
    match source.read(&wanted.request())? {
        Rows::Table(table) => site.read(wanted, derivation, source, &table)?,
        Rows::Empty => source.require_rows(0, "the job")?,
        Rows::Sparse(_) => {
            return Err(Fault::new(
                "describe needs named columns, which a LIBSVM file lacks.",
            ));
        }
    }
    if site.groups.is_empty() {
        site.say(Statement::Warning {
            text: &format!("worker {} has no usable rows.", source.name),
        });
    }
    Ok(Box::new(site))
}

impl TableSite {
    fn say(&mut self, statement: Statement) {
        self.description.facts.0.push(statement.write());
    }

    fn read(
        &mut self,
        wanted: &Columns,
        derivation: &Derivation,
        source: &Source,
        table: &Table,
    ) -> Result<(), Fault> {
        self.description.facts.0 = named_columns(wanted, table);
        if table.rows == 0 {
            return source.require_rows(0, "the job");
        }
        let scope = Scope::new(
            table,
            self.file.clone(),
            Some(&source.name),
            wanted.data.split_by.as_deref(),
        );
        let terms = derivation.expand(wanted, scope.names().map(String::as_str))?;
        let mut selection = Selection::new(scope, derivation.filter.as_ref())?;
        let by = derivation
            .grouping
            .as_ref()
            .map(|by| selection.require(by))
            .transpose()?;
        let rows = selection.rows();
        if !rows.is_empty() || !wanted.has_filter() {
            source.require_rows(rows.len(), "the job")?;
        }
        self.divide(
            by.map(|by| by.select(&rows).into_levels()),
            rows.len(),
            derivation,
            source,
        )?;
        let mut lacking = selection.lacking().to_vec();
        for (_, variable) in terms.used().filter(|(_, own)| {
            derivation
                .grouping
                .as_ref()
                .is_none_or(|by| !by.is_named(&own.name))
        }) {
            let values =
                selection.finite(variable, &variable.evaluate(&selection.scope)?, &rows)?;
            let missing = self.add(
                &variable.name,
                &values,
                variable.declared_levels().is_some(),
                source,
            );
            lacking.extend((missing > 0).then(|| (variable.name.clone(), missing)));
        }
        self.description.rows = self.groups.iter().map(|(_, rows)| rows.len() as f64).sum();
        self.description.dropped = selection.dropped() as f64;
        let found = selection
            .found_texts(derivation.expressions(), source.min_rows)
            .into_iter()
            .map(|(column, text)| Remark::Found { column, text });
        let marks = (!wanted.data.missing.is_empty()).then(|| Remark::Marks {
            site: source.name.clone(),
        });
        self.description.facts.0.extend(
            found
                .chain(marks)
                .chain(remarks::on_lacking(&lacking, source))
                .map(|remark| remark.write()),
        );
        self.say(Statement::Table { site: &source.name });
        table.notes.iter().for_each(|note| {
            self.say(Statement::Warning {
                text: &format!("{}: {note}", source.file_name()),
            })
        });
        Ok(())
    }

    /// A group that is withheld is in no figure at all.
    fn divide(
        &mut self,
        by: Option<Levels>,
        rows: usize,
        derivation: &Derivation,
        source: &Source,
    ) -> Result<(), Fault> {
        let Some((by, variable)) = by.zip(derivation.grouping.as_ref()) else {
            self.groups
                .extend((rows > 0).then(|| (String::new(), (0..rows).collect())));
            return Ok(());
        };
        if looks_like_ids(by.levels.len(), rows) {
            return Err(Fault::new(format!(
                "{} has nearly as many values as rows, so they stay at this site. Give --by a coarser column, or cut().",
                variable.name
            )));
        }
        self.groups = by
            .levels
            .into_iter()
            .map(|level| (level, Vec::new()))
            .collect();
        by.codes
            .iter()
            .enumerate()
            .for_each(|(row, &code)| self.groups[code as usize].1.push(row));
        if self
            .groups
            .extract_if(.., |(_, rows)| rows.len() < source.min_rows)
            .count()
            > 0
        {
            self.say(Statement::Warning {
                text: &format!(
                    "{} has too few rows at some level of {}, so those rows are in no figure.",
                    remarks::site(source),
                    variable.name
                ),
            });
        }
        let levels = self.groups.iter().map(|(level, _)| {
            Statement::Level {
                column: &variable.name,
                level,
            }
            .write()
        });
        self.description.facts.0.extend(levels);
        Ok(())
    }

    /// Gives the number of missing cells.
    fn add(&mut self, column: &str, values: &Values, is_declared: bool, source: &Source) -> usize {
        let floor = match values {
            Values::Levels(Levels { levels, codes }) if !is_declared => {
                let (distinct, filled) = (
                    levels.iter().filter(|level| !level.is_empty()).count(),
                    (0..codes.len())
                        .filter(|&row| !values.is_missing(row))
                        .count(),
                );
                if looks_like_ids(distinct, filled) {
                    usize::MAX
                } else {
                    source.min_rows
                }
            }
            _ => source.min_rows,
        };
        let show = |(_, rows): &(String, Vec<usize>)| match values {
            Values::Numbers(numbers) => show_numbers(numbers, rows, floor),
            Values::Levels(levels) => show_levels(levels, rows, floor),
        };
        let by_group = Vec::from_iter(self.groups.iter().map(show));
        let missing = by_group.iter().map(|shown| shown.missing).sum();
        let is_rough = |(shown, (_, rows)): (&Shown, &(String, Vec<usize>))| {
            (1..floor.saturating_mul(ROUGH_BELOW))
                .contains(&(rows.len() - shown.missing - shown.withheld))
        };
        if matches!(values, Values::Numbers(_))
            && floor > 1
            && by_group.iter().zip(&self.groups).any(is_rough)
        {
            self.say(Statement::Warning { text: "some quartiles may lie too near their means, because a site has few rows in a group and joins neighbouring values up to its floor." });
        }
        let has_values = missing < self.groups.iter().map(|(_, rows)| rows.len()).sum();
        let is_text = has_values.then_some(matches!(values, Values::Levels(_)));
        // The empty level only says that there is such a column.
        self.say(if is_text == Some(false) {
            Statement::Number { column }
        } else {
            Statement::Level { column, level: "" }
        });
        let levels = BTreeSet::from_iter(
            by_group
                .iter()
                .flat_map(|shown| &shown.levels)
                .map(|(level, _)| level),
        );
        levels
            .iter()
            .for_each(|level| self.say(Statement::Level { column, level }));
        self.description.facts.0.extend(
            remarks::on_levels(column, levels.into_iter().cloned().collect(), source)
                .filter(|_| !is_declared)
                .map(|remark| remark.write()),
        );
        self.variables
            .insert(name_key(column), Variable { is_text, by_group });
        missing
    }

    fn counts(
        &self,
        group: usize,
        Column {
            name,
            levels,
            is_text,
            ..
        }: &Column,
    ) -> Result<ColumnCounts, Fault> {
        let refuse = |what: String, advice: &str| {
            Fault::new(format!(
                "{} {what}. {advice}, or leave it out everywhere with --drop {name:?}.",
                self.file
            ))
        };
        let variable = self.variables.get(&name_key(name)).ok_or_else(|| {
            refuse(
                format!("has no column {name}, which another site has"),
                "Add it",
            )
        })?;
        if variable.is_text.is_some_and(|own| own != *is_text) {
            return Err(refuse(
                format!("holds text in {name}, where another site has numbers"),
                "Correct it, name its mark for no value in --missing",
            ));
        }
        let shown = &variable.by_group[group];
        let mut counts = HashMap::<_, f64>::new();
        shown.levels.iter().for_each(|(level, count)| {
            *counts.entry(level_key(level)).or_default() += *count as f64
        });
        Ok(ColumnCounts {
            missing: shown.missing as f64,
            withheld: shown.withheld as f64,
            sums: (!is_text).then(|| shown.sums.sums()),
            levels: levels
                .iter()
                .map(|level| counts.get(&level_key(level)).copied().unwrap_or(0.0))
                .collect(),
        })
    }

    fn tabulate(&mut self, query: &Tabulate) -> Result<Box<[GroupCounts]>, Fault> {
        super::require_few(query.groups.len())?;
        self.places = self
            .groups
            .iter()
            .map(|(level, _)| {
                query
                    .groups
                    .iter()
                    .position(|agreed| level_key(agreed) == level_key(level))
            })
            .collect();
        let mut all = query.blank(());
        for (group, (_, rows)) in self.groups.iter().enumerate() {
            let columns = query
                .columns
                .iter()
                .map(|column| self.counts(group, column))
                .collect::<Result<_, _>>()?;
            let own = GroupCounts {
                rows: rows.len() as f64,
                columns,
            };
            for place in self.places[group].into_iter().chain([query.groups.len()]) {
                let mut sum = all[place].clone().into_tally();
                sum.merge(own.clone().into_tally());
                all[place] = own.clone().filled(sum);
            }
        }
        Ok(all)
    }

    fn count_up_to(&self, query: &CountUpTo) -> Vec<f64> {
        let mut all = query.blank(());
        for (search, counts) in query.searches.iter().zip(all.chunks_mut(CountUpTo::CUTS)) {
            let groups = self
                .variables
                .get(&name_key(&search.column))
                .into_iter()
                .flat_map(|variable| variable.by_group.iter().zip(&self.places));
            for (shown, _) in groups.filter(|(_, place)| {
                search
                    .group
                    .is_none_or(|group| **place == Some(group as usize))
            }) {
                counts
                    .iter_mut()
                    .zip(shown.sorted.count_up_to(search))
                    .for_each(|(sum, count)| *sum += count);
            }
        }
        all
    }
}

impl Site for TableSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        match task {
            Task::FitDescribe(query) => Ok(query.reply(std::mem::take(&mut self.description))),
            Task::Tabulate(query) => Ok(query.reply(self.tabulate(query)?)),
            Task::CountUpTo(query) => Ok(query.reply(self.count_up_to(query))),
            _ => Err(Fault::protocol(
                "a task came that `describe` does not call for",
            )),
        }
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        None
    }
}
