//! The coordinator's side of Table 1.

use std::collections::BTreeMap;

use quorate_formats::table::name_key;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::study::{ColumnCounts, GroupCounts};
use quorate_net::topology::natural_order;
use quorate_net::wire::fit_measure::Column;
use quorate_net::wire::{FitDescribe, Tabulate};

use crate::design::moments::Moments;
use crate::design::quantiles::{self, Wanted};
use crate::design::{Columns, Derivation, Remark, Schema};
use crate::report::results::{DescribeResult, Figures, Summary};
use crate::report::{Named, listed};

/// The columns whose quartiles are sought together. Each takes up to 12 kB of a message.
const MOST_SEARCHED: usize = 2000;

fn whole(count: f64) -> u64 {
    count.round() as u64
}

pub(super) async fn pool(
    net: &mut Collective<'_>,
    wanted: &Columns,
    derivation: &Derivation,
) -> Result<(DescribeResult, Vec<String>), Halt> {
    let mut schema = Schema::agree(wanted, net.sum(FitDescribe {}).await?)?;
    let (mut columns, mut groups) = (std::mem::take(&mut schema.layout.columns), Vec::new());
    if let Some(by) = &derivation.grouping {
        groups.extend(
            columns
                .extract_if(.., |column| by.is_named(&column.name))
                .flat_map(|column| column.levels),
        );
        by.order(&mut groups, String::as_str);
    }
    for column in &mut columns {
        column.levels.retain(|level| !level.is_empty());
        derivation
            .formula
            .variable(&column.name)
            .order(&mut column.levels, String::as_str);
    }
    super::require_few(groups.len())?;
    let counts = net
        .sum(Tabulate {
            columns: columns.clone(),
            groups: groups.clone(),
        })
        .await?;
    let mut searches = Vec::new();
    for group in (0..groups.len() as u32).map(Some).chain([None]) {
        let numbers = columns.iter().filter(|column| !column.is_text);
        searches.extend(numbers.map(|column| Wanted {
            column: column.name.clone(),
            group,
            shares: vec![0.25, 0.5, 0.75],
        }));
    }
    let mut quartiles = Vec::new();
    for batch in searches.chunks(MOST_SEARCHED) {
        quartiles.extend(quantiles::search(net, batch).await?);
    }
    let mut quartiles = quartiles.into_iter();
    let mut of_group = |group: &GroupCounts| {
        let each = columns.iter().zip(&group.columns);
        Named::from_iter(each.map(|(column, counts)| {
            (
                column.name.clone(),
                summarize(column, counts, group.rows, &mut quartiles),
            )
        }))
    };
    let mut tables = Vec::from_iter(counts.iter().map(&mut of_group));
    let is_grouped = derivation.grouping.is_some();
    let result = DescribeResult {
        rows: whole(schema.rows),
        dropped_rows: whole(schema.dropped),
        columns: tables.pop().unwrap_or_default(),
        groups: is_grouped.then(|| groups.iter().cloned().zip(tables).collect()),
        group_rows: is_grouped.then(|| {
            groups
                .into_iter()
                .zip(counts.iter().map(|group| whole(group.rows)))
                .collect()
        }),
        missing_by_site: Some(missing_by_site(&schema.remarks, &columns)),
        ..DescribeResult::default()
    };
    let mut warnings = schema.warnings;
    if schema.dropped > 0.0 {
        warnings.push(format!(
            "dropped {} of {} rows for a missing value in --by or --where.",
            schema.dropped,
            schema.dropped + schema.rows
        ));
    }
    let withheld = listed(
        result
            .columns
            .entries()
            .filter(|(_, own)| own.withheld > 0)
            .map(|(name, own)| format!("{name} ({})", own.withheld)),
    );
    if !withheld.is_empty() {
        warnings.push(format!("these figures leave out values that sites withhold, as rarer than their floors or as like an id: {withheld}."));
    }
    Ok((result, warnings))
}

/// A column of numbers takes the next of `quartiles`.
fn summarize(
    column: &Column,
    counts: &ColumnCounts,
    rows: f64,
    quartiles: &mut impl Iterator<Item = Vec<f64>>,
) -> Summary {
    let figures = match &counts.sums {
        None => Figures::Levels {
            levels: column
                .levels
                .iter()
                .cloned()
                .zip(counts.levels.iter().map(|&count| whole(count)))
                .collect(),
        },
        Some(sums) => {
            let count = (rows - counts.missing - counts.withheld).round();
            let (Moments { mean, spread, .. }, found) = (
                Moments::of_rows(sums, count),
                quartiles.next().unwrap_or(vec![f64::NAN; 3]),
            );
            let sd = if count > 1.0 {
                spread * (count / (count - 1.0)).sqrt()
            } else {
                f64::NAN
            };
            Figures::Numbers {
                mean,
                sd,
                median: found[1],
                quartiles: [found[0], found[2]],
            }
        }
    };
    Summary {
        missing: whole(counts.missing),
        withheld: whole(counts.withheld),
        figures,
    }
}

fn missing_by_site(remarks: &[Remark], columns: &[Column]) -> Named<Named<Option<u64>>> {
    let mut found = BTreeMap::<String, Vec<(String, Option<u64>)>>::new();
    for remark in remarks {
        if let Remark::Lacking { site, columns } = remark {
            columns.iter().for_each(|(name, count)| {
                found
                    .entry(name_key(name))
                    .or_default()
                    .push((site.clone(), count.map(|count| count as u64)))
            });
        }
    }
    let of_column = |column: &Column| {
        let mut sites = found.remove(&name_key(&column.name))?;
        sites.sort_by(|a, b| natural_order(&a.0, &b.0));
        sites.dedup();
        Some((column.name.clone(), sites.into_iter().collect()))
    };
    columns.iter().filter_map(of_column).collect()
}
