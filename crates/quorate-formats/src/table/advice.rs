//! Warnings about levels that are probably not what the file's owner meant.

use foldhash::{HashMap, HashSet};

use super::number::parse_plain;
use super::{level_key, name_key};

/// A column with more levels than this holds ids or prose, where lookalikes mean nothing.
const MAX_COMPARED_LEVELS: usize = 10_000;
/// Other programs write these for no value.
const PLACEHOLDERS: [&str; 7] = [".", "NA", "N/A", "#N/A", "<NA>", "NULL", "\\N"];

/// `is_declared` if the user asked for levels.
pub(super) fn on_levels(column: &str, levels: &[String], is_declared: bool) -> Vec<String> {
    let is_placeholder = |level: &&String| {
        PLACEHOLDERS
            .iter()
            .any(|word| level.eq_ignore_ascii_case(word))
    };
    let notes = [
        has_lookalikes(levels).then(|| {
            format!("Some values of {column} differ only in letter case or a final full stop. They count as different levels.")
        }),
        levels.iter().find(is_placeholder).map(|mark| {
            format!("In {column}, '{mark}' counts as a level. If it stands for no value, give --missing '{mark}'.")
        }),
        (!is_declared && has_limits_among_numbers(levels)).then(|| {
            format!(
                "{column} has numbers and values with < or >, so each value is a level of its own. \
                 Replace those values by numbers, or confirm the levels with --categorical."
            )
        }),
    ];
    notes.into_iter().flatten().collect()
}

/// For the cells of a column in which equal numbers are one level.
pub(super) fn on_codes(column: &str, cells: &[String]) -> Option<String> {
    let mut first_spelling = HashMap::default();
    let mut codes = cells
        .iter()
        .filter(|cell| !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit()));
    let merges = codes.any(|code| {
        code.len() < 15
            && *first_spelling
                .entry(code.trim_start_matches('0'))
                .or_insert(code)
                != code
    });
    merges.then(|| {
        format!("Some codes of {column} differ only in leading zeros, and count as one level. To keep them apart, put a letter before each.")
    })
}

fn has_lookalikes(levels: &[String]) -> bool {
    if levels.len() > MAX_COMPARED_LEVELS {
        return false;
    }
    let distinct = HashSet::from_iter(levels.iter().map(|level| level_key(level)));
    let loosely = HashSet::from_iter(
        distinct
            .iter()
            .map(|level| name_key(level.trim_end_matches('.'))),
    );
    loosely.len() < distinct.len()
}

/// As in a laboratory's `<5`.
fn has_limits_among_numbers(levels: &[String]) -> bool {
    let is_number = |text: &str| parse_plain(text.trim().replace(',', ".").as_bytes()).is_some();
    let is_limit = |level: &String| {
        let bound = level.strip_prefix(['<', '>', '≤', '≥']);
        bound.is_some_and(|bound| is_number(bound.trim_start_matches('=')))
    };
    levels.iter().any(is_limit) && levels.iter().any(|level| is_number(level))
}
