//! `grid --model ac`. A worker solves one area's case, which it reads, or cuts from the whole one.

mod answer;
mod area;
mod cut;
mod picture;
mod site;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use quorate_admm::Settings;
use quorate_formats::matpower::{self, AcCase, Bus};
use quorate_net::collective::Collective;
use quorate_net::wire::DeclareShare;
use quorate_net::{Fault, Halt};

use super::Plan;
use super::answer::Sizes;
use super::network::{Network, join_pieces};
use crate::dataset::file_fault;
use crate::report::VerbResult;
use crate::verbs::Answer;
use crate::verbs::coupled::{TOLERANCE, nonlinear};
pub(super) use answer::extend_sheets;
pub(super) use picture::draw;
pub(super) use site::open;

pub(super) fn read(file: &Path) -> Result<AcCase, Fault> {
    matpower::read_ac(file).map_err(file_fault)
}

/// The file of the area at `index`, which holds nothing else but its ties.
pub(super) fn area_file(whole: &AcCase, network: &Network, index: usize) -> String {
    // A bus out of service is listed with the area of its number, or else with the first.
    let label = |(area, bus): (&Option<usize>, &Bus)| {
        network.labels[area
            .or(network.labels.binary_search(&bus.area).ok())
            .unwrap_or(0)]
    };
    let areas = Vec::from_iter(network.areas.iter().zip(&whole.case.buses).map(label));
    let ends = whole
        .case
        .branches
        .iter()
        .flat_map(|branch| <[usize; 2]>::from(branch.ends));
    let stamp = cut::digest(
        areas
            .iter()
            .map(|&area| area as f64)
            .chain(ends.map(|bus| bus as f64)),
    );
    whole.area_file(
        network.labels[index],
        &areas,
        &network.is_origin,
        stamp as u32,
    )
}

/// The plan of a run on areas' own files.
pub(super) fn plan(files: &[PathBuf], cases: &[AcCase]) -> Result<Plan, Fault> {
    let mut owners = HashMap::new();
    let mut numbers = Vec::new();
    for (file, case) in files.iter().zip(cases) {
        let whole = || {
            Fault::new(format!(
                "{} is a whole case. Give it alone, or give only the files that --export writes.",
                file.display()
            ))
        };
        let place = case.one_area.as_ref().ok_or_else(whole)?;
        if let Some(other) = owners.insert(place.label, file) {
            return Err(Fault::new(format!(
                "{} and {} both hold area {}. Give one of them.",
                other.display(),
                file.display(),
                place.label
            )));
        } else if place.areas != files.len() {
            return Err(Fault::new(format!(
                "{} is one of {} areas, but the run has {}. Give each area's file.",
                file.display(),
                place.areas,
                files.len()
            )));
        }
        numbers.push(place.label);
    }
    let mut labels = numbers.clone();
    labels.sort_unstable();
    let mut links = Vec::new();
    for case in cases.iter().map(|case| &case.case) {
        let area = |bus: usize| labels.binary_search(&case.buses[bus].area).ok();
        links.extend(
            case.live_ends()
                .filter_map(|(from, to)| area(from).zip(area(to))),
        );
    }
    Ok(Plan {
        numbers,
        links: join_pieces(labels.len(), links),
        labels,
    })
}

pub(super) async fn coordinate(
    net: &mut Collective<'_>,
    settings: &Settings,
    tolerance: Option<f64>,
    is_warm: bool,
) -> Result<Answer, Halt> {
    let declared = net.sum(DeclareShare::default()).await?;
    let sizes = Sizes::agree(&declared, net.workers())?;
    cut::check(&declared.facts, sizes)?;
    let tolerance = tolerance.unwrap_or(settings.tolerance(TOLERANCE));
    let (mut solved, _) = nonlinear::solve(
        net,
        &declared,
        settings,
        tolerance,
        answer::sums(sizes),
        is_warm,
    )
    .await?;
    let result = answer::result(
        &mut solved,
        sizes,
        declared.facts.of_kind("tie").count() / 2,
    );
    Ok(Answer {
        outcome: solved.outcome,
        tolerance,
        result: VerbResult::Grid(result),
        warnings: solved.warnings,
    })
}
