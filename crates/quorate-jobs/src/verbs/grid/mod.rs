//! `grid`: optimal power flow, one worker per area.

mod ac;
mod answer;
mod area;
mod network;
mod picture;
mod site;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::{fs, io};

use async_trait::async_trait;
use clap::Args;
use maud::Markup;
use quorate_admm::Settings;
use quorate_admm::worker::Site;
use quorate_formats::matpower::{self, AcCase};
use quorate_formats::model;
use quorate_net::collective::Collective;
use quorate_net::wire::DeclareShare;
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::dataset::{Source, file_fault};
use crate::report::{Named, Sheet, VerbResult};
use crate::verbs::coupled::{TOLERANCE, coordinator};
use crate::verbs::{Answer, Verb};
use answer::Sizes;
use area::Area;
use network::{Network, Physics};

/// The options of `grid`.
#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Model")]
pub struct Grid {
    /// Cut the network into N connected areas [default: the case's own areas]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    areas: Option<u32>,

    /// How flows follow from voltages
    #[arg(long, value_name = "NAME", default_value = "pglib")]
    model: Physics,

    /// Also write one file per area here: a QPS file for `solve --agree 'tie_*'`, or with --model ac a case for `grid`
    #[arg(long, value_name = "DIR")]
    #[serde(skip)]
    export: Option<PathBuf>,

    /// The areas, if the launcher has read the case. Its workers then need not find them again.
    #[arg(skip)]
    plan: Option<Plan>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Plan {
    /// Per bus in service, or per file if each holds one area: the label of its area.
    numbers: Vec<i64>,
    labels: Vec<i64>,
    links: Vec<(usize, usize)>,
}

impl Grid {
    /// Finds the areas and exports them, if the case is at hand.
    pub(crate) fn load(&mut self, files: &[PathBuf]) -> Result<(), Fault> {
        let whole = match (files, self.model) {
            ([], _) => return Ok(()),
            (_, Physics::Ac) => {
                let mut cases = files
                    .iter()
                    .map(|file| ac::read(file))
                    .collect::<Result<Vec<_>, _>>()?;
                if files.len() > 1 || cases[0].one_area.is_some() {
                    self.check_uncut()?;
                    self.plan = Some(ac::plan(files, &cases)?);
                    return Ok(());
                }
                cases.pop()
            }
            ([_], _) => None,
            _ => {
                return Err(Fault::new(format!(
                    "grid reads one case, but {} files were given. Areas' own files need --model ac.",
                    files.len()
                )));
            }
        };
        let network = self.network(&files[0], whole.as_ref())?;
        if let Some(folder) = &self.export {
            export(&network, whole.as_ref(), folder, &files[0]).map_err(|error| {
                Fault::new(format!(
                    "cannot write to {}: {error}. Check --export.",
                    folder.display()
                ))
            })?;
        }
        let numbers = network
            .areas
            .iter()
            .flatten()
            .map(|&area| network.labels[area])
            .collect();
        self.plan = Some(Plan {
            numbers,
            links: network.links(),
            labels: network.labels,
        });
        Ok(())
    }

    /// Refuses the options that only a whole case can honour.
    fn check_uncut(&self) -> Result<(), Fault> {
        let option = self.areas.map(|_| "--areas").or(self.launcher_option());
        option.map_or(Ok(()), |option| {
            Err(Fault::new(format!(
                "{option} needs the whole case, but each file holds one area. Leave it out."
            )))
        })
    }

    /// From the AC case, if that has been read.
    fn network(&self, file: &Path, whole: Option<&AcCase>) -> Result<Network, Fault> {
        let case = whole.map_or_else(
            || matpower::read(file).map_err(file_fault),
            |whole| Ok(whole.case.clone()),
        )?;
        let known = self.plan.as_ref().map(|plan| plan.numbers.clone());
        let name = file.file_name().unwrap_or_default().display();
        Network::new(
            case,
            self.model,
            self.areas.map(|count| count as usize),
            known,
        )
        .map_err(|reason| Fault::new(format!("{name}: {reason}")))
    }
}

fn area_name(label: i64) -> String {
    format!("area{label}")
}

/// The case's own file is never written over.
fn export(network: &Network, whole: Option<&AcCase>, folder: &Path, case: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let path = |label: i64| {
        folder
            .join(area_name(label))
            .with_extension(if whole.is_some() { "m" } else { "qps" })
    };
    let case = case.canonicalize()?;
    if network
        .labels
        .iter()
        .any(|&label| path(label).canonicalize().is_ok_and(|path| path == case))
    {
        return Err(io::Error::other("an area's file would replace the case"));
    }
    for (index, &label) in network.labels.iter().enumerate() {
        let mut file = BufWriter::new(File::create(path(label))?);
        match whole {
            Some(whole) => file.write_all(ac::area_file(whole, network, index).as_bytes())?,
            None => model::write_qps(
                &Area::new(network, index).model,
                &area_name(label),
                &mut file,
            )?,
        }
        file.flush()?;
    }
    Ok(())
}

#[async_trait(?Send)]
impl Verb for Grid {
    fn launcher_option(&self) -> Option<&'static str> {
        self.export.as_ref().map(|_| "--export")
    }

    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault> {
        let source = |label: i64, file: &PathBuf| Source {
            name: area_name(label),
            ..Source::whole(file)
        };
        match (&self.plan, files) {
            (Some(plan), [file]) => Ok(plan
                .labels
                .iter()
                .map(|&label| source(label, file))
                .collect()),
            (Some(plan), _) => Ok(plan
                .numbers
                .iter()
                .zip(files)
                .map(|(&label, file)| source(label, file))
                .collect()),
            (None, _) => Err(Fault::new("grid needs one MATPOWER case.")),
        }
    }

    fn ties(&self) -> Option<&[(usize, usize)]> {
        self.plan.as_ref().map(|plan| &plan.links[..])
    }

    fn tables(&self) -> Vec<&'static str> {
        vec![
            "generation.csv",
            "flows.csv",
            "prices.csv",
            "dc_flows.csv",
            "voltages.csv",
        ]
    }

    fn private_tables(&self) -> &'static [&'static str] {
        &["variables", "prices"]
    }

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        if self.model != Physics::Ac {
            return Ok(Box::new(site::open(
                self.network(&source.path, None)?,
                source,
            )?));
        }
        let mut case = ac::read(&source.path)?;
        let unused = case.case.unused.clone();
        if case.one_area.is_none() {
            let network = self.network(&source.path, Some(&case))?;
            let text = ac::area_file(&case, &network, network.area_of(&source.name)?);
            case = AcCase::from_text(&text, &source.path).map_err(file_fault)?;
        }
        Ok(Box::new(ac::open(source, case, &unused)?))
    }

    async fn coordinate(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
        earlier: Option<&Named>,
    ) -> Result<Answer, Halt> {
        if self.model == Physics::Ac {
            return ac::coordinate(net, settings, tolerance, earlier.is_some()).await;
        }
        let declared = net.sum(DeclareShare { proofs: true }).await?;
        let sizes = Sizes::agree(&declared, net.workers())?;
        let tolerance = tolerance.unwrap_or(TOLERANCE);
        let mut solved = coordinator::solve(
            net,
            &declared,
            settings,
            tolerance,
            sizes.sums(),
            earlier.is_some(),
        )
        .await?;
        let result = answer::result(&mut solved, sizes);
        Ok(Answer {
            outcome: solved.outcome,
            tolerance,
            result: VerbResult::Grid(result),
            warnings: solved.warnings,
        })
    }

    fn title(&self) -> String {
        "Dispatch of a power network".into()
    }

    fn pictures(&self, result: &VerbResult) -> Markup {
        let VerbResult::Grid(result) = result else {
            return Markup::default();
        };
        maud::html! { (picture::draw(result)) (ac::draw(result)) }
    }

    fn sheets(&self, result: &VerbResult) -> Vec<Sheet> {
        let VerbResult::Grid(result) = result else {
            return Vec::new();
        };
        let mut sheets = answer::sheets(result);
        ac::extend_sheets(result, &mut sheets);
        sheets
    }
}
