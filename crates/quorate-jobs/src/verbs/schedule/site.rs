//! A worker's side of `schedule`: its loads, from the file to their schedules.

use quorate_admm::problems::sharing::{Loads, Party, PortPlan};
use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_core::saved::Nested;
use quorate_core::subproblem::loads;
use quorate_core::subproblem::loads::{Load, Tariff};
use quorate_formats::schedule::read_loads;
use quorate_net::Fault;
use quorate_net::query::consensus::Iterate;
use quorate_net::query::sharing::{DeclareLoads, LoadDeclaration};
use quorate_net::query::{Facts, Query};
use quorate_net::wire::{Apportion, Deliver, Tally, Task, check_vector};

use super::Schedule;
use crate::dataset::{Source, file_fault};
use crate::report::as_text;
use crate::verbs::coupled::{PrivateTable, fact};

pub(super) struct LoadSite {
    name: String,
    /// The loads' ids in one string, and where each ends.
    ids: (String, Vec<usize>),
    labels: Vec<String>,
    tariffs: Vec<Tariff>,
    declaration: LoadDeclaration,
    /// The loads until the set-up ends, and the party after it.
    waiting: Option<loads::Site>,
    party: Option<Party<loads::Site>>,
    schedules: PrivateTable,
}

impl LoadSite {
    pub(super) fn read(job: &Schedule, source: &Source) -> Result<Self, Fault> {
        let (tariffs, axis) = (job.tariffs()?, &job.slots.axis);
        let (mut loads, mut ids, mut cut) = (Vec::new(), (String::new(), Vec::new()), 0.0);
        read_loads(&source.path, axis, |stay| {
            loads.push(Load::new(
                stay.arrival,
                stay.departure,
                stay.max_power,
                stay.energy / axis.hours(),
            ));
            ids.0.push_str(stay.id);
            ids.1.push(ids.0.len());
            cut += f64::from(stay.is_cut);
        })
        .map_err(file_fault)?;
        source.require_rows(loads.len(), "the job")?;
        let site = loads::Site::new(loads, axis.slots);
        let empty = || fact(["warning", &format!("worker {} has no loads.", source.name)]);
        let declaration = LoadDeclaration {
            loads: ids.1.len() as f64,
            cut,
            even_totals: site.totals().to_vec(),
            facts: Facts(Vec::from_iter(ids.1.is_empty().then(empty))),
        };
        Ok(Self {
            name: source.name.clone(),
            labels: job
                .slots
                .labels
                .iter()
                .map(|label| as_text(label).into_owned())
                .collect(),
            schedules: PrivateTable::new(source, "schedule"),
            waiting: Some(site),
            party: None,
            ids,
            tariffs,
            declaration,
        })
    }

    fn apportion(&mut self, task: &Apportion) -> Result<Tally, Fault> {
        let mut site = self
            .waiting
            .take()
            .ok_or_else(|| Fault::protocol("the set-up came twice"))?;
        check_vector(&task.totals, self.tariffs.len())?;
        let own = Loads::masses(site.totals(), &task.totals, task.workers.max(1) as usize);
        let all = Loads::masses(&task.totals, &task.totals, 1);
        site.set_tariffs(
            &self.tariffs,
            &Vec::from_iter(own.iter().zip(&all).map(|(own, all)| own / all)),
        );
        let ports = own.iter().enumerate().map(|(coordinate, &mass)| PortPlan {
            coordinate,
            mass,
            unit: mass,
        });
        self.party = Some(Party::new(
            site,
            &self.name,
            Vec::new(),
            ports.collect(),
            0,
            &all,
        )?);
        Ok(task.reply(()))
    }

    /// Writes one row for each load and each slot in which it draws.
    fn deliver(&mut self, task: &Deliver) -> Result<Tally, Fault> {
        let site = self.party.as_mut().ok_or_else(too_early)?.settle(task);
        if task.has_point {
            self.schedules.write(|table| {
                table.write_record(["id", "time", "kw"])?;
                let mut start = 0;
                for ((load, powers), &end) in site.schedules().zip(&self.ids.1) {
                    let id = as_text(&self.ids.0[std::mem::replace(&mut start, end)..end]);
                    for (slot, power) in load.window().zip(powers).filter(|(_, power)| *power > 0.0)
                    {
                        table.serialize((&id, &self.labels[slot], power))?;
                    }
                }
                Ok(())
            })?;
        } else {
            self.schedules.withdraw()?;
        }
        Ok(task.reply(vec![site.worst_energy_error()]))
    }
}

fn too_early() -> Fault {
    Fault::protocol("a task came before the set-up")
}

impl Site for LoadSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        match task {
            Task::DeclareShare(_) => {
                Ok(DeclareLoads(self.tariffs.len()).reply(self.declaration.clone()))
            }
            Task::Apportion(task) => self.apportion(task),
            Task::Deliver(task) => self.deliver(task),
            task => self.party.as_mut().ok_or_else(too_early)?.answer(task),
        }
    }

    fn save(&self) -> Option<Nested> {
        self.party.as_ref().map(Nested::of)
    }

    fn load(&mut self, state: &Nested) -> Option<()> {
        state.load_into(self.party.as_mut()?)
    }

    fn restart(&mut self) -> Option<Iterate> {
        self.party.as_mut()?.restart()
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        self.party.as_mut().map(|party| party as _)
    }
}
