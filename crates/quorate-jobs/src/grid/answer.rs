//! Names the answer of `grid`: its result keys, warnings and tables.

use quorate_admm::wire::{Fact, Tally};
use quorate_admm::{Fault, Status};
use serde_json::{Map, Value, json};

use crate::coupled::explain::explain;
use crate::coupled::lead::Solved;
use crate::coupled::{fact, has_point, stated};
use crate::verb::keys;
use crate::{Cell, Report, Sheet, listed};

/// Per generator its output and bus; per branch its flow and ends; per bus its price, its number,
/// whether it is in service, and its area.
type Tables<'a> = (&'a mut [[f64; 2]], &'a mut [[f64; 3]], &'a mut [[f64; 4]]);

/// The lengths of a case's tables.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub generators: usize,
    pub branches: usize,
    pub buses: usize,
}

impl Sizes {
    pub fn state(self, areas: usize, fingerprint: u64) -> Fact {
        let [a, g, l, b] =
            [areas, self.generators, self.branches, self.buses].map(|count| count.to_string());
        fact(["case", &a, &g, &l, &b, &fingerprint.to_string()])
    }

    /// Checks that the workers hold one case, and all of its areas. Their names differ, so it is
    /// enough to count them.
    pub fn agree(declared: &Tally, workers: usize) -> Result<Self, Fault> {
        let [case] = Vec::from_iter(stated(&declared.facts, "case"))[..] else {
            return Err(Fault::new(
                "the workers hold different networks. Give each the same case file.",
            ));
        };
        let counts: Vec<u32> = case
            .iter()
            .take(4)
            .filter_map(|word| word.parse().ok())
            .collect();
        match Vec::from_iter(counts.iter().map(|&count| count as usize))[..] {
            [areas, generators, branches, buses] if areas == workers => Ok(Self {
                generators,
                branches,
                buses,
            }),
            [areas, ..] => Err(Fault::new(format!(
                "the case has {areas} areas, but there are {workers} workers. Start one for each, or change --areas."
            ))),
            _ => Err(Fault::protocol("a case has no sizes")),
        }
    }

    /// The length of the last round's sums.
    pub fn sums(self) -> usize {
        2 * self.generators + 3 * self.branches + 4 * self.buses
    }

    pub fn split_mut(self, sums: &mut [f64]) -> Tables<'_> {
        let (generators, rest) = sums.split_at_mut(2 * self.generators);
        let (branches, buses) = rest.split_at_mut(3 * self.branches);
        (
            generators.as_chunks_mut().0,
            branches.as_chunks_mut().0,
            buses.as_chunks_mut().0,
        )
    }
}

pub(super) fn result_keys(solved: &mut Solved, sizes: Sizes) -> Map<String, Value> {
    let mut sums = std::mem::take(&mut solved.published);
    let nothing = Sizes {
        generators: 0,
        branches: 0,
        buses: 0,
    };
    let sizes = if has_point(&solved.outcome) {
        sizes
    } else {
        nothing
    };
    let (generators, branches, buses) = sizes.split_mut(&mut sums[..sizes.sums()]);
    let by_bus = |value: fn(&[f64; 4]) -> Value| {
        let live = buses.iter().filter(|bus| bus[2] > 0.0);
        Value::Object(
            live.map(|bus| ((bus[1] as u64).to_string(), value(bus)))
                .collect(),
        )
    };
    let mut keys = keys([
        ("ties", json!(solved.agreed.len() / 2)),
        (
            "generation",
            generators.iter().map(|generator| generator[0]).collect(),
        ),
        ("flows", branches.iter().map(|branch| branch[0]).collect()),
        ("prices", by_bus(|bus| json!(bus[0]))),
        ("bus_areas", by_bus(|bus| json!(bus[3] as i64))),
        ("violation", json!(solved.finding.violation)),
        (
            "generator_buses",
            generators
                .iter()
                .map(|generator| generator[1] as u64)
                .collect(),
        ),
        (
            "branch_buses",
            branches
                .iter()
                .map(|branch| json!([branch[1] as u64, branch[2] as u64]))
                .collect(),
        ),
    ]);
    let explanation = if solved.outcome.status == Status::Infeasible {
        Some(blame_lines(solved))
    } else {
        explain(solved)
    };
    if let Some((reason, names)) = explanation {
        solved.warnings.push(reason);
        keys.insert("at_fault".into(), json!(names));
    }
    keys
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

pub(super) fn sheets(report: &Report) -> Vec<Sheet> {
    let text = |value: &Value| Cell::Text(value.to_string());
    let numbered = |key: &str| (0_usize..).zip(report.key(key).as_array().into_iter().flatten());
    let generator = |(k, output): (usize, _)| {
        vec![
            text(&json!(k + 1)),
            text(&report.key("generator_buses")[k]),
            Cell::number(output),
        ]
    };
    let branch = |(k, flow): (usize, _)| {
        let ends: &Value = &report.key("branch_buses")[k];
        vec![
            text(&json!(k + 1)),
            text(&ends[0]),
            text(&ends[1]),
            Cell::number(flow),
        ]
    };
    let prices = report.key("prices").as_object().into_iter().flatten();
    vec![
        Sheet {
            file: "generation.csv",
            header: vec!["generator", "bus", "mw"],
            rows: numbered("generation").map(generator).collect(),
        },
        Sheet {
            file: "flows.csv",
            header: vec!["branch", "from", "to", "mw"],
            rows: numbered("flows").map(branch).collect(),
        },
        Sheet {
            file: "prices.csv",
            header: vec!["bus", "price"],
            rows: prices
                .map(|(bus, price)| vec![Cell::Text(bus.clone()), Cell::number(price)])
                .collect(),
        },
    ]
}
