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
use crate::verbs::warm::{self, Earlier};

const SCHEDULE: [&str; 3] = ["id", "time", "kw"];
const PRICES: [&str; 2] = ["time", "price"];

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
    prices: PrivateTable,
    /// With `--warm`: the earlier schedules, and the earlier price of each slot.
    earlier: Earlier<1>,
    earlier_prices: Vec<Option<f64>>,
}

impl LoadSite {
    pub(super) fn read(job: &Schedule, source: &Source) -> Result<Self, Fault> {
        let (tariffs, axis) = (job.tariffs()?, &job.slots.axis);
        let (mut loads, mut ids, mut cut) = (Vec::new(), (String::new(), Vec::new()), 0.0);
        let mut with_energy = 0;
        read_loads(&source.path, axis, &job.missing, |stay| {
            loads.push(Load::new(
                stay.arrival,
                stay.departure,
                stay.max_power,
                stay.energy / axis.hours(),
            ));
            with_energy += usize::from(stay.energy > 0.0);
            ids.0.push_str(stay.id);
            ids.1.push(ids.0.len());
            cut += f64::from(stay.is_cut);
        })
        .map_err(file_fault)?;
        source.require_rows(with_energy, "the job")?;
        let site = loads::Site::new(loads, axis.slots);
        let empty = || fact(["warning", &format!("worker {} has no loads.", source.name)]);
        let earlier_prices = Earlier::read(source, "prices", &PRICES);
        let earlier_prices = Vec::from_iter(
            (job.slots.labels.iter())
                .map(|label| earlier_prices.get(&[label]).map(|[price]| price)),
        );
        let start = warm::declare(source, earlier_prices.iter().any(Option::is_some));
        let declaration = LoadDeclaration {
            loads: ids.1.len() as f64,
            cut,
            even_totals: site.totals().to_vec(),
            facts: Facts(Vec::from_iter(
                ids.1.is_empty().then(empty).into_iter().chain(start),
            )),
        };
        Ok(Self {
            name: source.name.clone(),
            labels: job.slots.labels.clone(),
            schedules: PrivateTable::new(source, "schedule"),
            prices: PrivateTable::new(source, "prices"),
            earlier: Earlier::read(source, "schedule", &SCHEDULE),
            earlier_prices,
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
        if task.is_warm {
            let (earlier, (ids, ends)) = (std::mem::take(&mut self.earlier), &self.ids);
            let id = |load: usize| {
                &ids[load.checked_sub(1).map_or(0, |before| ends[before])..ends[load]]
            };
            site.start_from(|load, slot| {
                earlier
                    .get(&[id(load), &self.labels[slot]])
                    .map_or(0.0, |[power]| power)
            });
        }
        let ports = own.iter().enumerate().map(|(coordinate, &mass)| PortPlan {
            coordinate,
            mass,
            unit: mass,
        });
        let party = self.party.insert(Party::new(
            site,
            &self.name,
            Vec::new(),
            ports.collect(),
            0,
            &all,
        )?);
        if task.is_warm {
            // No price need be below a slot's own, or above the dearest that any slot can get.
            let energy: f64 = task.totals.iter().sum();
            let dearest = self
                .tariffs
                .iter()
                .map(|tariff| tariff.linear + tariff.quadratic * energy)
                .fold(f64::MIN, f64::max);
            let slots = self
                .tariffs
                .iter()
                .zip(&task.totals)
                .zip(&self.earlier_prices);
            let prices = slots.map(|((tariff, total), earlier)| {
                earlier.map_or(tariff.linear + tariff.quadratic * total, |price| {
                    price.min(dearest).max(tariff.linear)
                })
            });
            party.start_at(prices.collect());
        }
        Ok(task.reply(()))
    }

    /// Writes one row for each load and each slot in which it draws.
    fn deliver(&mut self, task: &Deliver) -> Result<Tally, Fault> {
        let party = self.party.as_mut().ok_or_else(too_early)?;
        let (prices, site) = (party.judged_point().to_vec(), party.settle(task));
        if task.has_point {
            self.prices.write(|table| {
                table.write_record(PRICES)?;
                (self.labels.iter().zip(prices))
                    .try_for_each(|(label, price)| table.serialize((as_text(label), price)))
            })?;
            self.schedules.write(|table| {
                table.write_record(SCHEDULE)?;
                let mut start = 0;
                for ((load, powers), &end) in site.schedules().zip(&self.ids.1) {
                    let id = as_text(&self.ids.0[std::mem::replace(&mut start, end)..end]);
                    for (slot, power) in load.window().zip(powers).filter(|(_, power)| *power > 0.0)
                    {
                        table.serialize((&id, as_text(&self.labels[slot]), power))?;
                    }
                }
                Ok(())
            })?;
        } else {
            self.schedules.withdraw()?;
            self.prices.withdraw()?;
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
