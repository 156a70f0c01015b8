//! A worker that holds a nonlinear program.

use std::collections::HashMap;

use quorate_admm::problems::sharing::{Party, PortPlan};
use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_core::saved::Nested;
use quorate_core::subproblem::Subproblem;
use quorate_core::subproblem::nonlinear::{NonlinearBlock, PortKind};
use quorate_net::Fault;
use quorate_net::query::blocks::RollCall;
use quorate_net::query::consensus::Iterate;
use quorate_net::query::sharing::{ProgramDeclaration, QuantitySums};
use quorate_net::query::{Facts, Query};
use quorate_net::wire::{Apportion, CoupleProgram, Deliver, Fact, Tally, Task, check_vector};

use crate::dataset::Source;
use crate::report::as_text;
use crate::verbs::coupled::{PrivateTable, fact};
use crate::verbs::warm::{self, Earlier};

const TABLES: [(&str, [&str; 2]); 2] = [
    ("variables", ["name", "value"]),
    ("prices", ["row", "price"]),
];

/// What a program's parts are called, and what else its worker says in the first round.
pub(crate) struct Names {
    pub(crate) variables: Vec<String>,
    pub(crate) rows: Vec<String>,
    pub(crate) ports: Vec<String>,
    pub(crate) facts: Vec<Fact>,
}

/// The sums of the last round, from the block at its final point.
pub(crate) type Publish = Box<dyn FnMut(&NonlinearBlock) -> Vec<f64>>;

enum Stage {
    Read(Box<NonlinearBlock>),
    /// With its ports' places, and the numbers of agreed and of all quantities.
    Coupled(Box<NonlinearBlock>, Vec<PortPlan>, [usize; 2]),
    Solving(Box<Party<NonlinearBlock>>),
    /// Between two stages, or after a task out of turn.
    Broken,
}

pub(crate) struct NonlinearSite {
    name: String,
    names: Names,
    stage: Stage,
    tables: [PrivateTable; 2],
    earlier: [Earlier<1>; 2],
    publish: Publish,
}

impl NonlinearSite {
    pub(crate) fn new(
        source: &Source,
        block: NonlinearBlock,
        mut names: Names,
        publish: Publish,
    ) -> Self {
        let earlier = TABLES.map(|(table, header)| Earlier::read(source, table, &header));
        let has_start = names
            .variables
            .iter()
            .any(|name| earlier[0].get(&[name]).is_some());
        names.facts.extend(warm::declare(source, has_start));
        Self {
            name: source.name.clone(),
            names,
            stage: Stage::Read(Box::new(block)),
            tables: TABLES.map(|(table, _)| PrivateTable::new(source, table)),
            earlier,
            publish,
        }
    }

    fn party(&mut self) -> Option<&mut Party<NonlinearBlock>> {
        match &mut self.stage {
            Stage::Solving(party) => Some(party),
            _ => None,
        }
    }

    fn declare(&self, block: &NonlinearBlock) -> ProgramDeclaration {
        let ports = block
            .ports()
            .zip(&self.names.ports)
            .map(|((port, _), name)| match port.kind {
                PortKind::Agreed => fact(["agree", name]),
                PortKind::Implied => fact(["implied", name]),
                PortKind::Shared => fact(["share", name]),
            });
        let (log_costs, costs) = block.cost_sizes();
        ProgramDeclaration {
            log_costs,
            costs: costs as f64,
            quadratic: 1.0,
            facts: Facts(ports.chain(self.names.facts.clone()).collect()),
        }
    }

    fn couple(
        &mut self,
        block: NonlinearBlock,
        task: &CoupleProgram,
    ) -> Result<Box<[QuantitySums]>, Fault> {
        if !(task.cost_unit.is_normal() && task.cost_unit > 0.0) {
            return Err(Fault::protocol("the unit of cost is not a positive number"));
        }
        let columns: HashMap<_, _> = task.agreed.iter().zip(0..).collect();
        let rows: HashMap<_, _> = task.shared.iter().zip(task.agreed.len()..).collect();
        let (mut plans, mut sums, mut is_used) = (Vec::new(), task.blank(()), Vec::new());
        for (((port, unit), name), start) in block
            .ports()
            .zip(std::mem::take(&mut self.names.ports))
            .zip(block.summary().activity)
        {
            let is_shared = port.kind == PortKind::Shared;
            let place = if is_shared {
                rows.get(&name)
            } else {
                columns.get(&name)
            };
            is_used.push(place.is_some());
            match place {
                Some(&coordinate) => {
                    let (mass, end) = if is_shared {
                        (unit.powi(2), port.offset)
                    } else {
                        (unit.powi(-2), start)
                    };
                    sums[coordinate] = QuantitySums {
                        parties: 1.0,
                        mass,
                        log_unit: unit.ln(),
                        lower: end,
                        upper: end,
                    };
                    plans.push(PortPlan {
                        coordinate,
                        mass,
                        unit,
                    });
                    self.names.rows.push(format!(
                        "{}:{name}",
                        if is_shared { "shared" } else { "agreed" }
                    ));
                }
                None if port.kind == PortKind::Implied => {}
                None => return Err(Fault::protocol("a coupled quantity is missing")),
            }
        }
        self.stage = Stage::Coupled(
            Box::new(block.coupled(task.cost_unit, &is_used)),
            plans,
            [task.agreed.len(), sums.len()],
        );
        Ok(sums)
    }

    fn begin(
        &self,
        mut block: NonlinearBlock,
        ports: Vec<PortPlan>,
        agreed: usize,
        task: &Apportion,
    ) -> Result<Party<NonlinearBlock>, Fault> {
        let Names {
            variables, rows, ..
        } = &self.names;
        let find = |table: usize, name: &String| {
            self.earlier[table]
                .get(&[name])
                .map(|[x]| x)
                .filter(|_| task.is_warm)
        };
        block.start_at(|j| find(0, &variables[j]), |i| find(1, &rows[i]));
        // A port's row says what more of its quantity costs the block. The others pay that.
        let prices = Vec::from_iter(block.prices()[block.rows()..].iter().map(|price| -price));
        let mut party = Party::new(block, &self.name, rows.clone(), ports, agreed, &task.totals)?;
        if task.is_warm {
            party.start_at(prices);
        }
        Ok(party)
    }

    fn deliver(
        &mut self,
        party: &mut Party<NonlinearBlock>,
        task: &Deliver,
    ) -> Result<Vec<f64>, Fault> {
        let block = party.settle(task);
        let lists = [
            (&self.names.variables, block.values()),
            (&self.names.rows, block.prices()),
        ];
        for ((table, (_, header)), (names, numbers)) in self.tables.iter().zip(TABLES).zip(lists) {
            table.write(|writer| {
                writer.write_record(header)?;
                names
                    .iter()
                    .zip(numbers)
                    .try_for_each(|(name, number)| writer.serialize((as_text(name), number)))
            })?;
        }
        Ok((self.publish)(block))
    }
}

impl Site for NonlinearSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        match (&self.stage, task) {
            (Stage::Read(block), Task::DeclareShare(query)) => {
                return Ok(query.reply(self.declare(block)));
            }
            (Stage::Read(_), Task::DescribeBlock(query)) => {
                return Ok(query.reply(RollCall(Facts(vec![fact(["nonlinear", &self.name])]))));
            }
            _ => {}
        }
        match (std::mem::replace(&mut self.stage, Stage::Broken), task) {
            (Stage::Read(block), Task::CoupleProgram(task)) => {
                Ok(task.reply(self.couple(*block, task)?))
            }
            (Stage::Coupled(block, ports, [agreed, dimension]), Task::Apportion(task)) => {
                check_vector(&task.totals, dimension)?;
                self.stage = Stage::Solving(Box::new(self.begin(*block, ports, agreed, task)?));
                Ok(task.reply(()))
            }
            (Stage::Solving(mut party), task) => {
                let tally = match task {
                    Task::Deliver(task) => {
                        self.deliver(&mut party, task).map(|sums| task.reply(sums))
                    }
                    task => party.answer(task),
                };
                if party.subproblem().has_failed() {
                    return Err(Fault::new(
                        "its functions no longer give numbers, even at its start. Check them there.",
                    ));
                }
                self.stage = Stage::Solving(party);
                tally
            }
            _ => Err(Fault::protocol("a task came out of turn")),
        }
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
