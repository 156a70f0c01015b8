//! `minimize`: a sum of users' own functions, one block per worker.

pub(crate) mod examples;
mod file;
mod nonlinear;
mod site;
mod values;

use std::path::PathBuf;

use async_trait::async_trait;
use clap::Args;
use maud::Markup;
use quorate_admm::Settings;
use quorate_admm::problems::composite::Equalities;
use quorate_admm::worker::Site;
use quorate_admm::{Status, minimize};
use quorate_net::collective::Collective;
use quorate_net::query::Facts;
use quorate_net::wire::DescribeBlock;
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::dataset::Source;
use crate::report::page::section;
use crate::report::page::tables::values;
use crate::report::results::MinimizeResult;
use crate::report::{Cell, Named, Sheet, Values, VerbResult, listed};

use crate::verbs::warm;
use crate::verbs::{Answer, Verb};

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

    fn tables(&self) -> Vec<&'static str> {
        vec!["prices.csv", "variables.csv"]
    }

    fn private_tables(&self) -> &'static [&'static str] {
        &["variables", "prices", "inequalities"]
    }

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        site::open(source)
    }

    async fn coordinate(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
        earlier: Option<&Named>,
    ) -> Result<Answer, Halt> {
        let described = net.sum(DescribeBlock {}).await?;
        if nonlinear::is_wanted(&described.0, net.workers())? {
            return match self.equalities.right.is_empty() {
                true => nonlinear::coordinate(net, settings, tolerance, earlier.is_some()).await,
                false => Err(Fault::new("--equalities does not go with nonlinear blocks. Make them constraints of one block.").into()),
            };
        }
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
        let places = solved.alignment.as_ref().map(|alignment| &alignment.places);
        let values = |names: Option<&Vec<String>>, numbers: Vec<f64>| match names {
            Some(names) => Values::Named(names.iter().cloned().zip(numbers).collect()),
            None => Values::Listed(numbers),
        };
        let agreed = if solved.is_coupled {
            solved.linked.clone()
        } else {
            signed(1.0)
        };
        let result = MinimizeResult {
            prices: solved
                .is_coupled
                .then(|| values(places.map(|places| &places.rows), signed(-1.0))),
            variables: (!agreed.is_empty())
                .then(|| values(places.map(|places| &places.variables), agreed)),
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
        let lonely = solved
            .alignment
            .iter()
            .flat_map(|alignment| alignment.lonely());
        warnings.extend(lonely_names(lonely, net.workers()));
        warnings.extend(other_labels(&described.0));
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
        let prices = result.prices.iter().map(|prices| {
            section(
                "Prices",
                "The objective's change for one more unit on each row's right side.",
                values(["Row", "Price"], prices.labelled().iter()),
            )
        });
        let variables = result.variables.iter().map(|variables| {
            let header = [
                if variables.is_named() {
                    "Name"
                } else {
                    "Index"
                },
                "Value",
            ];
            section(
                "Agreed variables",
                "The values on which the workers agree.",
                values(header, variables.labelled().iter()),
            )
        });
        maud::html! { @for section in prices.chain(variables) { (section) } }
    }

    fn sheets(&self, result: &VerbResult) -> Vec<Sheet> {
        let VerbResult::Minimize(result) = result else {
            return Vec::new();
        };
        let prices = result
            .prices
            .iter()
            .map(|prices| sheet("prices.csv", ["row", "price"], prices));
        let variables = result.variables.iter().map(|variables| {
            sheet(
                "variables.csv",
                [
                    if variables.is_named() {
                        "name"
                    } else {
                        "index"
                    },
                    "value",
                ],
                variables,
            )
        });
        prices.chain(variables).collect()
    }
}

fn sheet(file: &'static str, header: [&'static str; 2], values: &Values) -> Sheet {
    let rows = match values {
        Values::Listed(numbers) => (0..)
            .zip(numbers)
            .map(|(k, &x)| vec![Cell::Count(k), Cell::Number(x)])
            .collect(),
        Values::Named(numbers) => numbers
            .iter()
            .map(|(name, x)| vec![Cell::Text(name.into()), Cell::Number(x)])
            .collect(),
    };
    Sheet {
        file,
        header: Sheet::header(header),
        rows,
    }
}

/// A warning about names that only one of several blocks has.
fn lonely_names(names: impl Iterator<Item = impl AsRef<str>>, workers: usize) -> Option<String> {
    let lonely = listed(names);
    (!lonely.is_empty() && workers > 1)
        .then(|| format!("these names are in one block only, so check their spelling: {lonely}."))
}

/// A warning if two blocks that agree by position call their variables differently.
fn other_labels(facts: &Facts) -> Option<String> {
    let mut labels = facts
        .of_kind("label")
        .filter_map(|words| words.first().zip(words.get(1)));
    let (first, label) = labels.next()?;
    let (second, other) = labels.find(|(_, other)| *other != label)?;
    Some(format!(
        "the blocks agree by position, but {first} has the variables {label}, and {second} has {other}. To match them by name, give agree a mapping from names."
    ))
}
