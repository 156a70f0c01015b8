//! `grid`: DC optimal power flow, one worker per area.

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
use quorate_formats::{matpower, model};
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

    /// How flows follow from angles
    #[arg(long, value_name = "NAME", default_value = "pglib")]
    model: Physics,

    /// Also write one QPS file per area here, for `solve --agree 'tie_*'`
    #[arg(long, value_name = "DIR")]
    #[serde(skip)]
    export: Option<PathBuf>,

    /// The areas, if the launcher has read the case. Its workers then need not find them again.
    #[arg(skip)]
    plan: Option<Plan>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Plan {
    /// Per bus in service: the label of its area.
    numbers: Vec<i64>,
    labels: Vec<i64>,
    links: Vec<(usize, usize)>,
}

impl Grid {
    /// Finds the areas and exports them, if the case is at hand.
    pub(crate) fn load(&mut self, files: &[PathBuf]) -> Result<(), Fault> {
        let file = match files {
            [] => return Ok(()),
            [file] => file,
            _ => {
                return Err(Fault::new(format!(
                    "grid reads one case, but {} files were given.",
                    files.len()
                )));
            }
        };
        let network = self.network(file)?;
        if let Some(folder) = &self.export {
            let failed = |error| {
                Fault::new(format!(
                    "cannot write to {}: {error}. Check --export.",
                    folder.display()
                ))
            };
            export(&network, folder).map_err(failed)?;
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

    fn network(&self, file: &Path) -> Result<Network, Fault> {
        let case = matpower::read(file).map_err(file_fault)?;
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

fn export(network: &Network, folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    for (index, &label) in network.labels.iter().enumerate() {
        let name = area_name(label);
        let mut file = BufWriter::new(File::create(folder.join(format!("{name}.qps")))?);
        model::write_qps(&Area::new(network, index).model, &name, &mut file)?;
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
        let (Some(plan), [file]) = (&self.plan, files) else {
            return Err(Fault::new("grid needs one MATPOWER case."));
        };
        Ok(plan
            .labels
            .iter()
            .map(|&label| Source {
                name: area_name(label),
                ..Source::whole(file)
            })
            .collect())
    }

    fn ties(&self) -> Option<&[(usize, usize)]> {
        self.plan.as_ref().map(|plan| &plan.links[..])
    }

    fn tables(&self) -> Vec<&'static str> {
        vec!["generation.csv", "flows.csv", "prices.csv", "dc_flows.csv"]
    }

    fn private_tables(&self) -> &'static [&'static str] {
        &["variables", "prices"]
    }

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        Ok(Box::new(site::open(self.network(&source.path)?, source)?))
    }

    async fn coordinate(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
        earlier: Option<&Named>,
    ) -> Result<Answer, Halt> {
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
        picture::draw(result)
    }

    fn sheets(&self, result: &VerbResult) -> Vec<Sheet> {
        let VerbResult::Grid(result) = result else {
            return Vec::new();
        };
        answer::sheets(result)
    }
}
