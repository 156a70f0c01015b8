//! Gives the names of users' blocks their places among the coordinates.
//!
//! With no rows, the agreed variables are the coordinates. Otherwise all is rows: the copies of a
//! variable are made equal in pairs, along a binary tree, so that none is far from the others.

use std::collections::{BTreeMap, BTreeSet};

use quorate_net::Fault;
use quorate_net::query::Facts;
use quorate_net::topology::natural_order;
use quorate_net::wire::{AlignBlock, Link, MOST_COUPLED};

/// How blocks with names meet.
pub struct Alignment {
    /// The agreed variables and the rows, each in order.
    pub places: AlignBlock,
    /// How many blocks have each agreed variable.
    pub(crate) copies: Vec<f64>,
    /// How many take part in each coordinate.
    pub(crate) parties: Vec<f64>,
}

/// Each name of a `kind` in order, with the workers that have it.
fn holders<'a>(facts: &'a Facts, kind: &'a str) -> Vec<(&'a String, Vec<&'a String>)> {
    let mut found = BTreeMap::<_, BTreeSet<_>>::new();
    for (worker, names) in facts.of_kind(kind).filter_map(<[String]>::split_first) {
        names
            .iter()
            .for_each(|name| _ = found.entry(name).or_default().insert(worker));
    }
    let mut found = Vec::from_iter(
        found
            .into_iter()
            .map(|(name, workers)| (name, Vec::from_iter(workers))),
    );
    found.sort_by(|a, b| natural_order(a.0, b.0));
    found
}

impl Alignment {
    /// From the first round's `facts`. `None` if the blocks go by position.
    pub(crate) fn new(facts: &Facts) -> Result<Option<Self>, Fault> {
        let workers = |kind| BTreeSet::from_iter(facts.of_kind(kind).filter_map(<[String]>::first));
        let named = workers("names");
        let Some(first) = named.first() else {
            return Ok(None);
        };
        if let Some(other) = workers("block").difference(&named).next() {
            return Err(Fault::new(format!(
                "block {first} has `names` or `rows`, but block {other} goes by position. Give them to all blocks, or to none."
            )));
        }
        let [variables, rows] = ["names", "rows"].map(|kind| holders(facts, kind));
        let mut links = Vec::new();
        for (variable, (_, workers)) in (0..).zip(&variables).filter(|_| !rows.is_empty()) {
            links.extend((1..workers.len()).map(|k| Link {
                variable,
                first: workers[(k - 1) / 2].clone(),
                second: workers[k].clone(),
            }));
        }
        let counts = |list: &[(_, Vec<_>)]| {
            Vec::from_iter(list.iter().map(|(_, workers)| workers.len() as f64))
        };
        let names =
            |list: &[(&String, _)]| Vec::from_iter(list.iter().map(|&(name, _)| name.clone()));
        let parties = match rows.is_empty() {
            true => counts(&variables),
            false => [counts(&rows), vec![2.0; links.len()]].concat(),
        };
        if !(1..=MOST_COUPLED).contains(&parties.len()) {
            return Err(Fault::new(format!(
                "the blocks name {} variables and rows. Name from 1 to {MOST_COUPLED}.",
                parties.len()
            )));
        }
        Ok(Some(Self {
            copies: counts(&variables),
            parties,
            places: AlignBlock {
                variables: names(&variables),
                rows: names(&rows),
                links,
            },
        }))
    }

    /// The names that only one block has.
    pub fn lonely(&self) -> impl Iterator<Item = &String> {
        let variables = self.places.variables.iter().zip(&self.copies);
        let counted = variables.chain(self.places.rows.iter().zip(&self.parties));
        counted
            .filter(|(_, count)| **count == 1.0)
            .map(|(name, _)| name)
    }
}
