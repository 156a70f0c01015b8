//! Every method's name, as a preset of one of the loops.

mod blocks;
mod consensus;
mod nonconvex;

use super::{Method, Settings};
use crate::blocks::Plan;
use crate::blocks::schemes::Chosen;
use crate::{Fault, Problem};

/// How a method's nodes communicate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Sums over all workers: through a master, or along a spanning tree if there is a graph.
    Hub,
    /// A master that goes on without its slowest workers.
    AsynchronousHub,
    /// Exchanges between neighbours, in step.
    Graph,
    /// Exchanges between neighbours, each at its own pace.
    AsynchronousGraph,
}

type Build = fn(&Settings, &[f64]) -> Box<dyn Method>;

/// A named method.
pub struct Preset {
    /// The value of `--method`.
    pub name: &'static str,
    /// What it does, in a line.
    pub summary: &'static str,
    /// The form of problem that it solves.
    pub problem: &'static str,
    /// What it needs from each fᵢ.
    pub needs: &'static str,
    /// How its error falls with the iteration k, or the iterations that each digit takes.
    pub rate: &'static str,
    /// Where it was published.
    pub source: &'static str,
    /// How its nodes communicate.
    pub shape: Shape,
    /// The example that shows it, and any options.
    pub example: &'static str,
    /// The default of `--max-rounds`.
    pub max_rounds: u64,
    /// The default of `--tol`, where that is looser than the verb's own.
    pub tolerance: f64,
    /// The names that `--set` takes.
    pub parameters: &'static [&'static str],
    /// Its loop for workers that agree on a point.
    pub(crate) build: Option<Build>,
    /// Its loop for blocks against one multiplier.
    pub(crate) recipe: Option<fn(&Plan) -> Chosen>,
    /// Whether the recipe takes a model's loss and penalty as two blocks.
    pub(crate) takes_models: bool,
    /// Whether the recipe takes programs and loads, which can only be solved or stepped whole.
    pub(crate) takes_programs: bool,
    pub(crate) takes_nonconvex: bool,
    pub(crate) takes_nonlinear: bool,
    pub(crate) takes_inequalities: bool,
}

const PLAIN: Preset = Preset {
    name: "",
    summary: "",
    problem: "",
    needs: "",
    rate: "",
    source: "",
    shape: Shape::Hub,
    example: "",
    max_rounds: 200_000,
    tolerance: 0.0,
    parameters: &[],
    build: None,
    recipe: None,
    takes_models: false,
    takes_programs: false,
    takes_nonconvex: false,
    takes_nonlinear: false,
    takes_inequalities: false,
};

impl Preset {
    /// All methods.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        [consensus::PRESETS, blocks::PRESETS, nonconvex::PRESETS]
            .into_iter()
            .flatten()
    }

    pub(crate) fn named(name: &str) -> Result<&'static Self, String> {
        let unknown = || format!("there is no method {name}. `quorate methods` lists them.");
        Self::all()
            .find(|preset| preset.name == name)
            .ok_or_else(unknown)
    }

    pub(crate) fn moves_blocks(&self) -> bool {
        self.recipe.is_some()
    }

    /// The loop for agreeing workers, unless the problem has blocks that the recipe takes.
    pub(crate) fn build_for(&self, problem: &mut dyn Problem) -> Option<Build> {
        let has_blocks =
            (self.takes_models && problem.smooth().is_some()) || problem.coupled().is_some();
        self.build.filter(|_| !has_blocks)
    }

    pub(crate) fn lacks(&self, what: &str) -> Fault {
        Fault::new(format!(
            "{} needs {what}. Use --method auto, or see `quorate methods`.",
            self.name
        ))
    }

    pub(crate) fn lacks_its_problem(&self) -> Fault {
        let verbs = match (self.takes_models, self.takes_programs) {
            (true, _) => ", or `fit` with a smooth loss",
            (_, true) => ", `schedule`, or `solve` with --share and no --agree",
            _ => "",
        };
        self.lacks(&format!(
            "a problem of the form \"{}\": `minimize` with coupled blocks{verbs}",
            self.problem
        ))
    }
}
