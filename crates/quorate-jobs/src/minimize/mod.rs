//! `minimize`: a sum of users' own functions, one block per worker.

pub(crate) mod examples;
mod file;
mod values;

use std::path::PathBuf;

use async_trait::async_trait;
use clap::Args;
use maud::Markup;
use quorate_admm::methods::Settings;
use quorate_admm::net::Collective;
use quorate_admm::own::{self, OwnSite};
use quorate_admm::worker::Site;
use quorate_admm::{Equalities, Fault, Halt, Status};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::coupled::PrivateTable;
use crate::page::tables::values;
use crate::page::{list, number, section};
use crate::verb::{Answer, Verb, keys};
use crate::{Cell, Held, Report, Sheet, Source};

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
    fn launcher_option(&self) -> Option<&'static str> {
        None
    }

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
        let table = PrivateTable::new(source, "variables");
        let deliver = move |x: &[f64]| {
            table.write(|writer| {
                writer.write_record(["index", "value"])?;
                x.iter()
                    .enumerate()
                    .try_for_each(|row| writer.serialize(row))
            })
        };
        Ok(Box::new(OwnSite::new(
            &source.name,
            block,
            Box::new(deliver),
        )?))
    }

    async fn lead(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
    ) -> Result<Answer, Halt> {
        let solved = own::solve(net, settings, tolerance, self.equalities.clone()).await?;
        let (key, sign) = if solved.is_coupled {
            ("prices", -1.0)
        } else {
            ("variables", 1.0)
        };
        let shown = solved.outcome.reading.point.iter().map(|x| sign * x + 0.0);
        let doubt = "`minimize` cannot prove a problem infeasible or unbounded, so check that too if the error has stopped falling.";
        let warnings =
            Vec::from_iter((solved.outcome.status == Status::MaxRounds).then(|| doubt.into()));
        Ok(Answer {
            keys: keys([
                (key, shown.collect()),
                ("violation", json!(solved.violation)),
            ]),
            outcome: solved.outcome,
            tolerance: solved.tolerance,
            warnings,
        })
    }

    fn title(&self) -> String {
        "Functions minimized together".into()
    }

    fn pictures(&self, report: &Report) -> Markup {
        let (key, title, explanation, header) = match report.key("prices").is_array() {
            true => (
                "prices",
                "Prices",
                "The objective's change for one more unit on each row's right side.",
                ["Row", "Price"],
            ),
            false => (
                "variables",
                "Agreed variables",
                "The values on which all workers agree.",
                ["Index", "Value"],
            ),
        };
        let named = Vec::from_iter(
            list(report.key(key))
                .enumerate()
                .map(|(k, x)| (k.to_string(), number(x))),
        );
        section(
            title,
            explanation,
            values(header, named.iter().map(|(name, x)| (&**name, *x))),
        )
    }

    fn sheets(&self, report: &Report) -> Vec<Sheet> {
        let (key, file, header) = match report.key("prices").is_array() {
            true => ("prices", "prices.csv", vec!["row", "price"]),
            false => ("variables", "variables.csv", vec!["index", "value"]),
        };
        let rows = (0..)
            .zip(list(report.key(key)))
            .map(|(k, x)| vec![Cell::Count(k), Cell::number(x)]);
        vec![Sheet {
            file,
            header,
            rows: rows.collect(),
        }]
    }
}
