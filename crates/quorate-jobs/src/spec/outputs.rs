//! Refuses a job whose files under `--out` would replace an input, or each other.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use quorate_net::Fault;

use super::Job;
use crate::dataset::Source;
use crate::verbs::coupled::PrivateTable;

const OF_EVERY_RUN: [&str; 3] = ["result.json", "report.html", "trace.csv"];

impl Job {
    /// The files that the job itself is read from, at the node that has them.
    pub fn own_files(&self) -> impl Iterator<Item = &Path> {
        let graph = self.options.graph.as_deref().map(Path::new);
        self.verb.get().own_file().into_iter().chain(graph)
    }

    /// Whether each worker writes a part of the answer that no other node has.
    pub fn has_private_tables(&self) -> bool {
        !self.verb.get().private_tables().is_empty()
    }

    /// `sources` are the workers that write to `out`.
    pub fn check_outputs(&self, out: Option<&Path>, sources: &[Source]) -> Result<(), Fault> {
        let (Some(out), verb) = (out, self.verb.get()) else {
            return Ok(());
        };
        let mut writers: HashMap<PathBuf, &str> = HashMap::new();
        for source in sources {
            for table in verb.private_tables() {
                if let Some(other) =
                    writers.insert(PrivateTable::path(out, source, table), &source.name)
                {
                    return Err(Fault::new(format!(
                        "the workers {other} and {} would write to the same file in --out. Rename one.",
                        source.name
                    )));
                }
            }
        }
        let inputs = sources.iter().map(|source| &*source.path);
        self.keep_apart(out, inputs, writers.into_keys())
    }

    /// Refuses to store a result in `out`, if it would replace one of `inputs`.
    pub fn check_replaces_none(&self, out: &Path, inputs: &[PathBuf]) -> Result<(), Fault> {
        self.keep_apart(out, inputs.iter().map(PathBuf::as_path), [].into_iter())
    }

    fn keep_apart<'a>(
        &'a self,
        out: &Path,
        inputs: impl Iterator<Item = &'a Path>,
        private: impl Iterator<Item = PathBuf>,
    ) -> Result<(), Fault> {
        let inputs = Vec::from_iter(inputs.chain(self.own_files()).flat_map(Path::canonicalize));
        let shared = OF_EVERY_RUN.into_iter().chain(self.verb.get().tables());
        let outputs = shared.map(|name| out.join(name)).chain(private);
        let replaced =
            outputs.filter(|path| path.canonicalize().is_ok_and(|path| inputs.contains(&path)));
        replaced.min().map_or(Ok(()), |path| {
            let name = path.file_name().unwrap_or_default().display();
            Err(Fault::new(format!(
                "--out would replace {name}, which this run reads. Give --out another folder."
            )))
        })
    }
}
