//! The verbs, and what each provides.

pub(crate) mod coupled;
pub(crate) mod describe;
pub mod examples;
pub(crate) mod fit;
pub(crate) mod grid;
pub(crate) mod minimize;
pub(crate) mod numbers;
pub(crate) mod pca;
pub(crate) mod schedule;
pub(crate) mod solve;
mod warm;

use std::path::{Path, PathBuf};

use async_trait::async_trait;
use maud::Markup;
use quorate_admm::Settings;
use quorate_admm::driver::Outcome;
use quorate_admm::worker::Site;
use quorate_net::collective::Collective;
use quorate_net::{Fault, Halt};

use crate::dataset::{Data, Source};
use crate::report::{Named, Sheet, VerbResult};

/// What a verb's coordinator found.
pub(crate) struct Answer {
    pub(crate) outcome: Outcome,
    pub(crate) tolerance: f64,
    pub(crate) result: VerbResult,
    pub(crate) warnings: Vec<String>,
}

#[async_trait(?Send)]
pub(crate) trait Verb {
    /// How rows are read and dealt to workers, if the verb reads rows.
    fn data(&self) -> Option<&Data> {
        None
    }

    /// An option that only the launcher can honour, if one is set.
    fn launcher_option(&self) -> Option<&'static str> {
        self.data()?.launcher_option()
    }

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

    /// The files that [`Verb::sheets`] may give.
    fn tables(&self) -> Vec<&'static str>;

    /// The tables that each worker may write for itself.
    fn private_tables(&self) -> &'static [&'static str] {
        &[]
    }

    /// The file that the job itself is read from, at the node that has it.
    fn own_file(&self) -> Option<&Path> {
        None
    }

    /// Reads a worker's data.
    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault>;

    /// Sets the problem up, has it solved, and names the answer. `earlier` is set by `--warm`.
    async fn coordinate(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
        earlier: Option<&Named>,
    ) -> Result<Answer, Halt>;

    /// The heading of `report.html`.
    fn title(&self) -> String;

    /// What a page for readers of the answer opens with. The solver's figures then go last.
    fn lead(&self, _result: &VerbResult) -> Option<Markup> {
        None
    }

    /// The verb's own sections of `report.html`. Another verb's result has none.
    fn pictures(&self, result: &VerbResult) -> Markup;

    /// The result's tables. The first is shown to people. Another verb's result has none.
    fn sheets(&self, result: &VerbResult) -> Vec<Sheet>;
}
