//! One area's part of the DC optimal power flow, as a program.
//!
//! Two areas agree on two numbers per tie line, both in MW: the flow b·(θ₁ − θ₂ − shift), and the
//! mean angle times b. Those fix the angle at each end, so neither area sees the other's buses.

use std::collections::HashMap;

use quorate_formats::matpower::{Branch, Cost, DcLine, Generator};
use quorate_formats::model::Model;

use super::network::Network;

/// What the names of agreed columns start with.
const TIE_PREFIX: &str = "tie_";
/// What the names of the rows that limit a line start with.
pub const LIMIT_PREFIX: &str = "line_";
/// Agreement on an angle counts this much beside agreement on a flow, at the median susceptance.
const ANGLE_WEIGHT: f64 = 0.1;
const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

/// An area's program, and where its answer stands in it.
#[derive(Default)]
pub struct Area {
    pub model: Model,
    /// The agreed columns, each with its weight.
    pub ties: Vec<(usize, f64)>,
    /// Each generator of the area, with its column.
    pub outputs: Vec<(usize, usize)>,
    /// Each bus of the area, with its row of balance.
    pub balances: Vec<(usize, usize)>,
    pub flows: Vec<Flow>,
    /// Each DC line that starts in the area, with its column.
    pub dc_flows: Vec<(usize, usize)>,
}

/// An area's term of a branch's flow. A tie line's flow is the mean of its two copies.
pub struct Flow {
    pub branch: usize,
    pub terms: Vec<(usize, f64)>,
    pub constant: f64,
}

/// A bus's column of angle and row of balance.
type Terminal = (usize, usize);

impl Area {
    pub fn new(network: &Network, area: usize) -> Self {
        let mut own = Self::default();
        let mut terminals: HashMap<usize, Terminal> = HashMap::new();
        for (k, bus) in network.case.buses.iter().enumerate() {
            if network.areas[k] == Some(area) {
                // The column is the angle times the median susceptance, which makes it MW too.
                let (lower, upper) = if network.is_origin[k] {
                    (0.0, 0.0)
                } else {
                    FREE
                };
                let angle = own
                    .model
                    .add_column(format!("angle_{}", bus.id), 0.0, lower, upper);
                let balance = own
                    .model
                    .add_row(format!("bus_{}", bus.id), bus.load, bus.load);
                terminals.insert(k, (angle, balance));
                own.balances.push((k, balance));
            }
        }
        for (k, generator) in network.case.generators.iter().enumerate() {
            if let Some(&(_, balance)) = terminals
                .get(&generator.bus)
                .filter(|_| generator.in_service)
            {
                own.add_generator(k, generator, balance);
            }
        }
        for (k, branch) in network
            .case
            .branches
            .iter()
            .enumerate()
            .filter(|(_, b)| b.in_service)
        {
            let line = Line::new(network, k, branch);
            match (terminals.get(&branch.ends.0), terminals.get(&branch.ends.1)) {
                (Some(&from), Some(&to)) => own.add_inner_line(&line, from, to),
                (Some(&from), None) => own.add_tie(&line, from, 1.0),
                (None, Some(&to)) => own.add_tie(&line, to, -1.0),
                (None, None) => {}
            }
        }
        for (k, line) in network.case.dc_lines.iter().enumerate() {
            let balances = [line.ends.0, line.ends.1].map(|bus| Some(terminals.get(&bus)?.1));
            if line.in_service && balances != [None; 2] {
                own.add_dc_line(k, line, balances);
            }
        }
        own
    }

    fn add_generator(&mut self, k: usize, generator: &Generator, balance: usize) {
        let (model, (least, most)) = (&mut self.model, generator.range);
        let output = model.add_column(format!("gen_{}", k + 1), 0.0, least, most);
        model.entries.push((balance, output, 1.0));
        self.outputs.push((k, output));
        self.add_cost(&format!("cost_{}", k + 1), &generator.cost, output);
    }

    /// `balances` has the rows of the line's ends that lie in this area.
    fn add_dc_line(&mut self, k: usize, line: &DcLine, [from, to]: [Option<usize>; 2]) {
        let is_tie = from.is_none() || to.is_none();
        let name = format!("{}dc{}_flow", if is_tie { TIE_PREFIX } else { "" }, k + 1);
        let flow = self.model.add_column(name, 0.0, line.range.0, line.range.1);
        self.ties.extend(is_tie.then_some((flow, 1.0)));
        if let Some(from) = from {
            self.withdraw(from, 1.0, &[(flow, 1.0)], 0.0);
            self.add_cost(&format!("cost_dc{}", k + 1), &line.cost, flow);
            self.dc_flows.push((k, flow));
        }
        if let Some(to) = to {
            self.withdraw(to, -1.0, &[(flow, 1.0 - line.losses.1)], -line.losses.0);
        }
    }

    fn add_cost(&mut self, name: &str, cost: &Cost, output: usize) {
        let model = &mut self.model;
        match *cost {
            Cost::Polynomial([constant, linear, square]) => {
                model.constant += constant;
                model.columns[output].cost = linear;
                model
                    .quadratic
                    .extend((square > 0.0).then_some((output, output, 2.0 * square)));
            }
            Cost::Piecewise(ref lines) => {
                let cost = model.add_column(name.into(), 1.0, FREE.0, FREE.1);
                for (piece, &(start, slope)) in (1..).zip(lines) {
                    let row = model.add_row(format!("{name}_{piece}"), start, FREE.1);
                    model
                        .entries
                        .extend([(row, cost, 1.0), (row, output, -slope)]);
                }
            }
        }
    }

    fn add_inner_line(&mut self, line: &Line, from: Terminal, to: Terminal) {
        let terms = vec![(from.0, line.relative), (to.0, -line.relative)];
        self.add_limit(line, &terms, -line.shift);
        if line.carries {
            self.withdraw(from.1, 1.0, &terms, -line.shift);
            self.withdraw(to.1, -1.0, &terms, -line.shift);
            self.flows.push(Flow {
                branch: line.index,
                terms,
                constant: -line.shift,
            });
        }
    }

    /// `side` is 1 at the branch's first end and −1 at its second.
    fn add_tie(&mut self, line: &Line, (angle, balance): Terminal, side: f64) {
        let name = |what: &str| format!("{TIE_PREFIX}{}_{what}", line.index + 1);
        let flow = self.model.add_column(name("flow"), 0.0, FREE.0, FREE.1);
        let mean = self.model.add_column(name("angle"), 0.0, FREE.0, FREE.1);
        self.ties
            .extend([(flow, 1.0), (mean, ANGLE_WEIGHT / line.relative.powi(2))]);
        let half_shift = side * line.shift / 2.0;
        let end = self
            .model
            .add_row(format!("end_{}", line.index + 1), half_shift, half_shift);
        let terms = [(angle, line.relative), (mean, -1.0), (flow, -side / 2.0)];
        self.model
            .entries
            .extend(terms.map(|(column, value)| (end, column, value)));
        self.add_limit(line, &[(flow, 1.0)], 0.0);
        if line.carries {
            self.withdraw(balance, side, &[(flow, 1.0)], 0.0);
            self.flows.push(Flow {
                branch: line.index,
                terms: vec![(flow, 0.5)],
                constant: 0.0,
            });
        }
    }

    fn add_limit(&mut self, line: &Line, terms: &[(usize, f64)], constant: f64) {
        let (lower, upper) = (line.range.0 - constant, line.range.1 - constant);
        if lower.is_finite() || upper.is_finite() {
            let row = self
                .model
                .add_row(format!("{LIMIT_PREFIX}{}", line.index + 1), lower, upper);
            self.model
                .entries
                .extend(terms.iter().map(|&(column, value)| (row, column, value)));
        }
    }

    /// Takes `sign` times a flow out of a bus.
    fn withdraw(&mut self, balance: usize, sign: f64, terms: &[(usize, f64)], constant: f64) {
        let entries = terms
            .iter()
            .map(|&(column, value)| (balance, column, -sign * value));
        self.model.entries.extend(entries);
        let row = &mut self.model.rows[balance];
        row.lower += sign * constant;
        row.upper = row.lower;
    }
}

/// A branch whose flow is `relative` times the difference of its ends' columns, less `shift`.
struct Line {
    index: usize,
    relative: f64,
    shift: f64,
    /// What its rating and its limits on the angle leave of the flow.
    range: (f64, f64),
    /// False if it has no susceptance. Its "flow" then only measures the angle across it.
    carries: bool,
}

impl Line {
    fn new(network: &Network, index: usize, branch: &Branch) -> Self {
        let (susceptance, shift) = network.physics(branch);
        let carries = susceptance != 0.0;
        let susceptance = if carries {
            susceptance
        } else {
            network.median_susceptance
        };
        let rating = if carries {
            branch.rating
        } else {
            f64::INFINITY
        };
        let flow_at = |degrees: f64| susceptance * (degrees.to_radians() - shift);
        let (first, second) = (flow_at(branch.angles.0), flow_at(branch.angles.1));
        Self {
            index,
            relative: susceptance / network.median_susceptance,
            shift: susceptance * shift,
            range: (
                first.min(second).max(-rating),
                first.max(second).min(rating),
            ),
            carries,
        }
    }
}
