//! What a user's settings mean for the method that they name.

use super::{Preset, Shape, parameters};
use crate::problems::sharing::MOST_DENSE;
use crate::settings::Settings;

impl Settings {
    /// The default of `--tol` for a verb whose own is `usual`.
    pub fn tolerance(&self, usual: f64) -> f64 {
        let preset = self
            .method
            .as_deref()
            .and_then(|name| Preset::named(name).ok());
        preset.map_or(usual, |preset| preset.tolerance.max(usual))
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
            shape if self.secure_sum && (shape != Shape::Hub || name == "interior-sparse") => {
                Err(format!(
                    "{name} needs more than sums over all workers, which is all that --secure-sum can hide. Use --method auto."
                ))
            }
            Shape::Hub | Shape::Graph if self.asynchronous() => Err(format!(
                "{name} is synchronous, so --min-arrivals and --max-delay do not apply. Leave out {}.",
                self.asynchronous_options()
            )),
            Shape::AsynchronousHub if self.graph => Err(format!(
                "{name} needs a master, so --graph does not apply. Leave it out, or use --method async-dadmm."
            )),
            _ if matches!(
                name,
                "newton"
                    | "async-newton"
                    | "interior"
                    | "interior-sparse"
                    | "reweighted-nc"
                    | "dual-ascent"
            ) && self.rho.is_some() =>
            {
                Err(format!(
                    "{name} has no penalty, so --rho does not apply. Leave it out."
                ))
            }
            _ => Ok(()),
        }
    }

    /// Whether `auto` is free to choose among all methods.
    pub fn leaves_the_choice(&self) -> bool {
        self.method.is_none() && self.rho.is_none() && !self.asynchronous()
    }

    /// Whether nonlinear programs with so many coupled quantities get the interior-point method.
    pub fn takes_newton_steps(&self, coupled: usize) -> bool {
        self.method
            .as_deref()
            .map_or(self.rho.is_none() && coupled <= MOST_DENSE, |name| {
                name == "interior"
            })
    }

    /// Whether neighbours may exchange whole points, beside the sums.
    pub fn gossips(&self) -> bool {
        self.names_a_graph_method()
            || (self.graph && self.method.is_none() && !self.leaves_the_choice())
    }

    /// Whether the workers talk to each other rather than to a master.
    pub fn decentralized(&self) -> bool {
        self.graph || self.names_a_graph_method()
    }

    fn names_a_graph_method(&self) -> bool {
        let shape = self
            .method
            .as_deref()
            .and_then(|name| Some(Preset::named(name).ok()?.shape));
        matches!(shape, Some(Shape::Graph | Shape::AsynchronousGraph))
    }
}
