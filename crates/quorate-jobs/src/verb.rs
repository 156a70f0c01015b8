//! What a verb provides, and the list of verbs.

use std::path::PathBuf;

use async_trait::async_trait;
use clap::Subcommand;
use maud::Markup;
use quorate_admm::driver::Outcome;
use quorate_admm::methods::Settings;
use quorate_admm::net::Collective;
use quorate_admm::worker::Site;
use quorate_admm::{Fault, Halt};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::fit::Fit;
use crate::grid::Grid;
use crate::minimize::Minimize;
use crate::pca::Pca;
use crate::schedule::Schedule;
use crate::solve::Solve;
use crate::{Report, Sheet, Source};

/// A verb with its options. The doc comments are the command line's help.
#[derive(Subcommand, Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnyVerb {
    /// Fit one model over all sites' rows
    Fit(Fit),
    /// Solve linear or quadratic programs that share rows or agree on columns
    Solve(Solve),
    /// Schedule all sites' flexible loads behind one limit
    Schedule(Schedule),
    /// Find the cheapest dispatch of a power network, one worker per area
    Grid(Grid),
    /// Find sparse principal components of all sites' rows
    Pca(Pca),
    /// Minimize a sum of your own functions, one block per worker
    Minimize(Minimize),
}

impl AnyVerb {
    pub(crate) fn get(&self) -> &dyn Verb {
        match self {
            Self::Fit(verb) => verb,
            Self::Solve(verb) => verb,
            Self::Schedule(verb) => verb,
            Self::Grid(verb) => verb,
            Self::Pca(verb) => verb,
            Self::Minimize(verb) => verb,
        }
    }

    /// Reads what all nodes need from the files that only this one has.
    pub(crate) fn load(&mut self, files: &[PathBuf]) -> Result<(), Fault> {
        match self {
            Self::Schedule(verb) => verb.load(),
            Self::Grid(verb) => verb.load(files),
            Self::Minimize(verb) => verb.load(),
            _ => Ok(()),
        }
    }
}

/// What a verb's coordinator found.
pub(crate) struct Answer {
    pub(crate) outcome: Outcome,
    pub(crate) tolerance: f64,
    /// The verb's own keys of the result.
    pub(crate) keys: Map<String, Value>,
    pub(crate) warnings: Vec<String>,
}

pub(crate) fn keys<const N: usize>(pairs: [(&str, Value); N]) -> Map<String, Value> {
    pairs
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value))
        .collect()
}

#[async_trait(?Send)]
pub(crate) trait Verb {
    /// An option that only the launcher can honour, if one is set.
    fn launcher_option(&self) -> Option<&'static str>;

    /// Refuses options that contradict each other.
    fn check(&self, _settings: &Settings) -> Result<(), String> {
        Ok(())
    }

    /// The launcher's workers.
    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault>;

    /// The pairs of workers that `--graph ties` joins, if the verb knows them.
    fn ties(&self) -> Option<&[(usize, usize)]> {
        None
    }

    /// Reads a worker's data.
    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault>;

    /// Sets the problem up, has it solved, and names the answer.
    async fn lead(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
    ) -> Result<Answer, Halt>;

    /// The heading of `report.html`.
    fn title(&self) -> String;

    /// The verb's own sections of `report.html`.
    fn pictures(&self, report: &Report) -> Markup;

    /// The result's tables. The first is shown to people.
    fn sheets(&self, report: &Report) -> Vec<Sheet>;
}
