//! `solve`: linear and quadratic programs, one file per worker.

mod part;
mod scenarios;

use std::collections::HashSet;
use std::path::PathBuf;

use async_trait::async_trait;
use clap::Args;
use maud::Markup;
use quorate_admm::Settings;
use quorate_admm::worker::Site;
use quorate_formats::model;
use quorate_net::collective::Collective;
use quorate_net::wire::DeclareShare;
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::dataset::{Source, file_fault};
use crate::report::page::section;
use crate::report::page::tables::values;
use crate::report::results::SolveResult;
use crate::report::{Cell, Named, Sheet, VerbResult};
use crate::verbs::coupled::explain::explain;
use crate::verbs::coupled::site::ProgramSite;
use crate::verbs::coupled::{TOLERANCE, coordinator, has_point};
use crate::verbs::{Answer, Verb};
pub(crate) use scenarios::is_stochastic;

/// The options of `solve`.
#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Model")]
pub struct Solve {
    /// Columns that match, and have the same name, are one variable; * and ? are wildcards
    #[arg(long, value_name = "GLOB")]
    agree: Vec<String>,

    /// Rows that match, and have the same name, are one constraint: both sides add up
    #[arg(long, value_name = "GLOB")]
    share: Vec<String>,

    /// Cut one model into workers, by the blocks of rows in this .dec file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["agree", "share"])]
    #[serde(skip)]
    blocks: Option<PathBuf>,

    /// Deal the scenarios of MODEL.cor, MODEL.tim and MODEL.sto to N workers [default: 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..), conflicts_with_all = ["agree", "share", "blocks"])]
    #[serde(skip)]
    split: Option<u32>,

    /// Treat integer columns as continuous
    #[arg(long)]
    relax: bool,
}

#[async_trait(?Send)]
impl Verb for Solve {
    fn launcher_option(&self) -> Option<&'static str> {
        (self.blocks.as_ref().map(|_| "--blocks")).or(self.split.map(|_| "--split"))
    }

    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault> {
        if self.split.is_some() || is_stochastic(files) {
            let other = self
                .patterns()
                .into_iter()
                .find(|(_, patterns, _)| !patterns.is_empty());
            return match other
                .map(|(option, ..)| option)
                .or(self.blocks.as_ref().map(|_| "--blocks"))
            {
                Some(option) => Err(Fault::new(format!(
                    "a stochastic program is coupled by its periods, so {option} does not apply. Leave it out."
                ))),
                None => scenarios::sources(files, self.split),
            };
        }
        let Some(blocks) = &self.blocks else {
            return Source::per_file(files);
        };
        let [file] = files else {
            return Err(Fault::new(format!(
                "--blocks cuts one file into workers, but {} were given.",
                files.len()
            )));
        };
        let count = model::read(file)
            .and_then(|whole| model::read_blocks(blocks, &whole))
            .map_err(file_fault)?
            .count();
        let source = |k: usize| Source {
            name: format!("block{}", k + 1),
            block: Some((blocks.clone(), k)),
            ..Source::whole(file)
        };
        Ok((0..count).map(source).collect())
    }

    fn tables(&self) -> Vec<&'static str> {
        vec!["prices.csv", "variables.csv"]
    }

    fn private_tables(&self) -> &'static [&'static str] {
        &["variables", "prices"]
    }

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        Ok(Box::new(ProgramSite::new(
            source,
            part::read(self, source)?,
            Box::new(|_| Vec::new()),
        )?))
    }

    async fn coordinate(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
        earlier: Option<&Named>,
    ) -> Result<Answer, Halt> {
        let declared = net.sum(DeclareShare { proofs: true }).await?;
        for (option, patterns, what) in self.patterns() {
            let has_match = |pattern: &str| {
                declared
                    .facts
                    .of_kind("matched")
                    .any(|words| words == [option, pattern])
            };
            if let Some(pattern) = patterns.iter().find(|pattern| !has_match(pattern)) {
                return Err(Fault::new(format!(
                    "{option} {pattern} matches no {what} in any file. \
                     Check its spelling and letter case, and quote it so that the shell leaves * alone."
                ))
                .into());
            }
        }
        let tolerance = tolerance.unwrap_or(TOLERANCE);
        let mut solved =
            coordinator::solve(net, &declared, settings, tolerance, 0, earlier.is_some()).await?;

        let (finding, shown) = (&solved.finding, has_point(&solved.outcome));
        let later =
            HashSet::<&String>::from_iter(declared.facts.of_kind(scenarios::LATER).flatten());
        let named = |names: &[String], values: &[f64], sign: f64| {
            let pairs = names
                .iter()
                .zip(values)
                .filter(|(name, _)| shown && !later.contains(name));
            Named::from_iter(pairs.map(|(name, value)| (name.clone(), sign * value + 0.0)))
        };
        let (reason, at_fault) = explain(&solved).unzip();
        let result = SolveResult {
            variables: named(&solved.agreed, &finding.activity, 1.0),
            prices: named(&solved.shared, &finding.prices, -1.0),
            totals: named(
                &solved.shared,
                &finding.activity[solved.agreed.len()..],
                1.0,
            ),
            violation: finding.violation,
            at_fault,
        };
        solved.warnings.extend(reason);
        if solved.agreed.is_empty() && solved.shared.is_empty() && net.workers() > 1 {
            solved.warnings.push(
                "nothing couples the workers, so each is solved alone. See --agree and --share."
                    .into(),
            );
        }
        Ok(Answer {
            outcome: solved.outcome,
            tolerance,
            result: VerbResult::Solve(result),
            warnings: solved.warnings,
        })
    }

    fn title(&self) -> String {
        "Programs solved together".into()
    }

    fn pictures(&self, result: &VerbResult) -> Markup {
        let VerbResult::Solve(result) = result else {
            return Markup::default();
        };
        let parts = [
            (
                &result.variables,
                "Agreed variables",
                "The values on which all workers agree.",
                ["Variable", "Value"],
            ),
            (
                &result.prices,
                "Prices",
                "The objective's change for one more unit on each shared row's right side.",
                ["Row", "Price"],
            ),
        ];
        maud::html! {
            @for (named, title, explanation, header) in parts {
                @if !named.is_empty() { (section(title, explanation, values(header, named.iter()))) }
            }
        }
    }

    fn sheets(&self, result: &VerbResult) -> Vec<Sheet> {
        let VerbResult::Solve(result) = result else {
            return Vec::new();
        };
        let prices = result.prices.index();
        let row = |(name, total): (&str, f64)| {
            let price = prices.get(name).copied().unwrap_or(f64::NAN);
            vec![
                Cell::Text(name.into()),
                Cell::Number(total),
                Cell::Number(price),
            ]
        };
        let mut sheets = vec![
            Sheet {
                file: "prices.csv",
                header: Sheet::header(["row", "total", "price"]),
                rows: result.totals.iter().map(row).collect(),
            },
            Sheet::of_named("variables.csv", ["name", "value"], &result.variables),
        ];
        sheets.sort_by_key(|sheet| sheet.rows.is_empty());
        sheets
    }
}

impl Solve {
    /// Each option with its patterns, and what they match.
    fn patterns(&self) -> [(&'static str, &[String], &'static str); 2] {
        [
            ("--agree", &self.agree, "column"),
            ("--share", &self.share, "row"),
        ]
    }
}
