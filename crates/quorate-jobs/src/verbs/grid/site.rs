//! A worker's side of `grid`. Every worker reads the case, and its name says which area is its.

use std::hash::{DefaultHasher, Hash, Hasher};

use quorate_core::subproblem::program::ProgramBlock;
use quorate_net::Fault;

use super::answer::{Sizes, line_name};
use super::area::{Area, LIMIT_PREFIX};
use super::network::Network;
use crate::dataset::Source;
use crate::verbs::coupled::fact;
use crate::verbs::coupled::site::{Part, ProgramSite};

pub(super) fn open(network: Network, source: &Source) -> Result<ProgramSite, Fault> {
    let index = network.area_of(&source.name)?;
    let mut area = Area::new(&network, index);
    let case = &network.case;
    let sizes = Sizes {
        generators: case.generators.len(),
        branches: case.branches.len(),
        buses: case.buses.len(),
        dc_lines: case.dc_lines.len(),
    };

    let mut facts = vec![sizes.state(network.labels.len(), fingerprint(&network))];
    facts.extend(
        [network.unbalanced_islands(), network.omissions()]
            .concat()
            .iter()
            .map(|text| fact(["warning", text])),
    );
    let describe_line = |name: &str| {
        let number: usize = name.strip_prefix(LIMIT_PREFIX)?.parse().ok()?;
        let (from, to) = case.branches[number - 1].ends;
        Some(line_name(
            number - 1,
            [from, to].map(|bus| case.buses[bus].id),
        ))
    };
    let row_names = area
        .model
        .rows
        .iter()
        .map(|row| describe_line(&row.name).unwrap_or_default())
        .collect();
    let (agreed, weights) = area.ties.iter().copied().unzip();
    let part = Part {
        model: std::mem::take(&mut area.model),
        agreed,
        weights,
        row_names,
        facts,
        shared: Vec::new(),
    };
    ProgramSite::new(
        source,
        part,
        Box::new(move |block| publish(&network, &area, index == 0, sizes, block)),
    )
}

/// Differs, almost surely, between workers that hold different cases or areas.
fn fingerprint(network: &Network) -> u64 {
    let mut hasher = DefaultHasher::new();
    network.areas.hash(&mut hasher);
    network.median_susceptance.to_bits().hash(&mut hasher);
    for branch in &network.case.branches {
        (
            branch.ends,
            branch.in_service,
            network.physics(branch).0.to_bits(),
        )
            .hash(&mut hasher);
    }
    hasher.finish()
}

/// The area's part of the answer. One area also gives the buses' numbers, which the master lacks.
fn publish(
    network: &Network,
    area: &Area,
    gives_numbers: bool,
    sizes: Sizes,
    block: &ProgramBlock,
) -> Vec<f64> {
    let (values, prices, case) = (block.values(), block.row_prices(), &network.case);
    let mut sums = vec![0.0; sizes.sums()];
    let (generators, branches, buses, dc_flows) = sizes.split_mut(&mut sums);
    area.outputs
        .iter()
        .for_each(|&(k, column)| generators[k][0] = values[column]);
    area.dc_flows
        .iter()
        .for_each(|&(k, column)| dc_flows[k] = values[column]);
    for flow in &area.flows {
        branches[flow.branch][0] = flow
            .terms
            .iter()
            .map(|&(j, weight)| weight * values[j])
            .sum::<f64>()
            + flow.constant;
    }
    for &(k, row) in &area.balances {
        let label = network.areas[k].map_or(0, |area| network.labels[area]);
        buses[k] = [prices[row], case.buses[k].id as f64, 1.0, label as f64];
    }
    if gives_numbers {
        let id = |bus: usize| case.buses[bus].id as f64;
        generators
            .iter_mut()
            .zip(&case.generators)
            .for_each(|(entry, generator)| entry[1] = id(generator.bus));
        for (entry, branch) in branches.iter_mut().zip(&case.branches) {
            (entry[1], entry[2]) = (id(branch.ends.0), id(branch.ends.1));
        }
    }
    sums
}
