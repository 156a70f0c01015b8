//! What a site that takes job after job asks of each.

use std::path::Path;

use super::{AnyVerb, Job};
use crate::dataset::Source;
use crate::verbs::coupled::PrivateTable;

impl Job {
    /// The verb, as the command line spells it.
    pub fn verb_name(&self) -> &'static str {
        match self.verb {
            AnyVerb::Fit(_) => "fit",
            AnyVerb::Solve(_) => "solve",
            AnyVerb::Schedule(_) => "schedule",
            AnyVerb::Grid(_) => "grid",
            AnyVerb::Pca(_) => "pca",
            AnyVerb::Minimize(_) => "minimize",
            AnyVerb::Describe(_) => "describe",
        }
    }

    /// Whether `folder` holds this worker's private tables from a job of this verb.
    pub fn has_start_in(&self, folder: &Path, source: &Source) -> bool {
        let tables = self.verb.get().private_tables();
        tables
            .first()
            .is_some_and(|table| PrivateTable::path(folder, source, table).is_file())
    }
}
