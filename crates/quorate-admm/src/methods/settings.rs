//! A user's choices about the method, and what `auto` makes of them.

use super::{PRESETS, Preset, Shape};
use crate::Problem;

/// Everything is optional.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// A name from [`PRESETS`]. `None` is `auto`.
    pub method: Option<String>,
    /// Whether a graph was asked for.
    pub graph: bool,
    /// A fixed penalty β.
    pub rho: Option<f64>,
    /// The round limit.
    pub max_rounds: Option<u64>,
    /// How many workers an asynchronous master waits for.
    pub min_arrivals: Option<usize>,
    /// The bound on a contribution's age at an asynchronous master.
    pub max_delay: Option<u64>,
    /// Whether workers mask their sums.
    pub secure_sum: bool,
    /// The seed of all that is random.
    pub seed: u64,
}

fn preset(name: &str) -> Result<&'static Preset, String> {
    let unknown = || format!("there is no method {name}. `quorate methods` lists them.");
    PRESETS
        .iter()
        .find(|preset| preset.name == name)
        .ok_or_else(unknown)
}

impl Settings {
    fn asynchronous(&self) -> bool {
        self.min_arrivals.is_some() || self.max_delay.is_some()
    }

    /// Refuses choices that contradict each other, before anything is started.
    pub fn check(&self) -> Result<(), String> {
        if self.secure_sum && self.asynchronous() {
            return Err("--secure-sum needs every worker in every round, so --min-arrivals and --max-delay do not apply.".into());
        }
        let Some(name) = &self.method else {
            return Ok(());
        };
        match preset(name)?.shape {
            shape if self.secure_sum && shape != Shape::Hub => Err(format!(
                "{name} needs more than sums over all workers, which is all that --secure-sum can hide. Use --method auto."
            )),
            Shape::Hub | Shape::Graph if self.asynchronous() => Err(format!(
                "{name} is synchronous, so --min-arrivals and --max-delay do not apply. Leave them out, or use --method auto."
            )),
            Shape::AsynchronousHub if self.graph => Err(format!(
                "{name} needs a master, so --graph does not apply. Leave it out, or use --method async-dadmm."
            )),
            _ if matches!(&**name, "newton" | "interior") && self.rho.is_some() => Err(format!(
                "{name} has no penalty, so --rho does not apply. Leave it out, or use --method cadmm."
            )),
            _ => Ok(()),
        }
    }

    /// Whether the workers talk to each other rather than to a master.
    pub fn decentralized(&self) -> bool {
        let shape = self
            .method
            .as_deref()
            .and_then(|name| Some(preset(name).ok()?.shape));
        self.graph || matches!(shape, Some(Shape::Graph | Shape::AsynchronousGraph))
    }

    /// The method to run. On a graph, sums over a spanning tree beat gossip, so `auto` keeps to them.
    pub(crate) fn choose(&self, problem: &mut dyn Problem) -> Result<&'static Preset, String> {
        preset(match &self.method {
            Some(name) => name,
            None if self.asynchronous() && self.graph => "async-dadmm",
            None if self.asynchronous() => "async-cadmm",
            None if self.rho.is_some() && self.graph && !self.secure_sum => "dadmm-s",
            None if self.rho.is_none() && problem.newton().is_some() => "newton",
            None => match problem.sharing() {
                Some(sharing) if self.rho.is_none() && sharing.suits_interior() => "interior",
                Some(_) => "admm",
                None => "cadmm",
            },
        })
    }
}
