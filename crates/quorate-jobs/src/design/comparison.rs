//! Warnings from comparing the sites: their levels, their numbering and their dropped rows.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use quorate_core::partition::pieces;
use quorate_formats::table::{level_key, name_key};

use super::Derivation;
use super::facts::Remark;
use crate::formula::Expression;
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
            Remark::Lacking { .. } | Remark::Marks { .. } | Remark::Found { .. } => {}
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

/// Two sites are alike if they share half of the levels of the one with fewer. A site with one level
/// may well be the only one to have it.
fn disjoint(column: &str, held: &[Held]) -> Option<String> {
    let mut seen = HashSet::new();
    let several = held.iter().filter(|(_, levels)| levels.len() > 1);
    let held = Vec::from_iter(several.filter(|(_, levels)| seen.insert(*levels)));
    let keys =
        |(_, levels): &&Held| BTreeSet::from_iter(levels.iter().map(|level| level_key(level)));
    let keys = Vec::from_iter(held.iter().map(keys));
    let are_alike = |&(a, b): &(usize, usize)| {
        2 * keys[a].intersection(&keys[b]).count() >= keys[a].len().min(keys[b].len())
    };
    let pairs = (0..held.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
    let links = Vec::from_iter(pairs.filter(are_alike));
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

/// A text that no row has is most often misspelt.
pub(super) fn unfound(remarks: &[Remark], derivation: &Derivation) -> Option<String> {
    let is_found = |&(column, text): &(&str, &str)| {
        remarks.iter().any(|remark| matches!(remark, Remark::Found { column: c, text: t } if c == column && t == text))
    };
    let sought = derivation.expressions().flat_map(Expression::sought_texts);
    let names = listed(
        sought
            .filter(|pair| !is_found(pair))
            .map(|(column, text)| format!("{column} is {text:?}")),
    );
    (!names.is_empty()).then(|| {
        format!("no site reports a row in which {names}. Check the spelling and the letter case, unless such rows are fewer than the sites' floors.")
    })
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
