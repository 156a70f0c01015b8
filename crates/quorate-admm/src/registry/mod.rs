//! Every method's name, as a preset of one of the loops, and which problems it pairs with.

mod automatic;
mod blocks;
mod consensus;

mod nonconvex;
mod options;
mod pairing;
mod parameters;

use quorate_core::subproblem::Complement;

use quorate_core::subproblem::composite::Outline;
use quorate_net::Fault;
use quorate_net::wire::graph_start::Bookkeeping;

use crate::methods::blocks::schemes::Chosen;
use crate::methods::blocks::{Plan, Run};
use crate::methods::tuner::LocalRule;
pub use automatic::Automatic;
pub(crate) use automatic::for_coupled_blocks;

pub use pairing::{Model, Solvable};
pub use parameters::{PARAMETERS, Parameter};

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

/// The loops in which all workers meet in one point.
#[derive(Clone, Copy)]
enum Loop {
    Newton,
    AsynchronousNewton,
    Reweighted,
    Interior(Complement),
    Splitting,
    TwoLevel,
    Hub(LocalRule),
    /// The hub's loop, with inequalities at the workers and equalities on the point.
    Constrained,
    AsynchronousHub,
    Graph(LocalRule, Bookkeeping),
}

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
    on_point: Option<Loop>,
    /// Its loop for blocks against one multiplier.
    recipe: Option<fn(&Plan) -> Chosen>,
    /// What `auto` turns to if it gives up.
    pub(crate) fallback: Option<&'static str>,
    /// Whether the recipe takes a model's loss and penalty as two blocks.
    takes_models: bool,
    /// Whether the recipe takes programs and loads, which can only be solved or stepped whole.
    takes_programs: bool,
    takes_nonconvex: bool,
    takes_nonlinear: bool,
    takes_inequalities: bool,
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
    on_point: None,
    fallback: None,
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

    /// Makes the recipe's choices for these blocks.
    pub(crate) fn run(&self, plan: &Plan, multiplier: Vec<f64>) -> Result<Run, Fault> {
        let has = |test: fn(&Outline) -> bool| plan.blocks.iter().any(test);
        let recipe = match self.recipe {
            None => Err("workers that agree on x, but these are coupled blocks"),
            _ if has(|block| !block.is_linear) && !self.takes_nonlinear => Err("linear maps"),
            _ if has(|block| !block.is_convex()) && !self.takes_nonconvex => {
                Err("a convex problem")
            }
            _ if has(|block| block.has_inequalities) && !self.takes_inequalities => {
                Err("blocks with no inequalities")
            }
            Some(recipe) => recipe(plan),
        };
        Ok(Run::new(
            recipe.map_err(|what| self.lacks(what))?,
            plan,
            multiplier,
        ))
    }

    /// Whether it iterates between neighbours, and has a point judged only now and then.
    pub(crate) fn gossips(&self) -> bool {
        matches!(self.on_point, Some(Loop::Graph(..)))
    }

    /// Whether it is consensus by exact local solves, which serves for prices too.
    pub(crate) fn solves_for_consensus(&self) -> bool {
        matches!(
            self.on_point,
            Some(
                Loop::Hub(LocalRule::Exact)
                    | Loop::AsynchronousHub
                    | Loop::Graph(LocalRule::Exact, _)
            )
        )
    }

    /// Whether its nodes answer each other until the job ends, so that no solve can follow.
    pub(crate) fn never_rests(&self) -> bool {
        matches!(
            self.on_point,
            Some(Loop::Graph(_, Bookkeeping::AsynchronousEdge))
        )
    }

    fn lacks(&self, what: &str) -> Fault {
        Fault::new(format!(
            "{} needs {what}. `quorate methods` lists what each method needs.",
            self.name
        ))
    }

    fn lacks_its_problem(&self) -> Fault {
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
