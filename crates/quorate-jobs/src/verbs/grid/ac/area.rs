//! One area's part of the AC optimal power flow, in MW and MVAr.
//!
//! The area has the flows at its own ends of each branch, and a copy of the voltage at the far end of each
//! tie. The areas agree on the voltages at both ends.

use quorate_core::power::{BranchEnd, PowerFlow};
use quorate_core::subproblem::nonlinear::{NonlinearProgram, Port, PortKind};
use quorate_formats::matpower::{AcCase, Cost, OneArea};

const FREE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
/// A typical change in a voltage, per unit or in radians, beside one of the base power in a flow.
const VOLTAGE_CHANGE: f64 = 0.1;

/// An area's program, and where its answer stands in it. The lists go with those of its case.
#[derive(Default)]
pub struct Area {
    pub equations: PowerFlow,
    pub variable_names: Vec<String>,
    pub row_names: Vec<String>,
    pub ports: Vec<(String, Port)>,
    start: Vec<f64>,
    units: Vec<f64>,
    sizes: Vec<f64>,
    base: f64,
    /// Per bus in service: the variables of its angle and its magnitude.
    pub voltages: Vec<Option<[usize; 2]>>,
    /// Per own bus in service: its rows of real and reactive balance.
    pub balances: Vec<Option<[usize; 2]>>,
    /// Per generator in service: the variables of its real and reactive output.
    pub outputs: Vec<Option<[usize; 2]>>,
    /// Per branch: its ends in the equations, and the row of its angle.
    pub branches: Vec<([Option<usize>; 2], Option<usize>)>,
    /// Per DC line in service: the variables of its flow, and of the reactive power at its ends here.
    pub dc_flows: Vec<Option<(usize, [Option<usize>; 2])>>,
}

impl Area {
    pub fn new(ac: &AcCase, place: &OneArea) -> Self {
        let mut area = Self {
            base: ac.case.base_mva,
            ..Self::default()
        };
        (0..ac.case.buses.len()).for_each(|k| area.add_bus(ac, k, place.label));
        let [_, generators, branches, dc_lines] = &place.places;
        (0..)
            .zip(generators)
            .for_each(|(k, place)| area.add_generator(ac, k, place + 1));
        (0..)
            .zip(branches)
            .for_each(|(k, place)| area.add_branch(ac, k, place + 1));
        (0..)
            .zip(dc_lines)
            .for_each(|(k, place)| area.add_dc_line(ac, k, place + 1));
        area.ports.sort_by(|a, b| a.0.cmp(&b.0));
        area.ports.dedup_by(|a, b| a.0 == b.0);
        area
    }

    pub fn program(&self) -> NonlinearProgram {
        NonlinearProgram {
            function: Box::new(self.equations.clone()),
            start: self.start.clone(),
            units: self.units.clone(),
            sizes: self.sizes.clone(),
            ports: self.ports.iter().map(|(_, port)| port.clone()).collect(),
        }
    }

    fn add_variable(&mut self, name: String, bounds: [f64; 2], start: f64, unit: f64) -> usize {
        self.variable_names.push(name);
        self.equations.bounds.push(bounds);
        self.start.push(start);
        self.units.push(unit);
        self.start.len() - 1
    }

    /// It starts in the middle of its range, or else near 0.
    fn add_power(&mut self, name: String, (least, most): (f64, f64)) -> usize {
        let middle = Some((least + most) / 2.0).filter(|_| most - least < 1e3 * self.base);
        self.add_variable(name, [least, most], middle.unwrap_or(0.0), self.base)
    }

    fn add_row(&mut self, name: String, range: [f64; 2], size: f64) -> usize {
        self.row_names.push(name);
        self.equations.ranges.push(range);
        self.sizes.push(size);
        self.sizes.len() - 1
    }

    fn agree_on(&mut self, variable: usize, unit: f64) {
        let port = Port {
            unit: Some(unit),
            ..Port::agreed(variable)
        };
        self.ports
            .push((self.variable_names[variable].clone(), port));
    }

    fn add_bus(&mut self, ac: &AcCase, k: usize, label: i64) {
        let (bus, more) = (&ac.case.buses[k], &ac.buses[k]);
        let is_own = bus.area == label;
        let (angles, magnitudes) = match is_own {
            true => (
                if bus.is_reference { [0.0; 2] } else { FREE },
                more.voltage.into(),
            ),
            false => (FREE, FREE),
        };
        let is_tied = || {
            ac.case
                .branches
                .iter()
                .any(|line| line.in_service && (line.ends.0 == k || line.ends.1 == k))
        };
        let voltage = (bus.in_service && (is_own || is_tied())).then(|| {
            [
                self.add_variable(format!("angle_{}", bus.id), angles, 0.0, 1.0),
                self.add_variable(format!("voltage_{}", bus.id), magnitudes, 1.0, 1.0),
            ]
        });
        let balances = voltage.filter(|_| is_own).map(|[_, magnitude]| {
            [0, 1].map(|part| {
                let row = self.add_row(
                    format!("{}_{}", ["bus", "reactive"][part], bus.id),
                    [more.demand[part]; 2],
                    self.base,
                );
                let shunt = Some((row, magnitude, -more.shunt[part]));
                self.equations
                    .squares
                    .extend(shunt.filter(|shunt| shunt.2 != 0.0));
                row
            })
        });
        self.voltages.push(voltage);
        self.balances.push(balances);
    }

    fn add_generator(&mut self, ac: &AcCase, k: usize, number: usize) {
        let (generator, more) = (&ac.case.generators[k], &ac.generators[k]);
        let outputs = self.balances[generator.bus]
            .filter(|_| generator.in_service)
            .map(|balances| {
                let parts = [
                    ("gen", generator.range, Some(&generator.cost)),
                    ("reactive_gen", more.range, more.cost.as_ref()),
                ];
                [0, 1].map(|part| {
                    let (name, range, cost) = parts[part];
                    let output = self.add_power(format!("{name}_{number}"), range);
                    self.equations.linear.push((balances[part], output, 1.0));
                    cost.into_iter()
                        .for_each(|cost| self.add_cost(cost, output));
                    output
                })
            });
        self.outputs.push(outputs);
    }

    fn add_cost(&mut self, cost: &Cost, output: usize) {
        let lines = match cost {
            Cost::Polynomial(coefficients) => {
                return self.equations.costs.push((output, *coefficients));
            }
            Cost::Piecewise(lines) => lines,
        };
        let name = format!("cost_{}", self.variable_names[output]);
        let steepest = lines.iter().map(|line| line.1.abs()).fold(0.0, f64::max);
        if steepest == 0.0 {
            return self.equations.costs.push((output, [lines[0].0, 0.0, 0.0]));
        }
        let start = lines
            .iter()
            .map(|line| line.0 + line.1 * self.start[output])
            .fold(f64::MIN, f64::max);
        let cost = self.add_variable(name.clone(), FREE, start, steepest * self.base);
        self.equations.costs.push((cost, [0.0, 1.0, 0.0]));
        for (piece, &(start, slope)) in (1..).zip(lines) {
            let row = self.add_row(
                format!("{name}_{piece}"),
                [start, FREE[1]],
                steepest * self.base,
            );
            self.equations
                .linear
                .extend([(row, cost, 1.0), (row, output, -slope)]);
        }
    }

    fn add_branch(&mut self, ac: &AcCase, k: usize, number: usize) {
        let branch = &ac.case.branches[k];
        let buses = <[usize; 2]>::from(branch.ends);
        let ([Some(first), Some(second)], true) =
            (buses.map(|bus| self.voltages[bus]), branch.in_service)
        else {
            return self.branches.push(([None; 2], None));
        };
        let admittances = BranchEnd::admittances(
            branch.resistance,
            branch.reactance,
            ac.charging[k],
            branch.tap,
            branch.shift.to_radians(),
        );
        let ends = [(0, first, second), (1, second, first)].map(|(side, near, far)| {
            let balances = self.balances[buses[side]]?;
            let limit = branch.rating.is_finite().then(|| {
                let name = format!("line_{number}_{}", ["from", "to"][side]);
                (
                    self.add_row(name, [FREE[0], branch.rating / 2.0], self.base),
                    branch.rating,
                )
            });
            let admittances = admittances[side].map(|y| y.map(|part| part * self.base));
            self.equations.ends.push(BranchEnd {
                variables: [near[0], far[0], near[1], far[1]],
                admittances,
                balances,
                limit,
            });
            Some(self.equations.ends.len() - 1)
        });
        let range = <[f64; 2]>::from(branch.angles).map(f64::to_radians);
        let angle = (ends[0].is_some() && range != FREE)
            .then(|| self.add_row(format!("line_{number}_angle"), range, 1.0));
        self.equations.linear.extend(
            angle
                .into_iter()
                .flat_map(|row| [(row, first[0], 1.0), (row, second[0], -1.0)]),
        );
        self.branches.push((ends, angle));

        if ends.contains(&None) {
            // A small disagreement on the drop across a short tie is a large one on its flow.
            let admittance = self.base / branch.resistance.hypot(branch.reactance);
            for (part, name) in ["angle", "voltage"].into_iter().enumerate() {
                [first, second]
                    .iter()
                    .for_each(|voltage| self.agree_on(voltage[part], VOLTAGE_CHANGE));
                let terms = vec![(first[part], admittance), (second[part], -admittance)];
                self.ports.push((
                    format!("tie_{number}_{name}"),
                    Port {
                        kind: PortKind::Implied,
                        terms,
                        offset: 0.0,
                        unit: Some(self.base),
                    },
                ));
            }
        }
    }

    fn add_dc_line(&mut self, ac: &AcCase, k: usize, number: usize) {
        let line = &ac.case.dc_lines[k];
        let balances = [line.ends.0, line.ends.1].map(|bus| self.balances[bus]);
        if !line.in_service || balances == [None; 2] {
            return self.dc_flows.push(None);
        }
        let flow = self.add_power(format!("dc_{number}"), line.range);
        if balances.contains(&None) {
            self.agree_on(flow, self.base);
        }
        if balances[0].is_some() {
            self.add_cost(&line.cost, flow);
        }
        let mut converters = [None; 2];
        for (side, (share, lost)) in [(-1.0, 0.0), (1.0 - line.losses.1, line.losses.0)]
            .into_iter()
            .enumerate()
        {
            let Some([real, reactive]) = balances[side] else {
                continue;
            };
            let converter = self.add_power(
                format!("reactive_dc_{number}_{}", ["from", "to"][side]),
                ac.converters[k][side],
            );
            converters[side] = Some(converter);
            self.equations
                .linear
                .extend([(real, flow, share), (reactive, converter, 1.0)]);
            self.equations.ranges[real] = self.equations.ranges[real].map(|demand| demand + lost);
        }
        self.dc_flows.push(Some((flow, converters)));
    }
}
