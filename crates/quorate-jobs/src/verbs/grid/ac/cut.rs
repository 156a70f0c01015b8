//! Whether the areas' files, which their owners may have changed, still make one network.

use std::collections::{BTreeMap, HashMap};

use quorate_core::partition::pieces;
use quorate_formats::matpower::{AcCase, Branch, Case, OneArea};
use quorate_net::Fault;
use quorate_net::query::Facts;
use quorate_net::wire::Fact;

use crate::report::listed;
use crate::verbs::coupled::fact;
use crate::verbs::grid::answer::Sizes;

const TABLES: [&str; 4] = ["bus", "gen", "branch", "dcline"];
/// Below this impedance per unit, a tie's terms drown all others in the sums on the agreed voltages.
const SHORT_TIE: f64 = 5e-6;

/// The same on every machine and in every release.
pub(super) fn digest(numbers: impl IntoIterator<Item = f64>) -> u64 {
    let mut hasher = blake3::Hasher::new();
    for number in numbers {
        hasher.update(&(number + 0.0).to_le_bytes());
    }
    u64::from_le_bytes(hasher.finalize().as_bytes().as_chunks().0[0])
}

/// What [`check`] needs of one area.
pub(super) fn describe(ac: &AcCase, place: &OneArea, worker: &str) -> Vec<Fact> {
    let mut facts = vec![fact(["area", &place.label.to_string(), worker])];
    facts.extend(ties(ac, place, worker));
    facts.extend(own_rows(&ac.case, place, worker));
    facts.extend(islands(&ac.case, place));
    facts.extend(short_ties(&ac.case, place));
    facts
}

/// For each tie, a digest of what both its ends must take it to be.
fn ties(ac: &AcCase, place: &OneArea, worker: &str) -> Vec<Fact> {
    let case = &ac.case;
    let describe = |kind: &str, place: usize, (from, to): (usize, usize), numbers: &[f64]| {
        let [from, to] = [from, to].map(|bus| &case.buses[bus]);
        let numbers = [from.id as f64, to.id as f64, case.base_mva]
            .into_iter()
            .chain(numbers.iter().copied());
        (from.area != to.area).then(|| {
            fact([
                "tie",
                &format!("{kind} {}", place + 1),
                worker,
                &digest(numbers).to_string(),
            ])
        })
    };
    let mut facts = Vec::new();
    for (k, line) in case
        .branches
        .iter()
        .enumerate()
        .filter(|(_, line)| line.in_service)
    {
        let numbers = [
            line.resistance,
            line.reactance,
            ac.charging[k],
            line.rating,
            line.tap,
            line.shift,
            line.angles.0,
            line.angles.1,
        ];
        facts.extend(describe("branch", place.places[2][k], line.ends, &numbers));
    }
    for (k, line) in case
        .dc_lines
        .iter()
        .enumerate()
        .filter(|(_, line)| line.in_service)
    {
        let numbers = [line.losses.0, line.losses.1, line.range.0, line.range.1];
        facts.extend(describe("DC line", place.places[3][k], line.ends, &numbers));
    }
    facts
}

fn short_ties(case: &Case, place: &OneArea) -> Option<Fact> {
    let is_short = |(line, _): &(&Branch, &usize)| {
        let [from, to] = <[usize; 2]>::from(line.ends).map(|bus| case.buses[bus].area);
        line.in_service
            && from == place.label
            && from != to
            && line.resistance.hypot(line.reactance) < SHORT_TIE
    };
    let short = case.branches.iter().zip(&place.places[2]).filter(is_short);
    let numbers = listed(short.map(|(_, row)| (row + 1).to_string()));
    let text = format!(
        "these branches join two areas with almost no impedance, which may keep the run from ending: {numbers}. If it does, put both their ends in one area."
    );
    (!numbers.is_empty()).then(|| fact(["warning", &text]))
}

/// For each table, the rows of the whole case that the area answers for. A line goes with its first end.
fn own_rows(case: &Case, place: &OneArea, worker: &str) -> [Fact; 4] {
    let buses = [
        Vec::from_iter(0..case.buses.len()),
        Vec::from_iter(case.generators.iter().map(|generator| generator.bus)),
        Vec::from_iter(case.branches.iter().map(|line| line.ends.0)),
        Vec::from_iter(case.dc_lines.iter().map(|line| line.ends.0)),
    ];
    std::array::from_fn(|k| {
        let own = buses[k]
            .iter()
            .zip(&place.places[k])
            .filter(|&(&bus, _)| case.buses[bus].area == place.label);
        let rows = Vec::from_iter(own.map(|(_, row)| row.to_string()));
        fact(["rows", TABLES[k], worker, &rows.join(" ")])
    })
}

/// Its reference buses, and for those and the ends of its ties, the first of them on the same island.
fn islands(case: &Case, place: &OneArea) -> Vec<Fact> {
    let lines = Vec::from_iter(
        case.branches
            .iter()
            .filter(|line| line.in_service)
            .map(|line| line.ends),
    );
    let is_own = |bus: usize| case.buses[bus].area == place.label;
    let id = |bus: usize| case.buses[bus].id.to_string();
    let references =
        Vec::from_iter((0..case.buses.len()).filter(|&k| is_own(k) && case.buses[k].is_reference));
    let tied = lines
        .iter()
        .filter(|&&(from, to)| is_own(from) != is_own(to))
        .flat_map(|&(from, to)| [from, to]);
    let (island, mut firsts) = (pieces(case.buses.len(), &lines), HashMap::new());
    let joined = (references.iter().copied().chain(tied)).map(|bus| {
        fact([
            "joined",
            &id(bus),
            &id(*firsts.entry(island[bus]).or_insert(bus)),
        ])
    });
    joined
        .chain(references.iter().map(|&bus| fact(["reference", &id(bus)])))
        .collect()
}

/// Refuses areas that do not make one network.
pub(super) fn check(facts: &Facts, sizes: Sizes) -> Result<(), Fault> {
    let mut owners = HashMap::new();
    for [label, worker] in facts.of_kind("area").filter_map(<[String]>::first_chunk) {
        if let Some(other) = owners.insert(label, worker) {
            return Err(Fault::new(format!(
                "workers {other} and {worker} both hold area {label}. Give each its own area's file."
            )));
        }
    }
    check_ties(facts)?;
    let totals = [
        sizes.buses,
        sizes.generators,
        sizes.branches,
        sizes.dc_lines,
    ];
    (TABLES.into_iter().zip(totals))
        .try_for_each(|(table, total)| check_rows(facts, table, total))?;
    check_references(facts)
}

fn check_ties(facts: &Facts) -> Result<(), Fault> {
    let mut ties: BTreeMap<&String, Vec<[&String; 2]>> = BTreeMap::new();
    for [tie, worker, data] in facts.of_kind("tie").filter_map(<[String]>::first_chunk) {
        ties.entry(tie).or_default().push([worker, data]);
    }
    let odd = ties
        .iter()
        .find(|(_, sides)| !matches!(sides[..], [[_, first], [_, second]] if first == second));
    odd.map_or(Ok(()), |(tie, sides)| {
        Err(Fault::new(format!("{tie} is not the same at worker {} as at its other end. Give both areas' files the same row for it.", sides[0][0])))
    })
}

fn check_rows(facts: &Facts, table: &str, total: usize) -> Result<(), Fault> {
    let mut owners = vec![None; total];
    let lists = facts
        .of_kind("rows")
        .filter_map(<[String]>::first_chunk::<3>);
    for [_, worker, rows] in lists.filter(|[own, ..]| own == table) {
        for row in rows.split_whitespace() {
            let row = row.parse().ok().filter(|&row: &usize| row < total);
            let row = row.ok_or_else(|| Fault::protocol("a row is not one of the case's"))?;
            if let Some(other) = owners[row].replace(worker) {
                return Err(Fault::new(format!(
                    "workers {other} and {worker} both hold row {} of the whole case's mpc.{table}. Put mpc.{table}_rows back as --export wrote it.",
                    row + 1
                )));
            }
        }
    }
    owners.iter().position(Option::is_none).map_or(Ok(()), |row| {
        Err(Fault::new(format!(
            "no area holds row {} of the whole case's mpc.{table}. Put it back, and take it out of service instead.",
            row + 1
        )))
    })
}

/// Two fixed angles on one island would be a constraint that the whole case does not have.
fn check_references(facts: &Facts) -> Result<(), Fault> {
    let (mut nodes, mut edges) = (HashMap::new(), Vec::new());
    for pair in facts
        .of_kind("joined")
        .filter_map(<[String]>::first_chunk::<2>)
    {
        let ends = pair.each_ref().map(|bus| {
            let next = nodes.len();
            *nodes.entry(bus).or_insert(next)
        });
        edges.extend((ends[0] != ends[1]).then_some((ends[0], ends[1])));
    }
    let (island, mut references) = (pieces(nodes.len(), &edges), HashMap::new());
    for bus in facts.of_kind("reference").flatten() {
        if let Some(other) = nodes
            .get(bus)
            .and_then(|&node| references.insert(island[node], bus))
        {
            return Err(Fault::new(format!(
                "buses {other} and {bus} are both reference buses of one island. Give one of them the type 2 in its area's file."
            )));
        }
    }
    Ok(())
}
