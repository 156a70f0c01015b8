//! `solve`: linear and quadratic programs, one file per worker.

mod part;

use std::path::PathBuf;

use async_trait::async_trait;
use clap::Args;
use maud::Markup;
use quorate_admm::methods::Settings;
use quorate_admm::net::Collective;
use quorate_admm::worker::Site;
use quorate_admm::{Fault, Halt};
use quorate_formats::model;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::coupled::explain::explain;
use crate::coupled::site::ProgramSite;
use crate::coupled::{TOLERANCE, has_point, lead, stated};
use crate::page::tables::values;
use crate::page::{number, section};
use crate::source::file_fault;
use crate::verb::{Answer, Verb, keys};
use crate::{Cell, Report, Sheet, Source};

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

    /// Treat integer columns as continuous
    #[arg(long)]
    relax: bool,
}

#[async_trait(?Send)]
impl Verb for Solve {
    fn launcher_option(&self) -> Option<&'static str> {
        self.blocks.as_ref().map(|_| "--blocks")
    }

    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault> {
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

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        Ok(Box::new(ProgramSite::new(
            source,
            part::read(self, source)?,
            Box::new(|_| Vec::new()),
        )?))
    }

    async fn lead(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
    ) -> Result<Answer, Halt> {
        let declared = lead::declare(net).await?;
        for (option, patterns, what) in self.patterns() {
            let has_match = |pattern: &str| {
                stated(&declared.facts, "matched").any(|words| words == [option, pattern])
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
        let mut solved = lead::solve(net, &declared, settings, tolerance, 0).await?;

        let (finding, shown) = (&solved.finding, has_point(&solved.outcome));
        let named = |names: &[String], values: &[f64], sign: f64| {
            let pairs = names.iter().zip(values).filter(|_| shown);
            Value::Object(
                pairs
                    .map(|(name, value)| (name.clone(), json!(sign * value + 0.0)))
                    .collect::<Map<_, _>>(),
            )
        };
        let mut keys = keys([
            ("variables", named(&solved.agreed, &finding.activity, 1.0)),
            ("prices", named(&solved.shared, &finding.prices, -1.0)),
            (
                "totals",
                named(
                    &solved.shared,
                    &finding.activity[solved.agreed.len()..],
                    1.0,
                ),
            ),
            ("violation", json!(finding.violation)),
        ]);
        if let Some((reason, names)) = explain(&solved) {
            solved.warnings.push(reason);
            keys.insert("at_fault".into(), json!(names));
        }
        if solved.agreed.is_empty() && solved.shared.is_empty() && net.workers() > 1 {
            solved.warnings.push(
                "nothing couples the workers, so each is solved alone. See --agree and --share."
                    .into(),
            );
        }
        Ok(Answer {
            outcome: solved.outcome,
            tolerance,
            keys,
            warnings: solved.warnings,
        })
    }

    fn title(&self) -> String {
        "Programs solved together".into()
    }

    fn pictures(&self, report: &Report) -> Markup {
        let parts = [
            (
                "variables",
                "Agreed variables",
                "The values on which all workers agree.",
                ["Variable", "Value"],
            ),
            (
                "prices",
                "Prices",
                "The objective's change for one more unit on each shared row's right side.",
                ["Row", "Price"],
            ),
        ];
        maud::html! {
            @for (key, title, explanation, header) in parts {
                @if report.entries(key).next().is_some() {
                    (section(title, explanation, values(header, report.entries(key).map(|(name, x)| (&**name, number(x))))))
                }
            }
        }
    }

    fn sheets(&self, report: &Report) -> Vec<Sheet> {
        let sheet = |file, header: &[&'static str], keys: &[&str]| {
            let names = report
                .key(keys[0])
                .as_object()
                .into_iter()
                .flat_map(Map::keys);
            let row = |name: &String| {
                let numbers = keys.iter().map(|key| Cell::number(&report.key(key)[name]));
                [Cell::Text(name.clone())]
                    .into_iter()
                    .chain(numbers)
                    .collect()
            };
            Sheet {
                file,
                header: header.into(),
                rows: names.map(row).collect(),
            }
        };
        let mut sheets = vec![
            sheet(
                "prices.csv",
                &["row", "total", "price"],
                &["totals", "prices"],
            ),
            sheet("variables.csv", &["name", "value"], &["variables"]),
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
