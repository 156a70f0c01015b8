//! A user's choices about the method, and what `auto` makes of them.

use super::{Preset, Shape, parameters};
use crate::Problem;
use crate::net::Collective;
use crate::wire::Attendance;

/// Everything is optional.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// A [`Preset`]'s name. `None` is `auto`.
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
    /// The method's own parameters, by name. The last value of each counts.
    pub parameters: Vec<(String, f64)>,
}

impl Settings {
    pub(crate) fn get(&self, name: &str) -> Option<f64> {
        let given = self.parameters.iter().rfind(|(other, _)| other == name);
        given.map(|&(_, value)| value)
    }

    /// Who takes part in a flexible method: half of the blocks, or all if `auto` chose it.
    pub(crate) fn attendance(&self) -> Attendance {
        let usual = if self.method.is_some() && self.get("period").is_none() {
            0.5
        } else {
            1.0
        };
        Attendance {
            chance: self.get("chance").unwrap_or(usual),
            period: self.get("period").unwrap_or(0.0) as u64,
            seed: self.seed,
            iteration: 0,
        }
    }

    /// The default of `--tol` for a verb whose own is `usual`.
    pub fn tolerance(&self, usual: f64) -> f64 {
        let preset = self
            .method
            .as_deref()
            .and_then(|name| Preset::named(name).ok());
        preset.map_or(usual, |preset| preset.tolerance.max(usual))
    }

    /// These settings, with one sum kept back from the round limit for delivering the answer.
    pub(crate) fn saving_a_sum(&self, net: &Collective<'_>) -> Self {
        let max_rounds = self
            .max_rounds
            .map(|limit| limit.saturating_sub(net.rounds_per_sum()));
        Self {
            max_rounds,
            ..self.clone()
        }
    }

    fn asynchronous(&self) -> bool {
        self.min_arrivals.is_some() || self.max_delay.is_some()
    }

    /// Refuses choices that contradict each other, before anything is started.
    pub fn check(&self) -> Result<(), String> {
        if self.secure_sum && self.asynchronous() {
            return Err("--secure-sum needs every worker in every round, so --min-arrivals and --max-delay do not apply.".into());
        }
        let preset = self.method.as_deref().map(Preset::named).transpose()?;
        let (name, offered) =
            preset.map_or(("auto", &[][..]), |preset| (preset.name, preset.parameters));
        (self.parameters.iter())
            .try_for_each(|(key, value)| parameters::check(name, offered, key, *value))?;
        let Some(preset) = preset else {
            return Ok(());
        };
        match preset.shape {
            shape if self.secure_sum && shape != Shape::Hub => Err(format!(
                "{name} needs more than sums over all workers, which is all that --secure-sum can hide. Use --method auto."
            )),
            Shape::Hub | Shape::Graph if self.asynchronous() => Err(format!(
                "{name} is synchronous, so --min-arrivals and --max-delay do not apply. Leave them out, or use --method auto."
            )),
            Shape::AsynchronousHub if self.graph => Err(format!(
                "{name} needs a master, so --graph does not apply. Leave it out, or use --method async-dadmm."
            )),
            _ if matches!(
                name,
                "newton" | "interior" | "reweighted-nc" | "dual-ascent"
            ) && self.rho.is_some() =>
            {
                Err(format!(
                    "{name} has no penalty, so --rho does not apply. Leave it out, or use --method cadmm."
                ))
            }
            _ => Ok(()),
        }
    }

    /// Whether the workers talk to each other rather than to a master.
    pub fn decentralized(&self) -> bool {
        let shape = self
            .method
            .as_deref()
            .and_then(|name| Some(Preset::named(name).ok()?.shape));
        self.graph || matches!(shape, Some(Shape::Graph | Shape::AsynchronousGraph))
    }

    /// The method to run. On a graph, sums over a spanning tree beat gossip, so `auto` keeps to them.
    pub(crate) fn choose(&self, problem: &mut dyn Problem) -> Result<&'static Preset, String> {
        Preset::named(match self.method.as_deref().or(problem.suggestion()) {
            Some(name) if self.asynchronous() && self.method.is_none() => {
                return Err(format!(
                    "this problem needs a synchronous method, such as {name}. Leave out --min-arrivals and --max-delay."
                ));
            }
            Some("reweighted-nc") if self.rho.is_some() => "ladmm-mb",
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
