//! Names the answer of `grid`: its result, warnings and tables.

use quorate_admm::Status;
use quorate_formats::matpower::MOST_ROWS;
use quorate_net::Fault;
use quorate_net::query::sharing::ProgramDeclaration;
use quorate_net::wire::Fact;

use crate::report::results::GridResult;
use crate::report::{Cell, Sheet, listed};
use crate::verbs::coupled::coordinator::Solved;
use crate::verbs::coupled::explain::explain;
use crate::verbs::coupled::{fact, has_point};

/// Per generator its output and bus; per branch its flow and ends; per bus its price, its number,
/// whether it is in service, and its area; per DC line its flow.
type Tables<'a> = (
    &'a mut [[f64; 2]],
    &'a mut [[f64; 3]],
    &'a mut [[f64; 4]],
    &'a mut [f64],
);

/// The lengths of a case's tables.
#[derive(Clone, Copy, Default)]
pub(super) struct Sizes {
    pub generators: usize,
    pub branches: usize,
    pub buses: usize,
    pub dc_lines: usize,
}

impl Sizes {
    pub fn state(self, areas: usize, fingerprint: u64) -> Fact {
        let [a, g, l, b] =
            [areas, self.generators, self.branches, self.buses].map(|count| count.to_string());
        let mut case = fact(["case", &a, &g, &l, &b, &fingerprint.to_string()]);
        case.words
            .extend((self.dc_lines > 0).then(|| self.dc_lines.to_string()));
        case
    }

    /// Checks that the workers hold one case, and all of its areas. Their names differ, so it is
    /// enough to count them.
    pub fn agree(declared: &ProgramDeclaration, workers: usize) -> Result<Self, Fault> {
        let [case] = Vec::from_iter(declared.facts.of_kind("case"))[..] else {
            return Err(Fault::new(
                "the workers hold different networks. Give each the same case file, or the files of one --export.",
            ));
        };
        let count = |word: &String| word.parse().ok().filter(|&count| count <= MOST_ROWS);
        match Vec::from_iter(case.iter().take(4).filter_map(count))[..] {
            [areas, generators, branches, buses] if areas == workers => Ok(Self {
                generators,
                branches,
                buses,
                dc_lines: case.get(5).and_then(count).unwrap_or(0),
            }),
            [areas, ..] => Err(Fault::new(format!(
                "the case has {areas} areas, but there are {workers} workers. Start one for each, or set their number with --areas."
            ))),
            _ => Err(Fault::protocol(
                "a case has no sizes, or over ten million rows in a table",
            )),
        }
    }

    /// The length of the last round's sums.
    pub fn sums(self) -> usize {
        2 * self.generators + 3 * self.branches + 4 * self.buses + self.dc_lines
    }

    pub fn split_mut(self, sums: &mut [f64]) -> Tables<'_> {
        let (generators, rest) = sums.split_at_mut(2 * self.generators);
        let (branches, rest) = rest.split_at_mut(3 * self.branches);
        let (buses, dc_flows) = rest.split_at_mut(4 * self.buses);
        (
            generators.as_chunks_mut().0,
            branches.as_chunks_mut().0,
            buses.as_chunks_mut().0,
            dc_flows,
        )
    }
}

pub(super) fn result(solved: &mut Solved, sizes: Sizes) -> GridResult {
    let mut sums = std::mem::take(&mut solved.published);

    let sizes = if has_point(&solved.outcome) {
        sizes
    } else {
        Sizes::default()
    };
    let (generators, branches, buses, dc_flows) = sizes.split_mut(&mut sums[..sizes.sums()]);
    let live = buses
        .iter()
        .filter(|bus| bus[2] > 0.0)
        .map(|bus| ((bus[1] as u64).to_string(), bus));
    let explanation = if solved.outcome.status == Status::Infeasible {
        Some(blame_lines(solved))
    } else {
        explain(solved)
    };
    let (reason, at_fault) = explanation.unzip();
    solved.warnings.extend(reason);
    GridResult {
        ties: solved
            .agreed
            .iter()
            .filter(|name| name.ends_with("_flow"))
            .count(),
        dc_flows: dc_flows.to_vec(),
        generation: generators.iter().map(|generator| generator[0]).collect(),
        flows: branches.iter().map(|branch| branch[0]).collect(),
        prices: live.clone().map(|(name, bus)| (name, bus[0])).collect(),
        bus_areas: live.map(|(name, bus)| (name, bus[3] as i64)).collect(),
        violation: solved.finding.violation,
        generator_buses: generators
            .iter()
            .map(|generator| generator[1] as u64)
            .collect(),
        branch_buses: branches
            .iter()
            .map(|branch| [branch[1] as u64, branch[2] as u64])
            .collect(),
        at_fault,
        ..GridResult::default()
    }
}

/// What messages call the branch at this place, from 0.
pub(super) fn line_name(place: usize, [from, to]: [u64; 2]) -> String {
    format!("line {} (bus {from} to {to})", place + 1)
}

fn blame_lines(solved: &Solved) -> (String, Vec<String>) {
    let witnesses = &solved.finding.witnesses;
    let mut lines: Vec<String> = Vec::new();
    for line in witnesses.iter().flat_map(|witness| &witness.rows) {
        lines.extend((!lines.contains(line)).then(|| line.clone()));
    }
    let areas = listed(witnesses.iter().map(|witness| &witness.worker));
    let reason = if lines.is_empty() {
        format!(
            "the generators' ranges cannot match the load in {areas}. Change a range or a load."
        )
    } else {
        format!(
            "no dispatch serves the load within the limits of these lines: {}. Raise one of them.",
            listed(&lines)
        )
    };
    (reason, lines)
}

pub(super) fn sheets(result: &GridResult) -> Vec<Sheet> {
    let id = |number: u64| Cell::Text(number.to_string());
    let generators = (1..)
        .zip(&result.generator_buses)
        .zip(&result.generation)
        .map(|((k, &bus), &mw)| vec![id(k), id(bus), Cell::Number(mw)]);
    let branches = (1..)
        .zip(&result.branch_buses)
        .zip(&result.flows)
        .map(|((k, &[from, to]), &mw)| vec![id(k), id(from), id(to), Cell::Number(mw)]);
    let dc_lines = (1..)
        .zip(&result.dc_flows)
        .map(|(k, &mw)| vec![id(k), Cell::Number(mw)]);
    let mut sheets = vec![
        Sheet {
            file: "generation.csv",
            header: Sheet::header(["generator", "bus", "mw"]),
            rows: generators.collect(),
        },
        Sheet {
            file: "flows.csv",
            header: Sheet::header(["branch", "from", "to", "mw"]),
            rows: branches.collect(),
        },
        Sheet::of_named("prices.csv", ["bus", "price"], &result.prices),
    ];
    sheets.extend((!result.dc_flows.is_empty()).then(|| Sheet {
        file: "dc_flows.csv",
        header: Sheet::header(["dc_line", "mw"]),
        rows: dc_lines.collect(),
    }));
    sheets
}
