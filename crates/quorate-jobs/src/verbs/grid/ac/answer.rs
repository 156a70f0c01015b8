//! What the AC model adds to the answer of `grid`.

use crate::report::results::{GridResult, Voltage};
use crate::report::{Cell, Sheet, listed, significant};
use crate::verbs::coupled::coordinator::Solved;
use crate::verbs::coupled::nonlinear::no_feasible_point;
use crate::verbs::grid::answer::{self, Sizes};

/// A breach below this share of the worst is not named.
const NOTABLE: f64 = 1e-3;
/// So many are named in the warning, and in the result.
const MOST_NAMED: [usize; 2] = [5, 100];

/// The last round's sums after those of real power.
pub(super) struct Extras<'a> {
    /// Each reactive output.
    pub generators: &'a mut [f64],
    /// The magnitude, the angle, and the real and reactive surplus.
    pub buses: &'a mut [[f64; 4]],
    /// 1 if it has a rating; at each end its loading; at each end its overload; and the angle's excess.
    pub branches: &'a mut [[f64; 6]],
    /// What each DC line gives to each end.
    pub converters: &'a mut [[f64; 2]],
}

impl<'a> Extras<'a> {
    pub fn split(sizes: Sizes, sums: &'a mut [f64]) -> Self {
        let (generators, rest) = sums.split_at_mut(sizes.generators);
        let (buses, rest) = rest.split_at_mut(4 * sizes.buses);
        let (branches, rest) = rest.split_at_mut(6 * sizes.branches);
        Self {
            generators,
            buses: buses.as_chunks_mut().0,
            branches: branches.as_chunks_mut().0,
            converters: rest.as_chunks_mut().0,
        }
    }
}

/// The length of the last round's sums.
pub(super) fn sums(sizes: Sizes) -> usize {
    sizes.sums() + sizes.generators + 4 * sizes.buses + 6 * sizes.branches + 2 * sizes.dc_lines
}

pub(super) fn result(solved: &mut Solved, sizes: Sizes, ties: usize) -> GridResult {
    let mut rest = solved.published.split_off(sizes.sums());
    let extras = Extras::split(sizes, &mut rest);
    let live = sizes
        .split_mut(&mut solved.published)
        .2
        .iter()
        .zip(&*extras.buses)
        .filter(|(bus, _)| bus[2] > 0.0);
    let buses = Vec::from_iter(live.map(|(bus, extra)| (bus[1] as u64, *extra)));
    let result = answer::result(solved, sizes);

    // Each breach's size, its place, and what is wrong there.
    let mut breaches = Vec::new();
    for (id, [.., real, reactive]) in &buses {
        for (surplus, unit) in [(real, "MW"), (reactive, "MVAr")] {
            breaches.push((
                surplus.abs(),
                Place::Bus(*id),
                unit,
                if *surplus < 0.0 { "short" } else { "too much" },
            ));
        }
    }
    for (k, &[.., from, to, driven]) in extras.branches.iter().enumerate() {
        breaches.extend([
            (from.max(to), Place::Line(k), "MVA", "over its rating"),
            (driven, Place::Line(k), "MW", "beyond its angle limit"),
        ]);
    }
    let violation = breaches.iter().map(|breach| breach.0).fold(0.0, f64::max);
    let at_fault = (!solved.finding.is_feasible && violation > 0.0).then(|| {
        breaches.retain(|breach| breach.0 >= NOTABLE * violation);
        breaches.sort_by(|a, b| b.0.total_cmp(&a.0));
        let phrases = breaches
            .iter()
            .take(MOST_NAMED[0])
            .map(|(size, place, unit, how)| {
                format!(
                    "{} with {} {unit} {how}",
                    place.name(&result),
                    significant(*size, 3)
                )
            });
        let rest = breaches
            .len()
            .checked_sub(MOST_NAMED[0] + 1)
            .map(|more| format!("and {} more", more + 1));
        solved.warnings.push(no_feasible_point(&format!(
            "at {}",
            listed(phrases.chain(rest))
        )));
        let mut names = Vec::new();
        for name in breaches
            .iter()
            .take(MOST_NAMED[1])
            .map(|breach| breach.1.name(&result))
        {
            names.extend((!names.contains(&name)).then_some(name));
        }
        names
    });
    GridResult {
        ties,
        violation,
        at_fault,
        reactive_generation: Some(extras.generators.to_vec()),
        voltages: Some(
            buses
                .iter()
                .map(|&(id, [magnitude, angle, ..])| (id.to_string(), Voltage { magnitude, angle }))
                .collect(),
        ),
        loading: Some(
            extras
                .branches
                .iter()
                .map(|&[has_rating, from, to, ..]| {
                    if has_rating > 0.5 {
                        from.max(to)
                    } else {
                        f64::NAN
                    }
                })
                .collect(),
        ),
        dc_reactive: extras.converters.to_vec(),
        ..result
    }
}

enum Place {
    Bus(u64),
    Line(usize),
}

impl Place {
    fn name(&self, result: &GridResult) -> String {
        match *self {
            Self::Bus(id) => format!("bus {id}"),
            Self::Line(k) => answer::line_name(k, result.branch_buses[k]),
        }
    }
}

/// Adds columns to the tables of generation and of flows, which come first, and a table of voltages.
pub(in crate::verbs::grid) fn extend_sheets(result: &GridResult, sheets: &mut Vec<Sheet>) {
    let columns = [
        ("mvar", &result.reactive_generation),
        ("loading", &result.loading),
    ];
    for (sheet, (name, numbers)) in sheets.iter_mut().zip(columns) {
        sheet.header.extend(numbers.is_some().then(|| name.into()));
        (sheet.rows.iter_mut().zip(numbers.iter().flatten()))
            .for_each(|(row, &number)| row.push(Cell::finite(number)));
    }
    sheets.extend(result.voltages.as_ref().map(|voltages| {
        let row = |(bus, voltage): (&str, Voltage)| {
            vec![
                Cell::Text(bus.into()),
                Cell::Number(voltage.magnitude),
                Cell::Number(voltage.angle),
            ]
        };
        Sheet {
            file: "voltages.csv",
            header: Sheet::header(["bus", "magnitude", "angle"]),
            rows: voltages.iter().map(row).collect(),
        }
    }));
}
