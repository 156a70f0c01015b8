//! A job: a verb and its options. It holds no paths, and is sent to every worker.

use std::path::{Path, PathBuf};

use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_net::Fault;
use quorate_net::topology::{Graph, natural_order};
use quorate_net::wire::{Tally, Task};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{AnyVerb, Options};
use crate::dataset::{Source, file_fault};
use crate::report::Report;
use crate::verbs::fit::start;
use crate::verbs::solve::is_stochastic;

/// Everything that all nodes must agree on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    /// What to solve.
    pub verb: AnyVerb,
    /// How to solve it.
    pub options: Options,
}

impl Job {
    /// The job as workers receive it.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a job has only string keys")
    }

    /// What ties a checkpoint to this job. The limits and the start may change. Options that are not set are
    /// left out and the rest are sorted, so that a release with more options gives the same text.
    pub fn identity(&self) -> String {
        let mut job = self.clone();
        (job.options.max_rounds, job.options.is_tree) = (None, false);
        (job.options.time_limit, job.options.earlier) = (None, None);
        let mut value = json!(job);
        drop_unset(&mut value);
        value.sort_all_objects();
        value.to_string()
    }

    /// Reads a job from the network.
    pub fn from_json(json: &str) -> Result<Self, Fault> {
        serde_json::from_str(json)
            .map_err(|error| Fault::protocol(format!("the job cannot be read ({error})")))
    }

    /// Reads what all nodes need from the files that only this one has. `files` are the
    /// launcher's, and none elsewhere.
    pub fn load(&mut self, files: &[PathBuf]) -> Result<(), Fault> {
        self.options.is_tree =
            (self.options.graph.as_ref()).is_some_and(|name| name.starts_with("tree"));
        self.verb.load(files)
    }

    /// Takes the start from the earlier result in `folder`. Private parts of it stay with the workers.
    pub fn start_from(&mut self, folder: Option<&Path>) {
        let read = |folder: &Path| {
            let report =
                Report::from_json(&std::fs::read_to_string(folder.join("result.json")).ok()?)
                    .ok()?;
            Some(start::terms(report.verb.as_fit()?))
        };
        let is_fit = matches!(self.verb, AnyVerb::Fit(_));
        self.options.earlier =
            folder.map(|folder| is_fit.then(|| read(folder)).flatten().unwrap_or_default());
    }

    /// The earlier job of a list that this one is to be compared with.
    pub fn compared_with(&self) -> Option<&str> {
        let AnyVerb::Fit(fit) = &self.verb else {
            return None;
        };
        fit.compared_with()
    }

    /// Makes this job and the `earlier` one that it names ready for their comparison.
    pub fn pair_with(&mut self, earlier: &mut Self) -> Result<(), String> {
        match (&mut self.verb, &mut earlier.verb) {
            (AnyVerb::Fit(own), AnyVerb::Fit(earlier)) => own.pair_with(earlier),
            _ => Err("only two jobs of `fit` can be compared.".into()),
        }
    }

    /// Takes what its comparison needs, if it has one. `find` gives an earlier job's result by its name.
    pub fn take_earlier<'a>(
        &mut self,
        find: impl FnOnce(&str) -> Option<&'a Report>,
    ) -> Result<(), Fault> {
        match &mut self.verb {
            AnyVerb::Fit(fit) => fit.take_earlier(|name| find(name)?.verb.as_fit()),
            _ => Ok(()),
        }
    }

    /// Refuses options that contradict each other, before anything is started.
    pub fn check(&self) -> Result<(), String> {
        let settings = self.options.settings(self.options.graph.is_some());
        settings
            .check()
            .and_then(|()| self.verb.get().check(&settings))
    }

    /// The launcher's workers for these files, in worker order.
    pub fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault> {
        let mut sources = self.verb.get().sources(files)?;
        sources.sort_by(|a, b| natural_order(&a.name, &b.name));
        Ok(sources)
    }

    /// The launcher's workers for sources that its caller has made, in worker order.
    pub fn place(&self, sources: Vec<Source>) -> Result<Vec<Source>, Fault> {
        let paths = Vec::from_iter(sources.iter().map(|source| source.path.clone()));
        if matches!(self.verb, AnyVerb::Solve(_)) && is_stochastic(&paths) {
            return self.sources(&paths);
        }
        let Some(option) = self.launcher_option() else {
            return Source::in_order(sources);
        };
        let [source] = &sources[..] else {
            return Err(Fault::new(format!(
                "{option} cuts one table into workers, but {} were given.",
                sources.len()
            )));
        };
        match source.memory().zip(self.verb.data()) {
            Some((memory, data)) => Source::in_order(data.sources_in(source, memory)?),
            None => self.sources(std::slice::from_ref(&source.path)),
        }
    }

    /// An option that only the launcher can honour, if one is set.
    pub fn launcher_option(&self) -> Option<&'static str> {
        self.verb.get().launcher_option()
    }

    /// The graph on this many workers, or `None` for a run with a hub.
    pub fn graph(&self, workers: usize) -> Result<Option<Graph>, Fault> {
        if !self
            .options
            .settings(self.options.graph.is_some())
            .decentralized()
        {
            return Ok(None);
        }
        let name = self.options.graph.as_deref().unwrap_or("ring");
        // Unlike the other families, a tree yields to a file of the same name.
        let is_file = name.starts_with("tree") && std::path::Path::new(name).is_file();
        if let Some(graph) = Graph::family(name, workers).filter(|_| !is_file) {
            return Ok(Some(graph));
        }
        if name == "ties" {
            let ties = self.verb.get().ties().ok_or_else(|| {
                Fault::new("--graph ties is for `quorate grid`, which reads the case. Give a file of links instead.")
            })?;
            let names: Vec<String> = (1..=workers).map(|area| area.to_string()).collect();
            return Graph::new(&names, ties.iter().copied())
                .map(Some)
                .map_err(Fault::new);
        }
        if !std::path::Path::new(name).exists() {
            let families = Graph::FAMILIES.join(", ");
            return Err(Fault::new(format!(
                "--graph {name} is neither a file nor one of {families}."
            )));
        }
        let edges = quorate_formats::edges::read(name.as_ref()).map_err(file_fault)?;
        let (graph, _) =
            Graph::from_ids(&edges).map_err(|reason| Fault::new(format!("{name}: {reason}")))?;
        if graph.nodes() != workers {
            return Err(Fault::new(format!(
                "{name} has {} nodes, but there are {workers} workers. Give one node per worker.",
                graph.nodes()
            )));
        }
        Ok(Some(graph))
    }

    /// Reads a worker's data.
    pub fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        if source.min_rows > 0
            && !matches!(
                self.verb,
                AnyVerb::Fit(_) | AnyVerb::Describe(_) | AnyVerb::Pca(_) | AnyVerb::Schedule(_)
            )
        {
            let what = "this site has --min-rows, so it takes part only in `fit`, `describe`, `pca` and `schedule`, which count rows.";
            return Err(Fault::refusal("min-rows", what).at(&source.name));
        }
        let source = Source {
            // A tree is there to spare its root what grows with the number of sites.
            hides_own_figures: self.options.secure_sum || self.options.is_tree,
            masks_sums: self.options.secure_sum,
            seed: self.options.seed,
            ..source.clone()
        };
        self.check_outputs(source.out.as_deref(), std::slice::from_ref(&source))
            .and_then(|()| self.verb.get().open(&source))
            .map_err(|fault| fault.at(&source.name))
    }

    /// Like [`Job::open`], but a fault is kept for the first call, which spreads it to all nodes.
    pub fn open_or_fail_later(&self, source: &Source) -> Box<dyn Site> {
        self.open(source)
            .unwrap_or_else(|fault| Box::new(Unreadable(fault)))
    }
}

fn drop_unset(value: &mut serde_json::Value) {
    if let Some(keys) = value.as_object_mut() {
        keys.values_mut().for_each(drop_unset);
        let unset = [json!(null), json!(false), json!([]), json!({})];
        keys.retain(|_, value| !unset.contains(value));
    }
}

struct Unreadable(Fault);

impl Site for Unreadable {
    fn answer(&mut self, _: &Task) -> Result<Tally, Fault> {
        Err(self.0.clone())
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        None
    }
}
