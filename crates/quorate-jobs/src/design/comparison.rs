//! Warnings from comparing the sites: their levels, their numbering and their dropped rows.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use quorate_core::partition::pieces;
use quorate_formats::table::{level_key, name_key};

use super::facts::Remark;
use crate::report::listed;

/// A site, and its levels of one column.
type Held<'a> = (&'a str, &'a [String]);

/// `sites` are those that have rows.
pub(super) fn warnings(remarks: &[Remark], sites: &[String]) -> Vec<String> {
    let mut columns: BTreeMap<String, (&str, Vec<Held>)> = BTreeMap::new();
    let mut from_zero = Vec::new();
    for remark in remarks {
        match remark {
            Remark::Levels {
                site,
                column,
                levels,
            } => {
                columns
                    .entry(name_key(column))
                    .or_insert((column, Vec::new()))
                    .1
                    .push((site, levels));
            }
            Remark::FromZero { site } => from_zero.push(site),
            Remark::Lacking { .. } | Remark::Marks { .. } => {}
        }
    }
    let about = |(column, held): &(&str, Vec<Held>)| {
        in_other_case(column, held).or_else(|| disjoint(column, held))
    };
    let others = listed(sites.iter().filter(|site| !from_zero.contains(site)));
    let numbering = (!from_zero.is_empty() && !others.is_empty()).then(|| {
        format!(
            "features are numbered from 0 at {}, but there is no feature 0 at {others}. If they start from 1 there, renumber them.",
            listed(&from_zero)
        )
    });
    columns
        .values()
        .filter_map(about)
        .chain(numbering)
        .collect()
}

fn in_other_case(column: &str, held: &[Held]) -> Option<String> {
    let mut first = HashMap::new();
    let mut all = held
        .iter()
        .enumerate()
        .flat_map(|(k, &(site, levels))| levels.iter().map(move |level| (k, site, level)));
    all.find_map(|(k, site, level)| {
        let (first, other_site, other) = *first.entry(name_key(&level_key(level))).or_insert((k, site, level));
        (first != k && level_key(other) != level_key(level)).then(|| {
            format!("{column} has {other} at {other_site} and {level} at {site}, which differ only in letter case. They count as different levels.")
        })
    })
}

/// A site with one level may well be the only one to have it.
fn disjoint(column: &str, held: &[Held]) -> Option<String> {
    let held = Vec::from_iter(held.iter().filter(|(_, levels)| levels.len() > 1));
    let (mut first, mut links) = (HashMap::new(), Vec::new());
    for (node, (_, levels)) in held.iter().enumerate() {
        links.extend(
            levels
                .iter()
                .map(|level| (*first.entry(level_key(level)).or_insert(node), node)),
        );
    }
    let piece = pieces(held.len(), &links);
    let ((other_site, others), (site, levels)) = (
        held[piece.iter().position(|own| *own != piece[0])?],
        held[0],
    );
    Some(format!(
        "{column} has {} at {site}, but {} at {other_site}. If they mean the same, spell them alike.",
        listed(*levels),
        listed(*others)
    ))
}

/// For each column, the sites that dropped rows for it, as in `age (east 3, west 1)`.
pub(super) fn lacking(remarks: &[Remark]) -> String {
    let mut by_column: BTreeMap<&str, BTreeSet<String>> = BTreeMap::new();
    for remark in remarks {
        if let Remark::Lacking { site, columns } = remark {
            for (column, count) in columns {
                by_column
                    .entry(column)
                    .or_default()
                    .insert(count.map_or(site.clone(), |count| format!("{site} {count}")));
            }
        }
    }
    listed(
        by_column
            .iter()
            .map(|(column, sites)| format!("{column} ({})", listed(sites))),
    )
}
