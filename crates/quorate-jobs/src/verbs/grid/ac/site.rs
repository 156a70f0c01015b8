//! A worker's side of the AC model.

use quorate_core::subproblem::nonlinear::{Nonlinear, NonlinearBlock};
use quorate_core::subproblem::program::Interval;
use quorate_formats::matpower::{AcCase, OneArea};
use quorate_net::Fault;

use super::answer::{self, Extras};
use super::area::Area;
use super::cut;
use crate::dataset::Source;
use crate::report::listed;
use crate::verbs::coupled::fact;
use crate::verbs::coupled::nonlinear::site::{Names, NonlinearSite};
use crate::verbs::grid::answer::Sizes;
use crate::verbs::grid::network::unused_fields;

/// `ac` is one area. `unused` has the fields of the file that the model leaves out.
pub(in crate::verbs::grid) fn open(
    source: &Source,
    ac: AcCase,
    unused: &[String],
) -> Result<NonlinearSite, Fault> {
    let place = ac
        .one_area
        .clone()
        .ok_or_else(|| Fault::new("its case is not one area."))?;
    let mut area = Area::new(&ac, &place);
    let block = NonlinearBlock::new(area.program())
        .map_err(|what| Fault::new(format!("its area {what}")))?;
    let [buses, generators, branches, dc_lines] = place.totals;
    let sizes = Sizes {
        generators,
        branches,
        buses,
        dc_lines,
    };

    let mut facts = vec![sizes.state(place.areas, place.stamp.into())];
    facts.extend(cut::describe(&ac, &place, &source.name));
    let tied = ac
        .generators
        .iter()
        .zip(&place.places[1])
        .filter(|(generator, _)| generator.ties_its_outputs);
    let tied = Some(listed(tied.map(|(_, place)| (place + 1).to_string())))
        .filter(|numbers| !numbers.is_empty());
    let tied = tied.map(|numbers| format!("this model ignores the capability curves, or the fixed power factors, of these generators: {numbers}."));
    facts.extend(
        tied.into_iter()
            .chain(unused_fields(unused))
            .map(|text| fact(["warning", &text])),
    );
    let names = Names {
        variables: std::mem::take(&mut area.variable_names),
        rows: std::mem::take(&mut area.row_names),
        ports: area.ports.iter().map(|(name, _)| name.clone()).collect(),
        facts,
    };
    Ok(NonlinearSite::new(
        source,
        block,
        names,
        Box::new(move |block| publish(&ac, &place, &mut area, sizes, block)),
    ))
}

/// The area's part of the answer. A branch is numbered by the area of its first end.
fn publish(
    ac: &AcCase,
    place: &OneArea,
    area: &mut Area,
    sizes: Sizes,
    block: &NonlinearBlock,
) -> Vec<f64> {
    let (x, prices, case) = (block.values(), block.prices(), &ac.case);
    let mut rows = vec![0.0; block.rows()];
    area.equations.values(&x, &mut rows);
    let excess = |row: usize| {
        Interval::new(area.equations.ranges[row][0], area.equations.ranges[row][1])
            .excess(rows[row])
    };
    let (id, is_own) = (
        |bus: usize| case.buses[bus].id as f64,
        |bus: usize| case.buses[bus].area == place.label,
    );

    let mut sums = vec![0.0; answer::sums(sizes)];
    let (real, extras) = sums.split_at_mut(sizes.sums());
    let ((generators, branches, buses, dc_flows), extras) =
        (sizes.split_mut(real), Extras::split(sizes, extras));
    for (k, &at) in place.places[0].iter().enumerate() {
        if let Some((balances, [angle, magnitude])) = area.balances[k].zip(area.voltages[k]) {
            buses[at] = [prices[balances[0]], id(k), 1.0, place.label as f64];
            extras.buses[at] = [
                x[magnitude],
                x[angle].to_degrees(),
                excess(balances[0]),
                excess(balances[1]),
            ];
        }
    }
    for (k, &at) in place.places[1].iter().enumerate() {
        let [real, reactive] = area.outputs[k].map_or([0.0; 2], |outputs| outputs.map(|j| x[j]));
        (generators[at], extras.generators[at]) = ([real, id(case.generators[k].bus)], reactive);
    }
    for ((branch, &(ends, angle)), &at) in case
        .branches
        .iter()
        .zip(&area.branches)
        .zip(&place.places[2])
    {
        let powers = ends.map(|end| end.map_or([0.0; 2], |end| area.equations.ends[end].power(&x)));
        let [from, to] = powers.map(|[real, reactive]| real.hypot(reactive));
        let has_rating = f64::from(ends[0].is_some() && branch.rating.is_finite());
        // An angle's excess counts as the power that it drives through the branch.
        let driven = angle.map_or(0.0, |row| {
            excess(row).abs() * case.base_mva / branch.resistance.hypot(branch.reactance)
        });
        let rating = if branch.in_service {
            branch.rating
        } else {
            f64::INFINITY
        };
        extras.branches[at] = [
            has_rating,
            from / rating,
            to / rating,
            (from - rating).max(0.0),
            (to - rating).max(0.0),
            driven,
        ];
        if is_own(branch.ends.0) {
            branches[at] = [powers[0][0], id(branch.ends.0), id(branch.ends.1)];
        }
    }
    for (k, &at) in place.places[3].iter().enumerate() {
        if let Some((flow, converters)) = area.dc_flows[k] {
            dc_flows[at] = if converters[0].is_some() {
                x[flow]
            } else {
                0.0
            };
            extras.converters[at] = converters.map(|j| j.map_or(0.0, |j| x[j]));
        }
    }
    sums
}
