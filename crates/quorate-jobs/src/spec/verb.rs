//! The list of verbs.

use std::path::PathBuf;

use clap::Subcommand;
use quorate_net::Fault;
use serde::{Deserialize, Serialize};

use crate::dataset::Data;
use crate::verbs::Verb;
use crate::verbs::describe::Describe;
use crate::verbs::fit::Fit;
use crate::verbs::grid::Grid;
use crate::verbs::minimize::Minimize;
use crate::verbs::pca::Pca;
use crate::verbs::schedule::Schedule;
use crate::verbs::solve::Solve;

/// A verb with its options. The doc comments are the command line's help.
#[derive(Subcommand, Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnyVerb {
    /// Fit one model over all sites' rows
    Fit(Box<Fit>),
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
    /// Describe all sites' rows: Table 1, missing cells, or Kaplan-Meier curves
    Describe(Box<Describe>),
}

impl AnyVerb {
    pub(crate) fn get(&self) -> &dyn Verb {
        match self {
            Self::Fit(verb) => &**verb,
            Self::Solve(verb) => verb,
            Self::Schedule(verb) => verb,
            Self::Grid(verb) => verb,
            Self::Pca(verb) => verb,
            Self::Minimize(verb) => verb,
            Self::Describe(verb) => &**verb,
        }
    }

    /// How rows are read and dealt to workers, if the verb reads rows.
    pub(crate) fn data(&self) -> Option<Data> {
        self.get().data().cloned()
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
