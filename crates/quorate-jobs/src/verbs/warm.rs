//! Starts from the tables that a worker wrote in an earlier run. A start only saves rounds, so one that
//! cannot be used is a warning and no error.

use std::collections::HashMap;

use quorate_net::query::Facts;
use quorate_net::wire::{Fact, SolveState};

use super::coupled::{PrivateTable, fact};
use crate::dataset::Source;
use crate::report::{as_text, listed};

/// No start lies further out than this, so that its squares stay finite.
pub(super) const FARTHEST: f64 = 1e60;

/// An earlier table: the numbers in its last `N` columns, by the names in the others.
#[derive(Default)]
pub(super) struct Earlier<const N: usize>(HashMap<String, [f64; N]>);

fn key<S: AsRef<str>>(names: impl Iterator<Item = S>) -> String {
    names.fold(String::new(), |key, name| key + name.as_ref() + "\n")
}

impl<const N: usize> Earlier<N> {
    /// The worker's `table` in its `--warm` folder. It is empty unless that is whole and has this `header`.
    pub(super) fn read(source: &Source, table: &str, header: &[&str]) -> Self {
        let read = || {
            let path = PrivateTable::path(source.warm.as_deref()?, source, table);
            let mut reader = csv::Reader::from_path(path).ok()?;
            (reader.headers().ok()? == header).then_some(())?;
            let row = |record: csv::Result<csv::StringRecord>| {
                let (record, mut numbers) = (record.ok()?, [0.0_f64; N]);
                for (number, cell) in numbers.iter_mut().zip(record.iter().skip(header.len() - N)) {
                    *number = cell.parse().ok().filter(|x: &f64| x.abs() < FARTHEST)?;
                }
                Some((key(record.iter().take(header.len() - N)), numbers))
            };
            reader.records().map(row).collect::<Option<_>>()
        };
        Self(read().unwrap_or_default())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn get(&self, names: &[&str]) -> Option<[f64; N]> {
        let key = || key(names.iter().map(|name| as_text(name)));
        self.0.get(&(!self.0.is_empty()).then(key)?).copied()
    }
}

/// What a worker that was given `--warm` says in the first round.
pub(super) fn declare(source: &Source, has_start: bool) -> Option<Fact> {
    let kind = if has_start { "warm" } else { "cold" };
    source.warm.is_some().then(|| fact([kind, &source.name]))
}

/// The start, if any worker has one, and a warning about those that were to have one and do not.
pub(super) fn start(facts: &Facts, is_asked: bool) -> (Option<SolveState>, Option<String>) {
    let (is_warm, cold) = (
        facts.of_kind("warm").next().is_some(),
        listed(facts.of_kind("cold").flatten()),
    );
    let warning = match cold.is_empty() {
        false => Some(format!("--warm has no earlier answer that fits these workers, so they start cold: {cold}.")),
        true => (is_asked && !is_warm).then(|| "each worker keeps its own part of a start, and none has one. Give each its own --warm.".into()),
    };
    (is_warm.then(SolveState::default), warning)
}
