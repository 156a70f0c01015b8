//! A site's table, with its columns sorted into variables, the target, and what else each row has.

use std::collections::{HashMap, HashSet};

use quorate_core::glm::FollowUp;
use quorate_formats::table::{Table, name_key};
use quorate_net::Fault;
use quorate_net::query::study::Counts;
use quorate_net::wire::stream;

use super::Extras;
use crate::dataset::Source;
use crate::design::{Columns, Derivation, Remark, Selection, TargetKind, event_times};
use crate::formula::{Coding, Expression, Levels, Scope, Values, Variable};
use crate::report::listed;

/// An index into the table's number columns or its level columns.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Local {
    Number(usize),
    Levels(usize),
}

pub(super) struct Frame {
    pub(super) table: Table,
    pub(super) target: Option<Local>,
    /// The variables by [`name_key`].
    pub(super) variables: HashMap<String, Local>,
    /// Those whose levels the formula gives, so that the site does not name its own.
    pub(super) declared: Vec<String>,
    /// Those that each site has one level of, by design.
    pub(super) of_site: Vec<String>,
    /// The variables of each term that has several, sorted.
    pub(super) interactions: Vec<Vec<String>>,
    /// How many features a formula's terms give here. Other sites' levels can only add to them.
    term_features: Option<usize>,
    pub(super) extras: Extras,
    pub(super) census: Counts,
    pub(super) remarks: Vec<Remark>,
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

fn locals(table: &Table) -> HashMap<String, Local> {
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
    numbers.chain(levels).collect()
}

/// Adds `more` to a list that may be empty.
fn add_to(sums: &mut Vec<f64>, more: impl ExactSizeIterator<Item = f64>) {
    sums.resize(more.len(), 0.0);
    sums.iter_mut().zip(more).for_each(|(sum, x)| *sum += x);
}

/// It is the same for the same rows, and sites' checksums add without rounding.
fn checksum(site: &str, rows: &[usize]) -> f64 {
    let (seed, mix) = (stream(site), |x: u64| {
        (x ^ x >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    });
    rows.iter()
        .map(|&row| (mix(mix(seed ^ row as u64)) >> 44) as f64)
        .sum()
}

impl Frame {
    pub(super) fn new(wanted: &Columns, source: &Source, table: Table) -> Result<Self, Fault> {
        match &wanted.derivation {
            _ if table.rows == 0 => Ok(Self::of(table)),
            Some(derivation) => Self::derive(wanted, derivation, source, &table),
            None => Self::by_roles(wanted, &source.file_name(), table),
        }
    }

    /// Every column is a variable.
    fn of(table: Table) -> Self {
        let (declared, of_site, interactions, extras, census, remarks) = Default::default();
        Self {
            variables: locals(&table),
            table,
            target: None,
            term_features: None,
            declared,
            of_site,
            interactions,
            extras,
            census,
            remarks,
        }
    }

    /// The fewest features that the agreed design can have.
    pub(super) fn least_features(&self) -> usize {
        self.term_features.unwrap_or_else(|| {
            self.variables
                .values()
                .map(|&local| self.width(local))
                .sum()
        })
    }

    fn width(&self, local: Local) -> usize {
        match local {
            Local::Number(_) => 1,
            Local::Levels(k) => self.table.level_columns[k].levels.len().saturating_sub(1),
        }
    }

    pub(super) fn numbers(&self, k: usize) -> impl ExactSizeIterator<Item = f64> {
        self.table
            .numbers
            .chunks_exact(self.table.number_columns.len())
            .map(move |row| row[k])
    }

    /// The columns that options name have their roles. The table is not copied.
    fn by_roles(wanted: &Columns, file: &str, table: Table) -> Result<Self, Fault> {
        let mut frame = Self::of(table);
        let [target, weight, offset, exposure, time] = wanted.roles().map(|(option, name)| {
            let find = |name: &String| {
                frame
                    .variables
                    .get(&name_key(name))
                    .copied()
                    .ok_or_else(|| absent(&frame.table, file, Some((option, name))))
            };
            name.map(find).transpose()
        });
        frame.target = match target? {
            None if wanted.target.is_some() => return Err(absent(&frame.table, file, None)),
            target => target,
        };
        let numbers = |column: Option<Local>| match column {
            Some(Local::Number(k)) => frame.numbers(k).collect(),
            _ => Vec::new(),
        };
        let mut extras = Extras {
            weights: numbers(weight?),
            offsets: numbers(offset?),
            ..Extras::default()
        };
        extras.follow_up.exits = numbers(time?);
        if let exposure @ Some(_) = exposure? {
            add_to(
                &mut extras.offsets,
                numbers(exposure).into_iter().map(f64::ln),
            );
        }
        for name in wanted.roles().into_iter().filter_map(|(_, name)| name) {
            frame.variables.remove(&name_key(name));
        }
        Ok(Self { extras, ..frame })
    }

    fn derive(
        wanted: &Columns,
        derivation: &Derivation,
        source: &Source,
        raw: &Table,
    ) -> Result<Self, Fault> {
        let scope = Scope::new(
            raw,
            source.file_name(),
            Some(&source.name),
            wanted.data.split_by.as_deref(),
        );
        let Some(response) = &derivation.formula.response else {
            return Err(absent(raw, &scope.file, None));
        };
        let is_known = |name: &&String| {
            raw.header
                .iter()
                .any(|other| name_key(other) == name_key(name))
        };
        derivation
            .formula
            .removed()
            .iter()
            .filter(|name| !is_known(name))
            .try_for_each(|name| scope.column(name).map(drop))?;
        let terms = derivation.expand(wanted, scope.names().map(String::as_str))?;
        let mut selection = Selection::new(scope, derivation.filter.as_ref())?;
        let mut require = |variable: Variable| {
            selection
                .require(&variable)
                .map(|values| (variable, values))
        };
        let mut each = |variables: &mut dyn Iterator<Item = Variable>| {
            variables.map(&mut require).collect::<Result<Vec<_>, _>>()
        };

        let plain = |expression: &Expression| Variable::plain(expression.clone());
        let column = |name: &String| Variable::column(name);
        let outcome = each(&mut [plain(&response.outcome)].into_iter())?;
        let variables = each(&mut terms.used().map(|(_, variable)| variable.clone()))?;
        let weight = each(&mut wanted.weight.iter().map(column))?;
        let offsets = each(
            &mut terms
                .offsets
                .iter()
                .map(plain)
                .chain(wanted.offset.iter().map(column)),
        )?;
        let exposure = each(&mut wanted.exposure.iter().map(column))?;
        let mut times = each(&mut response.exit.iter().chain(&response.entry).map(plain))?;
        let strata = each(&mut terms.strata.iter().cloned())?;
        let groups = each(
            &mut terms
                .random
                .iter()
                .map(|(by, _)| by)
                .chain(&derivation.grouping)
                .cloned(),
        )?;
        let is_computed = times.iter().any(|(time, _)| !time.is_column());
        for (_, values) in times.iter_mut().filter(|_| is_computed) {
            if let Values::Numbers(numbers) = values {
                numbers
                    .iter_mut()
                    .filter(|x| x.is_finite())
                    .for_each(|x| *x = tied(*x));
            }
        }
        if let [
            (exit, Values::Numbers(exits)),
            (entry, Values::Numbers(entries)),
        ] = &times[..]
        {
            selection.drop_if(
                &format!("{} is not after {}", exit.name, entry.name),
                |row| exits[row] <= entries[row],
            );
        }

        let rows = selection.rows();
        let numbers = |(variable, values): &(Variable, Values), least: f64, what: &str| {
            let Values::Numbers(numbers) = values else {
                return selection
                    .scope
                    .numbers(&variable.source)
                    .map(|all| rows.iter().map(|&row| all[row]).collect());
            };
            let own = selection.finite(variable, values, &rows)?;
            selection.check(variable, numbers, &rows, |x| x >= least, what)?;
            Ok(own.into_numbers().unwrap_or_default())
        };
        let [any, not_negative, positive] = [
            (f64::MIN, ""),
            (0.0, "is negative in some row"),
            (f64::MIN_POSITIVE, "is 0 or negative in some row"),
        ]
        .map(|(least, what)| move |column| numbers(column, least, what));
        let levels = |columns: &[(Variable, Values)]| {
            let each = columns
                .iter()
                .map(|(_, values)| values.select(&rows).into_levels());
            each.reduce(|all, next| all.crossed(&next))
        };
        let (strata, groups) = (levels(&strata), levels(&groups).unwrap_or_default());
        let (strata_names, strata) = strata.map_or((vec![String::new()], Vec::new()), |own| {
            (own.levels, own.codes)
        });
        let mut extras = Extras {
            weights: weight
                .first()
                .map(not_negative)
                .transpose()?
                .unwrap_or_default(),
            offsets: Vec::new(),
            follow_up: FollowUp {
                exits: times
                    .first()
                    .map(not_negative)
                    .transpose()?
                    .unwrap_or_default(),
                entries: times.get(1).map(any).transpose()?.unwrap_or_default(),
                strata,
            },
            strata_names,
            groups: groups.codes,
        };
        offsets.iter().try_for_each(|offset| {
            any(offset).map(|more| add_to(&mut extras.offsets, more.into_iter()))
        })?;
        exposure.iter().try_for_each(|own| {
            positive(own).map(|more| add_to(&mut extras.offsets, more.into_iter().map(f64::ln)))
        })?;
        derivation
            .time_grid
            .into_iter()
            .for_each(|grid| event_times::round_up(&mut extras.follow_up, grid));

        let (target, all) = &outcome[0];
        let target = match wanted.target_kind() {
            TargetKind::Number => Values::Numbers(any(&outcome[0])?),
            TargetKind::NotNegative => Values::Numbers(not_negative(&outcome[0])?),
            TargetKind::Positive => Values::Numbers(positive(&outcome[0])?),
            _ => match (selection.finite(target, all, &rows)?, all) {
                (Values::Numbers(own), Values::Numbers(all))
                    if derivation.allows_proportions && own.iter().any(|y| y.fract() != 0.0) =>
                {
                    selection.check(
                        target,
                        all,
                        &rows,
                        |y| (0.0..=1.0).contains(&y),
                        "is no proportion from 0 to 1 in some row",
                    )?;
                    Values::Numbers(own)
                }
                (labels, _) => Values::Levels(labels.into_levels()),
            },
        };
        let mut columns = Vec::new();
        for (variable, values) in variables {
            let values = selection.finite(&variable, &values, &rows)?;
            columns.push((variable, values));
        }
        let varied = terms.random.as_ref().map_or(0, |_| {
            varied_groups(&target, &extras, derivation.allows_proportions)
        });
        let census = Counts {
            varied: varied as f64,
            checksum: checksum(&source.name, &rows),
            ..census(derivation, &columns, &extras)
        };
        let keys = |keep: fn(&Variable) -> bool| {
            Vec::from_iter(
                columns
                    .iter()
                    .filter(|(variable, _)| keep(variable))
                    .map(|(variable, _)| name_key(&variable.name)),
            )
        };
        let declared = keys(|variable| variable.declared_levels().is_some());
        let of_site =
            keys(|variable| variable.coding == Coding::Factor && variable.source.uses_site());
        columns.push((outcome[0].0.clone(), target));
        let mut frame = Self::of(selection.table(rows.len(), columns));
        frame.table.header.pop();
        frame.target = frame.variables.remove(&name_key(&outcome[0].0.name));
        for term in terms.terms.iter().filter(|term| term.len() > 1) {
            let mut keys = Vec::from_iter(term.iter().map(|&k| name_key(&terms.variables[k].name)));
            keys.sort();
            frame.interactions.push(keys);
        }
        let width = |&k: &usize| match &terms.variables[k].coding {
            Coding::Spline(knots) => knots.len() - 1,
            Coding::SplineAtQuantiles(knots) => knots - 1,
            _ => frame
                .variables
                .get(&name_key(&terms.variables[k].name))
                .map_or(0, |&local| frame.width(local)),
        };
        let features = terms
            .terms
            .iter()
            .map(|term| term.iter().map(width).fold(1, usize::saturating_mul));
        frame.term_features = Some(features.fold(0, usize::saturating_add));
        let found = selection.found_texts(derivation.expressions(), source.min_rows);
        let remarks = found
            .into_iter()
            .map(|(column, text)| Remark::Found { column, text })
            .collect();
        Ok(Self {
            declared,
            of_site,
            extras,
            census,
            remarks,
            ..frame
        })
    }
}

fn varied_groups(target: &Values, extras: &Extras, has_proportions: bool) -> usize {
    let (mut first, mut varied) = (HashMap::new(), HashSet::new());
    for (row, group) in extras
        .groups
        .iter()
        .enumerate()
        .filter(|(row, _)| extras.weight(*row) > 0.0)
    {
        let y = match target {
            Values::Numbers(numbers) => numbers[row],
            Values::Levels(labels) => labels.codes[row].into(),
        };
        if *first.entry(group).or_insert(y) != y || (has_proportions && y.fract() != 0.0) {
            varied.insert(group);
        }
    }
    varied.len()
}

/// A time that was computed keeps ten digits, so that rounding breaks no ties.
fn tied(time: f64) -> f64 {
    let scale = 10_f64.powf(9.0 - time.abs().log10().floor());
    if scale.is_finite() {
        (time * scale).round() / scale
    } else {
        time
    }
}

/// Only rows with a weight count.
fn census(derivation: &Derivation, columns: &[(Variable, Values)], extras: &Extras) -> Counts {
    let counts = |codes: &[u32]| {
        let mut counts = vec![0.0; codes.iter().max().map_or(0, |&last| last as usize + 1)];
        codes
            .iter()
            .enumerate()
            .for_each(|(row, &code)| counts[code as usize] += f64::from(extras.weight(row) > 0.0));
        counts
    };
    let mut declared = Vec::new();
    for (variable, all) in derivation.declared() {
        let mut rows = HashMap::new();
        if let Some((_, Values::Levels(Levels { levels, codes }))) =
            columns.iter().find(|(other, _)| other.key == variable.key)
        {
            rows.extend(levels.iter().zip(counts(codes)));
        }
        declared.extend(all.iter().map(|level| rows.get(level).unwrap_or(&0.0)));
    }
    let groups = counts(&extras.groups)
        .iter()
        .filter(|&&rows| rows > 0.0)
        .count() as f64;
    Counts {
        groups,
        declared,
        ..Counts::default()
    }
}
