//! The scenarios, and which of them cannot be told apart in each period.

use std::collections::BTreeMap;

use super::super::Model;
use super::distribution::{Distribution, Draw, Place};
use super::{Flaw, ModelError, Periods};

/// The most rows, columns and entries, with the core counted once for each scenario.
const LARGEST: usize = 100_000_000;
/// Probabilities are rounded in files. Sums within this of 1 are scaled to it,
const NEARLY_ONE: f64 = 0.02;
/// with a note unless they are within this.
const ONE: f64 = 1e-6;

pub(super) struct Scenario {
    pub probability: f64,
    /// Per period, its node: the number of the scenario that made it, from 1. The core's nodes are 0.
    pub path: Vec<usize>,
}

pub(super) struct Tree {
    distribution: Distribution,
    /// Those that share a node are side by side.
    pub scenarios: Vec<Scenario>,
}

/// Scales the probabilities to a sum of 1. True if that is worth a note.
fn normalize(draw: &mut Draw) -> Result<bool, Flaw> {
    let total: f64 = draw
        .outcomes
        .iter()
        .map(|outcome| outcome.probability)
        .sum();
    if (total - 1.0).abs() > NEARLY_ONE {
        return Err(Flaw::new(draw.line, "", ModelError::Probabilities(total)));
    }
    draw.outcomes
        .iter_mut()
        .for_each(|outcome| outcome.probability /= total);
    Ok((total - 1.0).abs() > ONE)
}

impl Tree {
    /// Also tells whether probabilities were scaled.
    pub fn grow(
        mut distribution: Distribution,
        core: &Model,
        periods: &Periods,
    ) -> Result<(Self, bool), Flaw> {
        let (mut was_rescaled, mut count) = (false, 1_usize);
        for draw in &mut distribution.draws {
            was_rescaled |= normalize(draw)?;
            count = count.saturating_mul(draw.outcomes.len());
            if count.saturating_mul(core.rows.len() + core.columns.len() + core.entries.len())
                > LARGEST
            {
                return Err(Flaw::new(
                    draw.line,
                    "",
                    ModelError::TooManyScenarios(LARGEST),
                ));
            }
        }
        distribution
            .draws
            .sort_by_key(|draw| draw.outcomes[0].period);
        let mut tree = Self {
            distribution,
            scenarios: Vec::with_capacity(count),
        };
        for index in 0..count {
            let probability = tree
                .picks(index)
                .map(|(draw, pick)| draw.outcomes[pick].probability)
                .product();
            let path = (0..periods.names.len())
                .map(|period| tree.node(index, period))
                .collect();
            tree.scenarios.push(Scenario { probability, path });
        }
        tree.scenarios.sort_by(|a, b| a.path.cmp(&b.path));
        Ok((tree, was_rescaled))
    }

    /// Each draw's outcome in a scenario, last draw first. The last one changes fastest.
    fn picks(&self, scenario: usize) -> impl Iterator<Item = (&Draw, usize)> {
        self.distribution
            .draws
            .iter()
            .rev()
            .scan(scenario, |rest, draw| {
                let pick = *rest % draw.outcomes.len();
                *rest /= draw.outcomes.len();
                Some((draw, pick))
            })
    }

    /// The node of a scenario, once all before it have their paths.
    fn node(&self, scenario: usize, period: usize) -> usize {
        let Distribution {
            draws,
            lists_scenarios,
        } = &self.distribution;
        match draws
            .first()
            .filter(|_| *lists_scenarios)
            .map(|all| &all.outcomes[scenario])
        {
            _ if period == 0 => 1,
            Some(own) if period < own.period => own
                .parent
                .map_or(0, |parent| self.scenarios[parent].path[period]),
            Some(_) => scenario + 1,
            None => {
                let later = draws.iter().filter(|draw| draw.outcomes[0].period > period);
                let alike: usize = later.map(|draw| draw.outcomes.len()).product();
                scenario / alike * alike + 1
            }
        }
    }

    /// The numbers that differ from the core's in the scenario that made `node`.
    pub fn changes(&self, node: usize) -> BTreeMap<Place, f64> {
        let mut changes = BTreeMap::new();
        for (draw, pick) in node
            .checked_sub(1)
            .into_iter()
            .flat_map(|scenario| self.picks(scenario))
        {
            for outcome in std::iter::successors(Some(pick), |&k| draw.outcomes[k].parent) {
                for &(place, value) in &draw.outcomes[outcome].changes {
                    changes.entry(place).or_insert(value);
                }
            }
        }
        changes
    }
}
