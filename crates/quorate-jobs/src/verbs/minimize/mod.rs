//! `minimize`: a sum of users' own functions, one block per worker.

pub(crate) mod examples;
mod file;
mod values;

use std::path::PathBuf;

use async_trait::async_trait;
use clap::Args;
use maud::Markup;
use quorate_admm::Settings;
use quorate_admm::problems::composite::Equalities;
use quorate_admm::worker::{CompositeSite, Site};
use quorate_admm::{Status, minimize};
use quorate_net::collective::Collective;
use quorate_net::wire::DescribeBlock;
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::dataset::{Held, Source};
use crate::report::page::section;
use crate::report::page::tables::values;
use crate::report::results::MinimizeResult;
use crate::report::{Cell, Named, Sheet, VerbResult};
use crate::verbs::coupled::PrivateTable;
use crate::verbs::warm::{self, Earlier};
use crate::verbs::{Answer, Verb};

/// What each worker writes for itself.
const TABLES: [&str; 2] = ["variables", "prices"];
const HEADER: [&str; 2] = ["index", "value"];

/// The options of `minimize`.
#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Model")]
pub struct Minimize {
    /// A file of linear equations that the agreed variables must meet
    #[arg(long = "equalities", value_name = "FILE")]
    #[serde(skip)]
    equalities_file: Option<PathBuf>,

    #[arg(skip)]
    equalities: Equalities,
}

impl Minimize {
    pub(crate) fn load(&mut self) -> Result<(), Fault> {
        if let Some(path) = &self.equalities_file {
            self.equalities = file::read_equalities(path)?;
        }
        Ok(())
    }
}

#[async_trait(?Send)]
impl Verb for Minimize {
    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault> {
        Source::per_file(files)
    }

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        let block = match &source.held {
            Some(Held::Block(make)) => make(&source.path).map_err(|reason| Fault {
                private: Some(format!("{}: {reason}", source.path.display())),
                ..Fault::new("it could not make its block. Its own log says why.")
            })?,
            Some(Held::Rows(_)) => {
                return Err(Fault::new(
                    "`minimize` needs a function, but the worker has rows. Use `fit`.",
                ));
            }
            None => file::read_block(&source.path)?,
        };
        let tables = TABLES.map(|table| PrivateTable::new(source, table));
        let deliver = move |x: &[f64], prices: &[f64]| {
            tables
                .iter()
                .zip([x, prices])
                .try_for_each(|(table, numbers)| {
                    table.write(|writer| {
                        writer.write_record(HEADER)?;
                        (numbers.iter().enumerate()).try_for_each(|row| writer.serialize(row))
                    })
                })
        };
        let mut site = CompositeSite::new(&source.name, block, Box::new(deliver))?;
        let sizes = site.sizes();
        let [x, prices] = [0, 1].map(|k| {
            let earlier = Earlier::read(source, TABLES[k], &HEADER);
            let numbers =
                (0..sizes[k]).map(|index| earlier.get(&[&index.to_string()]).map(|[x]| x));
            numbers.collect::<Option<Vec<f64>>>()
        });
        site.facts.extend(warm::declare(source, x.is_some()));
        if let Some(x) = x {
            site.start_at(&x, &prices.unwrap_or(vec![0.0; sizes[1]]));
        }
        Ok(Box::new(site))
    }

    async fn coordinate(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
        earlier: Option<&Named>,
    ) -> Result<Answer, Halt> {
        let described = net.sum(DescribeBlock {}).await?;
        let (start, cold) = warm::start(&described.0, earlier.is_some());
        let equalities = self.equalities.clone();
        let solved = minimize(net, settings, tolerance, equalities, &described, start).await?;
        let signed = |sign: f64| {
            Vec::from_iter(
                solved
                    .outcome
                    .assessment
                    .point
                    .iter()
                    .map(|x| sign * x + 0.0),
            )
        };
        let result = MinimizeResult {
            prices: solved.is_coupled.then(|| signed(-1.0)),
            variables: (!solved.is_coupled).then(|| signed(1.0)),
            violation: solved.violation,
        };
        let note = match solved.outcome.status {
            Status::MaxRounds => Some(
                "only built-in functions can prove a problem infeasible or unbounded, and a proof may come late. Check for that too if the error has stopped falling.",
            ),
            Status::Infeasible => {
                Some("no point meets all the blocks' constraints. This is the last point tried.")
            }
            Status::Unbounded => Some(
                "the cost falls without end along a direction that the constraints allow. This is the last point tried.",
            ),
            _ => None,
        };
        let mut warnings = Vec::from_iter(cold.into_iter().chain(note.map(String::from)));
        if !solved.outdated.is_empty() {
            warnings.push(format!(
                "the status is not proven, since an older release runs at {}. Variables and slopes far below 1 may be wrong. Update Quorate there.",
                solved.outdated.join(", ")
            ));
        }
        Ok(Answer {
            result: VerbResult::Minimize(result),
            outcome: solved.outcome,
            tolerance: solved.tolerance,
            warnings,
        })
    }

    fn title(&self) -> String {
        "Functions minimized together".into()
    }

    fn pictures(&self, result: &VerbResult) -> Markup {
        let VerbResult::Minimize(result) = result else {
            return Markup::default();
        };
        let (title, explanation, header) = match result.prices {
            Some(_) => (
                "Prices",
                "The objective's change for one more unit on each row's right side.",
                ["Row", "Price"],
            ),
            None => (
                "Agreed variables",
                "The values on which all workers agree.",
                ["Index", "Value"],
            ),
        };
        let named = Named::from_iter(numbered(result).map(|(k, x)| (k.to_string(), x)));
        section(title, explanation, values(header, named.iter()))
    }

    fn sheets(&self, result: &VerbResult) -> Vec<Sheet> {
        let VerbResult::Minimize(result) = result else {
            return Vec::new();
        };
        let (file, header) = match result.prices {
            Some(_) => ("prices.csv", vec!["row", "price"]),
            None => ("variables.csv", vec!["index", "value"]),
        };
        let rows = numbered(result).map(|(k, x)| vec![Cell::Count(k), Cell::Number(x)]);
        vec![Sheet {
            file,
            header,
            rows: rows.collect(),
        }]
    }
}

/// The prices or else the variables, each with its index.
fn numbered(result: &MinimizeResult) -> impl Iterator<Item = (u64, f64)> {
    let list = result.prices.as_ref().or(result.variables.as_ref());
    (0..).zip(list.into_iter().flatten().copied())
}
