//! A case with its physics chosen and its buses sorted into areas.

use std::collections::BTreeMap;

use quorate_core::partition::{partition, pieces};
use quorate_formats::matpower::{Branch, Case};
use quorate_net::Fault;
use serde::{Deserialize, Serialize};

use super::area_name;
use crate::report::listed;

/// An island's sums of loads and ranges may differ by rounding. This is one watt.
const BALANCE_SLACK_MW: f64 = 1e-6;

/// How a branch's flow follows from the voltages at its ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Physics {
    /// DC, with susceptance x/(r² + x²); taps and phase shifts are ignored
    #[default]
    Pglib,
    /// DC, with susceptance 1/(x·tap), with phase shifts
    Matpower,
    /// The AC equations, with voltages, losses and reactive power
    Ac,
}

pub struct Network {
    pub case: Case,
    physics: Physics,
    /// Each bus's area, from 0; `None` if it is out of service.
    pub areas: Vec<Option<usize>>,
    /// What each area is called: its number in the case, or else its place from 1.
    pub labels: Vec<i64>,
    /// Per bus: whether its island's angles are measured from it.
    pub is_origin: Vec<bool>,
    /// The buses in service, each with the number of its island.
    islands: Vec<(usize, usize)>,
    /// In MW per radian.
    pub median_susceptance: f64,
}

impl Network {
    /// Takes the `known` area of each bus in service; or else cuts the case into `count` areas;
    /// or else takes the case's own.
    pub fn new(
        case: Case,
        physics: Physics,
        count: Option<usize>,
        known: Option<Vec<i64>>,
    ) -> Result<Self, String> {
        let live: Vec<usize> = (0..case.buses.len())
            .filter(|&k| case.buses[k].in_service)
            .collect();
        let node = |bus: usize| live.partition_point(|&k| k < bus);
        let lines = || case.branches.iter().filter(|branch| branch.in_service);
        let edges: Vec<_> = lines()
            .map(|line| (node(line.ends.0), node(line.ends.1)))
            .collect();

        let numbers: Vec<i64> = match (known, count) {
            (Some(known), _) if known.len() == live.len() => known,
            (Some(_), _) => return Err("the case has changed since the run began.".into()),
            (_, Some(count)) if !(1..=live.len()).contains(&count) => {
                return Err(format!(
                    "--areas must be from 1 to the case's {} buses.",
                    live.len()
                ));
            }
            (_, Some(count)) => partition(live.len(), &edges, count)
                .iter()
                .map(|&a| a as i64 + 1)
                .collect(),
            (_, None) => live.iter().map(|&k| case.buses[k].area).collect(),
        };
        let mut labels = numbers.clone();
        labels.sort_unstable();
        labels.dedup();
        let mut areas = vec![None; case.buses.len()];
        (live.iter().zip(numbers))
            .for_each(|(&k, number)| areas[k] = labels.binary_search(&number).ok());

        let islands = pieces(live.len(), &edges);
        let mut is_origin = vec![false; case.buses.len()];
        let mut has_origin = vec![false; live.len()];
        let references = live.iter().filter(|&&k| case.buses[k].is_reference);
        for &k in references.chain(&live) {
            is_origin[k] |= !std::mem::replace(&mut has_origin[islands[node(k)]], true);
        }

        let islands = live.iter().copied().zip(islands).collect();
        let mut network = Self {
            case,
            islands,
            physics,
            areas,
            labels,
            is_origin,
            median_susceptance: 1.0,
        };
        network.median_susceptance = network.find_median_susceptance()?;
        Ok(network)
    }

    /// A branch's susceptance in MW per radian, and its phase shift in radians.
    pub fn physics(&self, branch: &Branch) -> (f64, f64) {
        let (r, x, base) = (branch.resistance, branch.reactance, self.case.base_mva);
        match self.physics {
            Physics::Pglib | Physics::Ac => (base * x / (r * r + x * x), 0.0),
            Physics::Matpower => (base / (x * branch.tap), branch.shift.to_radians()),
        }
    }

    fn find_median_susceptance(&self) -> Result<f64, String> {
        let mut sizes = Vec::new();
        for (number, branch) in (1..).zip(&self.case.branches).filter(|(_, b)| b.in_service) {
            let size = self.physics(branch).0.abs();
            if !size.is_finite() {
                return Err(format!(
                    "branch {number} has no reactance. Give it one, or merge its buses."
                ));
            }
            sizes.extend((size > 0.0).then_some(size));
        }
        sizes.sort_by(f64::total_cmp);
        Ok(sizes
            .get(sizes.len() / 2)
            .copied()
            .unwrap_or(self.case.base_mva))
    }

    fn dc_ends(&self) -> impl Iterator<Item = (usize, usize)> {
        let lines = self.case.dc_lines.iter().filter(|line| line.in_service);
        lines.map(|line| line.ends)
    }

    /// A sentence for each kind of thing in the case that the model leaves out.
    pub fn omissions(&self) -> Vec<String> {
        let lines = || self.case.branches.iter().filter(|branch| branch.in_service);
        let shifts = lines().filter(|line| line.shift != 0.0).count();
        let taps = lines().filter(|line| line.tap != 1.0).count();
        let transformers = (self.physics == Physics::Pglib && shifts + taps > 0).then(|| {
            format!("this model ignores the case's taps ({taps}) and phase shifts ({shifts}). To use them, give --model matpower.")
        });
        transformers
            .into_iter()
            .chain(unused_fields(&self.case.unused))
            .collect()
    }

    /// The pairs of areas that talk to each other.
    pub fn links(&self) -> Vec<(usize, usize)> {
        let ends = self
            .case
            .live_ends()
            .filter_map(|(from, to)| self.areas[from].zip(self.areas[to]));
        join_pieces(self.labels.len(), ends.collect())
    }

    /// The area of the worker with this name.
    pub fn area_of(&self, worker: &str) -> Result<usize, Fault> {
        let names = Vec::from_iter(self.labels.iter().map(|&label| area_name(label)));
        let unknown = || {
            Fault::new(format!(
                "a worker of grid is named after its area. Give --name one of {}.",
                listed(&names)
            ))
        };
        names
            .iter()
            .position(|name| name == worker || names.len() == 1)
            .ok_or_else(unknown)
    }

    /// A sentence for each island whose generators cannot match its load, whatever its lines.
    pub fn unbalanced_islands(&self) -> Vec<String> {
        // Per island: a bus, its load, and its least and most generation.
        let mut sums = BTreeMap::new();
        let mut island_of = vec![0; self.case.buses.len()];
        for &(k, island) in &self.islands {
            island_of[k] = island;
            sums.entry(island)
                .or_insert((self.case.buses[k].id, 0.0, 0.0, 0.0))
                .1 += self.case.buses[k].load;
        }
        for generator in self
            .case
            .generators
            .iter()
            .filter(|generator| generator.in_service)
        {
            sums.entry(island_of[generator.bus]).and_modify(|sum| {
                (sum.2, sum.3) = (sum.2 + generator.range.0, sum.3 + generator.range.1);
            });
        }
        // A DC line may make up the difference.
        for bus in self.dc_ends().flat_map(<[usize; 2]>::from) {
            sums.remove(&island_of[bus]);
        }
        let is_unbalanced = |&(_, load, least, most): &(u64, f64, f64, f64)| {
            load < least - BALANCE_SLACK_MW || load > most + BALANCE_SLACK_MW
        };
        let sentence = |(bus, load, least, most)| {
            format!(
                "the buses connected to bus {bus} draw {load:.2} MW, but can generate only {least:.2} to {most:.2} MW."
            )
        };
        sums.into_values()
            .filter(is_unbalanced)
            .map(sentence)
            .collect()
    }
}

pub fn unused_fields(fields: &[String]) -> Option<String> {
    (!fields.is_empty())
        .then(|| format!("these fields of the case are not used: {}.", listed(fields)))
}

/// The pairs of areas that the lines with these `ends` join. Islands still have to agree on when to stop,
/// so each is also linked to the first area.
pub fn join_pieces(areas: usize, ends: Vec<(usize, usize)>) -> Vec<(usize, usize)> {
    let mut links = Vec::from_iter(
        ends.into_iter()
            .filter(|(a, b)| a != b)
            .map(|(a, b)| (a.min(b), a.max(b))),
    );
    let piece = pieces(areas, &links);
    links.extend(
        (1..piece.len())
            .filter(|&a| !piece[..a].contains(&piece[a]))
            .map(|a| (0, a)),
    );
    links.sort_unstable();
    links.dedup();
    links
}
