//! What a verb provides, and the list of verbs.

use std::path::PathBuf;

use async_trait::async_trait;
use clap::Subcommand;
use quorate_admm::driver::Outcome;
use quorate_admm::methods::Settings;
use quorate_admm::net::Collective;
use quorate_admm::worker::Site;
use quorate_admm::{Fault, Halt};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::fit::Fit;
use crate::{Report, Sheet, Source};

/// A verb with its options. The doc comments are the command line's help.
#[derive(Subcommand, Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnyVerb {
    /// Fit one model over all sites' rows
    Fit(Fit),
}

impl AnyVerb {
    pub(crate) fn get(&self) -> &dyn Verb {
        match self {
            Self::Fit(verb) => verb,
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

#[async_trait(?Send)]
pub(crate) trait Verb {
    /// An option that only the launcher can honour, if one is set.
    fn launcher_option(&self) -> Option<&'static str>;

    /// The launcher's workers.
    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault>;

    /// Reads a worker's data.
    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault>;

    /// Sets the problem up, has it solved, and names the answer.
    async fn lead(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
    ) -> Result<Answer, Halt>;

    /// The result's tables. The first is shown to people.
    fn sheets(&self, report: &Report) -> Vec<Sheet>;
}
