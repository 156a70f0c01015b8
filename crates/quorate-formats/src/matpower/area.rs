//! One area of a network as a case of its own. It has the area's buses, generators and branches, its
//! ties, and of the buses at their far ends only the numbers and areas.

use std::fmt::Write;

use super::script::Fields;
use super::{AcCase, Case, CaseError, Cost, Flaw};

const FORMAT: f64 = 1.0;
/// The master holds the answer for each row of the whole case.
pub const MOST_ROWS: usize = 10_000_000;
/// Each table, with the one that gives its rows' places in the whole case.
const NUMBERED: [(&str, &str); 4] = [
    ("bus", "bus_rows"),
    ("gen", "gen_rows"),
    ("branch", "branch_rows"),
    ("dcline", "dcline_rows"),
];
/// A DC line's columns for each of its ends: the reactive output, the voltage, and that output's range.
const CONVERTER: [[usize; 4]; 2] = [[5, 7, 11, 12], [6, 8, 13, 14]];
/// The row of a cost that is 0, or not this area's to know.
const NO_COST: &[f64] = &[2.0, 0.0, 0.0, 1.0, 0.0];

/// Where an area stands in its network. Each array has buses, generators, branches and DC lines.
#[derive(Clone, Debug, PartialEq)]
pub struct OneArea {
    /// Its number, which its own buses have as their area.
    pub label: i64,
    /// How many areas there are.
    pub areas: usize,
    /// The same in all areas that were cut from one network together.
    pub stamp: u32,
    /// The lengths of the whole case's tables.
    pub totals: [usize; 4],
    /// The place of each row there, from 0.
    pub places: [Vec<usize>; 4],
}

impl OneArea {
    pub(super) fn read(fields: &Fields, case: &Case) -> Result<Option<Self>, Flaw> {
        let Some(head) = fields.tables.get("one_area").and_then(|rows| rows.first()) else {
            return Ok(None);
        };
        if head.cells[0] != FORMAT {
            return head.fail(CaseError::LaterFormat);
        }
        let cell = head.first(8, &[1, 2, 3, 4, 5, 6, 7])?;
        let is_count = |x: &f64| (0.0..=MOST_ROWS as f64).contains(x) && x.fract() == 0.0;
        head.require(
            cell[2] >= 1.0 && is_count(&cell[2]) && cell[4..].iter().all(is_count),
            "a count is not a whole number up to ten million",
        )?;
        let label = cell[1] as i64;
        head.require(
            case.buses.iter().any(|bus| bus.area == label),
            "no bus is in this area",
        )?;
        let mut places: [Vec<usize>; 4] = Default::default();
        for (k, (table, numbering)) in NUMBERED.into_iter().enumerate() {
            let mut taken = std::collections::HashSet::new();
            for row in fields.tables.get(numbering).into_iter().flatten() {
                for number in &row.cells {
                    let fits = is_count(number)
                        && (1.0..=cell[4 + k]).contains(number)
                        && taken.insert(number.to_bits());
                    row.require(
                        fits,
                        "a row's number is repeated, or is not one of the whole case's",
                    )?;
                    places[k].push(*number as usize - 1);
                }
            }
            if places[k].len() != fields.tables.get(table).map_or(0, Vec::len) {
                return head.fail(CaseError::Renumbered(table));
            }
        }
        let is_own = |bus: usize| case.buses[bus].area == label;
        for (row, generator) in fields.tables["gen"].iter().zip(&case.generators) {
            row.require(
                is_own(generator.bus),
                "the generator's bus is in another area",
            )?;
        }
        for (row, branch) in fields.tables["branch"].iter().zip(&case.branches) {
            row.require(
                is_own(branch.ends.0) || is_own(branch.ends.1),
                "neither end is in this area",
            )?;
        }
        for (k, row) in fields.tables["bus"].iter().enumerate() {
            row.require(
                is_own(k) || row.cells[2..6] == [0.0; 4],
                "the bus has a demand, but is in another area",
            )?;
            row.require(
                is_own(k) || row.cells[11..13] == [f64::INFINITY, 0.0],
                "the bus has voltage limits, but is in another area",
            )?;
        }
        for (row, line) in fields
            .tables
            .get("dcline")
            .into_iter()
            .flatten()
            .zip(&case.dc_lines)
        {
            let (from, to) = line.ends;
            row.require(is_own(from) || is_own(to), "neither end is in this area")?;
            let is_blank = |(bus, columns): (usize, [usize; 4])| {
                is_own(bus) || columns[2..].iter().all(|&k| row.cells[k] == 0.0)
            };
            row.require(
                [from, to].into_iter().zip(CONVERTER).all(is_blank),
                "it limits the reactive power at an end in another area",
            )?;
            row.require(
                is_own(from) || line.cost == Cost::Polynomial([0.0; 3]),
                "the line has a cost in mpc.dclinecost, but starts in another area",
            )?;
        }
        Ok(Some(Self {
            label,
            areas: cell[2] as usize,
            stamp: cell[3] as u32,
            totals: [4, 5, 6, 7].map(|k| cell[k] as usize),
            places,
        }))
    }
}

fn write_table(text: &mut String, name: &str, rows: impl IntoIterator<Item = impl AsRef<[f64]>>) {
    let _ = writeln!(text, "mpc.{name} = [");
    for row in rows {
        for number in row.as_ref() {
            let _ = if number.is_infinite() {
                write!(text, "\t{}Inf", if *number < 0.0 { "-" } else { "" })
            } else {
                write!(text, "\t{number}")
            };
        }
        text.push_str(";\n");
    }
    text.push_str("];\n");
}

impl AcCase {
    /// The file of the area `label`. `areas` has each bus's, and `is_origin` whether angles are measured from it.
    pub fn area_file(&self, label: i64, areas: &[i64], is_origin: &[bool], stamp: u32) -> String {
        let (case, is_own) = (&self.case, |bus: usize| areas[bus] == label);
        let touches = |(from, to): (usize, usize), in_service: bool| {
            is_own(from) || (is_own(to) && in_service)
        };
        let generators =
            Vec::from_iter((0..case.generators.len()).filter(|&k| is_own(case.generators[k].bus)));
        let branches = Vec::from_iter(
            (0..case.branches.len())
                .filter(|&k| touches(case.branches[k].ends, case.branches[k].in_service)),
        );
        let dc_lines = Vec::from_iter(
            (0..case.dc_lines.len())
                .filter(|&k| touches(case.dc_lines[k].ends, case.dc_lines[k].in_service)),
        );
        let ends = branches
            .iter()
            .map(|&k| case.branches[k].ends)
            .chain(dc_lines.iter().map(|&k| case.dc_lines[k].ends));
        let mut buses = Vec::from_iter(
            ends.flat_map(<[usize; 2]>::from)
                .chain((0..areas.len()).filter(|&k| is_own(k))),
        );
        buses.sort_unstable();
        buses.dedup();

        let cells = |table: &str, k: usize| {
            self.fields
                .tables
                .get(table)?
                .get(k)
                .map(|row| &row.cells[..])
        };
        let bus_row = |&k: &usize| {
            let mut row = cells("bus", k).unwrap_or_default().to_vec();
            if !is_own(k) || !case.buses[k].in_service {
                row[2..].fill(0.0);
                (row[1], row[7], row[11]) = (
                    if case.buses[k].in_service { 1.0 } else { 4.0 },
                    1.0,
                    f64::INFINITY,
                );
            } else if is_origin[k] || case.buses[k].is_reference {
                row[1] = if is_origin[k] { 3.0 } else { 2.0 };
            }
            row[6] = areas[k] as f64;
            row
        };
        let mut labels = areas.to_vec();
        labels.sort_unstable();
        labels.dedup();
        let totals = [
            case.buses.len(),
            case.generators.len(),
            case.branches.len(),
            case.dc_lines.len(),
        ];
        let head = [FORMAT, label as f64, labels.len() as f64, stamp.into()]
            .into_iter()
            .chain(totals.map(|count| count as f64));

        let mut text = format!(
            "function mpc = area\n% Area {label} of {}, with its ties. Solve it with the others by `quorate grid --model ac`.\nmpc.version = '2';\nmpc.baseMVA = {};\n",
            labels.len(),
            case.base_mva
        );
        write_table(&mut text, "bus", buses.iter().map(bus_row));
        // A bus out of service may be listed with an area that does not own it.
        let is_known = |k: usize| case.buses[case.generators[k].bus].in_service;
        let generator_row = |&k: &usize| {
            let mut row = cells("gen", k).unwrap_or_default().to_vec();
            if !is_known(k) {
                row[1..].fill(0.0);
            }
            row
        };
        write_table(&mut text, "gen", generators.iter().map(generator_row));
        let cost = |first: usize, k: usize| {
            cells("gencost", first + k).map(|row| if is_known(k) { row } else { NO_COST })
        };
        let costs = [0, case.generators.len()]
            .map(|first| generators.iter().filter_map(move |&k| cost(first, k)));
        write_table(&mut text, "gencost", costs.into_iter().flatten());
        write_table(
            &mut text,
            "branch",
            branches.iter().filter_map(|&k| cells("branch", k)),
        );
        if !dc_lines.is_empty() {
            // A line's cost is known only where it starts.
            let cost = |&k: &usize| {
                cells("dclinecost", k)
                    .filter(|_| is_own(case.dc_lines[k].ends.0))
                    .unwrap_or(NO_COST)
            };
            let line_row = |&k: &usize| {
                let mut row = cells("dcline", k).unwrap_or_default().to_vec();
                let ends = <[usize; 2]>::from(case.dc_lines[k].ends)
                    .into_iter()
                    .zip(CONVERTER);
                let far = ends.filter(|&(bus, _)| !is_own(bus));
                far.flat_map(|(_, columns)| columns)
                    .for_each(|column| row[column] = 0.0);
                row
            };
            write_table(&mut text, "dcline", dc_lines.iter().map(line_row));
            write_table(&mut text, "dclinecost", dc_lines.iter().map(cost));
        }
        text.push_str("% format, area, areas, stamp, and the whole case's buses, generators, branches and DC lines\n");
        write_table(&mut text, "one_area", [Vec::from_iter(head)]);
        text.push_str("% The number of each row above in the whole case\n");
        for ((_, numbering), rows) in NUMBERED
            .into_iter()
            .zip([buses, generators, branches, dc_lines])
        {
            let numbers = Vec::from_iter(rows.iter().map(|&k| k as f64 + 1.0));
            write_table(&mut text, numbering, numbers.chunks(1));
        }
        text
    }
}
