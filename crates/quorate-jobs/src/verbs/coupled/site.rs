//! A worker that holds a linear or quadratic program.

use std::collections::HashMap;

use quorate_admm::problems::sharing::{Party, PortPlan};
use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_core::saved::Nested;
use quorate_core::subproblem::program::{Interval, Port, PortScale, Program, ProgramBlock};
use quorate_formats::model::Model;
use quorate_net::Fault;
use quorate_net::query::consensus::Iterate;
use quorate_net::query::sharing::{
    Estimates, ProgramDeclaration, QuantitySums, ScaleSums, Workload,
};
use quorate_net::query::{Disclosure, Facts, Query};
use quorate_net::wire::{
    CoupleProgram, DeclareShare, Deliver, Equilibrate, Fact, Support, Tally, Task, check_vector,
};

use super::fact;
use super::tables::Tables;
use crate::dataset::{Consent, Source};
use crate::report::listed;
use crate::verbs::warm;

/// A program, and where it meets the others.
#[derive(Default)]
pub(crate) struct Part {
    pub(crate) model: Model,
    pub(crate) agreed: Vec<usize>,
    pub(crate) shared: Vec<usize>,
    /// The agreed columns' weights relative to each other. Empty to judge them from the numbers.
    pub(crate) weights: Vec<f64>,
    /// What a certificate may call each row; an empty name keeps it out.
    pub(crate) row_names: Vec<String>,
    /// What else the worker says in the first round.
    pub(crate) facts: Vec<Fact>,
}

/// The sums of the last round, from the block at its final point.
pub(crate) type Publish = Box<dyn Fn(&ProgramBlock) -> Vec<f64>>;

/// A block whose ports have their places, while the units settle.
struct Coupled {
    block: ProgramBlock,
    ports: Vec<PortPlan>,
    dimension: usize,
    agreed: usize,
    cost_unit: f64,
}

enum Stage {
    Read(Box<ProgramBlock>),
    Coupled(Box<Coupled>),
    Solving(Box<Party<ProgramBlock>>),
    /// Between two stages, or after a task out of turn.
    Broken,
}

pub(crate) struct ProgramSite {
    name: String,
    part: Part,
    stage: Stage,
    tables: Tables,
    publish: Publish,
    shows_structure: bool,
    support: Option<Support>,
}

impl ProgramSite {
    pub(crate) fn new(source: &Source, mut part: Part, publish: Publish) -> Result<Self, Fault> {
        let program = to_program(&mut part);
        if let Some(column) = program.nonconvex_column() {
            let file = source.path.file_name().unwrap_or_default().display();
            let (shape, sign) = if part.model.maximize {
                ("concave", "negative")
            } else {
                ("convex", "positive")
            };
            let message = |place: &str| {
                format!(
                    "{file}: the objective is nonconvex: Q is not {sign} semidefinite{place}. \
                     Only a {shape} objective can be solved; check the signs of its squares."
                )
            };
            let place = format!(" at column {}", part.model.columns[column].name);
            return Err(Fault {
                private: Some(message(&place)),
                ..Fault::new(message(""))
            });
        }
        let tables = Tables::new(source, &part.model);
        part.facts.extend(warm::declare(source, tables.has_start()));
        let columns = part.agreed.iter().map(|&j| Port::Column(j));
        let ports = columns
            .chain(part.shared.iter().map(|&i| Port::Row(i)))
            .collect();
        Ok(Self {
            name: source.name.clone(),
            stage: Stage::Read(Box::new(ProgramBlock::new(program, ports))),
            tables,
            part,
            publish,
            shows_structure: source.consents.contains(&Consent::Structure),
            support: None,
        })
    }

    fn party(&mut self) -> Option<&mut Party<ProgramBlock>> {
        match &mut self.stage {
            Stage::Solving(party) => Some(party),
            _ => None,
        }
    }

    fn declare(&self, block: &ProgramBlock, query: &DeclareShare) -> ProgramDeclaration {
        let Part {
            model,
            agreed,
            shared,
            facts,
            ..
        } = &self.part;
        let mut facts = facts.clone();
        facts.extend(query.proofs.then(|| fact(["proves", &self.name])));
        facts.push(fact([
            "sense",
            &self.name,
            if model.maximize { "max" } else { "min" },
        ]));
        facts.extend(
            model
                .notes
                .iter()
                .map(|note| fact(["warning", &format!("{}: {note}", self.name)])),
        );
        facts.extend(
            agreed
                .iter()
                .map(|&j| fact(["agree", &model.columns[j].name])),
        );
        facts.extend(shared.iter().map(|&i| {
            let row = &model.rows[i];
            let sense = match (row.lower.is_finite(), row.upper.is_finite()) {
                (true, true) => "= or a range",
                (false, true) => "<=",
                (true, false) => ">=",
                (false, false) => "free",
            };
            fact(["share", &row.name, sense])
        }));
        let (logs, count) = block.cost_sizes();
        ProgramDeclaration {
            log_costs: logs,
            costs: count as f64,
            quadratic: f64::from(!model.quadratic.is_empty()),
            facts: Facts(facts),
        }
    }

    fn couple(
        &mut self,
        block: ProgramBlock,
        task: &CoupleProgram,
    ) -> Result<Box<[QuantitySums]>, Fault> {
        let Part {
            model,
            agreed,
            shared,
            ..
        } = &self.part;
        if !(task.cost_unit.is_normal() && task.cost_unit > 0.0) {
            return Err(Fault::protocol("the unit of cost is not a positive number"));
        }
        let columns: HashMap<_, _> = task.agreed.iter().zip(0..).collect();
        let rows: HashMap<_, _> = task.shared.iter().zip(task.agreed.len()..).collect();
        let places = agreed.iter().map(|&j| columns.get(&model.columns[j].name));
        let places = places.chain(shared.iter().map(|&i| rows.get(&model.rows[i].name)));

        let masses = self.masses(&block, task.cost_unit);
        let (mut ports, mut sums) = (Vec::new(), task.blank(()));
        for (k, (place, unit)) in places.zip(block.port_units()).enumerate() {
            let &coordinate =
                place.ok_or_else(|| Fault::protocol("a coupled quantity is missing"))?;
            let row = k.checked_sub(agreed.len()).map(|k| &model.rows[shared[k]]);
            let ends = row.map_or([0.0; 2], |row| [row.lower, row.upper]);
            let [lower, upper] = ends.map(|end| if end.is_finite() { end } else { 0.0 });
            sums[coordinate] = QuantitySums {
                parties: 1.0,
                mass: masses[k],
                log_unit: unit.ln(),
                lower,
                upper,
            };
            ports.push(PortPlan {
                coordinate,
                mass: masses[k],
                unit,
            });
        }
        self.support = Some(Support::new(
            sums.len(),
            ports.iter().map(|port| port.coordinate),
        ));
        self.stage = Stage::Coupled(Box::new(Coupled {
            block,
            ports,
            dimension: sums.len(),
            agreed: task.agreed.len(),
            cost_unit: task.cost_unit,
        }));
        Ok(sums)
    }

    /// Per port: the worker's weight in the metric, whose penalty starts at `cost_unit`.
    fn masses(&self, block: &ProgramBlock, cost_unit: f64) -> Vec<f64> {
        let Part {
            agreed, weights, ..
        } = &self.part;
        let mut masses = Vec::from_iter(
            block
                .port_stiffness()
                .iter()
                .map(|stiffness| stiffness / cost_unit),
        );
        if !weights.is_empty() {
            let logs: f64 = masses
                .iter()
                .zip(weights)
                .map(|(own, given)| (own / given).ln())
                .sum();
            let level = (logs / weights.len() as f64).exp();
            masses
                .iter_mut()
                .zip(weights)
                .for_each(|(mass, weight)| *mass = level * weight);
        }
        masses[agreed.len()..]
            .iter_mut()
            .for_each(|mass| *mass = 1.0 / *mass);
        masses
    }

    fn equilibrate(
        &self,
        coupled: &mut Coupled,
        query: &Equilibrate,
    ) -> Result<Box<[ScaleSums]>, Fault> {
        let Coupled {
            ref mut block,
            ref mut ports,
            dimension,
            cost_unit,
            ..
        } = *coupled;
        if let Some(all) = query.earlier(dimension)? {
            let others = |(port, own): (&PortPlan, &PortScale)| PortScale {
                quantity: all[port.coordinate].quantity.mean(own.quantity),
                cost: all[port.coordinate].cost.mean(own.cost),
            };
            block.rescale(&Vec::from_iter(
                ports.iter().zip(block.port_scales()).map(others),
            ));
        }
        let (mut sums, masses, units) = (
            query.blank(dimension),
            self.masses(block, cost_unit),
            block.port_units(),
        );
        for (k, (port, scale)) in ports.iter_mut().zip(block.port_scales()).enumerate() {
            if !query.is_last {
                (port.mass, port.unit) = (masses[k], units[k]);
            }
            sums[port.coordinate] = ScaleSums {
                mass: port.mass,
                quantity: Estimates::of(scale.quantity),
                cost: Estimates::of(scale.cost),
            };
        }
        Ok(sums)
    }

    fn deliver(&self, party: &mut Party<ProgramBlock>, task: &Deliver) -> Result<Tally, Fault> {
        let columns = &self.part.model.columns;
        if task.has_point {
            self.tables.write(&self.part.model, party.settle(task))?;
        } else {
            self.tables.withdraw()?;
        }
        let ray: Vec<_> = party
            .side_problem()
            .into_iter()
            .flat_map(ProgramBlock::largest_columns)
            .filter_map(|j| columns.get(j))
            .collect();
        if task.is_unbounded && !ray.is_empty() {
            let names = listed(ray.iter().map(|column| &column.name));
            tracing::warn!("worker {}: the ray moves its columns {names}.", self.name);
        }
        Ok(task.reply((self.publish)(party.settle(task))))
    }
}

impl Site for ProgramSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        match (std::mem::replace(&mut self.stage, Stage::Broken), task) {
            (Stage::Read(block), Task::DeclareShare(query)) => {
                let tally = query.reply(self.declare(&block, query));
                self.stage = Stage::Read(block);
                Ok(tally)
            }
            (Stage::Read(block), Task::CoupleProgram(task)) => {
                Ok(task.reply(self.couple(*block, task)?))
            }
            (Stage::Coupled(mut coupled), Task::Equilibrate(query)) => {
                let reply = self.equilibrate(&mut coupled, query)?;
                self.stage = Stage::Coupled(coupled);
                Ok(query.reply(reply))
            }
            (Stage::Coupled(coupled), Task::SizeUp(query)) => {
                let (size, ports) = (coupled.block.size() as f64, coupled.ports.len() as f64);
                self.stage = Stage::Coupled(coupled);
                Ok(query.reply(Workload {
                    size,
                    size_times_ports: size * ports,
                    consents: self.shows_structure.into(),
                }))
            }
            (Stage::Coupled(coupled), Task::Apportion(task)) => {
                let Coupled {
                    mut block,
                    ports,
                    agreed,
                    dimension,
                    ..
                } = *coupled;
                let prices = task.is_warm.then(|| self.tables.start(&mut block));
                check_vector(&task.totals, dimension)?;
                let row_names = std::mem::take(&mut self.part.row_names);
                let mut party =
                    Party::new(block, &self.name, row_names, ports, agreed, &task.totals)?;
                prices.into_iter().for_each(|prices| party.start_at(prices));
                self.stage = Stage::Solving(Box::new(party));
                Ok(task.reply(()))
            }
            (Stage::Solving(mut party), task) => {
                let tally = match task {
                    Task::Deliver(task) => self.deliver(&mut party, task),
                    task => party.answer(task),
                };
                self.stage = Stage::Solving(party);
                tally
            }
            _ => Err(Fault::protocol("a task came out of turn")),
        }
    }

    fn allows(&self, disclosure: Disclosure) -> bool {
        match disclosure {
            Disclosure::Structure => self.shows_structure,
            other => !matches!(other, Disclosure::SiteFit | Disclosure::EventTimes),
        }
    }

    fn support(&self) -> Option<Support> {
        self.support.clone()
    }

    fn save(&self) -> Option<Nested> {
        match &self.stage {
            Stage::Solving(party) => Some(Nested::of(&**party)),
            _ => None,
        }
    }

    fn load(&mut self, state: &Nested) -> Option<()> {
        state.load_into(self.party()?)
    }

    fn restart(&mut self) -> Option<Iterate> {
        self.party()?.restart()
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        Some(self.party()?)
    }
}

/// The model as a minimization. A range whose ends cross becomes two constraints, so that a
/// certificate can name it.
fn to_program(part: &mut Part) -> Program {
    let model = &part.model;
    let sign = if model.maximize { -1.0 } else { 1.0 };
    let mut program = Program {
        cost: model
            .columns
            .iter()
            .map(|column| sign * column.cost)
            .collect(),
        constant: sign * model.constant,
        quadratic: model
            .quadratic
            .iter()
            .map(|&(i, j, value)| (i, j, sign * value))
            .collect(),
        matrix: model.entries.clone(),
        rows: model
            .rows
            .iter()
            .map(|row| Interval::new(row.lower, row.upper))
            .collect(),
        columns: model
            .columns
            .iter()
            .map(|column| Interval::new(column.lower, column.upper))
            .collect(),
    };
    let mut add_row =
        |program: &mut Program, name: String, terms: Vec<(usize, f64)>, upper: f64| {
            let row = program.rows.len();
            program
                .matrix
                .extend(terms.into_iter().map(|(j, value)| (row, j, value)));
            program.rows.push(Interval::new(f64::NEG_INFINITY, upper));
            part.row_names.push(name);
        };
    for (j, column) in model
        .columns
        .iter()
        .enumerate()
        .filter(|(_, c)| c.lower > c.upper)
    {
        program.columns[j].upper = f64::INFINITY;
        add_row(
            &mut program,
            format!("(bounds of column {})", j + 1),
            vec![(j, 1.0)],
            column.upper,
        );
    }
    for (i, row) in model
        .rows
        .iter()
        .enumerate()
        .filter(|(_, row)| row.lower > row.upper)
    {
        program.rows[i].upper = f64::INFINITY;
        let terms = model
            .entries
            .iter()
            .filter(|entry| entry.0 == i)
            .map(|entry| (entry.1, entry.2));
        add_row(&mut program, String::new(), terms.collect(), row.upper);
    }
    if program.columns.is_empty() {
        program.columns.push(Interval::new(0.0, 0.0));
        program.cost.push(0.0);
    }
    program
}
